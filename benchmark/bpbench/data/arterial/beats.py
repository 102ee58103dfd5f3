"""The beats of an arterial pressure waveform, and the rules that screen them. Pressures are in mmHg."""

import numpy as np
import pandas as pd
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from bpbench.signal import find_beats, lowpass

Beats = dict[str, np.ndarray]

SAMPLE_RANGE = (10.0, 300.0)
BEAT_RANGES = {"sbp": (40.0, 280.0), "dbp": (20.0, 180.0), "map": (30.0, 200.0), "period_s": (0.25, 2.5)}
FLAT_MMHG, FLAT_S = 3.0, 1.5
FLUSH_MMHG, FLUSH_S = 200.0, 0.5
SETTLE_S = 2.0
CLIPPED_S = 0.1
FOOT_S = 0.05
MIN_PULSE_PRESSURE = 15.0
MIN_UPSTROKE_MMHG_S = 100.0
MAX_TRAVEL = 2.5
MAX_JUMP = {"sbp": 30.0, "dbp": 20.0}
NEIGHBOURS = 11


def pulses(values: np.ndarray, fs: float) -> pd.DataFrame:
    """The whole beats of a signal: the indices `onset`, `peak` and `end`, `period_s`, `height` and `rise_s`.

    `rise_s` is when the upstroke passes half its height, which noise moves less than it moves foot or peak.
    """
    onset, peak, end = whole_beats(values, fs)
    smooth = lowpass(values, fs, 10.0)
    columns = {"onset": onset, "peak": peak, "end": end, "period_s": (end - onset) / fs}
    rise_s = _half_heights(smooth, onset, peak) / fs
    return pd.DataFrame(columns | {"rise_s": rise_s, "height": smooth[peak] - smooth[onset]})


def whole_beats(values: np.ndarray, fs: float) -> np.ndarray:
    """Three rows of indices: the onset, peak and end of each beat that has all three."""
    beats = find_beats(values, fs)
    points = np.array([beats[name].to_numpy(np.int64, na_value=-1) for name in ("onset", "peak", "end")])
    onset, peak, end = points
    return np.ascontiguousarray(points[:, (onset >= 0) & (onset < peak) & (peak < end)])


def faults(abp: np.ndarray, fs: float) -> dict[str, np.ndarray]:
    """For each fault of the line, the samples that it spoils. No sample is under two faults."""
    high = np.isfinite(abp) & (abp > FLUSH_MMHG)
    found = {
        "arterial flush": (~widened(~high, round(FLUSH_S * fs)), FLUSH_S / 2 + SETTLE_S),
        "arterial line flat": (_flat(abp, round(FLAT_S * fs)), FLAT_S / 2 + SETTLE_S),
        "impossible pressure": ((abp < SAMPLE_RANGE[0]) | (abp > SAMPLE_RANGE[1]), SETTLE_S),
    }
    taken, spoiled = np.zeros(len(abp), dtype=bool), {}
    for reason, (mask, margin_s) in found.items():
        spoiled[reason] = widened(mask, 2 * round(margin_s * fs) + 1) & ~taken
        taken |= spoiled[reason]
    return spoiled


def widened(mask: np.ndarray, size: int) -> np.ndarray:
    """Where a window of `size` samples holds a true one."""
    return maximum_filter1d(mask, size) if mask.any() and not mask.all() else mask


def ranges(values: np.ndarray, size: int) -> np.ndarray:
    """The range of the values in a window of `size` samples, leaving out its gaps."""
    present = np.isfinite(values)
    highest = maximum_filter1d(np.where(present, values, -np.inf), size)
    return highest - minimum_filter1d(np.where(present, values, np.inf), size)


def measured(abp: np.ndarray, fs: float, onset: np.ndarray, peak: np.ndarray, end: np.ndarray) -> Beats:
    """What the rules need to know of each beat.

    `sbp` is its highest sample, `dbp` the lowest at the foot of its upstroke, and `map` its mean. `top_s` is
    how long it stays at its peak, and `travel` the sum of its falls.
    """
    sbp, dbp, n_top, travel = _extremes(abp, lowpass(abp, fs, 20.0), onset, peak, end, round(FOOT_S * fs))
    lengths, mean = end - onset, np.empty(len(onset))
    # NumPy's order of summing decides the last bit, and so a rounded reading and a task's fingerprint.
    for length in np.unique(lengths).tolist():
        mean[lengths == length] = sliding_window_view(abp, length)[onset[lengths == length]].mean(axis=1)
    timing = {"onset": onset, "end": end, "period_s": lengths / fs, "upstroke": peak - onset}
    return timing | {"sbp": sbp, "dbp": dbp, "map": mean, "top_s": n_top / fs, "travel": travel}


