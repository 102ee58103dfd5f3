"""Find a dataset's files, download them if it allows that, and list its recordings."""

import logging
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard

import pandas as pd

from bpbench import locations
from bpbench.data.recording import Recording, Skipped
from bpbench.errors import InputError
from bpbench.plugin import NOT_CHANNELS, Dataset, resolve, unmet
from bpbench.registry import kind_of
from bpbench.settings import checked, parameters

log = logging.getLogger(__name__)

# A path, several paths, arrays in memory, or a mapping from datasets' names to any of those.
Data: TypeAlias = str | Path | Sequence[str | Path] | Mapping[str, Any] | pd.DataFrame | None
_RESERVED_CHANNELS = {*NOT_CHANNELS, "abp", "art", "arterial"}
# Only for advice, when no dataset was named.
ARRAY_SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5", ".parquet", ".pq")
_FOR_ARRAYS = (
    'For arrays in memory, give datasets="arrays", data={"ppg": X, "y": y, "subject": ids, "fs": 125}.'
)


def name_folders(names: Sequence[str], data: Data) -> tuple[tuple[str, ...], Data]:
    """The datasets and their data, where each of several folders of one kind is a dataset named "kind@folder"."""
    if _is_paths(data):
        paths, kinds = list(data), set(names)
        if len(paths) == 1:
            data = paths[0]
        elif len(kinds) == 1 or len(paths) == len(names):
            owners = list(names) if len(kinds) > 1 else [names[0]] * len(paths)
            data = {name: [path for at, path in enumerate(paths) if owners[at] == name] for name in names}
        else:
            raise InputError(
                "It is not clear which --data is for which dataset. Write each as --data NAME=PATH."
            )
    folders: dict[str, list[str]] = {}
    if isinstance(data, Mapping) and not _in_memory(data):
        named = {name: _by_folder(name, given) for name, given in data.items()}
        folders = {name: list(each) for name, each in named.items()}
        data = {name: given for each in named.values() for name, given in each.items()}
    for name in dict.fromkeys(names):
        if names.count(name) > len(folders.get(name, [name])):
            log.warning(
                f"Dataset {name} is named more often than it has folders, and each is read once. To pool "
                f"folders, give --data {name}=PATH for each."
            )
    return tuple(dict.fromkeys(each for name in names for each in folders.get(name, [name]))), data


def paths_by_dataset(datasets: Sequence[Dataset], data: Data) -> dict[str, Any]:
    """The path or the arrays given for each dataset. What has no name is for the one that reads files."""
    readers = {dataset.name: dataset for dataset in datasets if dataset.needs_files}
    if data is None:
        return {}
    if not readers:
        raise _unread(datasets[0].name, data)
    _, data = name_folders(list(dict.fromkeys(map(kind_of, readers))), data)
    if not isinstance(data, Mapping) or _in_memory(data):
        if len(readers) > 1:
            raise InputError(f"The data could be for {' or '.join(readers)}. Write it as --data NAME=PATH.")
        data = dict.fromkeys(readers, data)
    found: dict[str, Any] = {}
    for name, given in data.items():
        if name not in readers:
            raise InputError.unknown("dataset", name, readers, "--data")
        if isinstance(given, str | PathLike):
            found[name] = Path(given).expanduser().absolute()
        elif readers[name].from_memory and isinstance(given, Mapping | pd.DataFrame):
            found[name] = given
        else:
            takes = "a path or a mapping of arrays" if readers[name].from_memory else "a path"
            raise InputError(f"Dataset {name} takes {takes}, not a {type(given).__name__}. {_FOR_ARRAYS}")
    return found


