"""UCI's Cuff-Less Blood Pressure Estimation set (Kachuee et al. 2015): MIMIC-II excerpts of unknown people."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from bpbench import InputError, Recording, Signal, Skipped
from bpbench.tables import read_text
from bpbench_datasets.array_files import open_variables
from bpbench_datasets.array_files.views import View
from bpbench_datasets.folders import files_under
from bpbench_datasets.formats.wfdb_subjects import TABLE, Subjects
from bpbench_datasets.listed_subjects import with_listed_subject
from bpbench_datasets.references import as_ppg, from_wave

FS = 125.0
CHANNELS = ("ppg", "abp", "ecg")
MAX_CSV_BYTES = 100_000_000

Matrix = Callable[[], np.ndarray]


def load(path: Path, invert: bool = False) -> Iterator[Recording | Skipped]:
    """A recording for each cell of a MAT file, named like `Part_1/7` and counted from 1, and for each CSV file."""
    path = path.resolve()
    root = path if path.is_dir() else path.parent
    files = [file for file in files_under(path, (".mat", ".csv")) if file.name != TABLE]
    if not files:
        raise InputError(
            f"{path}: found neither Part_1.mat nor CSV files of three rows. Get the data from "
            "https://archive.ics.uci.edu/dataset/340 and unzip it there."
        )
    subjects = Subjects(root)
    for file in files:
        record = file.relative_to(root).with_suffix("").as_posix()
        try:
            matrices = (
                _cells(file, record) if file.suffix.lower() == ".mat" else {record: partial(_csv, file)}
            )
        except InputError as error:
            yield Skipped(record, str(error))
            continue
        for name, matrix in matrices.items():
            light, abp, ecg = (partial(_signal, matrix, channel) for channel in CHANNELS)
            ppg = partial(as_ppg, light, invert)
            reference = partial(from_wave, ppg, abp, invert)
            recording = Recording(
                name, name, ppg, reference, channels={"ecg": ecg}, identity="unknown", files=(file,)
            )
            yield with_listed_subject(recording, subjects, root, [name])


def _cells(file: Path, record: str) -> dict[str, Matrix]:
    variables = open_variables(file)
    views = [view for view in map(View.of, variables.values()) if view.has_cells and len(view.shape) < 2]
    if len(views) != 1:
        found = ", ".join(map(str, variables.values())) or "nothing"
        raise InputError(f"{file}: should hold one cell array, but holds {found}. Try --dataset arrays.")
    return {f"{record}/{row + 1}": partial(_cell, views[0], row) for row in range(views[0].n_rows)}


def _cell(view: View, row: int) -> np.ndarray:
    return np.asarray(np.atleast_1d(view.take(range(row, row + 1)))[0])


def _csv(file: Path) -> np.ndarray:
    if file.stat().st_size > MAX_CSV_BYTES:
        raise InputError(f"{file}: is over {MAX_CSV_BYTES:,} bytes, far more than any record of this set.")
    text = read_text(file)
    if ";" in text or "\t" in text:  # saved by a spreadsheet, perhaps with decimal commas
        text = text.replace(",", ".").replace(";", ",").replace("\t", ",")
    lines = [line for each in text.splitlines() if (line := each.rstrip(", "))]
    if not lines:
        raise InputError(f"{file}: is empty. Export it again.")
    try:
        return np.loadtxt(lines, delimiter=",", quotechar='"', comments=None, ndmin=2)
    except ValueError:
        raise InputError(
            f"{file}: should be three equally long rows of numbers with no header, but is ragged, truncated "
            "or has text. Export it again."
        ) from None


def _signal(matrix: Matrix, channel: str) -> Signal:
    values = matrix()
    if values.ndim != 2 or len(CHANNELS) not in values.shape or values.dtype.kind not in "fiu":
        size = " x ".join(map(str, values.shape)) or "no matrix"
        raise InputError(f"it is {size}, where a record has three rows: PPG, arterial pressure and ECG")
    rows = values if len(values) == len(CHANNELS) else values.T
    return Signal.of(rows[CHANNELS.index(channel)], FS)
