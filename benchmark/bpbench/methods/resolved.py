"""Resolve a method: find its plugins and files, and hold it to the inputs that a cohort has."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from bpbench.errors import InputError, Unsuitable
from bpbench.execution.cache import digest
from bpbench.execution.code_hashes import object_key
from bpbench.execution.workspace import Workspace
from bpbench.method_file import Component, MethodSpec, WindowSettings
from bpbench.methods.choosing import plugin_of
from bpbench.methods.file_settings import NamedFile, named_files, without_folders
from bpbench.plugin import NOT_CHANNELS, Estimator, Extractor, Plugin, resolve, unmet
from bpbench.registry import Registry, kind_of
from bpbench.result import MethodInfo
from bpbench.settings import INJECTED, checked
from bpbench.tasks.cohort import Cohort
from bpbench.tasks.inputs import check_inputs, served
from bpbench.tomlfile import validated

log = logging.getLogger(__name__)

P = TypeVar("P", Extractor, Estimator)
LONGEST_DEFAULT_WINDOW_S = 10.0


@dataclass(frozen=True)
class ConfiguredPlugin(Generic[P]):
    """A plugin with its settings. `key` changes with either, and with the `files` that they name."""

    plugin: P
    settings: dict[str, Any]
    optional: bool
    key: str
    where: str
    files: tuple[NamedFile, ...] = ()

    def checked(self) -> dict[str, Any]:
        """The settings as the plugin's function takes them. This imports it."""
        function = resolve(self.plugin.function)
        if isinstance(self.plugin, Extractor):
            return checked(function, self.settings, self.where, positional=2)
        return checked(function, self.settings, self.where, reserved=INJECTED)


@dataclass(frozen=True)
class ResolvedMethod:
    """A method that is ready to fit. `models` holds the steps, outermost first, and then the estimator."""

    info: MethodInfo
    extractors: tuple[ConfiguredPlugin[Extractor], ...]
    models: tuple[ConfiguredPlugin[Estimator], ...]
    windows: WindowSettings | None = None

    @property
    def plugins(self) -> list[Plugin]:
        return [*(part.plugin for part in self.extractors), *(part.plugin for part in self.models)]

    def fitted_with(self, target: str) -> tuple[str, ...]:
        """The targets of the one fit that serves `target`. It never depends on which others were asked for."""
        if all(part.plugin.joint for part in self.models):
            for pair in (("sbp", "dbp"), ("sbp-relative", "dbp-relative")):
                if target in pair:
                    return pair
        return (target,)


def bind(method: MethodSpec, cohort: Cohort, workspace: Workspace) -> ResolvedMethod:
    """Raise `Unsuitable` if the cohort or this installation lacks what the method needs."""
    plugins = workspace.plugins

    def lacking(inputs: Collection[str], name: str) -> str:
        check_inputs(inputs, cohort, workspace, f"{method.where}, {name}")
        if served(cohort, inputs, workspace):
            return ""
        absent = [each for each in inputs if not served(cohort, [each], workspace)]
        return (
            f"the data has no {' or '.join(absent)}"
            if absent
            else f"no recording has all of {', '.join(inputs)}"
        )

    def configured(plugin: P, component: Component) -> ConfiguredPlugin[P]:
        if reason := lacking(plugin.inputs, plugin.name):
            raise Unsuitable(reason)
        return configure(plugin, component, method, workspace)

    found = [(plugin_of(plugins.extractors, each, method), each) for each in method.extractors]
    extractors = tuple(
        configured(plugin, each)
        for plugin, each in found
        if not (each.optional and lacking(plugin.inputs, plugin.name))
    )
    models = tuple(
        configured(plugin_of(plugins.estimators, each, method), each)
        for each in (*method.steps, method.estimator)
    )
    windows = window_settings([part.plugin for part in models], method.windows, cohort, method.where)
    if windows and (reason := lacking(windows.channels, "windows")):
        raise Unsuitable(reason)

    parts: list[ConfiguredPlugin[Any]] = [*extractors, *models]
    inputs = {name for part in parts for name in part.plugin.inputs} | set(
        windows.channels if windows else ()
    )
    if (cohort.samples["phase"] == "").all():
        inputs.discard("phase")
    # A task's fingerprint does not cover channels, since they are read only on demand.
    channels = [
        list(served(cohort, [name], workspace).items()) for name in sorted(inputs - set(NOT_CHANNELS))
    ]
    files = [file for part in parts for file in part.files]
    keys = [part.key for part in extractors], [part.key for part in models]
    info = MethodInfo(
        name=method.name,
        key=digest(keys, windows and windows.model_dump(), channels, workspace.device),
        description=method.description,
        inputs=tuple(name for name in dict.fromkeys([*plugins.inputs, *sorted(inputs)]) if name in inputs),
        pretraining=method.pretraining,
        citation=method.paper.citation,
        doi=method.paper.doi,
        paper_targets=method.paper.targets,
        baseline=method.baseline,
        definition=without_folders(method.definition, files),
        refittable=not (method.holds_objects or any(file.is_code for file in files)),
        files={file.name: file.digest for file in files},
        pretrained_on=method.pretrained_on,
        contaminated=contaminated(method.pretrained_on, cohort, plugins),
        looks_ahead=any(part.plugin.looks_ahead for part in parts),
    )
    return ResolvedMethod(info, extractors, models, windows)


