"""Run extractors, recording by recording, and join their columns."""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bpbench.data.raw import RawSignals
from bpbench.errors import Unsuitable
from bpbench.execution.cache import Cached, digest
from bpbench.execution.workspace import Workspace
from bpbench.methods.resolved import ConfiguredPlugin
from bpbench.plugin import Extractor, resolve
from bpbench.tasks.cohort import Cohort
from bpbench.tasks.inputs import served

Extractors = Sequence[ConfiguredPlugin[Extractor]]


@dataclass(frozen=True, eq=False)
class Features:
    """A row for each sample. The method abstains where `usable` is false."""

    values: np.ndarray
    columns: list[str]
    usable: np.ndarray
    cost_s: float


def extract(cohort: Cohort, parts: Extractors, workspace: Workspace) -> Features:
    """The features of a cohort's samples, from the cache where they are there."""
    edges = cohort.edges
    tables, cost_s = [], 0.0
    for part in parts:
        name, keys = part.plugin.name, feature_keys(part, cohort, workspace)
        jobs = [(cohort.recordings[at].signals, cohort.recordings[at].intervals) for at in keys]
        results = workspace.cached(
            "features", list(keys.values()), extract_recording, jobs, f"Features: {name}", part
        )
        columns = results[0].facts["columns"]
        values = np.full((edges[-1], len(columns)), np.nan)
        for at, result in zip(keys, results, strict=True):
            _check_columns(name, result.facts["columns"], columns)
            values[edges[at] : edges[at + 1]] = result.arrays["values"]
            cost_s += result.facts["cost_s"]
        if not part.optional and np.isnan(values).all():
            raise Unsuitable(f"{name} could measure nothing on these samples")
        tables.append((columns, values))
    return joined(parts, tables, int(edges[-1]), cost_s)


def feature_keys(
    part: ConfiguredPlugin[Extractor], cohort: Cohort, workspace: Workspace
) -> Mapping[int, str]:
    """The cache key for each recording, by its position, that has the extractor's inputs."""
    return {at: digest(part.key, seen) for at, seen in served(cohort, part.plugin.inputs, workspace).items()}


def extract_recording(part: ConfiguredPlugin[Extractor], job: tuple[RawSignals, np.ndarray]) -> Cached:
    """One recording's features. The extractor sees only the inputs that it declares."""
    extractor, settings, (raw, intervals) = part.plugin, part.checked(), job
    function = resolve(extractor.function)
    began = time.thread_time()
    blocks, columns = [], None
    for _, signals, own in raw.stretches(intervals, extractor.inputs, extractor.context_s):
        table = pd.DataFrame(function(signals, own, **settings))
        if len(table) != len(own):
            raise ValueError(f"{extractor.name} returned {len(table)} rows for {len(own)} intervals")
        columns = table.columns.tolist() if columns is None else columns
        _check_columns(extractor.name, table.columns.tolist(), columns)
        blocks.append(table.to_numpy(float, na_value=np.nan))
    values = np.vstack(blocks)
    values[np.isinf(values)] = np.nan
    facts = {"columns": list(map(str, columns or ())), "cost_s": time.thread_time() - began}
    return Cached(facts, {"values": values})


def joined(
    parts: Extractors, tables: Sequence[tuple[list[str], np.ndarray]], n: int, cost_s: float = 0.0
) -> Features:
    """The extractors' columns and values for `n` samples as one table, with each column named after its extractor."""
    columns, usable = [], np.ones(n, dtype=bool)
    for prefix, part, (names, values) in zip(prefixes(parts), parts, tables, strict=True):
        columns += [prefix + name for name in names]
        if not part.optional:
            usable &= ~np.isnan(values).all(axis=1)
    blocks = [values for _, values in tables] or [np.empty((n, 0))]
    return Features(blocks[0] if len(blocks) == 1 else np.hstack(blocks), columns, usable, cost_s)


def prefixes(parts: Extractors) -> list[str]:
    """What each extractor's columns start with: "morphology.", and for its second use "morphology2."."""
    uses: Counter[str] = Counter()
    found = []
    for name in (part.plugin.name for part in parts):
        uses[name] += 1
        found.append(f"{name}{uses[name]}." if uses[name] > 1 else f"{name}.")
    return found


def _check_columns(name: str, columns: list[Any], expected: list[Any]) -> None:
    if columns != expected:
        raise ValueError(
            f"{name} returned different columns in two calls. It must return the same ones every time, "
            "with NaN for what it could not measure"
        )
