"""The built-in extractors, estimators and methods. Each subpackage declares its own."""

from collections.abc import Callable
from pathlib import Path

from bpbench import Estimator, Extractor, hookimpl
from bpbench_plugins import baselines, encoders, estimators, features, networks


@hookimpl
def register_extractors(register: Callable[[Extractor], None]) -> None:
    for extractor in (*features.EXTRACTORS, *encoders.EXTRACTORS):
        register(extractor)


@hookimpl
def register_estimators(register: Callable[[Estimator], None]) -> None:
    models = (*baselines.ESTIMATORS, *estimators.MODELS, *networks.ESTIMATORS, *encoders.ESTIMATORS)
    for estimator in (*models, *estimators.STEPS):
        register(estimator)


@hookimpl
def register_methods(register: Callable[[Path], None]) -> None:
    for path in sorted(Path(__file__).with_name("methods").glob("*.toml")):
        register(path)
