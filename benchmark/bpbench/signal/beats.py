"""The beats of a PPG, and the fiducial points of each pulse and its two derivatives.

The points carry the names in Goda, Charlton and Behar 2024 (doi:10.1088/1361-6579/ad33a2).
"""

import numpy as np
import pandas as pd
from numba import njit
from numpy.typing import ArrayLike

from bpbench.signal.checks import as_pulse_rate, as_signal
from bpbench.signal.filters import lowpass
from bpbench.signal.quality import find_gaps
from bpbench.signal.upstrokes import LONGEST_S, find_upstrokes

POINTS = ("onset", "peak", "notch", "end", "diastolic", "u", "v", "w", "a", "b", "c", "d", "e", "f")
ONSET, PEAK, NOTCH, END, DIASTOLIC, U, V, W, A, B, C, D, E, F = range(len(POINTS))
NONE = -1
SMOOTHING_HZ = 8.0  # No high-pass: it would tilt a slow pulse and move its onset.


def find_beats(ppg: ArrayLike, fs: float) -> pd.DataFrame:
    """Find the beats of a PPG.

    Parameters
    ----------
    ppg : array_like
        The raw PPG, in any unit, with NaN in its gaps. Systole must point upwards.
    fs : float
        The sampling rate in Hz, at least 10.

    Returns
    -------
    DataFrame
        A row for each beat, with the sample indices `onset`, `peak`, `notch` and `end` (Int64). Every beat
        has a `peak`; the others are missing where there is none. `end` is the next onset, unless a gap or a
        pause of 2.5 s comes first.

    Examples
    --------
    Five seconds at 100 Hz, with a pulse and a smaller diastolic wave each second:

    >>> phase = np.arange(500) / 100 % 1
    >>> ppg = np.exp(-(((phase - 0.3) / 0.1) ** 2)) + 0.5 * np.exp(-(((phase - 0.6) / 0.15) ** 2))
    >>> find_beats(ppg, 100)["peak"].tolist()
    [30, 130, 230, 330, 430]
    """
    return _table(ppg, fs, END + 1)


def find_fiducials(ppg: ArrayLike, fs: float) -> pd.DataFrame:
    """Find the beats of a PPG, and the fiducial points of each pulse and its two derivatives.

    Parameters
    ----------
    ppg : array_like
        The raw PPG, in any unit, with NaN in its gaps. Systole must point upwards.
    fs : float
        The sampling rate in Hz, at least 10.

    Returns
    -------
    DataFrame
        The table of `find_beats`, with more sample indices. `diastolic` is the peak after the notch, or `w`
        where the pulse only levels off. `u`, `v` and `w` are the peak, trough and second peak of the first
        derivative, and `a` to `f` the waves of the second.

    Examples
    --------
    Five seconds at 100 Hz, with a pulse and a smaller diastolic wave each second:

    >>> phase = np.arange(500) / 100 % 1
    >>> ppg = np.exp(-(((phase - 0.3) / 0.1) ** 2)) + 0.5 * np.exp(-(((phase - 0.6) / 0.15) ** 2))
    >>> find_fiducials(ppg, 100).loc[1, ["u", "peak", "diastolic"]].tolist()
    [123, 130, 160]
    """
    return _table(ppg, fs, len(POINTS))


def _table(ppg: ArrayLike, fs: float, n_points: int) -> pd.DataFrame:
    """The first `n_points` of `POINTS` for each beat."""
    x, fs = as_signal(ppg), as_pulse_rate(fs)
    y = lowpass(np.where(find_gaps(x, fs), np.nan, x), fs, SMOOTHING_HZ)
    upstrokes = find_upstrokes(x, y, fs)
    points = np.full((len(upstrokes), len(POINTS)), NONE)
    slope, curve = _derivatives(y)
    _mark_pulses(y, slope, curve, fs, upstrokes, points)
    if n_points > END + 1:
        _mark_waves(y, slope, curve, fs, upstrokes, points)
    bounded = (points[:, ONSET] != NONE) | (points[:, END] != NONE)
    columns = points[bounded & (points[:, PEAK] != NONE), :n_points].T.copy()
    arrays = (pd.arrays.IntegerArray(column, column == NONE) for column in columns)
    return pd.DataFrame(dict(zip(POINTS, arrays, strict=False)), copy=False)


