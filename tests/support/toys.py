"""Tiny plugins whose right answers can be worked out by hand."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import bpbench
from bpbench import Dataset, Demographics, Estimator, Extractor, Recording, Reference, Signal

FS = 50.0


def pulses(seconds, rate_hz=1.0, fs=FS):
    phase = np.arange(round(seconds * fs)) / fs * rate_hz % 1
    return np.exp(-(((phase - 0.3) / 0.11) ** 2)) + 0.35 * np.exp(-(((phase - 0.6) / 0.13) ** 2))


def person(subject, pressures, *, name=None, noise_seed=None, start=None, **keywords):
    """A reading a minute. The PPG's level before each is its SBP, so the `level` extractor is an oracle."""
    pressures = np.asarray(pressures, dtype=float)
    noise = np.random.default_rng(list((noise_seed or name or subject).encode()))
    ppg = np.repeat(pressures, round(60 * FS)) + pulses(60 * len(pressures))
    ppg += noise.normal(0, 0.002, len(ppg))
    times = 60.0 * np.arange(1, len(pressures) + 1) - 1
    readings = pd.DataFrame({"time_s": times, "sbp": pressures, "dbp": pressures * 0.6})
    return Recording(
        name or subject, subject, Signal.of(ppg, FS), Reference(readings, start=start), **keywords
    )


def people(n=12, readings=4):
    rng = np.random.default_rng(0)
    return [
        person(
            f"s{k:02}",
            np.round(rng.uniform(100, 160) + rng.normal(0, 5, readings)),
            demographics=Demographics(age=float(rng.integers(20, 80)), sex="FM"[k % 2]),
        )
        for k in range(n)
    ]


def dataset(recordings, name="toy"):
    return Dataset(name, lambda path: list(recordings), needs_files=False)


def level(signals, intervals, *, gain: float = 1.0):
    return pd.DataFrame({"level": [gain * signals.ppg[start:stop].mean() for start, stop in intervals]})


class Line:
    """Least squares. With `log`, each fit adds a line to that file, in whichever process it runs."""

    def __init__(self, log: str = "", abstain_above: float = np.inf, fate: str = ""):
        self.log, self.abstain_above, self.fate = log, abstain_above, fate

    def fit(self, X, y):
        if self.fate == "raise":
            raise RuntimeError("out of luck")
        if self.fate == "die":
            os._exit(9)
        if self.log:
            with Path(self.log).open("a") as file:
                file.write("fit\n")
        self.weights = np.linalg.lstsq(np.column_stack([X, np.ones(len(X))]), y)[0]

    def predict(self, X):
        estimates = np.column_stack([X, np.ones(len(X))]) @ self.weights
        return np.where(X.iloc[:, 0] > self.abstain_above, np.nan, estimates)


PLUGINS = Extractor("level", level), Estimator("line", Line)


def method(folder, name="toy-line", extractor='name = "level"', estimator='name = "line"'):
    path = Path(folder) / f"{name}.toml"
    path.write_text(f"[[extractors]]\n{extractor}\n[estimator]\n{estimator}\n")
    return path


def run(**keywords):
    defaults = {"datasets": "toy", "targets": "sbp", "methods": "mean", "folds": 3, "repeats": 1, "jobs": 0}
    return bpbench.run(**defaults | keywords)


def entry(document, name, target="sbp"):
    (found,) = [each for each in document["results"] if each["method"] == name and each["target"] == target]
    return found


def record(found):
    from bpbench.store import Store, find_runs

    store = Store()
    return store.tables(find_runs(store, [found["run_id"]])[0])


def tasks(**keywords):
    from bpbench.execution.workspace import open_workspace
    from bpbench.tasks.request import request
    from bpbench.tasks.task import make_tasks

    with open_workspace(0) as workspace:
        return make_tasks(request(**{"datasets": "toy", "targets": "sbp"} | keywords), workspace)
