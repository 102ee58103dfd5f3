"""The mean of two models that err differently: MiniROCKET's ridge, and trees on measured features."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor

from bpbench import Context
from bpbench_plugins.estimators.learner import Learner
from bpbench_plugins.estimators.minirocket import MiniRocket

# The ridge's matrix is as wide as the lesser of its rows and columns, so only one of them may exceed this.
LARGEST_SYSTEM = 3024
N_FEATURES = 9072


class _Trees(Learner):
    def build(self, **settings: Any) -> Any:
        kind = ExtraTreesClassifier if self.classify else ExtraTreesRegressor
        return kind(200, min_samples_leaf=5, max_features=0.3, random_state=self.seed, n_jobs=1)


@dataclass(kw_only=True, eq=False, repr=False)
class Blend(BaseEstimator):
    """The mean of MiniROCKET's ridge and 200 extra trees.

    The ridge gets the waveform, with two derivatives, and the trees the rest; both get demographics.
    The ridge alone estimates a sample that has no features for the trees.
    """

    seed: int = 0
    classify: bool = False

    def fit(self, X: pd.DataFrame, y: np.ndarray, context: Context) -> Self:
        for_ridge, for_trees, measured = _parts(X)
        n_features = N_FEATURES if len(X) <= LARGEST_SYSTEM else LARGEST_SYSTEM
        ridge = MiniRocket(n_features=n_features, derivatives=2, **self.get_params())
        self.ridge_ = ridge.fit(for_ridge, y, context)
        rows = context.training[measured[context.training]]
        # One forest for both pressures would choose other splits, so each has its own.
        targets = np.reshape(y, (len(X), -1))[rows].T if len(rows) else []
        self.trees_ = [_Trees(**self.get_params()).fit(for_trees.iloc[rows], target) for target in targets]
        return self

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        for_ridge, for_trees, measured = _parts(X)
        estimates = self.ridge_.predict(for_ridge)
        if self.trees_:
            by_trees = np.column_stack([trees.predict(for_trees) for trees in self.trees_])
            estimates[measured] = (estimates + by_trees.reshape(estimates.shape))[measured] / 2
        return estimates


def _parts(X: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """The ridge's columns, the trees' columns, and whether each row has a feature of its pulse for the trees."""
    extractor = np.array([str(name).partition(".")[0] for name in X.columns], dtype=str)
    for_trees = X.loc[:, extractor != "waveform"]
    for_ridge = X.loc[:, np.isin(extractor, ["waveform", "demographics"])]
    measured = X.loc[:, ~np.isin(extractor, ["waveform", "demographics"])].notna().any(axis=1)
    return for_ridge, for_trees, measured.to_numpy()
