"""A method that is written in Python, from functions and scikit-learn estimators."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import Any

from bpbench.errors import InputError
from bpbench.method_file import Component, MethodSpec, make_method
from bpbench.plugin import Estimator, Extractor
from bpbench.registry import Registry
from bpbench.settings import plain
from bpbench.tomlfile import validated


@dataclass(frozen=True, eq=False)
class Method:
    """A method for `run`, with the keys of a method file. Its parts may also be Python objects.

    An object is cached by its class, parameters and source, so a changed one is fitted again. A board's entry
    for such a method says that it cannot be refitted elsewhere.

    Parameters
    ----------
    name : str
        What tables show.
    estimator : str, dict, scikit-learn estimator, class or Estimator
        A plugin's name; a dict of its `name` and settings; any scikit-learn estimator or pipeline, which is
        cloned for each fit; or a `torch.nn.Module` class. Features may hold NaN, so a pipeline usually starts
        with an imputer.
    extractors : sequence of str, dict, callable or Extractor
        A function gets `(signals, intervals)`, as `Extractor` describes. Wrap it in an `Extractor` to give it
        more inputs than the PPG.
    steps : sequence of str, dict, callable or Estimator
        What wraps the estimator, outermost first.
    windows : dict, optional
        Asks for waveforms, with any of `rate_hz`, `length_s`, `channels`, `low_hz` and `high_hz`. An estimator
        that takes no `context` then gets them as `X`, an array of (sample, channel, time).
    grid : mapping
        A list or array of values for each "plugin.setting". An estimator object is named "estimator", as in
        "estimator.ridge__alpha". Each combination is its own run.
    description : str
    pretrained_on : sequence of str
        The datasets that it has learnt from before. On their people, its results are labelled contaminated.

    Examples
    --------
    >>> from sklearn.impute import SimpleImputer
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn.pipeline import make_pipeline
    >>> def spread(signals, intervals):
    ...     return [signals.ppg[start:stop].std() for start, stop in intervals]
    >>> model = make_pipeline(SimpleImputer(), Ridge())
    >>> Method(name="mine", extractors=["morphology", spread], estimator=model).name
    'mine'
    """

    name: str
    _: KW_ONLY
    estimator: Any
    extractors: Any = ()
    steps: Any = ()
    windows: Mapping[str, Any] | None = None
    grid: Mapping[str, Any] = field(default_factory=dict)
    description: str = ""
    pretrained_on: str | Sequence[str] = ()


def as_spec(method: Method, plugins: Registry) -> MethodSpec:
    where = f"method {method.name}"
    tables = {
        "name": method.name,
        "description": method.description,
        "extractors": [_component(each, Extractor, where) for each in _listed(method.extractors)],
        "steps": [_component(each, Estimator, where) for each in _listed(method.steps)],
        "estimator": _estimator(method.estimator, plugins, where),
        "windows": plain(method.windows),
        "grid": plain(method.grid),
        "pretrained_on": _listed(method.pretrained_on),
    }
    return make_method(tables, where)


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _component(given: Any, kind: type[Extractor] | type[Estimator], where: str) -> Component:
    if isinstance(given, str | Mapping):
        return validated(Component, {"name": given} if isinstance(given, str) else plain(given), where)
    if isinstance(given, kind):
        return Component.holding(given, given.function)
    if not callable(given):
        raise InputError(
            f"{where}: a {type(given).__name__} cannot be an {kind.__name__.lower()}. Give a plugin's name or a "
            "function. What is fitted, such as a scaler, belongs in the estimator's pipeline."
        )
    name = getattr(getattr(given, "func", given), "__name__", type(given).__name__)
    return Component.holding(kind(re.sub(r"\W", "", name), given), given)


def wrapper_of(given: Any, plugins: Registry) -> Estimator | None:
    """The plugin that trains such a class or instance, as "network" does a torch module."""
    bases = (given if isinstance(given, type) else type(given)).__mro__
    names = {f"{base.__module__}.{base.__qualname__}" for base in bases}
    return next((plugin for plugin in plugins.estimators.values() if plugin.wraps in names), None)


def _estimator(given: Any, plugins: Registry, where: str) -> Component:
    if plugin := wrapper_of(given, plugins):
        return Component.model_validate({"name": plugin.name, "module": given})
    if isinstance(given, str | Mapping | Estimator):
        return _component(given, Estimator, where)
    if hasattr(given, "fit") and not isinstance(given, type):
        from sklearn.base import clone

        unfitted = clone(given, safe=False)
        return Component.holding(Estimator("estimator", partial(_copy_of, unfitted)), unfitted)
    if not callable(given):
        raise InputError(
            f"{where}: a {type(given).__name__} cannot be an estimator. Give one with fit and predict."
        )
    return Component.holding(Estimator("estimator", given), given)


def _copy_of(estimator: Any, /, **settings: Any) -> Any:
    from sklearn.base import clone

    copy = clone(estimator, safe=False)
    known = copy.get_params() if hasattr(copy, "get_params") else {}
    for name in settings:
        if name not in known:
            raise InputError.unknown("parameter", name, known)
    return copy.set_params(**settings) if settings else copy
