"""Feature selection by RReliefF: Robnik-Sikonja and Kononenko 2003 (doi:10.1023/A:1025667309714)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from sklearn.neighbors import NearestNeighbors

from bpbench import Context, InputError
from bpbench_plugins.estimators.learner import Columns, finite
from bpbench_plugins.estimators.wrapper import Wrapper

# A neighbour of rank r counts exp(-(r / 50)^2), the default of MATLAB's relieff for regression.
_RANK_SCALE = 50.0


@dataclass(kw_only=True, eq=False, repr=False)
class RReliefF(Wrapper):
    """Drop the features with a negative weight. If none is positive, the heaviest stays.

    `instances` training samples are drawn, and each is compared with its `neighbours` nearest. After `fit`,
    `weights_` has each column's weight, and `kept_` the positions of the chosen columns.
    """

    neighbours: int = 10
    instances: int = 1000
    seed: int = 0

    def fit(
        self, X: pd.DataFrame, y: np.ndarray, context: Context, sample_weight: np.ndarray | None = None
    ) -> Self:
        if min(self.neighbours, self.instances) < 1:
            raise InputError(
                f"rrelieff: found neighbours {self.neighbours} and instances {self.instances}. "
                "Both must be at least 1."
            )
        values, target = finite(X)[context.training], np.asarray(y, dtype=float)[context.training]
        columns = Columns.of(values)
        self.weights_ = np.zeros(X.shape[1])
        if len(columns.kept):
            self.weights_[columns.kept] = self._weights(columns.imputed(values), target)
        # A constant column weighs 0 and is of no use, so it cannot be the heaviest.
        heaviest = self.weights_[columns.kept].max(initial=-np.inf)
        self.kept_ = np.flatnonzero((self.weights_ >= 0) | (self.weights_ == heaviest))
        self.model_ = self.fitted(self.features(X, context), y, context, sample_weight)
        return self

    def features(self, X: pd.DataFrame, context: Context) -> pd.DataFrame:
        return X.iloc[:, self.kept_]

    def _weights(self, values: np.ndarray, y: np.ndarray) -> np.ndarray:
        """A feature's mean difference among neighbours whose targets differ, less that where they agree."""
        values, y = values / np.ptp(values, axis=0), y / (np.ptp(y) or 1.0)
        drawn = np.random.default_rng(self.seed).permutation(len(y))[: self.instances]
        k = min(self.neighbours, len(y) - 1)
        search = NearestNeighbors(metric="manhattan", algorithm="brute").fit(values)
        near = search.kneighbors(values[drawn], k + 1, return_distance=False)
        # Among duplicates, a sample need not come first as its own neighbour.
        near = np.take_along_axis(near, np.argsort(near == drawn[:, None], kind="stable"), axis=1)[:, :k]
        influence = np.exp(-((np.arange(1, k + 1) / _RANK_SCALE) ** 2))
        apart = np.abs(y[near] - y[drawn, None])
        differ, agree = influence * apart, influence * (1 - apart)
        if not differ.any() or not agree.any():
            return np.zeros(values.shape[1])
        differences = np.abs(values[near] - values[drawn, None])
        return np.tensordot(differ / differ.sum() - agree / agree.sum(), differences)
