"""A file of segments that needs no pressures, for `bpbench predict`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bpbench import InputError, Note, Segments
from bpbench.tables import name_key
from bpbench_datasets.array_files import open_variables
from bpbench_datasets.array_files.names import RANKS, Group
from bpbench_datasets.array_files.values import numbers
from bpbench_datasets.array_files.variables import Variable
from bpbench_datasets.array_files.views import Selection, View
from bpbench_datasets.arrays import layout
from bpbench_datasets.formats import signal_array
from bpbench_datasets.formats.timed_signal import Options


@dataclass(frozen=True)
class Stack:
    """A file's segments, a function that reads each of its channels, and a note on how it was read."""

    ppg: Segments
    channels: dict[str, Callable[[], Segments]]
    note: Note


def read_stack(path: Path, options: Options) -> Stack | None:
    """The PPG's segments, found by the names and rules of `arrays`. None if the PPG is not in segments."""
    variables = list(open_variables(path).values())
    view = signal_array.find_view(path, variables, "ppg", options)
    if view is None and not options.name_of("ppg"):
        view = _usual(variables, "ppg")
    if view is None or len(view.shape) + view.has_cells < 2:
        return None
    if len(view.shape) + view.has_cells > 2 or not view.size:
        raise InputError(
            f"{path}: {view} is not one PPG. Save the PPG's channel alone, with a row for each segment."
        )
    fs, _ = signal_array.sampling_rate(path, variables, "ppg", options)
    others = {key: _usual(variables, key) for key in ("sbp", "labels", "subject", "ecg", "n_samples")}
    group = Group("", {key: each for key, each in others.items() if each} | {"ppg": view}, str(path), "")
    try:
        rows = layout.segments_as_rows(group, fs, "auto")
    except InputError:
        raise InputError(
            f"{path}: the segments of {view} could be its rows or its columns. Add a variable `subject` with a "
            "value for each segment, or give the array to bpbench.predict in Python, which takes rows."
        ) from None
    lengths = _lengths(path, rows, others["n_samples"])

    def segments(wave: View) -> Segments:
        found = Selection(wave, fs).segments()
        return found if lengths is None else replace(found, lengths=lengths)

    ecg = others["ecg"] and layout.beside(group, others["ecg"], rows)
    note = Note("the PPG was read as separate segments", f"{rows.n_rows:,} in {view.variable.name}")
    return Stack(segments(rows), {"ecg": lambda: segments(ecg)} if ecg else {}, note)


def _usual(variables: list[Variable], key: str) -> View | None:
    """The variable that has the most usual name for `key`, if there is only one."""
    ranks = [RANKS[key].get(name_key(each.name.rpartition("/")[2])) for each in variables]
    best = min((rank for rank in ranks if rank is not None), default=-1)
    return View.of(variables[ranks.index(best)]) if ranks.count(best) == 1 else None


def _lengths(path: Path, rows: View, stated: View | None) -> np.ndarray | None:
    """The length of each padded row. A single number is ignored, since it may count the rows."""
    if stated is None or stated.size == 1 or rows.has_cells:
        return None
    found = numbers(stated)
    if found.shape != (rows.n_rows,) or not np.isin(found, np.arange(1, rows.shape[1] + 1)).all():
        raise InputError(
            f"{path}: {stated} should count each segment's samples, from 1 to {rows.shape[1]:,}. Correct it."
        )
    return found.astype(np.int64)
