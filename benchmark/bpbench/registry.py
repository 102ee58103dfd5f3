"""Find plugins by entry point. One that is broken is reported, and the rest work."""

import logging
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, TypeVar

import pluggy

from bpbench import hookspecs
from bpbench.errors import InputError
from bpbench.method_file import MethodSpec, read_methods
from bpbench.names import BUILT_IN_ORIGINS, gives_way
from bpbench.plugin import INPUTS, Dataset, Estimator, Extractor, Function, Protocol

T = TypeVar("T")
log = logging.getLogger(__name__)

KINDS = {
    "datasets": Dataset,
    "extractors": Extractor,
    "estimators": Estimator,
    "methods": Path,
    "protocols": Protocol,
}


class Named(dict[str, T]):
    """Plugins of one kind by name. A missing name is the user's typo, so it raises `InputError`."""

    def __init__(self, kind: str) -> None:
        self.kind = kind

    def __missing__(self, name: str) -> T:
        raise InputError(f"{InputError.unknown(self.kind, name, self)}{hint_for(name)}")


class Datasets(Named[Dataset]):
    """Datasets by name. "kind@folder" is one of several folders of a kind."""

    def __missing__(self, name: str) -> Dataset:
        return replace(self[kind_of(name)], name=name) if "@" in name else super().__missing__(name)

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or super().__contains__(kind_of(str(name)))

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


def kind_of(dataset: str) -> str:
    return dataset.partition("@")[0]


@dataclass(frozen=True)
class LoadFailure:
    """What went wrong with the entry point `origin`."""

    origin: str
    message: str


@dataclass(frozen=True)
class Registry:
    """All that is installed.

    `origins` maps (kind, name) to the entry point that registered it. `readers` go by a file's suffix.
    """

    datasets: Named[Dataset] = field(default_factory=lambda: Datasets("dataset"))
    extractors: Named[Extractor] = field(default_factory=lambda: Named("extractor"))
    estimators: Named[Estimator] = field(default_factory=lambda: Named("estimator"))
    methods: Named[MethodSpec] = field(default_factory=lambda: Named("method"))
    protocols: Named[Protocol] = field(default_factory=lambda: Named("protocol"))
    readers: dict[str, Function] = field(default_factory=dict)
    origins: dict[tuple[str, str], str] = field(default_factory=dict)
    packages: set[str] = field(default_factory=set)
    failures: list[LoadFailure] = field(default_factory=list)

    @property
    def problems(self) -> list[str]:
        return [failure.message for failure in self.failures]

    @property
    def inputs(self) -> tuple[str, ...]:
        """The inputs that a plugin may declare: the core's, and the channels of the installed datasets."""
        return tuple(
            dict.fromkeys([*INPUTS, *(name for each in self.datasets.values() for name in each.channels)])
        )


@cache
def installed() -> Registry:
    """The registry of this environment."""
    # Our own come first, so that a stranger's plugin cannot replace a baseline by taking its name.
    points = sorted(
        entry_points(group="bpbench"),
        key=lambda point: (getattr(point.dist, "name", "") != "bpbench", point.name),
    )
    registry = discover({point.name: point.load for point in points})
    registry.packages.update(point.module.partition(".")[0] for point in points)
    for problem in registry.problems:
        log.warning(problem)
    return registry


def discover(loaders: dict[str, Callable[[], object]]) -> Registry:
    """Load each plugin module and collect what its hooks register."""
    registry = Registry()
    for origin, load in loaders.items():
        manager = pluggy.PluginManager("bpbench")
        manager.add_hookspecs(hookspecs)
        try:
            manager.register(load(), origin)
            manager.check_pending()
            for kind in KINDS:
                getattr(manager.hook, f"register_{kind}")(register=partial(_add, registry, kind, origin))
            manager.hook.register_readers(register=partial(_add_reader, registry, origin))
        except (Exception, SystemExit) as error:
            message = (
                f"Plugin {origin} failed to load ({type(error).__name__}: {error}). Repair or uninstall it."
            )
            registry.failures.append(LoadFailure(origin, message))
    return registry


def _add(registry: Registry, kind: str, origin: str, item: Any) -> None:
    if not isinstance(item, KINDS[kind]):
        raise TypeError(f"register_{kind} takes a {KINDS[kind].__name__}, not a {type(item).__name__}")
    try:
        items: list[Any] = read_methods(item) if isinstance(item, Path) else [item]
    except InputError as error:
        registry.failures.append(LoadFailure(origin, f"Plugin {origin} has a broken method file: {error}"))
        return
    for each in items:
        owner = registry.origins.get((kind, each.name))
        if origin not in BUILT_IN_ORIGINS and gives_way(kind, each.name, owner):
            _drop_built_in_methods(registry, kind, each.name)
            owner = None
        if owner:
            message = (
                f"Plugin {origin}: {each.name!r} is already among the {kind} of {owner}, and is ignored."
            )
            registry.failures.append(LoadFailure(origin, f"{message} Rename it."))
        else:
            getattr(registry, kind)[each.name] = each
            registry.origins[kind, each.name] = origin


def _drop_built_in_methods(registry: Registry, kind: str, name: str) -> None:
    """Those that use a replaced plugin would no longer be what their names say."""
    for method in list(registry.methods.values()):
        parts = {"extractors": method.extractors, "estimators": (*method.steps, method.estimator)}
        uses = any(part.name == name for part in parts.get(kind, ()))
        if uses and registry.origins["methods", method.name] in BUILT_IN_ORIGINS:
            del registry.methods[method.name], registry.origins["methods", method.name]


def _add_reader(registry: Registry, origin: str, suffix: str, function: Function) -> None:
    if suffix.lower() in registry.readers:
        message = (
            f"Plugin {origin}: there is already a reader for {suffix or 'all'} files, so its own is ignored."
        )
        registry.failures.append(LoadFailure(origin, message))
    else:
        registry.readers[suffix.lower()] = function


def hint_for(name: str) -> str:
    """The likely reason why nothing installed has this name, with a space before it."""
    if "," in name:
        return " To name several, repeat the option."
    if os.path.isfile(f"{name}.toml"):  # noqa: PTH113 (unlike Path, it takes any text)
        return f" For the file, write {name}.toml."
    if os.path.isfile(f"{name}/pyproject.toml"):  # noqa: PTH113
        return f" The package in ./{name} is not installed: python -m pip install -e ./{name}"
    return ""
