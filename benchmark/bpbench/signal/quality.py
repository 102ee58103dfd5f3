"""Where a PPG holds no signal, and how far each of its beats can be trusted."""

import numpy as np
import pandas as pd
from numba import njit
from numpy.typing import ArrayLike

from bpbench.errors import InputError
from bpbench.signal.checks import as_pulse_rate, as_signal
from bpbench.signal.filters import lowpass

FLAT_S = 1.5  # Longer than the level diastole of a coarsely quantised pulse at 30 bpm.
DROPOUT_S = 0.1
NEIGHBOURS = 5
SHAPE_POINTS = 50


def find_gaps(ppg: ArrayLike, fs: float) -> np.ndarray:
    """Mark the samples of a PPG that are missing, part of a flat line, or the first after a jump.

    A flat line holds one value for 1.5 s, or for 0.1 s if a jump leads into it or out of it. A jump is a
    step between two samples that covers a fifth of the range within a second either side, and is four times
    every other step there but one (a spike has two).

    Parameters
    ----------
    ppg : array_like
        The raw PPG, in any unit, with NaN in its gaps.
    fs : float
        The sampling rate in Hz, at least 10.

    Returns
    -------
    ndarray of bool
        True for each sample that holds no signal.

    Examples
    --------
    >>> ppg = np.sin(2 * np.pi * np.arange(1000) / 100)
    >>> ppg[300:500] = 0
    >>> np.flatnonzero(find_gaps(ppg, 100))[[0, -1]]
    array([300, 499])
    """
    return _gaps(as_signal(ppg), as_pulse_rate(fs))


def beat_quality(ppg: ArrayLike, fs: float, beats: pd.DataFrame) -> pd.DataFrame:
    """Measure how far each beat of a PPG can be trusted.

    Parameters
    ----------
    ppg : array_like
        The raw PPG, in any unit, with NaN in its gaps.
    fs : float
        The sampling rate in Hz, at least 10.
    beats : DataFrame
        The sample indices `onset` and `end` of each beat, as `find_beats` gives them.

    Returns
    -------
    DataFrame
        A row for each row of `beats`, which is NaN where a beat lacks its onset or its end.

        - `correlation`: Pearson's r of its shape with the mean shape of up to five beats on each side.
        - `skewness`: that of its samples. A clean pulse is skewed to the right.
        - `clipped`: the share of its raw samples that repeat its highest or its lowest value.

    Examples
    --------
    Five seconds at 100 Hz, with a pulse and a smaller diastolic wave each second:

    >>> phase = np.arange(500) / 100 % 1
    >>> ppg = np.exp(-(((phase - 0.3) / 0.1) ** 2)) + 0.5 * np.exp(-(((phase - 0.6) / 0.15) ** 2))
    >>> beats = pd.DataFrame({"onset": [100, 200, 300], "end": [200, 300, 400]})
    >>> beat_quality(ppg, 100, beats)["correlation"].round(2).tolist()
    [1.0, 1.0, 1.0]
    """
    x, fs = as_signal(ppg), as_pulse_rate(fs)
    if not isinstance(beats, pd.DataFrame) or not {"onset", "end"} <= set(beats.columns):
        raise InputError("beats must be a table with the columns onset and end, as find_beats returns.")
    spans = beats[["onset", "end"]].to_numpy(dtype=float, na_value=np.nan)
    whole = np.isfinite(spans).all(axis=1)
    onset, end = spans[whole].astype(np.int64).T.copy()
    if ((onset < 0) | (end <= onset) | (end >= len(x))).any():
        raise InputError(f"beats must lie within the signal's {len(x)} samples. Pass the PPG they came from.")

    shapes, skewness, clipped = _describe(x, lowpass(x, fs, 12.0), onset, end)
    totals = np.vstack([np.zeros(SHAPE_POINTS), np.nancumsum(shapes, axis=0)])
    rows = np.arange(len(shapes))
    others = totals[np.minimum(rows + NEIGHBOURS + 1, len(rows))] - totals[np.maximum(rows - NEIGHBOURS, 0)]
    with np.errstate(invalid="ignore", divide="ignore"):
        others -= shapes
        correlation = (shapes * others).sum(axis=1) / np.linalg.norm(others, axis=1)
    table = np.full((len(beats), 3), np.nan)
    table[whole] = np.column_stack([np.clip(correlation, -1, 1), skewness, clipped])
    return pd.DataFrame(table, index=beats.index, columns=["correlation", "skewness", "clipped"])


