"""A cohort's windows as one file in the cache, which is written once and mapped by every worker."""

import os
import uuid
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bpbench.data.windows import Windows
from bpbench.errors import InputError, Unsuitable
from bpbench.execution.cache import Cached, digest, file_digest
from bpbench.execution.code_hashes import core_key
from bpbench.execution.progress import Stage
from bpbench.execution.workspace import Workspace
from bpbench.method_file import WindowSettings
from bpbench.tasks.cohort import Cohort
from bpbench.tasks.inputs import served


@dataclass(frozen=True, eq=False)
class WindowFile:
    """An array on disk. It pickles as its path, so a worker maps the same file."""

    path: Path
    shape: tuple[int, ...]

    @cached_property
    def values(self) -> np.ndarray:
        return np.memmap(self.path, "<f4", "r", shape=self.shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return self.values

    def __reduce__(self) -> tuple[Any, ...]:
        return WindowFile, (self.path, self.shape)


def cohort_windows(cohort: Cohort, settings: WindowSettings, workspace: Workspace) -> tuple[Windows, float]:
    """The windows of a cohort's samples, and the processor time that they took."""
    seen = served(cohort, settings.channels, workspace)
    if not seen:
        raise Unsuitable("no recording has these channels")
    key = digest(core_key(), settings.model_dump(), list(seen.items()), cohort.edges)
    path = workspace.cache.path("windows", key).with_suffix(".f32")
    index = workspace.cache.get("windows", key)
    if index is None or _digest(path) != index.facts["digest"]:
        index = _write(path, cohort, list(seen), settings, workspace)
        workspace.cache.put("windows", key, index)
    lengths, channels = index.arrays["lengths"], tuple(index.facts["channels"])
    if not lengths.any():
        raise Unsuitable("no sample gives a window")
    file: Any = WindowFile(path, (len(lengths), len(channels), settings.n_points))
    store = file if workspace.pool.shares_disk else np.array(file.values)
    return Windows(store, np.arange(len(lengths)), lengths, settings.rate_hz, channels), index.facts["cost_s"]


def _write(
    path: Path, cohort: Cohort, positions: list[int], settings: WindowSettings, workspace: Workspace
) -> Cached:
    """Rows of recordings that lack a channel are never written, and keep a length of 0."""
    from bpbench.methods.waveforms import recording_windows  # imports SciPy and numba

    edges, partial = cohort.edges, path.with_suffix(f".{uuid.uuid4().hex}.partial")
    lengths, cost_s = np.zeros(edges[-1], np.int32), 0.0
    channels: list[str] = []
    jobs = [(cohort.recordings[at].signals, cohort.recordings[at].intervals) for at in positions]
    stage = Stage("Windows", len(jobs), set(range(len(jobs))))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            for job, result in workspace.computed(stage, recording_windows, jobs, settings):
                at, values = positions[job], result.arrays["values"]
                channels = channels or result.facts["channels"]
                if result.facts["channels"] != channels:
                    raise InputError(
                        f"{cohort.recordings[at].name} has other columns in its channels than the rest."
                    )
                file.seek(int(edges[at]) * values[0].nbytes)
                file.write(values.astype("<f4", copy=False).data)
                lengths[edges[at] : edges[at + 1]] = result.arrays["lengths"]
                cost_s += result.facts["cost_s"]
        os.truncate(partial, int(edges[-1]) * len(channels) * settings.n_points * 4)
        partial.replace(path)
    except OSError as error:
        raise InputError(
            f"the windows cannot be written to {workspace.cache.folder} ({error.strerror}). Free some space, or "
            "point BPBENCH_HOME elsewhere."
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()
    return Cached({"channels": channels, "cost_s": cost_s, "digest": _digest(path)}, {"lengths": lengths})


def _digest(path: Path) -> str | None:
    try:
        return file_digest(path)
    except OSError:
        return None