@njit(cache=True)
def _derivatives(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Central differences; NaN at the ends of each stretch, where every search therefore stops."""
    slope, curve = np.empty(len(y)), np.empty(len(y))
    for i in range(len(y)):
        if 0 < i < len(y) - 1 and not np.isnan(y[i]):
            slope[i], curve[i] = (y[i + 1] - y[i - 1]) / 2, y[i + 1] - 2 * y[i] + y[i - 1]
        else:
            slope[i] = curve[i] = np.nan
    return slope, curve


@njit(cache=True)
def _mark_pulses(
    y: np.ndarray, slope: np.ndarray, curve: np.ndarray, fs: float, upstrokes: np.ndarray, points: np.ndarray
) -> None:
    """Fill in the onset, peak, notch, end and e wave, going backwards so that each end is known."""
    for k in range(len(points) - 1, -1, -1):
        up, start, stop = upstrokes[k, 0], upstrokes[k, 1], upstrokes[k, 2]
        follows = k > 0 and upstrokes[k - 1, 1] == start
        onset = _foot(y, slope, up, (upstrokes[k - 1, 0] + up) // 2 if follows else start)
        points[k, ONSET] = onset if onset > start else NONE
        last = stop - 1
        if k + 1 < len(points) and upstrokes[k + 1, 1] == start:
            last = points[k + 1, ONSET]
            if last - onset <= LONGEST_S * fs:
                points[k, END] = last
        last = min(last, onset + int(LONGEST_S * fs))

        # The higher of an early and a late systolic peak. On a rising baseline, the rise may only slacken.
        peak = _turn(y, 1.0, up - 1, min(last, up + int(0.25 * fs)), False)
        if peak == NONE:
            peak = _turn(y, 1.0, up, last, True)
        if peak == NONE and points[k, END] != NONE:
            slowest = _turn(slope, -1.0, up, last, False)
            peak = slowest if slowest != NONE and slope[slowest] < 0.3 * slope[up] else NONE
        points[k, PEAK] = peak
        if peak == NONE:
            continue

        latest = onset + int(0.5 * fs)
        if points[k, END] != NONE:
            latest = min(max(latest, onset + int(0.45 * (last - onset))), onset + int(0.8 * (last - onset)))
        e = _turn(curve, 1.0, peak, latest, False) if latest <= last else NONE
        if e != NONE and curve[e] > 0:
            points[k, E], points[k, NOTCH] = e, _notch(y, slope, curve, e, last)


@njit(cache=True)
def _foot(y: np.ndarray, slope: np.ndarray, up: int, first: int) -> int:
    """The minimum before an upstroke or, on a rising baseline, the place where the rise gathers pace."""
    i = up - 1
    while i > first and y[i] - y[i - 1] > 0.005 * slope[up]:
        if slope[i] < 0.2 * slope[up] and slope[i - 1] > slope[i]:
            break
        i -= 1
    return i


@njit(cache=True)
def _notch(y: np.ndarray, slope: np.ndarray, curve: np.ndarray, e: int, last: int) -> int:
    """The minimum that follows the e wave or, if it comes sooner, the place where that bend has eased."""
    i = e
    while i + 1 < last and y[i + 1] < y[i] and curve[i + 1] > 0.6 * curve[e]:
        i += 1
    return i


@njit(cache=True)
def _mark_waves(
    y: np.ndarray, slope: np.ndarray, curve: np.ndarray, fs: float, upstrokes: np.ndarray, points: np.ndarray
) -> None:
    """Fill in the diastolic peak and the waves of both derivatives."""
    for k in range(len(points)):
        row, up = points[k], upstrokes[k, 0]
        if row[PEAK] == NONE:
            continue
        last = row[END] if row[END] != NONE else min(upstrokes[k, 2] - 1, up + int(fs))
        e = row[E]
        if row[ONSET] != NONE:
            row[U] = up
            row[A] = _turn(curve, 1.0, row[ONSET] - 1, up + 1, False)
            row[B] = _turn(curve, -1.0, up, last if e == NONE else e, True)
        if e == NONE:
            if row[END] != NONE:
                row[V] = _turn(slope, -1.0, row[PEAK], last, False)
            continue
        row[V] = _turn(slope, -1.0, row[PEAK], e + 1, False)
        row[W] = _turn(slope, 1.0, e - 1, last, True)
        row[F] = _turn(curve, -1.0, e, last, True)
        if row[B] != NONE:
            row[C] = _turn(curve, 1.0, row[B], e, True)
        if row[C] != NONE:
            row[D] = _turn(curve, -1.0, row[C], e, False)
        if row[W] != NONE:
            row[DIASTOLIC] = _turn(y, 1.0, row[W] - 1, last, True) if slope[row[W]] > 0 else row[W]


@njit(cache=True)
def _turn(x: np.ndarray, sign: float, after: int, before: int, earliest: bool) -> int:
    """The earliest, or else the greatest, local maximum of `sign * x` strictly between two samples."""
    best = NONE
    for i in range(max(after, 0) + 1, before):
        if sign * x[i - 1] < sign * x[i] >= sign * x[i + 1] and (
            best == NONE or sign * x[i] > sign * x[best]
        ):
            best = i
            if earliest:
                break
    return best
