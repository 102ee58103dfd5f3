"""The checks of a method: that what it names exists, and builds with its settings."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, get_args

from bpbench.authoring.checks import CannotCheck, Check
from bpbench.authoring.specimens import pulse
from bpbench.errors import InputError, Unsuitable
from bpbench.evaluate import TARGETS
from bpbench.execution.workspace import open_workspace
from bpbench.method_file import Component, MethodSpec
from bpbench.methods.choosing import plugin_of
from bpbench.methods.models import build_model
from bpbench.methods.resolved import ConfiguredPlugin, configure, window_settings
from bpbench.plugin import Estimator, Extractor, Unit
from bpbench.registry import Named, Registry
from bpbench.tasks.task import protocol_settings


def method_checks(method: MethodSpec, plugins: Registry) -> Iterator[Check]:
    def names() -> None:
        with suppress(CannotCheck):
            parts(method, plugins)
        paper = method.paper
        for kind, given, valid in (
            ("protocol", [paper.protocol], plugins.protocols),
            ("unit", [paper.unit], get_args(Unit)),
            ("target", paper.targets, TARGETS),
        ):
            for name in given:
                if name is not None and name not in valid:
                    raise InputError.unknown(kind, name, valid, f"{method.where}, paper")

    def settings() -> None:
        if method.paper.protocol:
            protocol_settings(plugins.protocols[method.paper.protocol], method.paper.protocol_options)
        for point in method.points():
            extractors, models = parts(point, plugins)
            window_settings([model.plugin for model in models], point.windows, None, point.where)
            for model in models:
                model.checked()
            for part in extractors:
                # Many settings are judged only when the function runs.
                with suppress(Unsuitable):
                    pulse(10).measured(part.plugin, part.checked())

    def builds() -> None:
        for point in method.points():
            models = parts(point, plugins)[1]
            try:
                build_model(models, classify=False, seed=0)
            except Unsuitable:
                build_model(models, classify=True, seed=0)

    remedy = "Correct the method file, or the plugin."
    yield Check("names", names, "only names that are installed", remedy, gate=True)
    yield Check("settings", settings, "settings that its plugins accept", remedy, gate=True)
    yield Check("build", builds, "its steps and estimator to build", remedy)


def parts(
    method: MethodSpec, plugins: Registry
) -> tuple[list[ConfiguredPlugin[Extractor]], list[ConfiguredPlugin[Estimator]]]:
    """A method's extractors, and its steps followed by its estimator."""

    def bound(known: Named[Any], components: tuple[Component, ...]) -> list[ConfiguredPlugin[Any]]:
        found = [(plugin_of(known, each, method), each) for each in components]
        try:
            return [configure(plugin, each, method, workspace) for plugin, each in found]
        except Unsuitable as reason:
            raise CannotCheck(str(reason)) from None

    with open_workspace(jobs=0) as workspace:
        return bound(plugins.extractors, method.extractors), bound(
            plugins.estimators, (*method.steps, method.estimator)
        )
