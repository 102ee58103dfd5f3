"""Run extractors over a cohort, recording by recording."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bpbench.data.pieces import pieces
from bpbench.data.recording import Demographics, Recording, Signals, loaded
from bpbench.data.signals import Signal
from bpbench.errors import Unsuitable
from bpbench.execution.cache import Cached, digest
from bpbench.execution.workspace import Workspace
from bpbench.methods.resolved import ConfiguredPlugin
from bpbench.plugin import Extractor, resolve
from bpbench.tasks.cohort import Cohort, SegmentedRecording


@dataclass(frozen=True, eq=False)
class Features:
    """A row for each of the cohort's samples. The method abstains where `usable` is false."""

    values: np.ndarray
    columns: list[str]
    usable: np.ndarray
    cost_s: float


def extract(cohort: Cohort, parts: Sequence[ConfiguredPlugin[Extractor]], workspace: Workspace) -> Features:
    starts = np.cumsum([0, *(len(member.intervals) for member in cohort.members)])
    tables, columns, cost_s = [np.empty((starts[-1], 0))], [], 0.0
    usable = np.ones(starts[-1], dtype=bool)
    uses: Counter[str] = Counter()
    for part in parts:
        name = part.plugin.name
        served = [at for at, member in enumerate(cohort.members) if all(map(member.has, part.plugin.inputs))]
        members = [cohort.members[at] for at in served]
        entries = workspace.entries(
            "features",
            [feature_key(part, member) for member in members],
            extract_recording,
            [(member.recording, member.intervals) for member in members],
            f"Features: {name}",
            part,
        )
        names = entries[0].facts["columns"]
        table = np.full((starts[-1], len(names)), np.nan)
        for at, entry in zip(served, entries, strict=True):
            _check_columns(name, entry.facts["columns"], names)
            table[starts[at] : starts[at + 1]] = entry.arrays["values"]
            cost_s += entry.facts["cost_s"]
        if not part.optional:
            usable &= ~np.isnan(table).all(axis=1)
            if not usable.any():
                raise Unsuitable(f"{name} could measure nothing on these samples")
        uses[name] += 1
        columns += [f"{name}{uses[name] if uses[name] > 1 else ''}.{column}" for column in names]
        tables.append(table)
    return Features(tables[1] if len(parts) == 1 else np.hstack(tables), columns, usable, cost_s)


def feature_key(part: ConfiguredPlugin[Extractor], member: SegmentedRecording) -> str:
    return digest(part.key, member.content)


def extract_recording(part: ConfiguredPlugin[Extractor], job: tuple[Recording, np.ndarray]) -> Cached:
    """One recording's features. The extractor sees only the inputs that it declares."""
    extractor, settings, (recording, intervals) = part.plugin, part.checked(), job
    function = resolve(extractor.function)
    began = time.thread_time()
    ppg = loaded(recording.ppg)
    moved = "acceleration" in extractor.inputs and recording.acceleration is not None
    acceleration: Signal | None = loaded(recording.acceleration) if moved else None
    tables = []
    for rows, start, stop in pieces(intervals, ppg, extractor.context_s):
        signals = Signals(
            np.array(ppg.read(start, stop) if "ppg" in extractor.inputs else [], dtype=float),
            ppg.fs,
            demographics=recording.demographics if "demographics" in extractor.inputs else Demographics(),
            acceleration=_between(acceleration, start / ppg.fs, stop / ppg.fs) if acceleration else None,
            acceleration_fs=acceleration.fs if acceleration else None,
        )
        table = pd.DataFrame(function(signals, intervals[rows] - start, **settings))
        if len(table) != len(intervals[rows]):
            raise ValueError(
                f"{extractor.name} returned {len(table)} rows for {len(intervals[rows])} intervals"
            )
        tables.append(table)
        _check_columns(extractor.name, list(table.columns), list(tables[0].columns))
    values = np.vstack([table.to_numpy(float, na_value=np.nan) for table in tables])
    values[np.isinf(values)] = np.nan
    facts = {"columns": [str(name) for name in tables[0].columns], "cost_s": time.thread_time() - began}
    return Cached(facts, {"values": values})


def _between(signal: Signal, start_s: float, end_s: float) -> np.ndarray:
    """That stretch of the acceleration, with NaN where it ends before the PPG does."""
    start, stop = round(start_s * signal.fs), math.ceil(end_s * signal.fs)
    values = np.full((max(0, stop - start), 3), np.nan)
    stop = min(stop, signal.n_samples)
    if stop > start:
        values[: stop - start] = signal.read(start, stop)
    return values


def _check_columns(name: str, columns: list[Any], expected: list[Any]) -> None:
    if columns != expected:
        raise ValueError(
            f"{name} returned different columns in two calls. It must return the same ones every time, "
            "with NaN for what it could not measure"
        )
