"""MIMIC-BP (Sanches et al. 2024): thirty labelled segments of 30 s from each of 1,524 MIMIC-III subjects."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from bpbench import InputError, Recording, Reference, Segments, Skipped
from bpbench.tables import read_text
from bpbench_datasets.array_files import open_variables
from bpbench_datasets.array_files.values import numbers
from bpbench_datasets.array_files.views import Selection, View
from bpbench_datasets.folders import files_under
from bpbench_datasets.references import Wave, as_ppg, from_labels, from_wave

FS = 125.0
SOURCE = "https://doi.org/10.7910/DVN/DBM1NF"
SUBJECT = re.compile(r"p\d{6}")
FILE = re.compile(rf"({SUBJECT.pattern})_(ppg|abp|ecg|labels)\.npy")
LISTS = {"train": "train_subjects.txt", "validation": "val_subjects.txt", "test": "test_subjects.txt"}


def load(path: Path, invert: bool = False) -> Iterator[Recording | Skipped]:
    """A recording for each subject. The labels are the publisher's, or else come from the arterial wave."""
    subjects: dict[str, dict[str, Path]] = defaultdict(dict)
    for file in files_under(path.resolve(), (".npy",)):
        if (match := FILE.fullmatch(file.name)) and subjects[match[1]].setdefault(match[2], file) != file:
            raise InputError(f"{file}: there is another file of this name under {path}. Keep one.")
    if not subjects:
        raise InputError(
            f"{path}: found no file like p000188_ppg.npy. Get the data from {SOURCE} and unzip it there."
        )
    for subject, files in sorted(subjects.items()):
        if "ppg" not in files or not files.keys() & {"labels", "abp"}:
            yield Skipped(subject, "it needs a file of PPG, and one of labels or of arterial pressure")
            continue
        ppg = partial(as_ppg, partial(_segments, files["ppg"]), invert)
        if "labels" in files:
            reference = partial(_reference, ppg, files["labels"], invert)
        else:
            reference = partial(from_wave, ppg, partial(_segments, files["abp"]), invert)
        channels = {"ecg": partial(_segments, files["ecg"])} if "ecg" in files else {}
        person = str(int(subject[1:]))
        yield Recording(
            subject, subject, ppg, reference, channels=channels, person=person, files=tuple(files.values())
        )


def splits(path: Path, name: str, invert: bool = False) -> pd.DataFrame:
    """The publisher's one split, by subject."""
    found = {file.name: file for file in files_under(path.resolve(), (".txt",))}
    rows = []
    for part, list_name in LISTS.items():
        if list_name not in found:
            raise InputError(
                f"{path}: has no {list_name}, which the split {name} needs. Get it from {SOURCE}."
            )
        text = read_text(found[list_name]).strip()
        if not SUBJECT.search(text) or text.startswith("[") != text.endswith("]"):
            raise InputError(f"{found[list_name]}: is empty or truncated. Get it again from {SOURCE}.")
        rows += [(subject, part) for subject in SUBJECT.findall(text)]
    return pd.DataFrame(rows, columns=["subject", "part"])


def _matrix(file: Path) -> View:
    variable = next(iter(open_variables(file).values()))
    if len(variable.shape) != 2 or not variable.size:
        raise InputError(f"{file}: holds {variable}, where a row for each segment is expected. See {SOURCE}.")
    return View.of(variable)


def _segments(file: Path) -> Segments:
    return Selection(_matrix(file), FS).segments()


def _reference(ppg: Wave, file: Path, invert: bool) -> Reference:
    segments, view = ppg(), _matrix(file)
    assert isinstance(segments, Segments)
    if view.variable.shape != (len(segments), 2):
        raise InputError(f"{file}: holds {view}, where {len(segments)} pairs of SBP and DBP are expected.")
    sbp, dbp = numbers(view).reshape(-1, 2).T
    return from_labels(ppg, {"sbp": sbp, "dbp": dbp}, invert)
