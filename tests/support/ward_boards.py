"""Two small wards whose PPG tells the pressure, boards of every kind on them, and methods to review."""

from pathlib import Path

import numpy as np
import pandas as pd

from bpbench import Dataset, Demographics, Extractor, Recording, Reference, Signal

FS, STEP_S, READINGS = 50.0, 20, 12
HERE = ("--jobs", 0)
SMALL = ("--folds", 4, "--repeats", 2)
CALIBRATED = ("--protocol", "calibrated", "--protocol-option", "gap_s=0", "--protocol-option", "every_s=80")
BOARDS = {
    "fair": ("--dataset", "ward", *SMALL),
    "after-cuff": ("--dataset", "ward", *SMALL, "--target", "sbp", *CALIBRATED),
    "mixed-up": ("--dataset", "ward", *SMALL, "--target", "sbp", "--protocol", "segment-level"),
    "elsewhere": (
        "--dataset",
        "ward",
        "--dataset",
        "annex",
        "--target",
        "sbp",
        "--protocol",
        "cross-dataset",
    ),
}
RIVAL = "<b>rival & $co$_1"


def load(path, *, scale: float = 1.0):
    """Pressure is a person's own level, a course in time that all share, and changes of their own.

    The level of the PPG is the SBP with some noise, and its spread is a fixed number for each person.
    """
    rng = np.random.default_rng(int((path / "seed.txt").read_text()))
    starts = STEP_S * np.arange(READINGS, dtype=float)
    for number in range(20):
        departure = rng.normal(0, 14) + 12 * np.sin(starts / 25) + rng.normal(0, 7, READINGS)
        sbp = (125 + scale * departure).round(1)
        times = {"time_s": starts + STEP_S - 1, "start_s": starts, "end_s": starts + STEP_S - 1}
        readings = pd.DataFrame({**times, "sbp": sbp, "dbp": 0.8 * sbp - 25})
        levels = np.repeat(sbp + rng.normal(0, 1.5, READINGS), round(STEP_S * FS))
        ppg = levels + rng.normal(0, rng.uniform(0.1, 3), len(levels))
        person = Demographics(age=float(rng.integers(20, 80)), sex="FM"[number % 2])
        name = f"{path.name}{number:02}"
        signal, channels = Signal.of(ppg, FS), {"ecg": Signal.of(levels, FS)}
        yield Recording(name, name, signal, Reference(readings), demographics=person, channels=channels)


def level(signals, intervals):
    return [signals.ppg[start:stop].mean() for start, stop in intervals]


def spread(signals, intervals):
    """It tells who the person is, and nothing of their pressure."""
    return [signals.ppg[intervals[0, 0] : intervals[0, 1]].std()] * len(intervals)


def coin(signals, intervals):
    return np.random.default_rng(int(1e6 * signals.ppg[0])).normal(size=len(intervals))


def clock(signals, intervals):
    """It is given the PPG, and reads only the time."""
    return intervals[:, 0] / signals.fs


def plugins():
    datasets = [Dataset(name, "ward_boards:load", populations=(name,)) for name in ("ward", "annex")]
    extractors = [Extractor(name, f"ward_boards:{name}") for name in ("level", "spread", "coin", "clock")]
    return [*datasets, *extractors]


def write_data(root):
    for seed, name in enumerate(("ward", "annex")):
        (root / name).mkdir(parents=True)
        (root / name / "seed.txt").write_text(str(seed))


def method(folder, name, extractor, estimator='"ridge"', more=""):
    path = Path(folder) / f"{extractor}.toml"
    path.write_text(f"name = '{name}'\n{more}\nextractors = ['{extractor}']\nestimator = {estimator}\n")
    return path


def build(cli, root):
    """The boards. Only the first has entries: the baselines, and a rival that reads the level."""
    for name, task in BOARDS.items():
        made = cli("board", "new", root / "boards" / name, *task, *HERE)
        assert made.status == 0, made.err
    run = cli("board", "run", root / "boards/fair", "--method", method(root, RIVAL, "level"), *HERE)
    assert run.status == 0, run.err
