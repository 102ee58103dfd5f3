"""What a stored result says of its method, held against the installed plugins. None of them is imported."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from bpbench.errors import CheckFailed, InputError
from bpbench.leaderboard.entry import Entry
from bpbench.method_file import Component, MethodSpec
from bpbench.methods.resolved import contaminated
from bpbench.names import came_later
from bpbench.plugin import Estimator, Extractor, unmet
from bpbench.registry import Registry, kind_of
from bpbench.result import MethodInfo, TaskInfo
from bpbench.tasks.cohort import Cohort
from bpbench.tomlfile import validated

_DEFINITION_KEYS = {"extractors", "windows", "steps", "estimator"}


def claimed_method(entry: Entry, folder: Path, plugins: Registry) -> MethodSpec | None:
    """The method to refit, or None if there is none. It may not pass itself off as an installed one."""
    claimed, installed = entry.method, plugins.methods.get(entry.method.name)
    if is_namesake(entry, plugins):
        installed = None
    if claimed.external == bool(claimed.definition):
        raise CheckFailed(
            "an entry is external exactly if it has no definition, and this one is marked otherwise"
        )
    if claimed.baseline != (installed is not None and installed.baseline):
        truth = "not a baseline" if claimed.baseline else "a baseline"
        raise CheckFailed(f"{claimed.name} is {truth}, but is marked otherwise")
    if entry.rebuilt and not claimed.baseline:
        raise CheckFailed("only a baseline's predictions may be rebuilt from the data")
    if installed and claimed.definition != installed.definition:
        raise CheckFailed(f"the installed {claimed.name} has another definition. Run it again, or rename it")
    if installed and claimed.pretraining != installed.pretraining:
        raise CheckFailed(f"the pre-training of {claimed.name} is {installed.pretraining or 'none'}")
    if claimed.external:
        return None
    method = None if _holds_objects(claimed.definition) else _spec(entry.claimed, folder)
    if method is None or _names_code(method, plugins):
        if claimed.refittable:
            raise CheckFailed(
                "it holds Python objects or names code, so it must say that it cannot be refitted"
            )
        return None
    if not claimed.refittable and all(plugin for _, plugin in _components(method, plugins)):
        raise CheckFailed("it says that it cannot be refitted, but it names installed plugins alone")
    return method if claimed.refittable else None


def is_namesake(entry: Entry, plugins: Registry) -> bool:
    """Whether the first release wrote it, for a user's method whose name a built-in has since taken."""
    name = entry.method.name
    return entry.outdated and came_later("methods", name, plugins.origins.get(("methods", name)))


def completed(
    method: MethodInfo, task: TaskInfo, plugins: Registry, cohort: Cohort | None = None
) -> MethodInfo:
    """`method` with what the installed plugins add: its paper's targets, and labels that it does not give itself."""
    installed = plugins.methods.get(method.name)
    if installed and installed.definition == method.definition:
        pretrained_on = tuple(dict.fromkeys((*method.pretrained_on, *installed.pretrained_on)))
        method = replace(method, pretrained_on=pretrained_on, paper_targets=installed.paper.targets)
    if cohort:
        seen = contaminated(method.pretrained_on, cohort, plugins)
    else:
        seen = _surely_contaminated(method.pretrained_on, task, plugins)
    # An optional extractor ran only if the method has its inputs.
    ahead = any(
        plugin.looks_ahead
        for plugin in used_plugins(method, plugins)
        if {*plugin.inputs} <= {*method.inputs, "phase"}
    )
    return replace(method, contaminated=method.contaminated or seen, looks_ahead=method.looks_ahead or ahead)


def used_plugins(method: MethodInfo, plugins: Registry) -> list[Extractor | Estimator]:
    """The installed ones among the plugins that a method's definition names."""
    try:
        spec = _spec(method, method.name)
    except InputError:  # it is external
        return []
    return [plugin for _, plugin in _components(spec, plugins) if plugin]


def lacking(method: MethodSpec, plugins: Registry) -> str | None:
    """Why this installation cannot run the method, if so."""
    for part, plugin in _components(method, plugins):
        if reason := unmet(plugin) if plugin else f"the plugin {part.name} is not installed":
            return reason
    return None


def _spec(method: MethodInfo, where: object) -> MethodSpec:
    """It can name installed plugins, and nothing else."""
    if surplus := set(method.definition) - _DEFINITION_KEYS:
        raise InputError(f"{where}: a definition has no key {min(surplus)!r}. Write the entry again.")
    return validated(MethodSpec, method.definition | {"name": method.name[:200]}, where)


def _components(
    method: MethodSpec, plugins: Registry
) -> list[tuple[Component, Extractor | Estimator | None]]:
    found: list[tuple[Component, Extractor | Estimator | None]]
    found = [(part, plugins.extractors.get(part.name)) for part in method.extractors]
    return found + [(part, plugins.estimators.get(part.name)) for part in (*method.steps, method.estimator)]


def _holds_objects(definition: Any) -> bool:
    """A definition records a Python object under the key "python"."""
    if isinstance(definition, dict):
        return "python" in definition or any(map(_holds_objects, definition.values()))
    return isinstance(definition, list) and any(map(_holds_objects, definition))


def _names_code(method: MethodSpec, plugins: Registry) -> bool:
    """Whether it has a setting such as "file.py" or "module:Name", which a fit would import."""
    files = [
        str(part.settings.get(name, "")).lower()
        for part, plugin in _components(method, plugins)
        for name in (plugin.file_settings if plugin else ())
    ]
    return any(":" in file or file.endswith(".py") for file in files)


def _surely_contaminated(pretrained_on: tuple[str, ...], task: TaskInfo, plugins: Registry) -> bool:
    """With no data at hand: whether it has seen one of the task's datasets, or every population of one."""

    def populations(name: str) -> set[str]:
        return set(plugins.datasets[name].populations) if name in plugins.datasets else set()

    names = {name.lower() for name in pretrained_on}
    seen = names.union(*map(populations, names))
    return any(kind_of(name) in seen or set() < populations(name) <= seen for name in task.settings.datasets)
