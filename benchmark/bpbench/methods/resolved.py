"""Choose methods, and bind each to its plugins and to the inputs that a cohort has."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from bpbench.errors import InputError, Unsuitable
from bpbench.execution.cache import digest
from bpbench.execution.workspace import Workspace
from bpbench.method_file import Component, MethodSpec, read_methods
from bpbench.plugin import INPUTS, Estimator, Extractor, resolve, unmet
from bpbench.registry import Named, Registry
from bpbench.result import MethodInfo
from bpbench.settings import INJECTED, checked, parameters
from bpbench.tasks.cohort import Cohort

P = TypeVar("P", Extractor, Estimator)


@dataclass(frozen=True)
class ConfiguredPlugin(Generic[P]):
    """A plugin with its settings. `key` changes with either."""

    plugin: P
    settings: dict[str, Any]
    optional: bool
    key: str
    where: str

    def checked(self) -> dict[str, Any]:
        """The settings as the plugin's function takes them. This imports it."""
        function = resolve(self.plugin.function)
        if isinstance(self.plugin, Extractor):
            return checked(function, self.settings, self.where, positional=2)
        return checked(function, self.settings, self.where, reserved=INJECTED)


@dataclass(frozen=True)
class ResolvedMethod:
    """`models` holds the steps, outermost first, and then the estimator."""

    info: MethodInfo
    extractors: tuple[ConfiguredPlugin[Extractor], ...]
    models: tuple[ConfiguredPlugin[Estimator], ...]


def choose_methods(
    names: Sequence[str | Path], plugins: Registry, grid: Mapping[str, list[Any]] | None = None
) -> list[MethodSpec]:
    """The baselines, then each named method or file (by default, the quick ones) at each point of its grid."""
    named = [find_method(str(name), plugins) for name in names]
    named = named or [method for method in plugins.methods.values() if method.default]
    for address in grid or {}:
        if not any(method.uses(address) for method in named):
            used = {part.name for method in named for part in method.components}
            raise InputError.unknown("plugin", address.partition(".")[0], used, f"setting {address}")
    baselines = [method for method in plugins.methods.values() if method.baseline]
    chosen = {method.name: method for method in sorted(baselines, key=lambda each: len(each.extractors))}
    for method in named:
        for point in method.points({key: values for key, values in (grid or {}).items() if method.uses(key)}):
            if chosen.setdefault(point.name, point).definition != point.definition:
                raise InputError(
                    f"{point.where}: two different methods are named {point.name!r}. Rename one."
                )
    for method in chosen.values():
        for component in method.extractors:
            _plugin(plugins.extractors, component, method)
        for component in (*method.steps, method.estimator):
            _plugin(plugins.estimators, component, method)
    return list(chosen.values())


def bind(method: MethodSpec, cohort: Cohort, workspace: Workspace) -> ResolvedMethod:
    """Raise `Unsuitable` if the cohort or this installation lacks what the method needs."""

    def parts(plugins: Named[P], components: Sequence[Component]) -> tuple[ConfiguredPlugin[P], ...]:
        bound = []
        for component in components:
            plugin = _plugin(plugins, component, method)
            if not any(all(map(member.has, plugin.inputs)) for member in cohort.members):
                if component.optional and isinstance(plugin, Extractor):
                    continue
                lacking = [each for each in plugin.inputs if not cohort.members[0].has(each)]
                raise Unsuitable(f"the data has no {' or '.join(lacking)}")
            if reason := unmet(plugin):
                raise Unsuitable(reason)
            key = digest(workspace.key(plugin), component.settings, component.optional)
            bound.append(
                ConfiguredPlugin(
                    plugin, component.settings, component.optional, key, f"{method.where}, {plugin.name}"
                )
            )
        return tuple(bound)

    extractors = parts(workspace.plugins.extractors, method.extractors)
    models = parts(workspace.plugins.estimators, (*method.steps, method.estimator))
    declared = {each for part in extractors for each in part.plugin.inputs}
    declared |= {each for part in models for each in part.plugin.inputs}
    if (cohort.samples["phase"] == "").all():
        declared.discard("phase")
    info = MethodInfo(
        name=method.name,
        key=digest([part.key for part in extractors], [part.key for part in models]),
        description=method.description,
        inputs=tuple(each for each in INPUTS if each in declared),
        pretraining=method.pretraining,
        citation=method.paper.citation,
        doi=method.paper.doi,
        baseline=method.baseline,
        definition=method.definition,
    )
    return ResolvedMethod(info, extractors, models)


def build_model(models: Sequence[ConfiguredPlugin[Estimator]], classify: bool, seed: int) -> Any:
    """The unfitted estimator inside its steps."""
    from sklearn.base import is_classifier

    model = None
    for part in reversed(models):
        function = resolve(part.plugin.function)
        takes = parameters(function)
        if model is not None and "estimator" not in takes:
            raise InputError(f"{part.where}: this is a model, not a step. Name it under [estimator].")
        if model is None and "estimator" in takes and takes["estimator"].default is takes["estimator"].empty:
            raise InputError(
                f"{part.where}: this is a step, and needs a model to wrap. Name it under [[steps]]."
            )
        offered = {"classify": classify, "seed": seed} | ({} if model is None else {"estimator": model})
        settings = part.checked() | {name: value for name, value in offered.items() if name in takes}
        try:
            built = function(**settings)
        except InputError as error:
            raise InputError(f"{part.where}: {error}") from None
        if model is None and "classify" not in takes:
            classifies = hasattr(built, "__sklearn_tags__") and is_classifier(built)
            if classifies != classify:
                raise Unsuitable(
                    f"{part.plugin.name} predicts {'classes' if classifies else 'pressures'} only"
                )
        if hasattr(built, "get_params"):
            unseeded = [name for name, value in built.get_params().items() if value is None]
            built.set_params(
                **{name: seed for name in unseeded if name.rpartition("__")[2] == "random_state"}
            )
        model = built
    return model


def find_method(name: str, plugins: Registry) -> MethodSpec:
    """An installed method, the method in a file, or a variant given as "file.toml:variant"."""
    if name in plugins.methods or ".toml" not in name.lower():
        return plugins.methods[name]
    file, _, variant = (name, "", "") if name.lower().endswith(".toml") else name.rpartition(":")
    main, *others = read_methods(Path(file or name))
    variants = {each.name.removeprefix(f"{main.name}-"): each for each in others}
    if variant and variant not in variants:
        raise InputError.unknown("variant", variant, variants, file)
    method = variants[variant] if variant else main
    if method.name in plugins.methods:
        if plugins.methods[method.name].definition != method.definition:
            raise InputError(
                f"{file}: an installed method is named {method.name!r}. Give this one its own name."
            )
        return plugins.methods[method.name].model_copy(update={"grid": method.grid})
    return method.model_copy(update={"baseline": False})


def _plugin(plugins: Named[P], component: Component, method: MethodSpec) -> P:
    if component.name not in plugins:
        raise InputError.unknown(plugins.kind, component.name, plugins, method.where)
    try:
        json.dumps(component.settings, allow_nan=False)
    except (TypeError, ValueError):
        raise InputError(
            f"{method.where}, {component.name}: a result cannot record inf, nan or a date as a setting. "
            "Give a large number, or text."
        ) from None
    return plugins[component.name]
