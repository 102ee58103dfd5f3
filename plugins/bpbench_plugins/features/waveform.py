"""The PPG itself, at one rate and scale whatever the device."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import dgtsv

from bpbench import InputError, Signals
from bpbench.signal import bandpass

SHORTEST_S = 0.25  # a beat at 240 a minute


def extract(
    signals: Signals,
    intervals: np.ndarray,
    *,
    length_s: float = 10.0,
    rate_hz: float = 50.0,
    low_hz: float = 0.5,
    high_hz: float = 12.0,
) -> pd.DataFrame:
    """A column for each of `length_s` x `rate_hz` points. A shorter sample is followed by NaN."""
    rows = np.full((len(intervals), max(0, round(length_s * rate_hz))), np.nan)
    for i, wave in enumerate(segments(signals, intervals, length_s, rate_hz, low_hz, high_hz)):
        if wave is not None:
            rows[i, : len(wave)] = wave
    return pd.DataFrame(rows, columns=_columns(rows.shape[1]), copy=False)


@cache
def _columns(n: int) -> pd.Index:
    return pd.Index([str(point) for point in range(n)])


def segments(
    signals: Signals, intervals: np.ndarray, length_s: float, rate_hz: float, low_hz: float, high_hz: float
) -> Iterator[np.ndarray | None]:
    """The last `length_s` of each interval's longest unbroken stretch: band-passed, resampled, z-scored.

    None where that stretch is flat, or under half of what the interval should have given.
    """
    if not 0 < low_hz < high_hz <= rate_hz / 2 or length_s < SHORTEST_S:
        raise InputError(
            f"cannot take {length_s} s of PPG at {rate_hz} Hz with a band of {low_hz} to {high_hz} Hz: "
            f"ask for at least {SHORTEST_S} s, and a band between 0 and half the rate."
        )
    fs = signals.fs
    filtered = bandpass(signals.ppg, fs, low_hz, high_hz)
    for first, last in intervals:
        start, stop = first + _longest_run(np.isfinite(filtered[first:last]))
        if stop - start < max(SHORTEST_S * fs, min(last - first, length_s * fs) / 2):
            yield None
            continue
        n = min(round(length_s * rate_hz), int((stop - 1 - start) * rate_hz / fs) + 1)
        positions = stop - 1 - np.arange(n)[::-1] * fs / rate_hz
        # The filter rings into a flat stretch, so flatness is judged on the raw signal.
        if np.ptp(signals.ppg[max(start, int(positions[0])) : stop]) == 0:
            yield None
            continue
        wave = spline(filtered[start:stop], positions - start)
        yield (wave - wave.mean()) / wave.std()


def spline(y: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The not-a-knot cubic spline through `y`, at fractional `positions`.

    This equals SciPy's `CubicSpline`, which spends several times as long on checks and uneven steps.
    """
    n = len(y)
    if n < 4:
        return CubicSpline(np.arange(n), y)(positions)
    step = np.diff(y)
    right = np.empty(n)
    right[1:-1] = 3 * (step[:-1] + step[1:])
    right[0], right[-1] = (5 * step[0] + step[1]) / 2, (step[-2] + 5 * step[-1]) / 2
    below, diagonal, above = np.ones(n - 1), np.full(n, 4.0), np.ones(n - 1)
    diagonal[0] = diagonal[-1] = 1
    above[0] = below[-1] = 2
    slope = dgtsv(below, diagonal, above, right)[3]

    i = np.minimum(positions.astype(int), n - 2)
    t = positions - i
    cubic = slope[i] + slope[i + 1] - 2 * step[i]
    square = step[i] - slope[i] - cubic
    return y[i] + slope[i] * t + square * (t * t) + cubic * (t * t * t)


def _longest_run(mask: np.ndarray) -> np.ndarray:
    """Start and stop of the longest run of True; the last, among equals."""
    if mask.all():
        return np.array([0, len(mask)])
    runs = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)[::-1]
    return runs[np.argmax(runs[:, 1] - runs[:, 0])] if len(runs) else np.zeros(2, dtype=int)
