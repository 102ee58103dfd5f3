"""Tell which samples of a new PPG are unusable, and why. The rules are the same for every method."""

import numpy as np

from bpbench.data.pieces import pieces
from bpbench.data.signals import Signal
from bpbench.signal import bandpass, beat_quality, find_beats, find_gaps

GAP, FLAT, CLIPPED, NO_PULSE = "gap", "flat", "clipped", "no pulse"

MOST_MISSING = 0.1
# A beat is regular if its shape correlates this well with its neighbours' mean shape.
LEAST_CORRELATION = 0.86
# A beat is clipped if this share of its points repeat its highest or its lowest value.
MOST_REPEATS = 0.15
# A longer sample is also judged by its last seconds, which are all that many methods use. A shorter one is
# also judged with its surroundings, since noise can look like a pulse for a beat or two.
JUDGED_S = 10.0
# The part of a beat at each end of a signal cannot be judged, and lasts at most this long.
LONGEST_EDGE_S = 2.0
# A signal with one whole beat has no other to compare it with. This share of its power must be under 8 Hz.
LEAST_PULSE_POWER = 0.8


def faults(ppg: Signal, spans_s: np.ndarray) -> np.ndarray:
    """For each (start, end) in seconds, the reason why its signal is unusable, or ""."""
    intervals = np.round(spans_s * ppg.fs).astype(np.int64).clip(0, ppg.n_samples)
    found = np.full(len(intervals), "", dtype=object)
    for rows, start, stop in pieces(intervals, ppg, context_s=2 * JUDGED_S):
        values = np.asarray(ppg.read(start, stop), dtype=float)
        found[rows] = _faults(values, ppg.fs, intervals[rows] - start)
    return found


def _faults(values: np.ndarray, fs: float, intervals: np.ndarray) -> np.ndarray:
    beats = find_beats(values, fs).dropna(subset=["onset", "end"])
    quality, limits = beat_quality(values, fs, beats), beats[["onset", "end"]].to_numpy(np.int64)
    is_regular = quality["correlation"].to_numpy() >= LEAST_CORRELATION
    if len(beats) == 1:
        in_band, in_all = (np.nanvar(bandpass(values, fs, 0.5, high_hz)) for high_hz in (8.0, fs))
        is_regular = np.array([in_band >= LEAST_PULSE_POWER * in_all])
    is_clipped = quality["clipped"].to_numpy() > MOST_REPEATS

    judged, edge = np.ones(len(values), dtype=bool), round(LONGEST_EDGE_S * fs)
    if len(beats):
        judged[: min(limits[0, 0], edge)] = judged[max(limits[-1, 1], len(values) - edge) :] = False
    regular, clipped = (_covered(limits[chosen], len(values)) for chosen in (is_regular, is_clipped))
    missing, unusable, size = ~np.isfinite(values), find_gaps(values, fs), round(JUDGED_S * fs)
    ends = np.maximum(intervals, intervals[:, 1:] - size)
    surroundings = (intervals + np.maximum(0, size - np.diff(intervals)) // 2 * [-1, 1]).clip(0, len(values))

    def exceeds(part: np.ndarray, whole: np.ndarray, share: float, *more: np.ndarray) -> np.ndarray:
        """Whether `part` is over this share of `whole` in the sample, its end, or any further span."""
        spans = np.stack([intervals, ends, *more])
        return (_counts(part, spans) > share * _counts(whole, spans)).any(axis=0)

    everything = np.ones(len(values), dtype=bool)
    conditions = [
        exceeds(missing, everything, MOST_MISSING),
        exceeds(unusable, everything, MOST_MISSING),
        exceeds(judged & ~regular, judged, 0.5, surroundings),
        exceeds(clipped, judged, 0.5),
    ]
    return np.select(conditions, [GAP, FLAT, NO_PULSE, CLIPPED], "")


def _covered(limits: np.ndarray, n: int) -> np.ndarray:
    """Which of `n` points lie in one of these (start, stop)."""
    starts, stops = (np.bincount(column, minlength=n + 1) for column in limits.T)
    return np.cumsum(starts - stops)[:n] > 0


def _counts(mask: np.ndarray, intervals: np.ndarray) -> np.ndarray:
    before = np.concatenate([[0], np.cumsum(mask)])
    return before[intervals[..., 1]] - before[intervals[..., 0]]
