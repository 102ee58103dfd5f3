"""ISO 81060-3's test of whether estimates follow changes in pressure."""

import itertools

import numpy as np

from bpbench.evaluate.arithmetic import Scores, at_most, average, explained, mean
from bpbench.evaluate.pairs import Pairs

CHANGE_MMHG = {"sbp": 15, "dbp": 10, "map": 12}
MIN_EVENTS = 50
# The standard leaves the interval to the maker. An hour lets ambulatory cuff readings form pairs too.
INTERVAL_S = 3600
# An hour of beats holds millions of pairs. A reading with more partners than this takes an even spread.
PARTNERS = 32
BLOCK = 20_000


def change_tracking(repeats: list[Pairs], time_s: np.ndarray, pressure: str) -> Scores:
    """The subjects' mean 50th and 85th percentile of the error of a change, in percent of the change."""

    def one(pairs: Pairs) -> Scores:
        each = _subjects(pairs.readings, time_s, CHANGE_MMHG[pressure])
        return {
            "n_events": int(each[:, 0].sum()),
            "n_subjects_with_50_events": int((each[:, 0] >= MIN_EVENTS).sum()),
            "p50": mean(each[:, 1]),
            "p85": mean(each[:, 2]),
        }

    reason = (
        f"No two timed readings of a recording, within {INTERVAL_S // 60} minutes, "
        f"differ by {CHANGE_MMHG[pressure]} mmHg."
    )
    return explained({"interval_s": INTERVAL_S, **average(map(one, repeats))}, reason)


def _subjects(readings: Pairs, time_s: np.ndarray, threshold: float) -> np.ndarray:
    """A row for each subject with an event: the number of events, and the two percentiles."""
    time = time_s[readings.row]
    order = np.lexsort((time, readings.recording, readings.subject))
    order = order[np.isfinite(time[order])]
    time, subject = time[order], readings.subject[order]
    reference, estimate = readings.reference[order], readings.estimate[order]

    # Complex numbers sort by their real part first, so the search stays inside each recording.
    run = np.cumsum(np.diff(subject, prepend=-1) | np.diff(readings.recording[order], prepend=-1) != 0)
    clock = run + 1j * time
    later = np.searchsorted(clock, clock + 1j * (INTERVAL_S + 1e-6)) - np.arange(len(clock)) - 1

    rows = []
    for start, stop in itertools.pairwise([*np.flatnonzero(np.diff(subject, prepend=-1)), len(subject)]):
        if stop - start < 2:
            continue
        errors, count = np.empty(PARTNERS * (stop - start)), 0
        for first in range(start, stop, BLOCK):
            block = _events(np.arange(first, min(first + BLOCK, stop)), later, reference, estimate, threshold)
            errors[count : count + len(block)] = block
            count += len(block)
        if count:
            rows.append((count, *np.quantile(errors[:count], (0.5, 0.85), overwrite_input=True)))
    return np.array(rows, dtype=float).reshape(-1, 3)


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
