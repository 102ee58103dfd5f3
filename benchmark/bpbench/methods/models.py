"""Build a method's unfitted model: its estimator inside its steps."""

import inspect
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, is_classifier

from bpbench.data.context import Context
from bpbench.errors import InputError, Unsuitable
from bpbench.methods.resolved import ConfiguredPlugin
from bpbench.plugin import Estimator, resolve
from bpbench.settings import parameters


def build_model(
    models: Sequence[ConfiguredPlugin[Estimator]], classify: bool, seed: int, on_windows: bool = False
) -> Any:
    """`models` has the steps, outermost first, and then the estimator."""
    *steps, last = models
    model = _built(last, None, classify, seed)
    if on_windows and "context" not in inspect.signature(model.fit).parameters:
        model = OnWindows(model)
    for step in reversed(steps):
        model = _built(step, model, classify, seed)
    return model


class OnWindows(BaseEstimator):
    """Gives an estimator that takes no context its windows as `X`, an array of (sample, channel, time)."""

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def fit(self, X: pd.DataFrame, y: np.ndarray, context: Context, **keywords: Any) -> Self:
        if X.shape[1]:
            raise InputError(
                "this estimator takes no `context`, so it can be given windows or features, but not both. "
                "Remove the method's extractors or its windows."
            )
        self.estimator.fit(np.asarray(context.windows), y, **keywords)
        return self

    def predict(self, X: pd.DataFrame, context: Context) -> np.ndarray:
        return context.predict(self.estimator, np.asarray(context.windows))


def _built(part: ConfiguredPlugin[Estimator], inner: Any, classify: bool, seed: int) -> Any:
    function = resolve(part.plugin.function)
    takes = parameters(function)
    if inner is not None and "estimator" not in takes:
        raise InputError(f"{part.where}: this is a model, not a step. Name it under [estimator].")
    if inner is None and "estimator" in takes and takes["estimator"].default is inspect.Parameter.empty:
        raise InputError(f"{part.where}: this is a step, and needs a model to wrap. Name it under [[steps]].")
    offered = {"classify": classify, "seed": seed} | ({} if inner is None else {"estimator": inner})
    settings = part.checked() | {name: value for name, value in offered.items() if name in takes}
    try:
        model = function(**settings)
    except InputError as error:
        raise InputError(f"{part.where}: {error}") from None
    if inner is None and "classify" not in takes:
        classifies = hasattr(model, "__sklearn_tags__") and is_classifier(model)
        if classifies != classify:
            raise Unsuitable(f"{part.plugin.name} predicts {'classes' if classifies else 'pressures'} only")
    if hasattr(model, "get_params"):
        unset = [name for name, value in model.get_params().items() if value is None]
        model.set_params(**{name: seed for name in unset if name.rpartition("__")[2] == "random_state"})
    return model
