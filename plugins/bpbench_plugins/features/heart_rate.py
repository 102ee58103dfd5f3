"""Heart rate, and the multiscale sample entropy of beat intervals (doi:10.1103/PhysRevE.71.021906)."""

import numpy as np
import pandas as pd
from numba import njit

from bpbench import InputError, Signals
from bpbench_plugins.features.centred import averaged, beats_in, windows_s


def rate(signals: Signals, intervals: np.ndarray, *, window_s: float = 300.0) -> pd.DataFrame:
    """`bpm`: 60 over the mean length of a beat, in `window_s` around the sample."""
    windows = windows_s(signals, intervals, window_s)
    return 60 / averaged(_lengths_s(signals, windows).to_frame("bpm"), windows)


def entropy(
    signals: Signals,
    intervals: np.ndarray,
    *,
    window_s: float = 300.0,
    scales: list[int] | tuple[int, ...] = (6, 7, 8, 9, 10),
    tolerance: float = 0.15,
) -> pd.DataFrame:
    """`scale_k`: the sample entropy (m = 2) of the beat lengths, averaged k at a time.

    Values match within `tolerance` times the SD of the lengths before averaging.
    """
    if min(scales, default=0) < 1 or len(set(scales)) < len(scales) or tolerance <= 0:
        raise InputError(
            f"sample-entropy: found scales {scales} and tolerance {tolerance}. "
            "Give different scales of 1 or more, and a tolerance above 0."
        )
    windows = windows_s(signals, intervals, window_s)
    lengths = _lengths_s(signals, windows)
    series, at = lengths.to_numpy(copy=True), np.array(scales)
    rows = [
        multiscale_entropy(series[a:b], at, tolerance) for a, b in np.searchsorted(lengths.index, windows)
    ]
    return pd.DataFrame(rows, columns=[f"scale_{scale}" for scale in scales], dtype=float)


def _lengths_s(signals: Signals, windows: np.ndarray) -> pd.Series:
    beats = beats_in(signals, windows)
    return (beats["end"] - beats["onset"]) / signals.fs


@njit(cache=True)
def multiscale_entropy(series: np.ndarray, scales: np.ndarray, tolerance: float) -> np.ndarray:
    """-ln(matching runs of three / matching runs of two) at each scale; NaN where no three match."""
    result = np.full(len(scales), np.nan)
    r = tolerance * series.std() if len(series) else 0.0
    for k, scale in enumerate(scales):
        n = len(series) // scale
        x = series[: n * scale].reshape(n, scale).sum(axis=1) / scale
        twos = threes = 0
        for i in range(n - 2):
            for j in range(i + 1, n - 2):
                if abs(x[i] - x[j]) <= r and abs(x[i + 1] - x[j + 1]) <= r:
                    twos += 1
                    threes += abs(x[i + 2] - x[j + 2]) <= r
        if threes:
            result[k] = np.log(twos / threes)
    return result
