"""Find the arrays in a file, a folder or memory, and give each recording its name and subject."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bpbench import InputError, Note, Recording, Skipped
from bpbench_datasets.array_files import SUFFIXES, open_variables
from bpbench_datasets.array_files.names import check_keys, find_groups
from bpbench_datasets.array_files.variables import Variable
from bpbench_datasets.arrays.layout import SegmentsIn
from bpbench_datasets.arrays.recordings import Settings, recordings
from bpbench_datasets.arrays.subject_ids import ids_note, noting_ids
from bpbench_datasets.folders import files_under
from bpbench_datasets.formats.wfdb_subjects import Subjects
from bpbench_datasets.listed_subjects import with_listed_subject


@dataclass(frozen=True)
class _Source:
    """A file, or all the .npy files of a folder. `name` is its path from the dataset's folder, without suffix."""

    name: str
    path: Path
    variables: Callable[[], dict[str, Variable]]


def load(
    path: Path | Mapping[str, Any] | pd.DataFrame,
    keys: dict[str, str] | None = None,
    fs: float | None = None,
    segments_in: SegmentsIn = "auto",
    invert: bool = False,
    population: str = "",
) -> Iterator[Recording | Skipped]:
    """A recording for each subject, or each `recording`, of each file.

    `keys` names the variables whose names are not the usual ones, and `fs` is the rate in Hz. `segments_in`
    says which way a 2-D PPG lies. `population` says whose people these are, such as "vitaldb".
    """
    keys, settings = keys or {}, Settings(fs, segments_in, invert, population.strip().lower())
    check_keys(keys)
    if isinstance(path, Path):
        yield from _from_files(path.resolve(), keys, settings)
        return
    from bpbench_datasets.array_files.columns import memory_variables

    variables = memory_variables(path)
    groups = find_groups(variables, keys, "data")
    note = ids_note(variables, groups, keys)
    for group in groups:
        for recording in recordings(group, settings, group.name or "data"):
            yield noting_ids(replace(recording, name=_joined(group.name, recording.name) or "data"), note)


def _from_files(path: Path, keys: dict[str, str], settings: Settings) -> Iterator[Recording | Skipped]:
    root = path if path.is_dir() else path.parent
    subjects = Subjects(root)
    found: list[tuple[str, Recording, Note | None]] = []
    skipped = []
    for source in _sources(path, root):
        try:
            found += _recordings(source, keys, settings, root)
        except InputError as error:
            skipped.append(Skipped(source.name or root.name, str(error)))
    if not found:
        others = f" The other {len(skipped) - 1} files could not be used either." if len(skipped) > 1 else ""
        raise InputError(skipped[0].reason + others)
    yield from skipped
    sizes = Counter(record for record, _, _ in found)
    for record, recording, note in found:
        # A name says no more than it needs to: a file's if it holds one recording, and its own if there is one file.
        if len(sizes) == 1 or sizes[record] == 1:
            name = recording.name if len(sizes) == 1 and recording.name else record
        else:
            name = _joined(record, recording.name)
        if recording.identity == "unknown":
            names = (_joined(record, recording.name), recording.name, record)
            recording = with_listed_subject(replace(recording, subject=name), subjects, root, names)
        yield noting_ids(replace(recording, name=name), note)


def _recordings(
    source: _Source, keys: dict[str, str], settings: Settings, root: Path
) -> list[tuple[str, Recording, Note | None]]:
    """The recordings of a source, each with the name of the record that holds it, and a note on possible ids."""
    found, variables = [], source.variables()
    groups = find_groups(variables, keys, str(source.path), any_affix=source.path.is_dir())
    note = ids_note(variables, groups, keys)
    for group in groups:
        record = _joined(source.name, group.name) or root.name
        files = tuple(dict.fromkeys(view.variable.path for view in group.views.values()))
        found += [(record, replace(each, files=files), note) for each in recordings(group, settings, record)]
    return found


def _sources(path: Path, root: Path) -> list[_Source]:
    if path.is_file():
        return [_Source(path.stem, path, partial(_one_file, path))]
    files = files_under(path, SUFFIXES)
    if not files:
        raise InputError(
            f"{path}: found no file that ends in {', '.join(SUFFIXES)}. Point --data at your arrays."
        )
    stems = Counter(file.with_suffix("") for file in files)
    sources, folders = [], defaultdict(list)
    for file in files:
        if file.suffix.lower() == ".npy":
            folders[file.parent].append(file)
        else:
            name = file.with_suffix("") if stems[file.with_suffix("")] == 1 else file
            sources.append(_Source(name.relative_to(root).as_posix(), file, partial(open_variables, file)))
    for folder, own in folders.items():
        sources.append(_Source(_joined(*folder.relative_to(root).parts), folder, partial(_npy_files, own)))
    return sources


def _one_file(path: Path) -> dict[str, Variable]:
    variables = open_variables(path)
    if (
        list(variables) == [path.stem]
        and path.suffix.lower() == ".npy"
        and len(variables[path.stem].shape) < 3
    ):
        raise InputError(
            f"{path}: holds one array, so it has no labels. Point --data at a folder with a file for each "
            "variable: ppg.npy, sbp.npy, dbp.npy and subject.npy."
        )
    return variables


def _npy_files(files: list[Path]) -> dict[str, Variable]:
    return {name: variable for file in files for name, variable in open_variables(file).items()}


def _joined(*names: str) -> str:
    return "/".join(name for name in names if name)
