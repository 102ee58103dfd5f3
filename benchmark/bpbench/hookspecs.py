"""The plugin contract. A plugin is a module in the `bpbench` entry-point group with any of these hooks."""

from collections.abc import Callable
from pathlib import Path

import pluggy

from bpbench.plugin import Dataset, Estimator, Extractor, Function, Protocol

hookspec = pluggy.HookspecMarker("bpbench")


class _Marker(pluggy.HookimplMarker):  # type: ignore[misc]
    """Mark a function of a plugin's module as one of its hooks.

    The function is named after the hook, such as `register_extractors`, and gets a function `register`.

    Examples
    --------
    >>> @hookimpl
    ... def register_extractors(register):
    ...     register(bpbench.Extractor("rhythm", "my_package.features:rhythm"))
    """


hookimpl = _Marker("bpbench")


@hookspec
def register_datasets(register: Callable[[Dataset], None]) -> None:
    """Call `register` with each source of recordings."""


@hookspec
def register_extractors(register: Callable[[Extractor], None]) -> None:
    """Call `register` with each way to turn signals into features."""


@hookspec
def register_estimators(register: Callable[[Estimator], None]) -> None:
    """Call `register` with each model, and each step that wraps one."""


@hookspec
def register_methods(register: Callable[[Path], None]) -> None:
    """Call `register` with the path of each method file."""


@hookspec
def register_protocols(register: Callable[[Protocol], None]) -> None:
    """Call `register` with each way to split samples."""


@hookspec
def register_readers(register: Callable[[str, Function], None]) -> None:
    """Call `register(suffix, function)` with each reader of a single PPG file, for `bpbench predict`.

    `suffix` is how the file's name ends, such as ".xyz"; "" takes all other files. The function, or its
    address, is called as `function(path, rate_hz=..., channel=..., invert=...)`. It returns an object with the
    attributes `ppg` (a `Signal`, or `Segments`), `channels` (as a `Recording` has them) and `notes`.
    """
