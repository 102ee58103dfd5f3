"""The base of the steps, which wrap another estimator."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils.metaestimators import available_if

from bpbench import Context

# A step has `adapt` only if the model inside has. Otherwise the core subtracts the whole method's offset.
if_model_adapts = available_if(lambda step: hasattr(step.estimator, "adapt"))


@dataclass(kw_only=True, eq=False, repr=False)
class Wrapper(BaseEstimator):
    """A step. A subclass's fields are its settings, and its `fit` sets `model_`."""

    estimator: Any

    def features(self, X: pd.DataFrame, context: Context) -> pd.DataFrame:
        """The table that the wrapped estimator gets."""
        return X

    def predict(self, X: pd.DataFrame, context: Context) -> np.ndarray:
        return context.predict(self.model_, self.features(X, context))

    @if_model_adapts
    def adapt(self, X: pd.DataFrame, y: np.ndarray, context: Context) -> Self:
        """Let the wrapped model calibrate itself on one subject's samples."""
        self.model_: Any = context.adapt(self.model_, self.features(X, context), y)
        return self

    def fitted(
        self,
        X: pd.DataFrame,
        y: np.ndarray,
        context: Context,
        sample_weight: np.ndarray | None,
        rows: np.ndarray | None = None,
        settings: dict[str, Any] | None = None,
    ) -> Any:
        """A copy of the wrapped estimator with these `settings`, fitted on the positions `rows`, or on all."""
        rows = np.arange(len(X)) if rows is None else rows
        model = clone(self.estimator).set_params(**settings) if settings else clone(self.estimator)
        weights = {} if sample_weight is None else {"sample_weight": sample_weight[rows]}
        return context.take(rows).fit(model, X.iloc[rows], np.asarray(y)[rows], **weights)


def with_own_checkpoints(context: Context, name: str) -> Context:
    """The context for one of a step's several fits, so that none resumes from another's checkpoint."""
    return (
        context if context.checkpoints is None else replace(context, checkpoints=context.checkpoints / name)
    )