def configure(
    plugin: P, component: Component, method: MethodSpec, workspace: Workspace
) -> ConfiguredPlugin[P]:
    """One of a method's plugins with its settings, in which files have absolute paths."""
    if reason := unmet(plugin):
        raise Unsuitable(reason)
    where = f"{method.where}, {plugin.name}"
    files = named_files(plugin.file_settings, component.settings, method.folder, where, workspace)
    content = component.settings | {name: [file.key, file.member] for name, file in files.items()}
    key = digest(
        workspace.key(plugin),
        object_key(dict(sorted(content.items())), workspace.plugins.packages),
        component.optional,
    )
    settings = component.settings | {name: file.setting for name, file in files.items()}
    return ConfiguredPlugin(plugin, settings, component.optional, key, where, tuple(files.values()))


def window_settings(
    models: Sequence[Estimator], changes: dict[str, Any] | None, cohort: Cohort | None, where: str
) -> WindowSettings | None:
    """The windows that the plugins ask for, with the method's changes. Their length defaults to the samples'."""
    asked = [each for each in (*(model.windows for model in models), changes) if each is not None]
    if not asked:
        return None
    merged = {name: value for each in asked for name, value in each.items()}
    return checked_windows(merged, cohort, f"{where}, windows")


def checked_windows(settings: dict[str, Any], cohort: Cohort | None, where: str) -> WindowSettings:
    windows = validated(WindowSettings, settings, where)
    if not windows.low_hz < windows.high_hz <= windows.rate_hz / 2:
        raise InputError(
            f"{where}: a band of {windows.low_hz:g} to {windows.high_hz:g} Hz does not fit a rate of "
            f"{windows.rate_hz:g} Hz. Keep low_hz under high_hz, and that at most half of rate_hz."
        )
    if len({*windows.channels} - {"demographics", "phase"}) < len(windows.channels):
        raise InputError(
            f"{where}: channels must name each signal once. Demographics come from their extractor."
        )
    if windows.length_s is not None:
        return windows
    length_s = LONGEST_DEFAULT_WINDOW_S
    if cohort is not None:
        length_s = min(length_s, float((cohort.samples["end_s"] - cohort.samples["start_s"]).median()))
    return windows.model_copy(update={"length_s": round(length_s, 6)})


def windows_text(windows: WindowSettings | None, cohort: Cohort) -> str:
    """What a method's windows are, for its author, who may expect the signal as it is in the file."""
    if windows is None or windows.length_s is None:
        return ""
    text = (
        f"windows of {windows.length_s:g} s at {windows.rate_hz:g} Hz ({windows.n_points:,} points), "
        f"band-passed from {windows.low_hz:g} to {windows.high_hz:g} Hz and z-scored"
    )
    lengths_s = cohort.samples["end_s"] - cohort.samples["start_s"]
    if len(short := lengths_s[lengths_s < 0.9 * windows.length_s]):
        text += (
            f", of which {len(short):,} of {len(lengths_s):,} are padded from about {short.median():.2g} s"
        )
    return text


def contaminated(pretrained_on: Collection[str], cohort: Cohort, plugins: Registry) -> bool:
    """Whether any of these datasets, or populations, may hold people of the cohort."""
    known = {*plugins.datasets, *cohort.populations}
    known |= {population for dataset in plugins.datasets.values() for population in dataset.populations}
    seen = {name.lower() for name in pretrained_on} | set(pretrained_on)
    if unknown := [name for name in pretrained_on if name not in known and name.lower() not in known]:
        log.warning(
            f"pretrained_on names {', '.join(unknown)}, which is no installed dataset, so bpbench cannot tell "
            "whether it shares people with this task. `bpbench data list` shows the names that it knows."
        )
    seen |= {each for name in seen if name in plugins.datasets for each in plugins.datasets[name].populations}
    return bool(seen & {*cohort.populations, *map(kind_of, cohort.settings.datasets)})
