"""What the harness adds to the fits themselves. Whole commands are timed, from start to exit."""

import math
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from extracted import task_and_features
from processes import BPBENCH

METHOD = """
extractors = ["morphology"]
estimator = { name = "random-forest", n_estimators = 50 }
"""
BARE_LOOP = """
import sys
import numpy as np
from sklearn.ensemble import RandomForestRegressor

data = np.load(sys.argv[1])
X, y = data["X"], data["y"]
for train, test in zip(data["train"], data["test"]):
    RandomForestRegressor(50, random_state=0).fit(X[train], y[train]).predict(X[test])
"""
SHORTEST_FITS_S = 30
REAL_REPEATS = 4  # about two minutes with one job
SMALL = ["--data-option", "subjects=6", "--data-option", "continuous=true", "--data-option", "duration_s=120"]
SMALL += ["--folds", 2, "--repeats", 1, "--jobs", 0]


def seconds(command):
    began = time.perf_counter()
    subprocess.run([str(each) for each in command], check=True, capture_output=True)
    return time.perf_counter() - began


def cached_fits(home):
    """Any new fit would add an entry or write one again."""
    return {path: path.stat().st_mtime_ns for path in home.glob("cache/predictions/*/*")}


def save_fits(data, method, repeats, path):
    """The same features and splits for the bare loop. It is spared the filling of missing values."""
    task, features = task_and_features(str(method), datasets="wfdb", data=data, repeats=repeats)
    X = features.values[:, ~np.isnan(features.values).all(axis=0)]
    test = np.array([np.isin(np.arange(len(X)), split.test) for split in task.splits])
    X = np.where(np.isnan(X), np.nanmedian(X, axis=0), X)
    np.savez(
        path, X=X, y=task.samples["reference"], train=~test & features.usable, test=test & features.usable
    )


def two_jobs(data):
    """A real run from an empty cache: reading, screening, features, fits, scores and the store."""
    run = [*BPBENCH, "run", "--dataset", "vitaldb", "--data", data, "--max-samples", 200]
    run += ["--method", "minirocket", "--method", "fleischhauer2022", "--repeats", REAL_REPEATS]
    times_s = []
    for jobs in (1, 2):
        with tempfile.TemporaryDirectory() as home:
            os.environ["BPBENCH_HOME"] = home
            # A small run on simulated data creates the store, and compiles the code if it is new.
            seconds([*BPBENCH, "run", "--method", "minirocket", "--method", "fleischhauer2022", *SMALL])
            times_s.append(seconds([*run, "--jobs", jobs]))
    one_s, two_s = times_s
    return {
        "work": f"`minirocket` and `fleischhauer2022` on VitalDB, {5 * REAL_REPEATS} folds, nothing cached, two jobs",
        "ours": f"{two_s:.1f} s",
        "peer": f"one job {one_s:.1f} s",
        "ratio": one_s / two_s,
        "target": "at least 1.8",
        "met": one_s / two_s >= 1.8,
    }


def measure(data):
    return [*overheads(data / "challenge-2015"), two_jobs(data / "vitaldb")]


def overheads(data):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        home, warm, method, fits = (folder / each for each in ("home", "warm", "forest.toml", "fits.npz"))
        os.environ["BPBENCH_HOME"] = str(home)
        method.write_text(METHOD)
        run = [*BPBENCH, "run", "--dataset", "wfdb", "--data", data, "--target", "sbp"]
        bare = [sys.executable, "-c", BARE_LOOP, fits]

        # The target is hardest to meet for the shortest run that it covers.
        save_fits(data, method, 1, fits)
        start_s = seconds([sys.executable, "-c", "import sklearn.ensemble"])
        repeats = math.ceil(SHORTEST_FITS_S / (seconds(bare) - start_s))
        save_fits(data, method, repeats, fits)
        seconds([*run, "--method", "mean", "--repeats", 1, "--seed", 1])  # creates the store
        shutil.copytree(home, warm)
        run += ["--method", method, "--repeats", repeats]

        def fresh():
            shutil.rmtree(home)
            shutil.copytree(warm, home)
            return seconds([*run, "--jobs", 1])

        rounds = [(seconds(bare), fresh()) for _ in range(3)]
        bare_s, one_s = map(statistics.median, zip(*rounds, strict=True))
        fitted = cached_fits(home)
        rounds = [(seconds(run), seconds([sys.executable, "-c", "import mlflow, pandas"])) for _ in range(5)]
        again_s, import_s = map(statistics.median, zip(*rounds, strict=True))
        no_fit = bool(fitted) and cached_fits(home) == fitted

    help_s, pandas_s = seconds([*BPBENCH, "--help"]), seconds([sys.executable, "-c", "import pandas"])
    imports = subprocess.run(
        [sys.executable, "-X", "importtime", *BPBENCH[1:], "--help"], capture_output=True
    )
    return [
        {
            "work": f"A run of {5 * repeats} forest fits, features cached, one job",
            "ours": f"{one_s:.1f} s",
            "peer": f"scikit-learn loop {bare_s:.1f} s",
            "ratio": one_s / bare_s,
            "target": "at most 1.25",
            "met": one_s / bare_s <= 1.25,
        },
        {
            "work": "That run, asked for again",
            "ours": f"{again_s:.2f} s, {'no fit' if no_fit else 'fitted again'}",
            "peer": f"importing mlflow and pandas {import_s:.2f} s",
            "ratio": again_s / import_s,
            "target": "no fit, at most 2",
            "met": no_fit and again_s / import_s <= 2,
        },
        {
            "work": "`bpbench --help`",
            "ours": f"{help_s:.2f} s",
            "peer": f"importing pandas {pandas_s:.2f} s",
            "ratio": help_s / pandas_s,
            "target": "no scientific library",
            "met": b"numpy" not in imports.stderr,
        },
    ]
