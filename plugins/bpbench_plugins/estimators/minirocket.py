"""A ridge on MiniROCKET's features of the waveform."""

from dataclasses import dataclass
from functools import partial
from typing import Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from bpbench import Context, InputError, Unsuitable
from bpbench_plugins.estimators.convolutions import KERNELS, Convolutions
from bpbench_plugins.estimators.learner import Columns, finite
from bpbench_plugins.estimators.penalised import Linear


@dataclass(kw_only=True, eq=False, repr=False)
class MiniRocket(BaseEstimator):
    """A ridge on convolutions of the waveform, for one target or a column for each of several.

    `n_features` are shared among the waveform and its first `derivatives` differences. Other extractors'
    columns join the ridge as a second block, with the same total variance as the first.
    """

    n_features: int = 2016
    derivatives: Literal[0, 1, 2] = 0
    folds: int = 5
    seed: int = 0
    classify: bool = False

    def __post_init__(self) -> None:
        least = len(KERNELS) * (self.derivatives + 1)
        if self.n_features < least or self.folds < 2:
            raise InputError(
                f"minirocket: found n_features {self.n_features} and folds {self.folds}; "
                f"they must be at least {least} and 2."
            )

    def fit(self, X: pd.DataFrame, y: np.ndarray, context: Context) -> Self:
        self.is_wave_ = np.array([str(name).startswith("waveform.") for name in X.columns], dtype=bool)
        if not self.is_wave_.any():
            raise InputError('minirocket has no waveform to work on. Add the extractor named "waveform".')
        present = self._has_wave(X)
        if not present.any():
            raise Unsuitable("no training sample has a waveform")
        waves, others = self._parts(X, present)
        y, context = np.asarray(y, dtype=float)[present], context.take(present)
        rows, rng = context.training, np.random.default_rng(self.seed)
        each = self.n_features // (self.derivatives + 1)
        self.convolutions_ = [
            Convolutions.of(np.diff(waves[rows], order), each, rng) for order in range(self.derivatives + 1)
        ]
        self.others_ = Columns.of(others[rows])
        blocks = [sum(one.biases.size for one in self.convolutions_), len(self.others_.kept)]
        variances = 1 / np.repeat(blocks, blocks)
        self.target_shape_ = y.shape[1:]
        self.linear_ = Linear.of(
            partial(self._features, waves, others), variances, y.reshape(len(y), -1), context, self.folds
        )
        return self

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        """Estimates; for a class target, the fit to labels of 0 and 1, clipped to that range."""
        present = self._has_wave(X)
        estimates = np.full((len(X), len(self.linear_.weights)), np.nan)
        features = partial(self._features, *self._parts(X, present))
        estimates[present] = self.linear_.predict(features, present.sum())
        estimates = estimates.reshape(len(X), *self.target_shape_)
        return np.clip(estimates, 0, 1) if self.classify else estimates

    def _has_wave(self, X: pd.DataFrame) -> np.ndarray:
        return np.isfinite(X.iloc[:, np.argmax(self.is_wave_)].to_numpy(float))

    def _parts(self, X: pd.DataFrame, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The waveforms of these rows, and their other columns."""
        return X.loc[:, self.is_wave_].to_numpy(np.float32)[rows], finite(X.loc[:, ~self.is_wave_])[rows]

    def _features(self, waves: np.ndarray, others: np.ndarray, rows: np.ndarray) -> np.ndarray:
        shares = [one.transform(np.diff(waves[rows], order)) for order, one in enumerate(self.convolutions_)]
        return np.hstack([*shares, self.others_.standardised(others[rows])], dtype=float)
