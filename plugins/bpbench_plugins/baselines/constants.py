"""The two constants that every method has to beat."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from bpbench import Context
from bpbench_plugins.baselines.weighting import subject_codes, subject_weights, weighted_median


@dataclass(kw_only=True, eq=False, repr=False)
class Mean(BaseEstimator):
    """The training mean; for a class target, that is the prevalence of the higher class."""

    classify: bool = False

    def fit(self, X: pd.DataFrame, y: np.ndarray, sample_weight: np.ndarray | None = None) -> Self:
        self.mean_ = float(np.average(y, weights=sample_weight))
        return self

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        return np.full(len(X), self.mean_)


@dataclass(kw_only=True, eq=False, repr=False)
class Median(BaseEstimator):
    """The constant with the least ranked error in training: the median, where each subject counts once.

    For a class target it is the prevalence, weighted likewise, so it chooses the median class.
    """

    classify: bool = False

    def fit(
        self, X: pd.DataFrame, y: np.ndarray, context: Context, sample_weight: np.ndarray | None = None
    ) -> Self:
        y, weights = np.asarray(y, dtype=float), subject_weights(subject_codes(context))
        if sample_weight is not None:
            weights = weights * sample_weight
        self.level_ = float(np.average(y, weights=weights)) if self.classify else weighted_median(y, weights)
        return self

    def adapt(self, X: pd.DataFrame, y: np.ndarray) -> Self:
        """Ignore the calibration, so that a calibrated task shows what it is worth."""
        return self

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        return np.full(len(X), self.level_)
