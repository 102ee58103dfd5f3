"""Beat-by-beat reference pressures for a continuous PPG, from the arterial wave recorded with it."""

from collections import Counter

import numpy as np
import pandas as pd

from bpbench.data.arterial.beats import faults, measured, pulses, ranges, screen, widened
from bpbench.data.arterial.pairing import pair
from bpbench.data.signals import Signal
from bpbench.errors import InputError

PIECE_S, CONTEXT_S = 1200.0, 30.0
MAX_PERIOD_DIFFERENCE_S = 0.15
WRAP_S, WRAP_FRACTION = 0.016, 0.6


def paired_beats(ppg: Signal, abp: Signal) -> tuple[pd.DataFrame, Counter[str]]:
    """The sound beats (`time_s`, `sbp`, `dbp`, `map`, and `doubt` of the lag), and the others by reason."""
    dropped: Counter[str] = Counter()
    pieces = []
    for start_s in np.arange(0.0, min(abp.duration_s, ppg.duration_s), PIECE_S):
        if (piece := _piece(abp, ppg, start_s, dropped)) is not None:
            pieces.append(piece)
    if not pieces:
        raise InputError("the PPG and the arterial pressure never hold samples at the same time")
    beats = pd.concat(pieces).drop_duplicates("time_s", keep=False).sort_values("time_s", ignore_index=True)
    return beats, dropped


def _piece(abp: Signal, ppg: Signal, start_s: float, dropped: Counter[str]) -> pd.DataFrame | None:
    """The paired beats of one piece, or None if a signal is absent. Adds the other beats to `dropped`."""
    pressure, pressure_s = _read(abp, start_s)
    if not np.isfinite(pressure).any():
        return None
    light, light_s = _read(ppg, start_s)
    if not np.isfinite(light).any():
        return None
    spoiled = faults(pressure, abp.fs)
    beats, found = pulses(pressure, abp.fs), pulses(light, ppg.fs)
    measures = measured(
        pressure, abp.fs, *(beats[point].to_numpy(copy=True) for point in ("onset", "peak", "end"))
    )
    reason = screen(measures, abp.fs, spoiled)
    beat_s, found_s = beats["rise_s"].to_numpy() + pressure_s, found["rise_s"].to_numpy() + light_s
    index, doubt = pair(beats.assign(rise_s=beat_s), found.assign(rise_s=found_s))
    # The last row of each of these stands for "no pulse", which `pair` numbers -1.
    period_s = np.append(found["period_s"], np.inf)[index]
    time_s = np.append(found["peak"] + round(light_s * ppg.fs), np.nan)[index] / ppg.fs
    unpaired = np.abs(period_s - beats["period_s"].to_numpy()) > MAX_PERIOD_DIFFERENCE_S
    broken = _at(_broken(light, ppg.fs), (np.where(unpaired, beat_s, time_s) - light_s) * ppg.fs)
    reason = np.select(
        [reason != "", broken, unpaired],
        [reason, "PPG missing, flat or wrapped", "no matching PPG pulse"],
        "",
    )

    inside = (beat_s >= start_s) & (beat_s < start_s + PIECE_S)
    counts = Counter(reason[inside & (reason != "")].tolist())
    # A flat or flushed line shows few beats, so the PPG tells how many it cost.
    found_s = found_s[(found_s >= start_s) & (found_s < start_s + PIECE_S)]
    for fault, mask in spoiled.items():
        counts[fault] = max(counts[fault], int(_at(mask, (found_s - pressure_s) * abp.fs).sum()))
    dropped.update(counts)
    pressures = {name: measures[name] for name in ("sbp", "dbp", "map")}
    return pd.DataFrame({"time_s": time_s, **pressures, "doubt": doubt})[inside & (reason == "")]


def _read(signal: Signal, start_s: float) -> tuple[np.ndarray, float]:
    """A piece with its context, and the time of its first sample."""
    start = max(0, round((start_s - CONTEXT_S) * signal.fs))
    stop = min(signal.n_samples, round((start_s + PIECE_S + CONTEXT_S) * signal.fs))
    return np.array(signal.read(start, stop), dtype=float), start / signal.fs


def _at(mask: np.ndarray, positions: np.ndarray) -> np.ndarray:
    return mask[np.clip(positions.astype(int), 0, len(mask) - 1)]


def _broken(ppg: np.ndarray, fs: float) -> np.ndarray:
    """Where the PPG is missing or constant, or within a second of a fall too sudden for a pulse."""
    span, step = ranges(ppg, round(3 * fs)), max(1, round(WRAP_S * fs))
    wraps = np.zeros(len(ppg), dtype=bool)
    wraps[step:] = ppg[:-step] - ppg[step:] > WRAP_FRACTION * span[step:]
    return ~np.isfinite(ppg) | (span == 0) | widened(wraps, 2 * round(fs) + 1)
