"""The 15 features of Fleischhauer et al. 2022 (doi:10.3390/s22187037, Table 2)."""

import numpy as np
import pandas as pd

from bpbench import Signals, Unsuitable
from bpbench_plugins.features.gamma_gaussian_fit import decompose, recompose
from bpbench_plugins.features.lazaro import cut_beats, prefilter

COLUMNS = [
    *("p1", "t1_s", "w1_s", "p2", "t2_s", "w2_s"),
    *("b_a", "sd", "kurtosis", "skewness", "pulse_width_s"),
    *("freq0_hz", "freq1_hz", "freq2_hz", "freq3_hz"),
]
# Below this, the shortest beat has too few samples for six parameters and four harmonics.
MIN_FS = 24


def extract(signals: Signals, intervals: np.ndarray) -> pd.DataFrame:
    """For each interval, the median over the beats whose middle third it covers.

    An interval of one beat thus gets the same beat as the paper's detector cuts it, or NaN where that
    detector missed it.
    """
    if signals.fs < MIN_FS:
        raise Unsuitable(f"gamma-gaussian needs a PPG of {MIN_FS} Hz or more; this one has {signals.fs:g} Hz")
    filtered = prefilter(signals.ppg, signals.fs)
    beats = cut_beats(filtered, signals.fs)
    # On a flat line the filter leaves only ringing and rounding error, which would be scaled up to a beat.
    changes = np.cumsum(np.diff(signals.ppg, prepend=np.nan) != 0)
    beats = beats[changes[beats[:, 1]] > changes[beats[:, 0]]]

    onset, length = beats[:, 0], beats[:, 1] - beats[:, 0]
    first = np.searchsorted(onset + length / 3, intervals[:, 0])
    stop = np.searchsorted(onset + 2 * length / 3, intervals[:, 1], side="right")
    needed = np.zeros(len(beats), dtype=bool)
    for a, b in zip(first, stop, strict=True):
        needed[a:b] = True

    features = np.full((len(beats), len(COLUMNS)), np.nan)
    for n in np.unique(length[needed]):
        alike = np.flatnonzero(needed & (length == n))
        features[alike] = describe(normalise(filtered[onset[alike, None] + np.arange(n + 1)]), signals.fs)

    rows = np.full((len(intervals), len(COLUMNS)), np.nan)
    single = stop - first == 1
    rows[single] = features[first[single]]
    for k in np.flatnonzero(stop - first > 1):
        rows[k] = np.median(features[first[k] : stop[k]], axis=0)
    return pd.DataFrame(rows, columns=COLUMNS)


def normalise(beats: np.ndarray) -> np.ndarray:
    """Each row less the line through its ends, scaled to 0..1."""
    level = beats - np.linspace(beats[:, 0], beats[:, -1], beats.shape[1], axis=1)
    level -= level.min(axis=1, keepdims=True)
    return level / level.max(axis=1, keepdims=True)


def describe(beats: np.ndarray, fs: float) -> np.ndarray:
    """The `COLUMNS` of normalised beats of one length, each with both of its minima."""
    duration_s = (beats.shape[1] - 1) / fs
    kernels = decompose(beats)
    model = recompose(kernels, beats.shape[1])
    curvature = np.diff(model, 2)
    # A beat repeated ten times has spectral peaks only at the harmonics of one beat, with these heights.
    harmonics = np.abs(np.fft.rfft(beats[:, :-1]))[:, 1:]
    tallest = np.argsort(-harmonics, kind="stable")[:, :4] + 1
    with np.errstate(divide="ignore", invalid="ignore"):
        features = np.column_stack(
            [
                kernels * np.tile([1, duration_s, duration_s], 2),
                curvature.min(axis=1) / curvature.max(axis=1),
                model.std(axis=1),
                _standard_moment(model, 4),
                _standard_moment(beats, 3),
                np.full(len(beats), duration_s),
                tallest / duration_s,
            ]
        )
    return np.where(np.isfinite(features), features, np.nan)


def _standard_moment(beats: np.ndarray, order: int) -> np.ndarray:
    """Each row's skewness (order 3) or kurtosis (4). NumPy is quick only for powers up to 2."""
    z = (beats - beats.mean(axis=1, keepdims=True)) / beats.std(axis=1, keepdims=True)
    return np.mean(z * z * z ** (order - 2), axis=1)
