"""The plugin contract. A plugin is a module in the `bpbench` entry-point group with any of these hooks."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pluggy

from bpbench.plugin import Dataset, Estimator, Extractor, Protocol

hookspec = pluggy.HookspecMarker("bpbench")


def hookimpl(function: Any = None, **options: Any) -> Any:
    """Mark a function of a plugin's module as one of its hooks.

    Parameters
    ----------
    function : callable
        It is named `register_datasets`, `register_extractors`, `register_estimators`, `register_methods` or
        `register_protocols`, and gets a function `register`.
    **options
        Those of pluggy's `HookimplMarker`.

    Returns
    -------
    callable

    Examples
    --------
    >>> @hookimpl
    ... def register_extractors(register):
    ...     register(bpbench.Extractor("rhythm", "my_package.features:rhythm"))
    """
    return pluggy.HookimplMarker("bpbench")(function, **options)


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
