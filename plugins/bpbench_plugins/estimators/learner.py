"""What the estimators that wrap a library's model share."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

# The sum of the squares of larger values could overflow.
_LARGEST = 1e100
# Most libraries' trees work in single precision, which ends at 3.4e38.
_LARGEST_FOR_TREES = 1e30


def finite(X: pd.DataFrame | np.ndarray) -> np.ndarray:
    """A float copy of `X` in which infinities count as missing, and no size exceeds 1e100."""
    values = np.array(X, dtype=float)
    values[np.isinf(values)] = np.nan
    return np.clip(values, -_LARGEST, _LARGEST, out=values)


def _for_trees(values: np.ndarray) -> np.ndarray:
    """Put huge values on a logarithmic scale, in place. That keeps their order, which is all a tree uses."""
    huge = np.abs(values) > _LARGEST_FOR_TREES
    limit = np.copysign(_LARGEST_FOR_TREES, values[huge])
    values[huge] = limit * (1 + np.log(values[huge] / limit))
    return values


@dataclass(frozen=True, eq=False)
class Columns:
    """The columns that vary in the training rows, with their median, and mean and SD after imputation."""

    kept: np.ndarray
    median: np.ndarray
    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        # A column that varies by rounding error alone would be blown up by scaling.
        kept = np.flatnonzero(high - low > 1e-12 * np.abs(high))
        values = values[:, kept]
        median = np.median(values, axis=0)
        for column in np.flatnonzero(np.isnan(median)):
            median[column] = np.nanmedian(values[:, column])
        filled = np.where(np.isnan(values), median, values)
        return cls(kept, median, filled.mean(axis=0), filled.std(axis=0))

    def imputed(self, values: np.ndarray) -> np.ndarray:
        values = values[:, self.kept]
        return np.where(np.isnan(values), self.median, values)

    def standardised(self, values: np.ndarray) -> np.ndarray:
        return (self.imputed(values) - self.mean) / self.sd


@dataclass(kw_only=True, eq=False, repr=False)
class Learner(BaseEstimator):
    """A library's regressor or classifier behind one interface. A subclass's fields are its settings.

    With nothing to learn from (no column varies, or the target does not) it predicts the training mean.
    """

    scales: ClassVar[bool] = False
    takes_nan: ClassVar[bool] = False

    seed: int = 0
    classify: bool = False

    def build(self, **settings: Any) -> Any:
        """The library's unfitted model."""
        raise NotImplementedError

    def fit(self, X: pd.DataFrame, y: np.ndarray, sample_weight: np.ndarray | None = None) -> Self:
        values, y = finite(X), np.asarray(y, dtype=float)
        self.columns_ = Columns.of(values)
        self.mean_ = float(np.average(y, weights=sample_weight))
        self.model_ = None
        if len(self.columns_.kept) and np.ptp(y) > 0:
            settings = self.get_params()
            del settings["seed"], settings["classify"]
            self.model_ = self.build(**settings)
            target = y.astype(int) if self.classify else y
            self.model_.fit(self._prepared(values), target, sample_weight=sample_weight)
        return self

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        """Estimates, or for a class target the probability of the higher class."""
        if self.model_ is None or not len(X):
            return np.full(len(X), self.mean_)
        return np.asarray(self._estimates(self._prepared(finite(X))), dtype=float)

    def _estimates(self, values: np.ndarray) -> np.ndarray:
        model: Any = self.model_
        return model.predict_proba(values)[:, 1] if self.classify else model.predict(values)

    def _prepared(self, values: np.ndarray) -> np.ndarray:
        if self.scales:
            return self.columns_.standardised(values)
        return _for_trees(values[:, self.columns_.kept] if self.takes_nan else self.columns_.imputed(values))
