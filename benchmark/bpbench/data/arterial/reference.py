"""Beat-by-beat reference pressures for a PPG, from the arterial waveform recorded with it."""

from collections import Counter

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from bpbench.data.arterial.beats import arterial_beats, faults, pulses
from bpbench.data.arterial.pairing import pair
from bpbench.data.recording import Reference
from bpbench.data.signals import Signal
from bpbench.errors import InputError

PIECE_S, CONTEXT_S = 1200.0, 30.0
RATES_HZ = (20.0, 10_000.0)
MAX_PERIOD_DIFFERENCE_S = 0.15
WRAP_S, WRAP_FRACTION = 0.016, 0.6
MIN_BEATS = 10


def arterial_reference(abp: Signal, ppg: Signal) -> Reference:
    """A reading for each sound beat of `abp` (mmHg), timed at the peak of that beat's pulse in `ppg`.

    The signals start together. Raises `InputError`, with what was dropped, if next to nothing is left.
    """
    for name, signal in (("arterial pressure", abp), ("PPG", ppg)):
        if not RATES_HZ[0] <= signal.fs <= RATES_HZ[1]:
            raise InputError(f"the {name} is sampled at {signal.fs:g} Hz, outside 20 Hz to 10 kHz")
    dropped: Counter[str] = Counter()
    pieces = []
    for start_s in np.arange(0.0, min(abp.duration_s, ppg.duration_s), PIECE_S):
        if (piece := _piece(abp, ppg, start_s, dropped)) is not None:
            pieces.append(piece)
    counts = {reason: count for reason, count in dropped.most_common() if count}
    if not pieces:
        raise InputError("the PPG and the arterial pressure never hold samples at the same time")
    beats = pd.concat(pieces).drop_duplicates("time_s", keep=False).sort_values("time_s", ignore_index=True)
    if len(beats) < MIN_BEATS:
        why = ", ".join(f"{reason}: {count:,}" for reason, count in counts.items())
        raise InputError(
            f"fewer than {MIN_BEATS} usable beats ({why or 'the arterial line shows next to no pulses'})"
        )
    notes = []
    if doubts := int(beats["doubt"].sum()):
        notes.append(
            f"the PPG's lag is in doubt for {doubts:,} of {len(beats):,} beats, "
            "which may carry the pressure of a neighbouring beat"
        )
    readings = beats[["time_s", "sbp", "dbp", "map"]].round({"sbp": 2, "dbp": 2, "map": 2})
    return Reference(readings, continuous=True, dropped=counts, notes=tuple(notes))


def _piece(abp: Signal, ppg: Signal, start_s: float, dropped: Counter[str]) -> pd.DataFrame | None:
    """The paired beats of one piece, or None if a signal is absent. Adds the other beats to `dropped`."""
    pressure, pressure_s = _read(abp, start_s)
    if not np.isfinite(pressure).any():
        return None
    light, light_s = _read(ppg, start_s)
    if not np.isfinite(light).any():
        return None
    spoiled = faults(pressure, abp.fs)
    beats, found = arterial_beats(pressure, abp.fs, spoiled), pulses(light, ppg.fs)
    beat_s, found_s = beats["rise_s"].to_numpy() + pressure_s, found["rise_s"].to_numpy() + light_s
    index, doubt = pair(beats.assign(rise_s=beat_s), found.assign(rise_s=found_s))
    # The last row of each of these stands for "no pulse", which `pair` numbers -1.
    period_s = np.append(found["period_s"], np.inf)[index]
    time_s = np.append(found["peak"] + round(light_s * ppg.fs), np.nan)[index] / ppg.fs
    unpaired = np.abs(period_s - beats["period_s"].to_numpy()) > MAX_PERIOD_DIFFERENCE_S
    broken = _at(_broken(light, ppg.fs), (np.where(unpaired, beat_s, time_s) - light_s) * ppg.fs)
    reason = np.select(
        [beats["reason"] != "", broken, unpaired],
        [beats["reason"].to_numpy(dtype=object), "PPG missing, flat or wrapped", "no matching PPG pulse"],
        "",
    )

    inside = (beat_s >= start_s) & (beat_s < start_s + PIECE_S)
    counts = Counter(reason[inside & (reason != "")].tolist())
    # A flat or flushed line shows few beats, so the PPG tells how many it cost.
    found_s = found_s[(found_s >= start_s) & (found_s < start_s + PIECE_S)]
    for fault, mask in spoiled.items():
        counts[fault] = max(counts[fault], int(_at(mask, (found_s - pressure_s) * abp.fs).sum()))
    dropped.update(counts)
    return beats.assign(time_s=time_s, doubt=doubt)[inside & (reason == "")][
        ["time_s", "sbp", "dbp", "map", "doubt"]
    ]


def _read(signal: Signal, start_s: float) -> tuple[np.ndarray, float]:
    """A piece with its context, and the time of its first sample."""
    start = max(0, round((start_s - CONTEXT_S) * signal.fs))
    stop = min(signal.n_samples, round((start_s + PIECE_S + CONTEXT_S) * signal.fs))
    return signal.read(start, stop), start / signal.fs


def _at(mask: np.ndarray, positions: np.ndarray) -> np.ndarray:
    return mask[np.clip(positions.astype(int), 0, len(mask) - 1)]


def _broken(ppg: np.ndarray, fs: float) -> np.ndarray:
    """Where the PPG is missing or constant, or within a second of a fall too sudden for a pulse."""
    missing = ~np.isfinite(ppg)
    size, step = round(3 * fs), max(1, round(WRAP_S * fs))
    span = maximum_filter1d(np.where(missing, -np.inf, ppg), size)
    span -= minimum_filter1d(np.where(missing, np.inf, ppg), size)
    wraps = np.zeros(len(ppg), dtype=bool)
    wraps[step:] = ppg[:-step] - ppg[step:] > WRAP_FRACTION * span[step:]
    return missing | (span == 0) | maximum_filter1d(wraps, 2 * round(fs) + 1)
