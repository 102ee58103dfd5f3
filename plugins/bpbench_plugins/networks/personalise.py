"""A step that adapts a network's last layer to one subject, as far as that helped the training subjects."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from bpbench import Context, InputError
from bpbench_plugins.networks.estimators import WaveformNetwork

# Each pair is a share of the offset and a strength of the fine-tuning. Of equal ones, the first is taken.
_SHARES, _STRENGTHS = np.linspace(0, 1, 11), (0.0, 0.1, 0.3, 1.0, 3.0, 10.0)
_CHOICES = np.array([(share, strength) for strength in _STRENGTHS for share in _SHARES])
_ROWS_FOR_SCALE = 512


@dataclass(kw_only=True, eq=False, repr=False)
class Personalise(BaseEstimator):
    """Adds a share of the calibration's offset to the bias, then fine-tunes the last layer's weights by a ridge.

    `shares_` and `strengths_` hold, for each output, the choice with the least error on the training subjects.
    They are judged by networks that were fitted without them, in `folds` parts. With no calibration, this
    step changes nothing.
    """

    estimator: Any
    folds: int = 2

    def __post_init__(self) -> None:
        if not isinstance(self.estimator, WaveformNetwork):
            raise InputError("personalise works on a network's last layer. Make it the last step before one.")
        if self.folds < 2:
            raise InputError(f"folds is {self.folds}. It must be at least 2.")

    def fit(
        self, X: pd.DataFrame, y: np.ndarray, context: Context, sample_weight: np.ndarray | None = None
    ) -> Self:
        calibrated = context.calibration is not None and (context.calibration >= 0).any()
        folds = context.folds(self.folds) if calibrated else []
        weights = np.ones(len(X)) if sample_weight is None else sample_weight

        def fitted(rows: np.ndarray, stage: int, **settings: int) -> WaveformNetwork:
            def progress(done: int, total: int) -> None:
                context.progress(stage * total + done, (1 + len(folds)) * total)

            network = clone(self.estimator).set_params(**settings)
            own = replace(context.take(rows), progress=progress)
            return own.fit(network, X.iloc[rows], y[rows], sample_weight=weights[rows])

        self.model_ = fitted(np.arange(len(X)), 0)
        self.centre_, self.scale_ = _centre_and_scale(self.model_, X, context, context.training)
        # An inner network gets as many epochs as the final one, and so fewer steps.
        steps_a_sample = self.model_.steps(self.model_.n_samples_) / len(context.training)
        errors = []
        for stage, (train, held) in enumerate(folds, start=1):
            network = fitted(train, stage, max_steps=math.ceil(steps_a_sample * len(train)))
            centre, scale = _centre_and_scale(network, X, context, train)
            estimates, embeddings = network.embed(X.iloc[held], context.take(held))
            residuals = y[held].reshape(estimates.shape) - estimates
            errors += _subject_errors(residuals, (embeddings - centre) / scale, context.take(held))
        n_outputs = 2 if context.joint else 1
        if errors:
            self.shares_, self.strengths_ = _CHOICES[np.mean(errors, axis=0).argmin(axis=0)].T
        else:
            self.shares_, self.strengths_ = np.ones(n_outputs), np.zeros(n_outputs)
        self.bias_, self.slopes_ = np.zeros(n_outputs), np.zeros((len(self.centre_), n_outputs))
        return self

    def adapt(self, X: pd.DataFrame, y: np.ndarray, context: Context) -> Self:
        estimates, embeddings = self._embed(X, context)
        residuals = y.reshape(estimates.shape) - estimates
        known = np.isfinite(residuals).all(axis=1)
        if known.any():
            self.bias_, self.slopes_ = _change(
                residuals[known], embeddings[known], self.shares_, self.strengths_
            )
        return self

    def predict(self, X: pd.DataFrame, context: Context) -> np.ndarray:
        estimates, embeddings = self._embed(X, context)
        # Unlike a matrix product, einsum rounds each row in the same way for any number of rows.
        estimates = estimates + self.bias_ + np.einsum("ne,eo->no", embeddings, self.slopes_)
        return estimates if context.joint else estimates[:, 0]

    def _embed(self, X: pd.DataFrame, context: Context) -> tuple[np.ndarray, np.ndarray]:
        estimates, embeddings = self.model_.embed(X, context)
        return estimates, (embeddings - self.centre_) / self.scale_


def _centre_and_scale(
    network: WaveformNetwork, X: pd.DataFrame, context: Context, train: np.ndarray
) -> tuple[np.ndarray, float]:
    """What gives the training embeddings a mean of 0 and a mean squared length of 1, in any network."""
    rows = train[:: -(-len(train) // _ROWS_FOR_SCALE)]
    embeddings = network.embed(X.iloc[rows], context.take(rows))[1]
    return np.nanmean(embeddings, axis=0), float(np.sqrt(np.nanvar(embeddings, axis=0).sum())) or 1.0


def _change(
    residuals: np.ndarray, embeddings: np.ndarray, shares: np.ndarray, strengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The changes to the bias and the weights, for each column of a calibration's residuals.

    The weights minimise `strength` times the mean squared residual that is left, plus their squared length.
    """
    bias = shares * residuals.mean(axis=0)
    left, singular, right = np.linalg.svd(embeddings, full_matrices=False)
    gains = strengths * singular[:, None] / (strengths * singular[:, None] ** 2 + len(residuals))
    return bias, right.T @ (gains * (left.T @ (residuals - bias)))


def _subject_errors(residuals: np.ndarray, embeddings: np.ndarray, context: Context) -> list[np.ndarray]:
    """Each subject's mean absolute error after calibration, as (choice, output)."""
    assert context.calibration is not None and context.calibrates is not None and context.subject is not None
    known = np.flatnonzero(np.isfinite(residuals).all(axis=1) & (context.calibration >= 0))
    shares, strengths = np.repeat(
        _CHOICES, residuals.shape[1], axis=0
    ).T  # a column for each choice and output
    errors = defaultdict(list)
    for (subject, _), group in pd.Series(known).groupby([context.subject[known], context.calibration[known]]):
        rows = group.to_numpy()
        given, columns = context.calibrates[rows], np.tile(residuals[rows], len(_CHOICES))
        if given.any() and not given.all():
            bias, slopes = _change(columns[given], embeddings[rows[given]], shares, strengths)
            errors[subject].append(columns[~given] - bias - embeddings[rows[~given]] @ slopes)
    return [np.abs(np.vstack(each)).mean(axis=0).reshape(len(_CHOICES), -1) for each in errors.values()]