def screen(
    beats: Beats, fs: float, spoiled: dict[str, np.ndarray], segment: np.ndarray | None = None
) -> np.ndarray:
    """The reason to drop each beat, which is empty for a sound one. Neighbours are those of its own `segment`."""
    n = len(beats["onset"])
    segment = np.zeros(n, dtype=int) if segment is None else segment
    reason, sound = np.full(n, "", dtype=object), np.ones(n, dtype=bool)

    def drop(why: str, bad: np.ndarray) -> None:
        reason[sound & bad] = why
        sound[bad] = False

    for why, mask in spoiled.items():
        drop(why, mask[beats["onset"]] | mask[beats["end"] - 1])
    for column, (low, high) in BEAT_RANGES.items():
        why = "impossible heart rate" if column == "period_s" else "impossible pressure"
        drop(why, ~((beats[column] >= low) & (beats[column] <= high)))
    pulse_pressure = beats["sbp"] - beats["dbp"]
    drop("arterial wave clipped", beats["top_s"] >= CLIPPED_S)
    least = np.maximum(MIN_PULSE_PRESSURE, MIN_UPSTROKE_MMHG_S * beats["upstroke"] / fs)
    drop("arterial wave damped or weak", pulse_pressure < least)
    drop("arterial wave noisy", beats["travel"] > MAX_TRAVEL * pulse_pressure)
    good = sound.copy()
    around = _neighbours(segment[good])
    for column, limit in MAX_JUMP.items():
        values, jump = beats[column][good], np.zeros(n, dtype=bool)
        jump[good] = np.abs(values - np.sort(values[around], axis=1)[:, NEIGHBOURS // 2]) > limit
        drop("pressure far from its neighbours", jump)
    # Five of eleven, so that bigeminy, in which every other beat is weak, keeps its sound beats.
    drop("among faulty arterial beats", sound[_neighbours(segment)].sum(axis=1) < NEIGHBOURS // 2)
    return reason


def _neighbours(segment: np.ndarray) -> np.ndarray:
    """The rows of the beats around each one, mirrored at the ends of its segment."""
    first = np.searchsorted(segment, segment)[:, None]
    n = np.searchsorted(segment, segment, side="right")[:, None] - first
    places = (np.arange(len(segment))[:, None] - first + np.arange(NEIGHBOURS) - NEIGHBOURS // 2) % (2 * n)
    return first + np.minimum(places, 2 * n - 1 - places)


def _flat(abp: np.ndarray, size: int) -> np.ndarray:
    """Where a window of `size` samples has no gap and barely varies."""
    # Such a window holds one of these blocks whole, and most signals have none that is flat.
    step = size // 2
    blocks = abp[: len(abp) // step * step].reshape(-1, step)
    with np.errstate(invalid="ignore"):
        if not (np.ptp(blocks, axis=1) < FLAT_MMHG).any() and not np.ptp(abp[-step:]) < FLAT_MMHG:
            return np.zeros(len(abp), dtype=bool)
    return (ranges(abp, size) < FLAT_MMHG) & ~widened(~np.isfinite(abp), size)


@njit(cache=True)
def _half_heights(smooth: np.ndarray, onset: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """Where each upstroke passes half its height, between samples."""
    found = np.empty(len(onset))
    for k in range(len(onset)):
        half, after = (smooth[onset[k]] + smooth[peak[k]]) / 2, onset[k] + 1
        for i in range(after, peak[k] + 1):
            if smooth[i] >= half:
                after = i
                break
        step = smooth[after] - smooth[after - 1]
        found[k] = after - (min(1.0, (smooth[after] - half) / step) if step > 0 else 0.0)
    return found


@njit(cache=True)
def _extremes(
    abp: np.ndarray, smooth: np.ndarray, onset: np.ndarray, peak: np.ndarray, end: np.ndarray, foot: int
) -> np.ndarray:
    """Four rows: each beat's highest sample, its foot, its number of samples at the top, and its falls."""
    found = np.empty((4, len(onset)))
    for k in range(len(onset)):
        sbp, dbp, n_top, travel = -np.inf, np.inf, 0, 0.0
        for i in range(onset[k], end[k]):
            sbp = max(sbp, abp[i])
            if i + 1 < len(smooth) and smooth[i] > smooth[i + 1]:
                travel += smooth[i] - smooth[i + 1]
        for i in range(onset[k], end[k]):
            n_top += abp[i] >= sbp - 0.1
        for i in range(max(0, onset[k] - foot), peak[k]):
            if abp[i] < dbp:
                dbp = abp[i]
        found[0, k], found[1, k], found[2, k], found[3, k] = sbp, dbp, n_top, travel
    return found
