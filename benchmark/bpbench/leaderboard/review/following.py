"""Whether estimates follow a person's changes in pressure, beyond what can be told with no signal."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bpbench.evaluate import TARGETS
from bpbench.evaluate.arithmetic import centred, sizes
from bpbench.evaluate.pairs import Pairs, by_repeat, coded
from bpbench.evaluate.rmcorr import RmCorr, rmcorr
from bpbench.methods.inputs import clock_s
from bpbench.tasks.task import Task

MOST_KNOTS = 48
READINGS_PER_KNOT = 10
FEWEST_SUBJECTS = 3


def partial_rmcorr(task: Task, estimates: np.ndarray, no_signal: np.ndarray) -> RmCorr | None:
    """The rmcorr that is left once the clock, the phase, the calibration and `no_signal` are taken from both sides.

    `no-signal` alone would not do: it is shrunk, so a sharper model of the clock would seem to add to it.
    None if the task cannot show it, because too few subjects have readings that differ.
    """
    if TARGETS[task.info.target].classify:
        return None
    samples = task.samples
    group, phase, time_s = (coded(samples["group"])[0], coded(samples["phase"])[0], clock_s(samples))
    own, other = (
        [pairs.readings for pairs in by_repeat(samples, task.test_index.assign(estimate=values))]
        for values in (estimates, no_signal)
    )
    if _changing_subjects(own, group) < FEWEST_SUBJECTS:
        return None
    left = []
    for pairs, rival in zip(own, other, strict=True):
        phases = pd.get_dummies(phase[pairs.row]).to_numpy(float).T
        left.append(_without(pairs, [rival.estimate, pairs.baseline, *phases, *_curves(time_s[pairs.row])]))
    return rmcorr(left, group)


def _changing_subjects(repeats: list[Pairs], group: np.ndarray) -> int:
    """How many groups have tested readings that differ."""
    changing = [group[pairs.row[np.abs(centred(pairs.reference, pairs.subject)) > 1e-6]] for pairs in repeats]
    return len(sizes(np.concatenate(changing)))


def _curves(time_s: np.ndarray) -> list[np.ndarray]:
    """Columns whose weighted sums are all the curves of time that are straight between knots."""
    n_knots = np.clip(len(time_s) // READINGS_PER_KNOT, 2, MOST_KNOTS)
    knots = np.unique(np.quantile(time_s, np.linspace(0, 1, n_knots)))
    return [np.interp(time_s, knots, peak) for peak in np.eye(len(knots))]


def _without(pairs: Pairs, columns: list[np.ndarray]) -> Pairs:
    """The references and estimates, less each subject's mean and what least squares on `columns` explains."""
    known = np.column_stack([centred(column, pairs.subject) for column in columns])
    sides = np.column_stack([centred(side, pairs.subject) for side in (pairs.reference, pairs.estimate)])
    reference, estimate = (sides - known @ np.linalg.lstsq(known, sides, rcond=1e-9)[0]).T
    return replace(pairs, reference=reference, estimate=estimate)
