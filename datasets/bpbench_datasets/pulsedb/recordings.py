"""PulseDB's segment files and subset files as recordings, with the publisher's labels."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Literal

import numpy as np

from bpbench import Demographics, InputError, Note, Recording, Reference, Segments, Skipped
from bpbench_datasets.array_files import values
from bpbench_datasets.array_files.variables import Variable
from bpbench_datasets.array_files.views import Rows, Selection, View
from bpbench_datasets.pulsedb.files import Part, fields, find_files, is_in, person_of, required, subject_of
from bpbench_datasets.references import Wave, as_ppg, from_labels

FS = 125.0
PERSON = ("Age", "Gender", "Height", "Weight")
ENDINGS = {"filtered": "_F", "raw": "_Raw"}
# The positions in a subset's `Signals`.
ECG, PPG = 0, 1
SELECTED = Note(
    "PulseDB kept only segments whose PPG agrees with the arterial wave, so the reference chose the test data, "
    "and errors on unselected signals will be larger"
)

Kind = Literal["filtered", "raw"]


def load(
    path: Path, part: Part = "both", signal: Kind = "filtered", invert: bool = False
) -> Iterator[Recording | Skipped]:
    """A recording for each segment file or, if there are none, for each subject of each subset file.

    `part` keeps the subjects of one source. `signal` chooses between PPG_F and PPG_Raw, and so for the ECG.
    """
    files = find_files(path)
    for file in files.segments:
        try:
            if is_in(part, subject := subject_of(file), file):
                yield _of_segment_file(file, subject, ENDINGS[signal], invert)
        except InputError as error:
            yield Skipped(f"{file.parent.name}/{file.stem}", str(error))
    if not files.segments:
        if signal == "raw":
            raise InputError(
                f"{path}: subset files hold only filtered signals. For raw ones, use the segment files."
            )
        for name, file in files.subsets.items():
            yield from _of_subset_file(file, name, part, invert)


def subset_rows(file: Path, part: Part) -> dict[str, Rows]:
    """The rows of each subject of a subset file who is in `part`."""
    status = file.stat()
    return {
        name: rows
        for name, rows in _subset_rows(file, status.st_size, status.st_mtime_ns).items()
        if is_in(part, name, file)
    }


@lru_cache(maxsize=5)  # a split reads them again, and a million names take a while
def _subset_rows(file: Path, *stamp: int) -> dict[str, Rows]:
    names = values.texts(View.of(required(file, "Subject")[0]))
    return {subject: rows for (subject,), rows in values.rows_by_name(names).items()}


def _of_segment_file(file: Path, subject: str, ending: str, invert: bool) -> Recording:
    ppg = partial(as_ppg, partial(_field_segments, file, f"PPG{ending}"), invert)
    population, person = person_of(subject, file)
    return Recording(
        subject,
        subject,
        ppg,
        partial(_segment_file_reference, file, ppg, invert),
        demographics=_demographics(fields(file, *PERSON), [0])[0],
        channels={"ecg": partial(_field_segments, file, f"ECG{ending}")},
        population=population,
        person=person,
        files=(file,),
    )


def _field_segments(file: Path, field: str) -> Segments:
    return Selection(View.of(required(file, field)[0]), FS).segments()


def _segment_file_reference(file: Path, ppg: Wave, invert: bool) -> Reference:
    sbp, dbp = (np.atleast_1d(values.numbers(View.of(each))) for each in required(file, "SegSBP", "SegDBP"))
    flags = [values.numbers(View.of(each)) for each in fields(file, "IncludeFlag").values()]
    kept = np.flatnonzero(np.atleast_1d(flags[0]) != 0) if flags else np.arange(len(sbp))
    found = from_labels(ppg, {"segment": kept, "sbp": sbp[kept], "dbp": dbp[kept]}, invert, (SELECTED,))
    return replace(found, dropped={"segments that PulseDB excludes": len(sbp) - len(kept)})


def _of_subset_file(file: Path, name: str, part: Part, invert: bool) -> Iterator[Recording]:
    signals, *labels = required(file, "Signals", "SBP", "DBP", "Subject")
    sbp, dbp = (np.atleast_1d(values.numbers(View.of(each))) for each in labels[:2])
    n = labels[2].size
    if signals.shape[1:2] != (3,) or n not in signals.shape[::2] or not len(sbp) == len(dbp) == n:
        found = ", ".join(map(str, (signals, *labels)))
        raise InputError(
            f"{file}: should hold three signals, two pressures and a subject for each segment: {found}."
        )
    ppg, ecg = (View.of(signals, {1: channel}) for channel in (PPG, ECG))
    if signals.shape[0] != n:  # a copy that was saved from Python, with the axes as h5py shows them
        ppg, ecg = ppg.transposed(), ecg.transposed()
    subjects = subset_rows(file, part)
    people = _demographics(fields(file, *PERSON), [rows[0] for rows in subjects.values()])
    for (subject, rows), demographics in zip(subjects.items(), people, strict=True):
        wave = partial(as_ppg, Selection(ppg, FS, rows).segments, invert)
        population, person = person_of(subject, file)
        yield Recording(
            f"{name}/{subject}",
            subject,
            wave,
            partial(from_labels, wave, {"sbp": sbp[rows], "dbp": dbp[rows]}, invert, (SELECTED,)),
            demographics=demographics,
            channels={"ecg": Selection(ecg, FS, rows).segments},
            population=population,
            person=person,
            files=(file,),
        )


def _demographics(found: dict[str, Variable], rows: list[int]) -> list[Demographics]:
    """The person in each of these rows. MIMIC's have no height or weight."""
    if not rows:
        return []
    at, unknown = np.array(rows), np.full(len(rows), np.nan)
    age, height, weight = (
        np.atleast_1d(values.numbers(View.of(found[name]), at)) if name in found else unknown
        for name in ("Age", "Height", "Weight")
    )
    sexes = values.sexes(values.texts(View.of(found["Gender"]), rows=at).all()) if "Gender" in found else None
    return list(map(values.demographics, age, sexes or [None] * len(rows), height, weight))
