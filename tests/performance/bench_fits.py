"""One VitalDB fold with both targets, beside the first release and beside aeon's MiniRocket with RidgeCV.

Every contender runs in its own process on the same saved features, and is timed in processor seconds.
aeon would hold back NumPy, so pip installs it in a temporary folder. The release comes from git.
"""

import os
import subprocess
import sys
import tarfile
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[2]
RELEASE = "1f2ae0a"
PACKAGES = ("benchmark", "datasets", "plugins", "protocols")
AEON = ("aeon==1.6.0", "deprecated", "wrapt")
TARGETS = {"minirocket": 4, "bpbench-reference": 2.5}
TOLERANCE_MMHG = 0.01


def save_fold(data, path):
    """The features of `bpbench-reference`, which include those of `minirocket`, and the first strict split."""
    from extracted import task_and_features

    task, features = task_and_features("bpbench-reference", datasets="vitaldb", data=data, max_samples=200)
    test = np.isin(np.arange(len(task.samples)), task.splits[0].test)
    usable = features.usable
    np.savez(
        path,
        X=features.values[usable],
        columns=features.columns,
        y=task.samples[["sbp", "dbp"]].to_numpy(float)[usable],
        subject=task.samples["subject"].cat.codes.to_numpy()[usable],
        test=test[usable],
    )
    return usable.sum(), task.samples["subject"].nunique()


def with_bpbench(method, X, y, subject, new, joint):
    from bpbench import Context
    from bpbench_plugins.estimators.blend import Blend
    from bpbench_plugins.estimators.minirocket import MiniRocket

    model = MiniRocket if method == "minirocket" else Blend
    context = Context(recording=subject, time_s=np.zeros(len(y)), phase=np.full(len(y), ""), groups=subject)
    return np.column_stack([model().fit(X, each, context).predict(new) for each in ([y] if joint else y.T)])


def with_aeon(X, y, new):
    """As many features as ours, the same 13 penalties, and both targets in one fit."""
    from aeon.transformations.collection.convolution_based import MiniRocket
    from sklearn.linear_model import RidgeCV
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    def series(table):
        return table.fillna(0).to_numpy(np.float32)[:, None]

    ridge = RidgeCV(np.logspace(-5, 1, 13) * len(y) * 2016, alpha_per_target=True)
    rocket = MiniRocket(2016, random_state=0)  # apart from the pipeline, since it refuses two targets
    model = make_pipeline(StandardScaler(), ridge).fit(rocket.fit_transform(series(X)), y)
    return model.predict(rocket.transform(series(new)))


def contend(who, method, folder):
    """In the contender's process: fit the fold, and save the estimates and the time."""
    fold = np.load(folder / "fold.npz")
    X, y, subject, test = (
        pd.DataFrame(fold["X"], columns=fold["columns"]),
        fold["y"],
        fold["subject"],
        fold["test"],
    )
    if method == "minirocket":
        X = X.filter(like="waveform.")
    train = np.flatnonzero(~test)
    for rows, new in ((train[::200], X[:5]), (train, X[test])):  # the first turn compiles
        began = time.process_time()
        if who == "aeon":
            estimates = with_aeon(X.iloc[rows], y[rows], new)
        else:
            estimates = with_bpbench(method, X.iloc[rows], y[rows], subject[rows], new, joint=who == "ours")
        seconds = time.process_time() - began
    if who == "release":
        assert Path(sys.modules["bpbench_plugins"].__file__).is_relative_to(folder)
    np.savez(folder / f"{who}-{method}.npz", seconds=seconds, estimates=estimates)


def fetch_peers(folder):
    archive = folder / "release.tar"
    subprocess.run(["git", "-C", ROOT, "archive", "--output", archive, RELEASE, *PACKAGES], check=True)
    with tarfile.open(archive) as files:
        files.extractall(folder / "release", filter="data")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", folder / "aeon"]
    subprocess.run([*pip, *AEON], check=True, stdout=sys.stderr)


def run(who, method, folder):
    paths = {
        "ours": [ROOT / package for package in PACKAGES],
        "release": [folder / "release" / package for package in PACKAGES],
        "aeon": [folder / "aeon"],
    }
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths[who]))}
    subprocess.run([sys.executable, __file__, who, method, folder], check=True, env=environment)
    return dict(np.load(folder / f"{who}-{method}.npz"))


def measure(data):
    contests = [("release", "bpbench-reference"), ("aeon", "minirocket"), ("release", "minirocket")]
    contests += [("ours", method) for method in TARGETS]
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(2) as lanes:
        folder = Path(name)
        os.environ["BPBENCH_HOME"] = str(folder / "home")
        fetch_peers(folder)
        n_windows, n_subjects = save_fold(data / "vitaldb", folder / "fold.npz")
        found = dict(zip(contests, lanes.map(lambda contest: run(*contest, folder), contests), strict=True))

    ours_s, aeon_s = (float(found[who, "minirocket"]["seconds"]) for who in ("ours", "aeon"))
    rows = [
        {
            "work": f"`minirocket`: one fold of {n_windows:,} VitalDB windows from {n_subjects} subjects, both targets",
            "ours": f"{ours_s:.1f} s",
            "peer": f"aeon's MiniRocket and RidgeCV {aeon_s:.1f} s",
            "ratio": aeon_s / ours_s,
            "target": "4 times",
            "met": aeon_s / ours_s >= 4,
        }
    ]
    for method, target in TARGETS.items():
        ours, release = found["ours", method], found["release", method]
        ratio, apart = (
            release["seconds"] / ours["seconds"],
            np.abs(ours["estimates"] - release["estimates"]).max(),
        )
        rows.append(
            {
                "work": f"`{method}`: the same fold",
                "ours": f"{ours['seconds']:.1f} s; estimates differ by at most {apart:.1g} mmHg",
                "peer": f"release {RELEASE} {release['seconds']:.1f} s",
                "ratio": ratio,
                "target": f"{target} times, within {TOLERANCE_MMHG} mmHg",
                "met": bool(ratio >= target and apart <= TOLERANCE_MMHG),
            }
        )
    return rows


if __name__ == "__main__":
    contend(sys.argv[1], sys.argv[2], Path(sys.argv[3]))
