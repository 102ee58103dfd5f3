"""Averages of beats or frames over a window centred on each sample."""

import numpy as np
import pandas as pd

from bpbench import InputError, Signals
from bpbench.signal import find_fiducials

# With the minute that frames are summarised over, this fits in the context that these extractors declare.
MAX_WINDOW_S = 300.0


def windows_s(signals: Signals, intervals: np.ndarray, window_s: float) -> np.ndarray:
    """(n, 2) starts and stops: each interval, widened about its middle to `window_s` if it is shorter."""
    if not 0 <= window_s <= MAX_WINDOW_S:
        raise InputError(f"window_s is {window_s}. Give 0, for the sample alone, up to {MAX_WINDOW_S:g} s.")
    bounds = np.reshape(intervals, (-1, 2)) / signals.fs
    return bounds + np.maximum(window_s - np.diff(bounds), 0) * [-0.5, 0.5]


def whole_beats(ppg: np.ndarray, fs: float) -> dict[str, np.ndarray]:
    """Each fiducial point of the beats that have an onset and an end, in samples; NaN where it is missing."""
    table = find_fiducials(ppg, fs)
    points = dict(zip(table.columns, table.to_numpy(dtype=float, na_value=np.nan).T, strict=True))
    whole = np.isfinite(points["end"] - points["onset"])
    return {name: values[whole] for name, values in points.items()}


def beats_in(signals: Signals, windows: np.ndarray) -> pd.DataFrame:
    """The fiducial points of the whole beats whose middle is in a window, indexed by that time in seconds."""
    beats = whole_beats(signals.ppg, signals.fs)
    middle_s = (beats["onset"] + beats["end"]) / 2 / signals.fs
    opened, closed = (np.searchsorted(np.sort(edges), middle_s, "right") for edges in windows.T)
    inside = opened > closed
    return pd.DataFrame(np.column_stack(list(beats.values()))[inside], middle_s[inside], list(beats))


def averaged(table: pd.DataFrame, windows: np.ndarray) -> pd.DataFrame:
    """The mean of each column's finite values in each window. `table` is indexed by time in seconds."""
    values = table.to_numpy(dtype=float)
    known = np.isfinite(values)
    values = np.where(known, values, 0.0)
    # Differences of a running sum would be quicker, but would carry one wild value into every later window.
    means = np.empty((len(windows), values.shape[1]))
    with np.errstate(invalid="ignore"):
        for mean, (first, stop) in zip(means, np.searchsorted(table.index, windows), strict=True):
            mean[:] = values[first:stop].sum(axis=0) / known[first:stop].sum(axis=0)
    return pd.DataFrame(means, columns=table.columns)


def resampled(wave: np.ndarray, beats: pd.DataFrame, n: int) -> np.ndarray:
    """(beats, n): each beat from its onset to its end, in `n` even steps."""
    if beats.empty:
        return np.empty((0, n))
    onset, end = beats["onset"].to_numpy(), beats["end"].to_numpy()
    return np.interp(np.linspace(onset, end, n, axis=1), np.arange(len(wave)), wave)