@njit(cache=True)
def _gaps(x: np.ndarray, fs: float) -> np.ndarray:
    """The loop of `find_gaps`. It runs one step past the end, to close a flat line there."""
    gap = np.empty(len(x), dtype=np.bool_)
    level_since, entered_by_jump = 0, False
    for i in range(len(x) + 1):
        jump = False
        if i < len(x):
            step = abs(x[i] - x[i - 1]) if i else 0.0
            # The cheap test first: nearly every step is like the one before it or the one after it.
            before, after = abs(x[i - 1] - x[max(i - 2, 0)]), abs(x[min(i + 1, len(x) - 1)] - x[i])
            if step > 4 * before or step > 4 * after:
                jump = np.isfinite(step) and _is_jump(x, i, int(fs))
            gap[i] = jump or not np.isfinite(x[i])
            if step == 0:
                continue
        if i - level_since >= max(3.0, (DROPOUT_S if jump or entered_by_jump else FLAT_S) * fs):
            for j in range(level_since, i):
                gap[j] = True
        level_since, entered_by_jump = i, jump
    return gap


@njit(cache=True)
def _is_jump(x: np.ndarray, i: int, reach: int) -> bool:
    """Whether the step into sample `i` is a jump among those within `reach` samples."""
    step = abs(x[i] - x[i - 1])
    rivals, low, high = 0, x[i], x[i]
    for distance in range(1, reach):
        for j in (i - distance, i + distance):
            if 0 < j < len(x) and np.isfinite(x[j] - x[j - 1]):
                rivals += 4 * abs(x[j] - x[j - 1]) > step
                low, high = min(low, x[j]), max(high, x[j])
        if rivals > 1 or 5 * step < high - low:
            return False
    return True


@njit(cache=True, error_model="numpy")
def _describe(
    x: np.ndarray, y: np.ndarray, onset: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each beat's shape (resampled, with mean 0 and length 1), skewness and clipped share."""
    shapes, skewness, clipped = np.empty((len(end), SHAPE_POINTS)), np.empty(len(end)), np.empty(len(end))
    for k in range(len(end)):
        first, n = onset[k], end[k] - onset[k]
        for j in range(SHAPE_POINTS):
            at = j * n / SHAPE_POINTS
            i = first + int(at)
            shapes[k, j] = y[i] + (at - int(at)) * (y[i + 1] - y[i])
        mean, variance, _ = _moments(shapes[k])
        for j in range(SHAPE_POINTS):
            shapes[k, j] = (shapes[k, j] - mean) / np.sqrt(variance * SHAPE_POINTS)
        _, variance, third = _moments(y[first : first + n])
        skewness[k] = third / variance**1.5
        low, high, repeats = x[first], x[first], -2  # the first of each is no repeat
        for i in range(first, first + n):
            low, high = min(low, x[i]), max(high, x[i])
        for i in range(first, first + n):
            repeats += x[i] == low or x[i] == high
        clipped[k] = max(repeats, 0) / n
    return shapes, skewness, clipped


@njit(cache=True)
def _moments(values: np.ndarray) -> tuple[float, float, float]:
    """The mean, and the second and third moments about it."""
    mean = second = third = 0.0
    for value in values:
        mean += value / len(values)
    for value in values:
        second += (value - mean) ** 2
        third += (value - mean) ** 3
    return mean, second / len(values), third / len(values)
