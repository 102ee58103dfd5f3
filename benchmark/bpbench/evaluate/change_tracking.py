"""ISO 81060-3's test of whether estimates follow changes in pressure."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bpbench.evaluate.arithmetic import Count, Figures, Number, at_most, explained, mean
from bpbench.evaluate.pairs import Pairs

CHANGE_MMHG = {"sbp": 15, "dbp": 10, "map": 12}
MIN_EVENTS = 50
# The standard leaves the interval to the maker. An hour lets ambulatory cuff readings form pairs too.
INTERVAL_S = 3600
# An hour of beats holds millions of pairs. A reading with more partners than this takes an even spread.
PARTNERS = 32
BLOCK = 20_000


@dataclass(frozen=True, kw_only=True)
class Tracking:
    """The subjects' mean 50th and 85th percentile of the error of a change, in percent of the change."""

    interval_s: int
    n_events: Count
    n_subjects_with_50_events: Count
    p50: Number
    p85: Number
    reason: str | None


def tracking_figures(pairs: Pairs, time_s: np.ndarray, pressure: str) -> Figures:
    each = _subjects(pairs.readings, time_s, CHANGE_MMHG[pressure])
    return {
        "n_events": int(each[:, 0].sum()),
        "n_subjects_with_50_events": int((each[:, 0] >= MIN_EVENTS).sum()),
        "p50": mean(each[:, 1]),
        "p85": mean(each[:, 2]),
    }


def tracking(figures: Figures, pressure: str) -> Tracking:
    reason = (
        f"No two timed readings of a recording, within {INTERVAL_S // 60} minutes, "
        f"differ by {CHANGE_MMHG[pressure]} mmHg."
    )
    return Tracking(interval_s=INTERVAL_S, **explained(figures, reason))


def _subjects(readings: Pairs, time_s: np.ndarray, threshold: float) -> np.ndarray:
    """A row for each subject with an event: the number of events, and the two percentiles."""
    time = time_s[readings.row]
    order = np.lexsort((time, readings.recording, readings.subject))
    order = order[np.isfinite(time[order])]
    time, subject = time[order], readings.subject[order]
    reference, estimate = readings.reference[order], readings.estimate[order]

    later = np.zeros(len(time), dtype=int)
    for start, stop in _runs(subject, readings.recording[order]):
        ends = np.searchsorted(time[start:stop], time[start:stop] + (INTERVAL_S + 1e-6))
        later[start:stop] = ends - np.arange(stop - start) - 1

    rows = []
    for start, stop in _runs(subject):
        errors, count = np.empty(PARTNERS * (stop - start)), 0
        for first in range(start, stop, BLOCK):
            block = _events(np.arange(first, min(first + BLOCK, stop)), later, reference, estimate, threshold)
            errors[count : count + len(block)] = block
            count += len(block)
        if count:
            rows.append((count, *np.quantile(errors[:count], (0.5, 0.85), overwrite_input=True)))
    return np.array(rows, dtype=float).reshape(-1, 3)


def _runs(*codes: np.ndarray) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of two or more rows in which no code changes."""
    changes = np.any([np.diff(each, prepend=-1) for each in codes], axis=0)
    runs = itertools.pairwise([*np.flatnonzero(changes).tolist(), len(changes)])
    return ((start, stop) for start, stop in runs if stop - start > 1)


def _events(
    rows: np.ndarray, later: np.ndarray, reference: np.ndarray, estimate: np.ndarray, threshold: float
) -> np.ndarray:
    """The percent error of each event that starts at `rows`; `later` counts every row's partners."""
    available = later[rows, None]
    step = np.arange(1, min(PARTNERS, available.max()) + 1)
    lag = np.where(available > PARTNERS, step * available // PARTNERS, step * (step <= available))
    partner = rows[:, None] + lag
    true, estimated = reference[partner] - reference[rows, None], estimate[partner] - estimate[rows, None]
    size = np.maximum(np.abs(true), np.abs(estimated))
    event = at_most(threshold - size, 0)
    return 100 * np.abs(estimated - true)[event] / size[event]
