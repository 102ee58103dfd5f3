"""Turn a stack of pre-cut segments into samples, in one pass over its values."""

import hashlib
from collections import Counter

import numpy as np
import pandas as pd
from xxhash import xxh3_64_digest

from bpbench.data.pieces import batches
from bpbench.data.recording import Reference
from bpbench.data.samples import (
    IMPOSSIBLE,
    NO_SIGNAL,
    Columns,
    check_rate,
    keep,
    phase_at,
    screened_readings,
    take,
)
from bpbench.data.signals import Segments
from bpbench.errors import InputError

SHORTEST_S = 0.25  # one beat at 240 a minute
MINUS_ZERO = np.iinfo(np.int32).min  # the bits of -0.0


def cut_segments(
    ppg: Segments, reference: Reference, unit: str, window_s: float
) -> tuple[Columns, Counter[str], str]:
    """What `cut` gives for a continuous signal, and a digest of the stack.

    `start` and `stop` count through the segments laid end to end. There are three more columns: `segment`,
    `hash` (of the segment's values) and `start_s`. Where the segments have no times, `time_s` is NaN and
    `start_s` is the place in the stack.
    """
    check_rate(ppg.fs)
    dropped = Counter(reference.dropped)
    samples = _labels(ppg, reference, dropped)
    long_enough = ppg.lengths[samples["segment"]] >= SHORTEST_S * ppg.fs
    samples = keep(samples, long_enough, dropped, "segments shorter than a beat")
    hashes, usable = scan(ppg)
    samples = keep(samples, usable[samples["segment"]], dropped, NO_SIGNAL)
    segment = samples["segment"]
    samples |= {"start": ppg.edges[segment], "stop": ppg.edges[segment + 1], "hash": hashes[segment]}
    if unit != "reading":
        owner, parts = _beats(ppg, segment) if unit == "beat" else _tiles(ppg, segment, window_s)
        dropped[f"segments with no whole {unit}"] += len(segment) - len(np.unique(owner))
        samples = take(samples, owner)
        samples["start"], samples["stop"] = (samples["start"][:, None] + parts).T
    into_s = (samples["start"] - ppg.edges[samples["segment"]]) / ppg.fs
    start_s = samples["time_s"] + into_s
    samples["time_s"] = start_s + (samples["stop"] - samples["start"]) / ppg.fs / 2
    samples["start_s"] = np.where(np.isnan(start_s), samples["start"] / ppg.fs, start_s)
    if reference.phases is not None:
        phase = phase_at(reference.phases, samples["time_s"])
        samples["phase"] = np.where(samples["phase"] == "", phase, samples["phase"])
    return samples, +dropped, hashlib.sha256(hashes.tobytes()).hexdigest()


def scan(signal: Segments) -> tuple[np.ndarray, np.ndarray]:
    """Each segment's hash, and whether at least half of it is there and it is not flat.

    The hash is of single-precision values, so it does not depend on how a file stores them.
    """
    hashes, usable = [], np.zeros(len(signal), dtype=bool)
    for first, stop in batches(signal):
        lengths = signal.lengths[first:stop]
        values = np.ascontiguousarray(signal.read(first, stop), dtype="<f4")
        if values.ndim < 2 or len(values) != len(lengths) or values.shape[1] < lengths.max():
            raise InputError(
                f"segments {first} to {stop} were read with the shape {values.shape}. Correct the dataset plugin."
            )
        if values.size:
            rows = values.reshape(len(values), -1)
            with np.errstate(invalid="ignore", over="ignore"):
                span = rows.max(axis=1) - rows.min(axis=1)
            usable[first:stop] = span > 0
            if not np.isfinite(span).all() or rows.view("<i4").min() == MINUS_ZERO:
                values = values + np.float32(0)  # a copy that is ours to change, with 0.0 for -0.0
            for at in np.flatnonzero(~np.isfinite(span) | (lengths < values.shape[1])):
                own = values[at, : lengths[at]]
                present = np.isfinite(own)
                if not present.all():
                    own[~present] = np.nan
                usable[first + at] = 2 * present.sum() >= max(own.size, 1) and np.ptp(own[present]) > 0
        hashes += [xxh3_64_digest(row[:n]) for row, n in zip(values, lengths.tolist(), strict=True)]
    return np.frombuffer(b"".join(hashes), "<i8"), usable


def _labels(ppg: Segments, reference: Reference, dropped: Counter[str]) -> Columns:
    """The sound readings in the order of their segments. `time_s` is NaN throughout, or nowhere."""
    table = reference.readings
    if reference.continuous or ("segment" not in table and len(table) != len(ppg)):
        raise InputError(
            f"it has {len(ppg):,} segments and {len(table):,} readings. Give one reading for each segment, or "
            "number them in a column `segment`."
        )
    segment = table["segment"].to_numpy(np.int64) if "segment" in table else np.arange(len(table))
    if ((segment < 0) | (segment >= len(ppg))).any() or np.bincount(segment).max(initial=0) > 1:
        raise InputError(f"its readings must each name another segment, from 0 to {len(ppg) - 1}.")
    timed = "time_s" in table and table["time_s"].notna().any()
    columns, sound = screened_readings(table, timed)
    del columns["start_s"], columns["end_s"]
    columns = keep(columns | {"segment": segment, "reading": segment}, sound, dropped, IMPOSSIBLE)
    columns = take(columns, np.argsort(columns["segment"]))
    if not timed:
        columns["time_s"] = np.full(len(columns["segment"]), np.nan)
    elif not pd.Index(columns["time_s"]).is_monotonic_increasing:
        raise InputError("its segments are not in time order. Sort them, or split them into recordings.")
    return columns


def _tiles(ppg: Segments, segment: np.ndarray, window_s: float) -> tuple[np.ndarray, np.ndarray]:
    """Whole windows, counted back from each segment's end: its position in `segment`, and their limits in it."""
    size, lengths = max(1, round(window_s * ppg.fs)), ppg.lengths[segment]
    counts = lengths // size
    owner = np.repeat(np.arange(len(segment)), counts)
    from_end = np.cumsum(counts)[owner] - np.arange(len(owner))
    start = lengths[owner] - from_end * size
    return owner, np.column_stack([start, start + size])


def _beats(ppg: Segments, segment: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `_tiles`, for the whole beats of each segment."""
    from bpbench.signal import find_beats

    found = []
    for first, stop in batches(ppg, segment):
        values = ppg.read(first, stop)
        for number in segment[slice(*np.searchsorted(segment, (first, stop)))]:
            beats = find_beats(np.asarray(values[number - first, : ppg.lengths[number]], float), ppg.fs)
            found.append(beats[["onset", "end"]].dropna().to_numpy(np.int64))
    owner = np.repeat(np.arange(len(found)), [len(beats) for beats in found])
    return owner, np.concatenate([np.empty((0, 2), dtype=np.int64), *found])
