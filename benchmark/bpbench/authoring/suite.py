"""The conformance suite: choose what to check, and run the checks of its kind."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, redirect_stdout
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from threadpoolctl import threadpool_limits

from bpbench.authoring.checks import Check, Status, outcomes
from bpbench.authoring.datasets import dataset_checks
from bpbench.authoring.estimators import estimator_checks
from bpbench.authoring.extractors import extractor_checks
from bpbench.authoring.methods import method_checks
from bpbench.authoring.protocols import protocol_checks
from bpbench.errors import InputError
from bpbench.execution.pool import Pool, open_pool
from bpbench.method_file import MethodSpec, read_methods
from bpbench.methods.choosing import find_method
from bpbench.plugin import Dataset, Estimator, Extractor
from bpbench.registry import KINDS, Registry, hint_for


@dataclass(frozen=True)
class Finding:
    """The outcome of one check. `message` is empty where it passed."""

    kind: str
    name: str
    check: str
    status: Status
    message: str


def check(names: Sequence[str], plugins: Registry, data: Path | None = None) -> list[Finding]:
    """Check all that goes by each name, or with no names, all that is installed."""
    findings = [each for each in _load_failures(plugins) if not names or each.name in names]
    chosen = [
        (kind, item)
        for kind in KINDS
        for name, item in getattr(plugins, kind).items()
        if not names or name in names or plugins.origins[kind, name] in names
    ]
    known = {name for _, name in plugins.origins} | {
        *plugins.origins.values(),
        *(each.name for each in findings),
    }
    for name in dict.fromkeys(names):
        if name in known:
            continue
        if ".toml" not in name.lower():
            raise InputError(f"{InputError.unknown('plugin', name, known)}{hint_for(name)}")
        if not any(Path(file).is_file() for file in (name, name.rpartition(":")[0])):
            raise InputError(f"{name}: there is no such method file. Check the path.")
        try:
            chosen += [("methods", method) for method in _methods_in(name, plugins)]
        except InputError as error:
            findings.append(Finding("method", name, "file", "failed", str(error)))
    data = data and _data_path(data, [item for _, item in chosen])
    with (
        closing(open_pool(1, None)) as worker,
        TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        redirect_stdout(sys.stderr),  # standard output belongs to the result, whatever a plugin prints
        warnings.catch_warnings(action="ignore"),  # the specimens are meant to be awkward
    ):
        for kind, item in chosen:
            results = outcomes(_checks(item, plugins, data, Path(scratch), worker))
            first = next(results)  # this imports its libraries, and only those loaded can be limited
            with threadpool_limits(1):
                findings += [Finding(kind.removesuffix("s"), item.name, *each) for each in (first, *results)]
    return findings


def _checks(item: Any, plugins: Registry, data: Path | None, scratch: Path, worker: Pool) -> Iterator[Check]:
    if isinstance(item, Dataset):
        return dataset_checks(item, data, scratch)
    if isinstance(item, Extractor):
        return extractor_checks(item, plugins, worker)
    if isinstance(item, Estimator):
        return estimator_checks(item, plugins)
    if isinstance(item, MethodSpec):
        return method_checks(item, plugins)
    return protocol_checks(item, plugins, scratch)


def _load_failures(plugins: Registry) -> list[Finding]:
    """The entry points that failed to load, and those that register nothing."""
    failures = [(failure.origin, failure.message) for failure in plugins.failures]
    heard = {*plugins.origins.values(), *(name for name, _ in failures)}
    silent = (
        "Expected it to register something, but it registered nothing. Put @bpbench.hookimpl on its hooks."
    )
    failures += [(name, silent) for name in sorted(entry_points(group="bpbench").names - heard)]
    return [Finding("plugin", name, "load", "failed", message) for name, message in failures]


def _methods_in(name: str, plugins: Registry) -> list[MethodSpec]:
    """A file's method with all its variants, or the one variant in "file.toml:variant"."""
    method = find_method(name, plugins)  # refuses what a run would refuse
    return read_methods(Path(name)) if name.lower().endswith(".toml") else [method]


def _data_path(data: Path, items: list[Any]) -> Path:
    readers = [item.name for item in items if isinstance(item, Dataset) and item.needs_files]
    if len(readers) != 1:
        raise InputError(
            f"--data is for one dataset that reads files, and this would check {', '.join(readers) or 'none'}. "
            "Name one, or set BPBENCH_DATA."
        )
    if not data.expanduser().exists():
        raise InputError(f"{data} does not exist. Point --data at the files of {readers[0]}.")
    return data.expanduser().absolute()
