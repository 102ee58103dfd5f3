"""The beats of an arterial pressure waveform, and the rules that screen them. Pressures are in mmHg."""

import numpy as np
import pandas as pd
from scipy.ndimage import convolve1d, maximum_filter1d, median_filter, minimum_filter1d

from bpbench.signal import find_beats, lowpass

SAMPLE_RANGE = (10.0, 300.0)
BEAT_RANGES = {"sbp": (40.0, 280.0), "dbp": (20.0, 180.0), "map": (30.0, 200.0), "period_s": (0.25, 2.5)}
FLAT_MMHG, FLAT_S = 3.0, 1.5
FLUSH_MMHG, FLUSH_S = 200.0, 0.5
SETTLE_S = 2.0
CLIPPED_S = 0.1
MIN_PULSE_PRESSURE = 15.0
MIN_UPSTROKE_MMHG_S = 100.0
MAX_TRAVEL = 2.5
MAX_JUMP = {"sbp": 30.0, "dbp": 20.0}
NEIGHBOURS = 11


def pulses(values: np.ndarray, fs: float) -> pd.DataFrame:
    """The whole beats of a signal: the indices `onset`, `peak` and `end`, `period_s`, `height` and `rise_s`.

    `rise_s` is when the upstroke passes half its height, which noise moves less than it moves foot or peak.
    """
    beats = find_beats(values, fs)[["onset", "peak", "end"]].dropna().astype(np.int64)
    beats = beats[(beats["onset"] < beats["peak"]) & (beats["peak"] < beats["end"])].reset_index(drop=True)
    smooth = lowpass(values, fs, 10.0)
    rise = np.empty(len(beats))
    for row, (onset, peak, _) in enumerate(beats.to_numpy().tolist()):
        half = (smooth[onset] + smooth[peak]) / 2
        after = onset + 1 + int((smooth[onset + 1 : peak + 1] >= half).argmax())
        step = smooth[after] - smooth[after - 1]
        rise[row] = after - (min(1.0, (smooth[after] - half) / step) if step > 0 else 0.0)
    height = smooth[beats["peak"]] - smooth[beats["onset"]]
    return beats.assign(rise_s=rise / fs, height=height, period_s=(beats["end"] - beats["onset"]) / fs)


def faults(abp: np.ndarray, fs: float) -> dict[str, np.ndarray]:
    """For each fault of the line, the samples that it spoils. No sample is under two faults."""
    missing = ~np.isfinite(abp)
    low, high = np.where(missing, -np.inf, abp), np.where(missing, np.inf, abp)
    size = round(FLAT_S * fs)
    flat = maximum_filter1d(high, size) - minimum_filter1d(low, size) < FLAT_MMHG
    found = {
        "arterial flush": (minimum_filter1d(low, round(FLUSH_S * fs)) > FLUSH_MMHG, FLUSH_S / 2 + SETTLE_S),
        "arterial line flat": (flat, FLAT_S / 2 + SETTLE_S),
        "impossible pressure": ((abp < SAMPLE_RANGE[0]) | (abp > SAMPLE_RANGE[1]), SETTLE_S),
    }
    taken, spoiled = np.zeros(len(abp), dtype=bool), {}
    for reason, (mask, margin_s) in found.items():
        spoiled[reason] = maximum_filter1d(mask, 2 * round(margin_s * fs) + 1) & ~taken
        taken |= spoiled[reason]
    return spoiled


def arterial_beats(abp: np.ndarray, fs: float, spoiled: dict[str, np.ndarray]) -> pd.DataFrame:
    """`pulses` with `sbp`, `dbp`, `map` and the `reason` to drop the beat, which is empty for a good one.

    `sbp` is the beat's highest sample, `dbp` the lowest at the foot of its upstroke, `map` its mean.
    """
    beats = pulses(abp, fs)
    descent = np.maximum(0.0, -np.diff(lowpass(abp, fs, 20.0)))
    foot = round(0.05 * fs)
    measures = np.empty((len(beats), 5))
    for row, (onset, peak, end) in enumerate(beats[["onset", "peak", "end"]].to_numpy().tolist()):
        beat = abp[onset:end]
        sbp, dbp = beat.max(), np.fmin.reduce(abp[max(0, onset - foot) : peak])
        top = np.count_nonzero(beat >= sbp - 0.1)
        measures[row] = sbp, dbp, beat.mean(), top / fs, descent[onset:end].sum()
    sbp, dbp, mean, top_s, travel = measures.T
    beats = beats.assign(sbp=sbp, dbp=dbp, map=mean)

    reason = np.full(len(beats), "", dtype=object)

    def drop(why: str, bad: np.ndarray) -> None:
        reason[(reason == "") & bad] = why

    for why, mask in spoiled.items():
        drop(why, mask[beats["onset"]] | mask[beats["end"] - 1])
    for column, limits in BEAT_RANGES.items():
        why = "impossible heart rate" if column == "period_s" else "impossible pressure"
        drop(why, ~beats[column].between(*limits).to_numpy())
    drop("arterial wave clipped", top_s >= CLIPPED_S)
    slow = sbp - dbp < MIN_UPSTROKE_MMHG_S * (beats["peak"] - beats["onset"]).to_numpy() / fs
    drop("arterial wave damped or weak", slow | (sbp - dbp < MIN_PULSE_PRESSURE))
    drop("arterial wave noisy", travel > MAX_TRAVEL * (sbp - dbp))
    good = reason == ""
    for column, limit in MAX_JUMP.items():
        values, jump = beats[column].to_numpy()[good], np.zeros(len(beats), dtype=bool)
        jump[good] = np.abs(values - median_filter(values, NEIGHBOURS, mode="reflect")) > limit
        drop("pressure far from its neighbours", jump)
    # Five of eleven, so that bigeminy, in which every other beat is weak, keeps its sound beats.
    sound = convolve1d((reason == "").astype(int), np.ones(NEIGHBOURS, dtype=int))
    drop("among faulty arterial beats", sound < NEIGHBOURS // 2)
    return beats.assign(reason=reason)