def options_by_dataset(datasets: Sequence[Dataset], options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Give each option to the datasets that have such a setting.

    "dataset.setting" is for one alone, and "setting.key" sets one key of a table.
    """
    known = {dataset.name: parameters(resolve(dataset.function), 1) for dataset in datasets}
    chosen: dict[str, dict[str, Any]] = {name: {} for name in known}
    for address, value in options.items():
        taken = False
        for name, settings in known.items():
            prefix = next(
                (f"{each}." for each in (name, kind_of(name)) if address.startswith(f"{each}.")), ""
            )
            setting, _, key = address.removeprefix(prefix).partition(".")
            if setting in settings:
                table = chosen[name].get(setting)
                chosen[name][setting] = (
                    {**(table if isinstance(table, dict) else {}), key: value} if key else value
                )
                taken = True
        if not taken:
            valid = {each for settings in known.values() for each in settings}
            raise InputError.unknown("setting", address, valid, f"dataset {' + '.join(known)}")
    return chosen


def list_recordings(
    dataset: Dataset, path: Any, options: Mapping[str, Any]
) -> tuple[list[Recording], list[Skipped]]:
    """A dataset's recordings in order of subject and name, and those that it skipped."""
    if reason := unmet(dataset):
        raise InputError(f"Dataset {dataset.name}: {reason}.")
    load = resolve(dataset.function)
    settings = checked(load, options, f"dataset {dataset.name}", 1)
    items = list(load(locate(dataset, path), **settings))
    recordings = sorted(
        (item for item in items if not isinstance(item, Skipped)), key=lambda each: (each.subject, each.name)
    )
    names: set[str] = set()
    for recording in recordings:
        if recording.name in names:
            raise InputError(f"{dataset.name} has two recordings named {recording.name!r}. Rename one.")
        if reserved := sorted(name for name in recording.channels if name.lower() in _RESERVED_CHANNELS):
            raise InputError(
                f"{dataset.name}, recording {recording.name}: {reserved[0]!r} cannot be a channel, since methods "
                "may read channels. Give an arterial wave as the reference, with bpbench.arterial_reference."
            )
        names.add(recording.name)
    skipped = sorted((item for item in items if isinstance(item, Skipped)), key=lambda each: each.name)
    return recordings, skipped


def locate(dataset: Dataset, given: Any) -> Any:
    """What a dataset's function reads: the given path or arrays, or else its folder under BPBENCH_DATA."""
    if not dataset.needs_files:
        return None
    if given is not None:
        if isinstance(given, Path) and not given.exists():
            raise InputError(f"{given} does not exist. Point --data at the files of {dataset.name}.")
        return given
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


def _unread(dataset: str, data: Data) -> InputError:
    """The error for data that was given to a dataset which takes none."""
    values: list[Any] = list(data.values()) if isinstance(data, Mapping) else [data]
    given = [each for value in values for each in (value if _is_paths(value) else [value])]
    if not given or not _is_paths(given):
        return InputError(f"data= was given, but the dataset is {dataset}, which takes none. {_FOR_ARRAYS}")
    if all(Path(each).suffix.lower() in ARRAY_SUFFIXES for each in given):
        remedy = 'For a file of your own arrays, add --dataset arrays, or datasets="arrays" in Python.'
    else:
        remedy = "Add --dataset NAME, or datasets=NAME in Python. `bpbench data list` shows the names."
    return InputError(f"{given[0]} was given as the data, but {dataset} reads no files. {remedy}")


def _is_paths(value: object) -> TypeGuard[Sequence[Any]]:
    return isinstance(value, list | tuple) and all(isinstance(each, str | PathLike) for each in value)


def _in_memory(data: Mapping[str, Any]) -> bool:
    """Whether it holds variables, and not the data of named datasets."""
    return not all(
        isinstance(each, str | PathLike | Mapping | pd.DataFrame) or _is_paths(each) for each in data.values()
    )


def _by_folder(name: str, given: Any) -> dict[str, Any]:
    """Each of a dataset's paths, named by as much of its end as tells it from the others."""
    if not _is_paths(given):
        return {name: given}
    if len(given) == 1:
        return {name: given[0]}
    paths = [Path(each).expanduser().resolve() for each in given]
    if len(set(paths)) == len(paths):
        for depth in range(1, max((len(path.parts) for path in paths), default=0) + 1):
            named = {f"{name}@{'-'.join(path.parts[-depth:])}": path for path in paths}
            if len(named) == len(paths):
                return named
    raise InputError(f"--data must name each folder of {name} once, but names: {', '.join(map(str, given))}.")
