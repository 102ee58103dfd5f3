"""Verify the entries that a clone's last commit adds or changes. Exits with 1 unless all are verified.

Usage: python verify_entries.py CLONE [OPTIONS OF `bpbench verify`]
"""

import subprocess
import sys
from pathlib import Path

from bpbench.cli import main as bpbench

_VERDICTS = {0: "Verified", 1: "FAILED", 2: "NOT VERIFIED (its data is absent, or it cannot be read)"}


def changed_folders(clone: Path) -> list[Path]:
    """Each entry that changed, or its whole board if a file outside the entries did."""
    diff = ["git", "diff", "--name-only", "--no-renames", "-z", "HEAD^", "HEAD", "--", "leaderboards"]
    names = subprocess.run(diff, cwd=clone, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout
    folders = set()
    for name in filter(None, names.split("\0")):
        parts = Path(name).parts  # leaderboards, board, target, method, file
        folders.add(Path(*parts[:4]) if len(parts) > 4 else Path(*parts[:2]))
    return sorted(folder for folder in folders if folders.isdisjoint(folder.parents))


def verify(path: Path, options: list[str]) -> int:
    """The exit status of `bpbench verify`. One process serves all paths, since starting takes seconds."""
    try:
        bpbench(["verify", str(path), *options])
    except SystemExit as stop:
        return int(stop.code or 0)
    return 0


def main(clone: Path, options: list[str]) -> int:
    lines, passed = [], True
    for folder in changed_folders(clone):
        path = clone / folder
        if path.is_symlink():
            verdict, passed = "FAILED (it is a link)", False
        elif path.is_dir():
            status = verify(path, options)
            verdict, passed = _VERDICTS.get(status, "FAILED"), passed and status == 0
        elif path.exists():
            continue  # a file beside the boards, such as their README
        else:
            verdict = "Removed"
        lines.append(f"{verdict}: {folder.as_posix()}")
    print("\n".join(lines) or "No entry or board changed.")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2:]))
