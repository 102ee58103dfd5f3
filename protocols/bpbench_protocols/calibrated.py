"""K-fold over subjects, where each test subject gives their first readings as a calibration."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bpbench import InputError, Split
from bpbench_protocols.splitters import k_fold


def split(
    samples: pd.DataFrame,
    *,
    seed: int,
    folds: int = 5,
    repeats: int = 10,
    readings: int = 1,
    gap_s: float = 60.0,
    duration_s: float | None = None,
    every_s: float | None = None,
) -> Iterator[Split]:
    """The first `readings` calibrate, and what starts at least `gap_s` after them is tested.

    With `duration_s`, all readings that start within that time calibrate, and never fewer than `readings`.
    With `every_s`, a new calibration starts that long after the start of the last.
    """
    if readings < 1 or gap_s < 0:
        raise InputError(f"Calibration needs readings >= 1 and gap_s >= 0, not {readings} and {gap_s:g}.")
    if duration_s is not None and duration_s <= 0:
        raise InputError(f"duration_s is {duration_s:g}. Give the length of a calibration in seconds.")
    if every_s is not None and every_s <= gap_s + (duration_s or 0):
        raise InputError(
            f"every_s is {every_s:g}, which leaves nothing to test. Make it over gap_s + duration_s."
        )
    given, later = np.zeros((2, len(samples)), dtype=bool)
    for _, own in samples.groupby("subject", observed=True):
        for calibration, test in _calibrations(own, readings, gap_s, duration_s or 0, every_s or np.inf):
            given[calibration], later[test] = True, True
    if not later.any():
        raise InputError(
            f"No subject has a reading {gap_s:g} s after their first {readings}, so none can be tested after "
            "calibration. Use data with repeated readings, or change --protocol-option gap_s or readings."
        )
    for fold in k_fold(samples, "group", folds, repeats, seed):
        rows = fold.test
        if later[rows].any():
            unused = rows[~given[rows] & ~later[rows]]
            yield replace(fold, test=rows[later[rows]], calibration=rows[given[rows]], unused=unused)


def _calibrations(
    own: pd.DataFrame, readings: int, gap_s: float, duration_s: float, every_s: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows that calibrate and the rows that are then tested, for each calibration of one subject."""
    if own["offset_s"].isna().any():  # without a common clock, only one recording can be put in order
        own = own[own["recording"] == own["recording"].iloc[0]].assign(offset_s=0.0)
    rows = own.index.to_numpy()
    start_s, end_s = ((own["offset_s"] + own[name]).to_numpy() for name in ("start_s", "end_s"))
    firsts = pd.Series(start_s).groupby(own["reading"].to_numpy()).min().sort_values(kind="stable")
    times, rank = firsts.to_numpy(), firsts.index.get_indexer(own["reading"])
    first = 0
    while first < len(times):
        stop = max(first + readings, np.searchsorted(times, times[first] + duration_s))
        given = (rank >= first) & (rank < stop)
        free_s = end_s[given].max()
        following = max(stop, np.searchsorted(times, max(times[first] + every_s, free_s)))
        until_s = times[following] if following < len(times) else np.inf
        test = (rank >= stop) & (rank < following) & (start_s >= free_s + gap_s) & (end_s <= until_s)
        if test.any():
            yield rows[given], rows[test]
        first = int(following)
