"""What a user asks for, from the command line or from Python, in one shape."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bpbench.errors import InputError
from bpbench.result import TaskSettings
from bpbench.settings import plain
from bpbench.tasks.datasets import Data, name_folders

DEFAULT_TARGETS = ("sbp", "dbp")


@dataclass(frozen=True)
class Request:
    """The settings of a task, where its data is, and the targets."""

    settings: TaskSettings
    data: Data = None
    targets: tuple[str, ...] = DEFAULT_TARGETS


def request(
    *,
    protocol: str | None = None,
    datasets: str | Sequence[str] = (),
    data: Data = None,
    targets: str | Sequence[str] = (),
    unit: str | None = None,
    folds: int | None = None,
    repeats: int | None = None,
    seed: int = 0,
    splits: str | Path | None = None,
    window_s: float = TaskSettings.window_s,
    max_samples: int | None = None,
    one_subject_per_record: bool = False,
    data_options: Mapping[str, Any] | None = None,
    protocol_options: Mapping[str, Any] | None = None,
) -> Request:
    if splits is not None and protocol is None:
        raise InputError("--splits needs a protocol that reads it. Add --protocol fixed-split.")
    common = {"folds": folds, "repeats": repeats, "splits": splits}
    names, data = name_folders(several(datasets) or TaskSettings.datasets, data)
    settings = TaskSettings(
        datasets=names,
        protocol=protocol or TaskSettings.protocol,
        unit=unit,
        window_s=float(window_s),
        seed=int(seed),
        data_options=plain(dict(data_options or {})),
        protocol_options=plain(
            {**(protocol_options or {}), **{k: v for k, v in common.items() if v is not None}}
        ),
        max_samples=None if max_samples is None else int(max_samples),
        one_subject_per_record=one_subject_per_record,
    )
    return Request(settings, data, tuple(map(str.lower, several(targets))) or DEFAULT_TARGETS)


def several(given: Any) -> tuple[Any, ...]:
    """One name or object is taken as a list of one."""
    is_model = hasattr(given, "fit") or callable(given)  # a pipeline or an nn.Sequential is iterable
    one = isinstance(given, str) or not isinstance(given, Iterable) or is_model
    return (given,) if one else tuple(given)
