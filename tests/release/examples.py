"""Commands and calls that a user of the release made, and what their output must still hold.

Each example runs in a fresh copy of a project folder, which has the files of inputs/ and all that the release
stored: a store, two exported tasks, a board and a plugin package.
"""

import contextlib
import io
import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

import bpbench
from bpbench.cli import main

from .interface import ANY, FROZEN

INPUTS = Path(__file__).with_name("inputs")
ARCHIVE = FROZEN / "project.tar.xz"

DATA = "--data-option subjects=10 --jobs 0"
TASK = f"{DATA} --folds 2 --repeats 2"
# These made the store. A method's name means its run on the last task.
RUNS = {
    "run holdout": f"run --method mine.toml --protocol holdout-subject --repeats 3 --target sbp {DATA} --json",
    "run calibrated": f"run --method mine.toml --protocol calibrated --target sbp {TASK} --json",
    "run class": f"run --method mine.toml --target nt-pht-vs-ht {TASK} --json",
    "run strict": f"run --method mine.toml --target sbp {TASK} --json",
    "score strict": "score strict/predictions.csv --task strict/task.json --name outside --input ppg --jobs 0 --json",
}
COMMANDS = RUNS | {
    "run variant": f"run --method mine.toml:trees --protocol fixed-split --splits folds.csv --target dbp {DATA} --json",
    "run study": "run --method mean --dataset psg --data clinic --target sbp --folds 2 --repeats 1 --jobs 0 --json",
    "score calibrated": "score calibrated/predictions.csv --task calibrated/task.json --jobs 0 --json",
    "score alone": "score pairs.csv --json",
    "leaderboard": "leaderboard --json",
    "compare pressure": "compare mine mean outside --json",
    "compare class": "compare mine mean --target nt-pht-vs-ht --json",
    "audit": f"audit --method mine.toml {DATA} --folds 2 --repeats 1 --json",
    "explain": "explain mine --samples 4 --jobs 0 --json",
    "verify": "verify board --refit --jobs 0 --json",
    "board run": "board run board --method mine.toml --jobs 0 --json",
    "board add": "board add board outside mine --jobs 0 --json",
    "board import": "board import board --jobs 0 --json",
    "data describe": "data describe psg --data clinic --jobs 0 --json",
    "data list": "data list --json",
    "plugins list": "plugins list --json",
    "plugins check": "plugins check mean --json",
    "cache show": "cache show --json",
}

# The keys that tell one result from another.
NAMES = ("entry", "protocol", "split", "target", "method", "a", "b")
# The values that no correction of a score changes.
VALUES = (
    "task", "n_splits", "n_subjects", "n_recordings", "n_readings", "n_samples", "n_repeats", "coverage",
    "subject_mae", "mae", "subject_error", "difference", "leaky", "calibrated", "simulated", "external",
    "is_baseline", "ok", "refitted", "reproduced",
)  # fmt: skip
# The keys inside these depend on the data or on the installation.
OPEN_TABLES = ("reasons", "versions", "dropped")


def unpack(folder):
    shutil.copytree(INPUTS, folder)
    shutil.unpack_archive(ARCHIVE, folder, filter="data")
    return folder


def command(line):
    """Run a command that must succeed. With --json, give what it printed."""
    with contextlib.redirect_stdout(io.StringIO()) as out:
        try:
            main(shlex.split(line))
        except SystemExit as stop:
            assert not stop.code, f"`bpbench {line}` exits with {stop.code}"
    return json.loads(out.getvalue()) if "--json" in line else None


def publish(options=""):
    command(f"publish --out site --jobs 0 {options}")
    first_row = pd.read_csv("site/results.csv").convert_dtypes().bfill().iloc[0]
    return json.loads(Path("site/results.json").read_bytes()) | {
        "results.csv": json.loads(first_row.to_json())
    }


def export():
    command(f"splits --out again --target sbp {TASK}")
    columns = {path.name: dict.fromkeys(pd.read_csv(path)) for path in sorted(Path("again").glob("*.csv"))}
    return json.loads(Path("again/task.json").read_bytes()) | columns


def run_in_python():
    return bpbench.run(
        "strict-subject", methods=Path("mine.toml"), grid={"ridge.alpha": [2.0]}, jobs=0, scheduler=None,
        datasets="simulated", data=None, targets="sbp-relative", unit="window", folds=2, repeats=1, seed=3,
        splits=None, window_s=5, max_samples=12, one_subject_per_record=False, data_options={"subjects": 6},
        protocol_options={},
    )  # fmt: skip


def score_in_python():
    """The options that are left out have the release's defaults, or the fingerprint differs."""
    table = pd.read_csv("strict/predictions.csv")
    return bpbench.score(table, name="frame", jobs=0, folds=2, repeats=2, data_options={"subjects": 10})


def signal_columns():
    ppg = np.loadtxt("clinic/001.ppg")
    beats = bpbench.signal.find_beats(ppg, 100)
    tables = {
        "find_beats": beats,
        "find_fiducials": bpbench.signal.find_fiducials(ppg, 100),
        "beat_quality": bpbench.signal.beat_quality(ppg, 100, beats),
    }
    return {name: dict.fromkeys(table) for name, table in tables.items()}


CALLS = {
    "publish store": publish,
    "publish board": lambda: publish("--from board"),
    "splits": export,
    "bpbench.run": run_in_python,
    "bpbench.score": score_in_python,
    "bpbench.compare": lambda: bpbench.compare("mine", ["mean"], target="sbp"),
    "bpbench.signal": signal_columns,
}
EXAMPLES = [*COMMANDS, *CALLS]


def output(example):
    """Run an example in the current folder. Give its keys with their kinds, and each result's lasting values."""
    document = command(COMMANDS[example]) if example in COMMANDS else CALLS[example]()
    assert isinstance(document, dict)
    document = json.loads(json.dumps(document))
    found = {"keys": _kinds([document])}
    for result in document.get("results", []):
        values = {key: result[key] for key in VALUES if result.get(key) is not None}
        if result.get("labels"):
            values["labels"] = dict.fromkeys(result["labels"], True)
        if example == "leaderboard":
            values["run_id"] = result["run_id"]
        if values:
            found[" ".join(result[key] for key in NAMES if key in result) or "result"] = values
    return found


def _kinds(values):
    """The JSON kind of the values at one place. For tables and lists, the kinds of what they hold."""
    values = [value for value in values if value is not None]
    if not values:
        return ANY
    if all(isinstance(value, dict) for value in values):
        keys = {key: None for table in values for key in table}
        return {key: _kinds_under(key, [table.get(key) for table in values]) for key in keys}
    if all(isinstance(value, list) for value in values):
        # Notes come and go, so a list of texts may be empty.
        return {"[]": _kinds([item for items in values for item in items if not isinstance(item, str)])}
    names = {bool: "boolean", int: "number", float: "number", str: "text", list: "list", dict: "table"}
    return " or ".join(sorted({names[type(value)] for value in values}))


def _kinds_under(key, values):
    if key == "reason":  # null wherever a score is defined
        return ANY
    if key in OPEN_TABLES and all(isinstance(value, dict) for value in values):
        return {}
    return _kinds(values)
