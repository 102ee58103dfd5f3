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
) -> Iterator[Split]:
    """The first `readings` calibrate, and what starts at least `gap_s` after them is tested."""
    if readings < 1 or gap_s < 0:
        raise InputError(f"Calibration needs readings >= 1 and gap_s >= 0, not {readings} and {gap_s:g}.")
    given, later = _roles(samples, readings, gap_s)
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


def _roles(samples: pd.DataFrame, readings: int, gap_s: float) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the samples that calibrate, and of those that may be tested."""
    given, later = np.zeros((2, len(samples)), dtype=bool)
    for _, own in samples.groupby("subject", observed=True):
        if own["offset_s"].isna().any():  # without a common clock, only one recording can be put in order
            own = own[own["recording"] == own["recording"].iloc[0]].assign(offset_s=0.0)
        start_s, end_s = own["offset_s"] + own["start_s"], own["offset_s"] + own["end_s"]
        first = own["reading"].isin(start_s.groupby(own["reading"]).min().nsmallest(readings).index)
        after = ~first & (start_s >= end_s[first].max() + gap_s)
        given[own.index[first]], later[own.index[after]] = after.any(), True
    return given, later
