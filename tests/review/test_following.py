"""The partial rmcorr: its value, and how often it errs."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import toys
from bpbench.leaderboard.review.following import partial_rmcorr


def false_alarms(n_subjects, runs, readings=60):
    """References and estimates share a course in time that no-signal misses, and wander apart from it."""
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(n_subjects), readings)
    row, time_s = np.arange(len(subject)), rng.uniform(0, 3600, (n_subjects, readings))
    time_s = np.sort(time_s).ravel()
    names = dict.fromkeys(("subject", "group", "recording"), subject)
    samples = pd.DataFrame(
        {**names, "reading": row, "time_s": time_s, "start_s": time_s, "end_s": time_s, "phase": ""}
    )
    index = pd.DataFrame({"row": row, "repeat": 0, "fold": subject % 3, "baseline": 120.0})
    alarms = 0
    for _ in range(runs):
        walks = rng.normal(0, 2, (2, n_subjects, readings)).cumsum(axis=2).reshape(2, -1)
        reference, estimates = 120 + 15 * np.sin(time_s / 200) + walks
        task = SimpleNamespace(
            info=SimpleNamespace(target="sbp"), samples=samples.assign(reference=reference), test_index=index
        )
        found = partial_rmcorr(task, estimates, index["baseline"].to_numpy())
        alarms += found.r > 0 and found.p_by_subject < 0.05
    return alarms / runs


def test_a_shared_clock_and_serial_readings_rarely_raise_an_alarm():
    assert false_alarms(n_subjects=6, runs=100) <= 0.08


def test_the_partial_rmcorr_is_pingouins_partial_correlation(boards):
    import pingouin

    (task,) = toys.tasks(datasets="ward", folds=4, repeats=1)
    tested = task.samples.iloc[task.test_index["row"]].reset_index()
    rng = np.random.default_rng(0)
    rival = 0.3 * tested["reference"] + rng.normal(0, 5, len(tested))
    own = (
        rival + 0.2 * tested["reference"] + 8 * np.sin(tested["time_s"] / 25) + rng.normal(0, 4, len(tested))
    )
    # Twelve times of reading get a knot each, so the curve of the clock is a dummy for each.
    dummies = pd.get_dummies(tested[["subject", "time_s"]].astype(str), drop_first=True, dtype=float)
    table = dummies.assign(rival=rival, own=own, reference=tested["reference"])
    expected = pingouin.partial_corr(table, "own", "reference", covar=[*dummies, "rival"])["r"].item()
    assert partial_rmcorr(task, own.to_numpy(), rival.to_numpy()).r == pytest.approx(expected, abs=1e-6)
