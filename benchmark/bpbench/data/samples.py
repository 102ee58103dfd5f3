"""Cut one recording into samples of a unit, and count what is left out."""

import math
from collections import Counter

import numpy as np
import pandas as pd

from bpbench.data.pieces import blocks, pieces
from bpbench.data.recording import Reference
from bpbench.data.signals import Signal
from bpbench.errors import InputError

Columns = dict[str, np.ndarray]

RATES_HZ = (20.0, 10_000.0)
MAX_DAYS = 90
CUFF_INTERVAL_S = 30.0
BEATS_IN_A_RUN = 30
PRESSURES = ("sbp", "dbp", "map")
OUTSIDE = "readings outside the PPG"
IMPOSSIBLE = "readings with missing or impossible values"
NO_SIGNAL = "samples whose PPG is missing or flat"
TOO_SHORT = "readings whose recording is shorter than half of the interval that they need (30 s by default)"


def cut(ppg: Signal, reference: Reference, unit: str, window_s: float) -> tuple[Columns, Counter[str]]:
    """Samples in time order, and the count of what was dropped for each reason.

    The columns are `start` and `stop` (indices into the PPG), `time_s`, `sbp`, `dbp`, `map`, `phase`,
    `shared` (the reading's name, where recordings share it) and `reading` (its number in this recording).
    """
    check_limits(ppg)
    dropped = Counter(reference.dropped)
    readings = _readings(reference, dropped)
    if reference.continuous:
        inside = (readings["time_s"] >= 0) & (readings["time_s"] < ppg.duration_s)
        readings = keep(readings, inside, dropped, OUTSIDE)
        if unit == "beat":
            samples = _paired_beats(ppg, readings, dropped)
        else:
            samples = _averaged_windows(ppg, readings, window_s, dropped)
    else:
        samples = _cuff_intervals(ppg, readings, dropped)
        if unit != "reading":
            parts = whole_beats(ppg, intervals(samples)) if unit == "beat" else _tiles(ppg, samples, window_s)
            samples = _share_readings(samples, parts, dropped, f"readings with no whole {unit}")
    if unit != "beat":
        samples = _with_signal(ppg, samples, dropped)
    if reference.phases is not None:
        phase = phase_at(reference.phases, samples["time_s"])
        samples["phase"] = np.where(samples["phase"] == "", phase, samples["phase"])
    if not reference.continuous and unit != "reading":
        samples["time_s"] = intervals(samples).mean(axis=1) / ppg.fs
    return samples, +dropped


def intervals(samples: Columns) -> np.ndarray:
    return np.column_stack([samples["start"], samples["stop"]])


def take(columns: Columns, rows: np.ndarray) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def thinned(n: int, cap: int | None, unit: str) -> np.ndarray:
    """At most `cap` of `n` positions, evenly spread from the first.

    Beats stay in runs, since methods use their neighbours. Thinning again keeps those runs whole.
    """
    if cap is None or n <= cap:
        return np.arange(n)
    size = BEATS_IN_A_RUN if unit == "beat" else 1
    run, within = np.divmod(np.arange(cap), size)
    return run * math.ceil(n / size) // max(1, math.ceil(cap / size)) * size + within


def check_rate(fs: float) -> None:
    if not RATES_HZ[0] <= fs <= RATES_HZ[1]:
        raise InputError(
            f"the PPG is sampled at {fs:g} Hz, and the limits are {RATES_HZ[0]:g} to {RATES_HZ[1]:g} Hz. "
            "Check the rate and the channel."
        )


def check_limits(ppg: Signal) -> None:
    check_rate(ppg.fs)
    if ppg.duration_s > MAX_DAYS * 86400:
        raise InputError(
            f"the PPG lasts {ppg.duration_s / 86400:.0f} days; the limit is {MAX_DAYS}. Split it."
        )


def keep(columns: Columns, mask: np.ndarray, dropped: Counter[str], reason: str) -> Columns:
    dropped[reason] += int((~mask).sum())
    return dict(columns) if mask.all() else take(columns, mask)


def screened_readings(table: pd.DataFrame, timed: bool = True) -> tuple[Columns, np.ndarray]:
    """A reference's readings as arrays, with every optional column, and which rows are possible pressures."""
    names = set(table.columns.tolist())
    if missing := ({"time_s", "sbp", "dbp"} if timed else {"sbp", "dbp"}) - names:
        raise InputError(
            f"its readings have no column {', '.join(sorted(missing))}. Correct the dataset plugin."
        )

    def numbers(name: str) -> np.ndarray:
        return table[name].to_numpy(float, na_value=np.nan) if name in names else np.full(len(table), np.nan)

    def text(name: str) -> np.ndarray:
        return (
            table[name].astype("string").fillna("").to_numpy(str)
            if name in names
            else np.full(len(table), "")
        )

    columns = {name: numbers(name) for name in ("time_s", "start_s", "end_s", *PRESSURES)}
    columns |= {"phase": text("phase"), "shared": text("reading")}
    sbp, dbp = columns["sbp"], columns["dbp"]
    columns["map"] = np.where(np.isfinite(columns["map"]), columns["map"], dbp + (sbp - dbp) / 3)
    return columns, np.isfinite(columns["time_s"] + sbp if timed else sbp) & (sbp > dbp) & (dbp > 0)


def _readings(reference: Reference, dropped: Counter[str]) -> Columns:
    columns = keep(*screened_readings(reference.readings), dropped, IMPOSSIBLE)
    columns = take(columns, np.lexsort((columns["dbp"], columns["sbp"], columns["time_s"])))
    return columns | {"reading": np.arange(len(columns["time_s"]))}


