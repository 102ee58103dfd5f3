"""Options that several commands share."""

import inspect
import tomllib
from collections.abc import Callable, Iterable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bpbench.errors import InputError

Json = Annotated[bool, Option("--json", help="Print one JSON document.")]
Jobs = Annotated[
    int | None,
    Option(metavar="N", help="Worker processes; 0 stays in one process. Default: the cores, up to 8."),
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Work on this Dask cluster.")]
RunTarget = Annotated[
    str | None, Option("--target", metavar="NAME", help="Which target a method's name means. Default: sbp.")
]
Device = Annotated[
    str, Option(metavar="NAME", help="Where networks compute, such as cuda. No GPU has been tested.")
]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="PLUGIN.SETTING=VALUE", help="Change a setting of the methods.")
]


def _task(
    protocol: Annotated[
        str | None, Option(metavar="NAME", help="How to split, such as strict-subject.")
    ] = None,
    datasets: Annotated[
        list[str] | None,
        Option(
            "--dataset",
            metavar="NAME",
            help="See `bpbench data list`. Default: simulated, except in a review.",
        ),
    ] = None,
    data: Annotated[
        list[str] | None, Option(metavar="PATH", help="The dataset's files; NAME=PATH when pooling.")
    ] = None,
    targets: Annotated[
        list[str] | None,
        Option(
            "--target", metavar="NAME", help="sbp, dbp, map, sbp-relative, nt-vs-ht... Default: sbp and dbp."
        ),
    ] = None,
    unit: Annotated[str | None, Option(metavar="reading|window|beat", help="What a sample is.")] = None,
    folds: Annotated[int | None, Option(metavar="N", help="Default: 5.")] = None,
    repeats: Annotated[int | None, Option(metavar="N", help="Default: 10.")] = None,
    seed: Annotated[
        int | None, Option(metavar="N", help="Seeds the splits and the models. Default: 0.")
    ] = None,
    splits: Annotated[
        Path | None, Option(metavar="FILE", help="For fixed-split: a file, or an official split's name.")
    ] = None,
    window_s: Annotated[
        float | None, Option(metavar="S", help="The length of a window. Default: 10.")
    ] = None,
    max_samples: Annotated[
        int | None, Option(metavar="N", help="A cap for each subject; 0 for none.")
    ] = None,
    one_subject_per_record: Annotated[
        bool | None, Option("--one-subject-per-record", help="Assume this where identity is unknown.")
    ] = None,
    data_options: Annotated[
        list[str] | None, Option("--data-option", metavar="SETTING=VALUE", help="A setting of the dataset.")
    ] = None,
    protocol_options: Annotated[
        list[str] | None,
        Option("--protocol-option", metavar="SETTING=VALUE", help="A setting of the protocol."),
    ] = None,
) -> None:
    """The options that name a task, under the names that `request` takes."""


def with_task(*, without: Iterable[str] = ()) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the task options. Those that the user gave reach it as the dict `task`."""
    shared = {name: each for name, each in inspect.signature(_task).parameters.items() if name not in without}

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def wrapper(**given: Any) -> None:
            task = {name: value for name in shared if (value := given.pop(name)) not in (None, [], ())}
            for name in ("data_options", "protocol_options"):
                if name in task:
                    task[name] = assignments(task[name])
            if "data" in task:
                task["data"] = data_paths(task["data"])
            command(task=task, **given)

        own = [each for name, each in inspect.signature(command).parameters.items() if name != "task"]
        merged = [each.replace(kind=each.KEYWORD_ONLY) for each in (*shared.values(), *own)]
        wrapper.__signature__ = inspect.Signature(merged)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {each.name: each.annotation for each in merged}
        return wrapper

    return decorate


def assignments(pairs: Iterable[str] | None) -> dict[str, Any]:
    """NAME=VALUE pairs. A value is read as TOML, and is otherwise text."""
    return {name: _value(text) for name, text in map(_split, pairs or ())}


def grids(settings: Iterable[str] | None, lists: Iterable[str] | None = None) -> dict[str, list[Any]]:
    """`--set` and `--grid` as one grid, where a setting is a list of one value."""
    grid = {name: [value] for name, value in assignments(settings).items()}
    for name, text in map(_split, lists or ()):
        values = _value(f"[{text}]")
        grid[name] = (
            values if isinstance(values, list) else [_value(each.strip()) for each in text.split(",")]
        )
    return grid


def _split(pair: str) -> tuple[str, str]:
    name, equals, text = pair.partition("=")
    if not (name.strip() and equals):
        raise InputError(f"{pair!r} is not a setting. Write it as NAME=VALUE.")
    return name.strip(), text.strip()


def _value(text: str) -> Any:
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
    # TOML would take the ratio 10:10:10 for a time of day.
    return value if isinstance(value, str | int | float | list | dict) else text


def data_paths(given: list[str] | None) -> list[str] | dict[str, list[str]] | None:
    """The values of `--data`: plain paths, or the paths of each dataset if all are written NAME=PATH."""
    if not given:
        return None
    if not all("=" in each and not Path(each).exists() for each in given):
        return given
    paths: dict[str, list[str]] = {}
    for name, path in map(_split, given):
        paths.setdefault(name, []).append(path)
    return paths
