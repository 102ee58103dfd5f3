"""Describe the boards that are committed in leaderboards/."""

import json
import tomllib
from pathlib import Path

BOARDS = Path(__file__).parents[2] / "leaderboards"


def boards(folder=BOARDS):
    """For each board's target, its fingerprint and the digest of each entry's predictions."""
    found = {}
    for path in sorted(folder.glob("*/board.toml")):
        for target, pinned in tomllib.loads(path.read_text(encoding="utf-8"))["targets"].items():
            entries = sorted(path.parent.glob(f"{target}/*/entry.json"))
            found[f"{path.parent.name}/{target}"] = {
                "fingerprint": pinned["fingerprint"],
                "predictions": {
                    each.parent.name: json.loads(each.read_bytes())["predictions"] for each in entries
                },
            }
    return found