def _cuff_intervals(ppg: Signal, readings: Columns, dropped: Counter[str]) -> Columns:
    end_s, start_s = readings.pop("end_s"), readings.pop("start_s")
    end_s = np.where(np.isnan(end_s), readings["time_s"], end_s)
    start_s = np.where(np.isnan(start_s), end_s - CUFF_INTERVAL_S, start_s)
    start, stop = (np.round(s * ppg.fs).clip(0, ppg.n_samples).astype(np.int64) for s in (start_s, end_s))
    enough = (stop > start) & (stop - start >= (end_s - start_s) * ppg.fs / 2)
    # In a recording that is itself too short, a reading that touches the PPG is no fault of the clocks.
    too_short = ~enough & (start_s <= ppg.duration_s) & (end_s >= 0) & (2 * ppg.duration_s < end_s - start_s)
    dropped.update({TOO_SHORT: int(too_short.sum()), OUTSIDE: int((~enough & ~too_short).sum())})
    samples = take(readings | {"start": start, "stop": stop}, enough)
    _, first = np.unique(intervals(samples), axis=0, return_index=True)
    dropped["readings that repeat another's time"] += len(samples["start"]) - len(first)
    return take(samples, first)


def _tiles(ppg: Signal, samples: Columns, window_s: float) -> np.ndarray:
    """Whole windows, counted back from the end of each cuff reading's interval."""
    size = max(1, round(window_s * ppg.fs))
    stops = sorted(
        {end for start, stop in intervals(samples) for end in range(stop, start + size - 1, -size)}
    )
    return np.array([(stop - size, stop) for stop in stops], dtype=np.int64).reshape(-1, 2)


def whole_beats(ppg: Signal, spans: np.ndarray) -> np.ndarray:
    """Onset and end of the whole beats that start in the pieces which cover `spans`."""
    from bpbench.signal import find_beats

    found, last_end = [np.empty((0, 2), dtype=np.int64)], 0
    for rows, start, stop in pieces(spans, ppg, context_s=10.0):
        beats = (
            find_beats(ppg.read(start, stop), ppg.fs)[["onset", "end"]].dropna().to_numpy(np.int64) + start
        )
        # Two pieces can place the beat at their border a sample apart, so its middle decides who has it.
        beats = beats[(beats.mean(axis=1) > last_end) & (beats[:, 0] < spans[rows, 1].max())]
        found.append(beats)
        last_end = beats[-1, 1] if len(beats) else last_end
    return np.concatenate(found)


def _share_readings(samples: Columns, parts: np.ndarray, dropped: Counter[str], reason: str) -> Columns:
    """Give each part the first cuff reading whose interval holds it."""
    owner = np.searchsorted(np.maximum.accumulate(samples["stop"]), parts[:, 1])
    held = owner < len(samples["stop"])
    held[held] = samples["start"][owner[held]] <= parts[held, 0]
    dropped[reason] += len(samples["stop"]) - len(np.unique(owner[held]))
    return take(samples, owner[held]) | {"start": parts[held, 0], "stop": parts[held, 1]}


def _paired_beats(ppg: Signal, readings: Columns, dropped: Counter[str]) -> Columns:
    del readings["start_s"], readings["end_s"]
    beats = whole_beats(ppg, blocks(ppg))
    first, after = np.searchsorted(readings["time_s"] * ppg.fs, beats.T)
    paired = after - first == 1
    dropped["readings with no PPG beat of their own"] += len(readings["time_s"]) - int(paired.sum())
    return take(readings, first[paired]) | {"start": beats[paired, 0], "stop": beats[paired, 1]}


def _averaged_windows(ppg: Signal, readings: Columns, window_s: float, dropped: Counter[str]) -> Columns:
    """The mean of the beats in each window that they cover at least half of."""
    size = max(1, round(window_s * ppg.fs))
    time_s = readings["time_s"]
    window, first, inverse, counts = np.unique(
        (time_s * ppg.fs // size).astype(np.int64), return_index=True, return_inverse=True, return_counts=True
    )
    beat_s = min(float(np.median(np.diff(time_s))), 2.0) if len(time_s) > 1 else 1.0
    samples = {name: np.bincount(inverse, readings[name], len(window)) / counts for name in PRESSURES} | {
        "start": window * size,
        "stop": (window + 1) * size,
        "time_s": (window + 0.5) * size / ppg.fs,
        "phase": readings["phase"][first + counts // 2],
        "shared": np.full(len(window), ""),
        "reading": window,
    }
    whole = (counts * beat_s >= window_s / 2) & (samples["stop"] <= ppg.n_samples)
    return keep(samples, whole, dropped, "windows with too few reference beats")


def _with_signal(ppg: Signal, samples: Columns, dropped: Counter[str]) -> Columns:
    spans = intervals(samples)
    usable = np.zeros(len(spans), dtype=bool)
    for rows, start, stop in pieces(spans, ppg, context_s=0.0):
        values = ppg.read(start, stop)
        for row, (first, last) in enumerate(spans[rows] - start, rows.start):
            present = values[first:last][np.isfinite(values[first:last])]
            usable[row] = 2 * len(present) >= last - first and np.ptp(present) > 0
    return keep(samples, usable, dropped, NO_SIGNAL)


def phase_at(phases: pd.DataFrame, time_s: np.ndarray) -> np.ndarray:
    """The phase at each time; where two overlap, the one that starts later."""
    order = np.argsort(time_s)
    ordered, names = time_s[order], np.full(len(time_s), "", dtype=object)
    rows = phases.sort_values("start_s", kind="stable")[["start_s", "end_s", "phase"]]
    for start_s, end_s, name in rows.itertuples(index=False):
        names[order[np.searchsorted(ordered, start_s) : np.searchsorted(ordered, end_s)]] = name
    return names.astype(str)
