"""Find a dataset's files, download them if it allows that, and list its recordings."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bpbench import locations
from bpbench.data.recording import Recording, Skipped
from bpbench.errors import InputError
from bpbench.plugin import Dataset, resolve, unmet
from bpbench.settings import checked, parameters

log = logging.getLogger(__name__)

Data = str | Path | Mapping[str, str | Path] | None


def paths_by_dataset(datasets: Sequence[Dataset], data: Data) -> dict[str, Path]:
    """The paths that the user gave. A bare path is for the one dataset that reads files."""
    readers = [dataset.name for dataset in datasets if dataset.needs_files]
    if data is None:
        return {}
    if not readers:
        raise InputError(f"--data was given, but {datasets[0].name} reads no files. Add --dataset NAME.")
    if not isinstance(data, Mapping):
        if len(readers) > 1:
            raise InputError(
                f"--data {data} could be for {' or '.join(readers)}. Write it as --data NAME=PATH."
            )
        data = {readers[0]: data}
    for name in data:
        if name not in readers:
            raise InputError.unknown("dataset", name, readers, "--data")
    return {name: Path(path).expanduser().absolute() for name, path in data.items()}


def options_by_dataset(datasets: Sequence[Dataset], options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Give each option to the datasets that have such a setting; "dataset.setting" is for one alone."""
    known = {dataset.name: parameters(resolve(dataset.function), 1) for dataset in datasets}
    chosen: dict[str, dict[str, Any]] = {name: {} for name in known}
    for key, value in options.items():
        prefix, _, setting = key.rpartition(".")
        takers = [name for name in known if setting in known[name] and prefix in ("", name)]
        if not takers:
            valid = {each for settings in known.values() for each in settings}
            raise InputError.unknown("setting", key, valid, f"dataset {' + '.join(known)}")
        for name in takers:
            chosen[name][setting] = value
    return chosen


def list_recordings(
    dataset: Dataset, path: Path | None, options: Mapping[str, Any]
) -> tuple[list[Recording], list[Skipped]]:
    """A dataset's recordings in order of subject and name, and those that it skipped."""
    if reason := unmet(dataset):
        raise InputError(f"Dataset {dataset.name}: {reason}.")
    load = resolve(dataset.function)
    settings = checked(load, options, f"dataset {dataset.name}", 1)
    items = list(load(_locate(dataset, path), **settings))
    recordings = sorted(
        (item for item in items if not isinstance(item, Skipped)), key=lambda each: (each.subject, each.name)
    )
    names: set[str] = set()
    for recording in recordings:
        if recording.name in names:
            raise InputError(f"{dataset.name} has two recordings named {recording.name!r}. Rename one.")
        names.add(recording.name)
    return recordings, sorted(
        (item for item in items if isinstance(item, Skipped)), key=lambda each: each.name
    )


def _locate(dataset: Dataset, path: Path | None) -> Path | None:
    if not dataset.needs_files:
        return None
    if path is not None:
        if not path.exists():
            raise InputError(f"{path} does not exist. Point --data at the files of {dataset.name}.")
        return path
    path = locations.data_root() / dataset.name
    if locations.is_present(path):
        return path
    if dataset.fetch and dataset.auto_fetch:
        log.info(f"Downloading {dataset.name} to {path}.")
        resolve(dataset.fetch)(path)
        return path
    remedy = f" `bpbench data fetch {dataset.name}` downloads it." if dataset.fetch else ""
    if dataset.simulate:
        remedy = f" `bpbench data simulate {dataset.name} DIR` writes an example."
    raise InputError(
        f"There is no {dataset.name} data in {path}. Give its folder with --data, or set BPBENCH_DATA to the "
        f"folder that holds {dataset.name}/.{remedy}"
    )
