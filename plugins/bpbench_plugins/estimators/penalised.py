"""Ridge regression for thousands of features, with its penalty chosen on grouped inner folds.

All targets share the sums of products. Each gets its own penalty, and the weights that it would get alone.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg.blas import dsymm, dsyr, dsyrk

from bpbench import Context
from bpbench_plugins.estimators.lanczos import solve_shifted

# Added to the features' covariance, whose trace is expected to be about 1.
PENALTIES = np.logspace(-5, 1, 13)
# A feature with a smaller SD in training counts as constant.
LEAST_SD = 1e-6
ROWS_AT_ONCE = 512
# The relative residuals of a solution that only ranks the penalties, and of the one that is kept.
ROUGH, FINE = 1e-7, 1e-11

# Gives a new float64 table of the features at some row positions.
Features = Callable[[np.ndarray], np.ndarray]
Folds = list[tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Linear:
    """A fitted ridge. Each target has a row of `weights`, an intercept and a penalty."""

    weights: np.ndarray
    intercepts: np.ndarray
    penalties: np.ndarray

    @classmethod
    def of(
        cls, features: Features, variances: np.ndarray, targets: np.ndarray, context: Context, folds: int
    ) -> Self:
        """Take the penalty with the least squared error on `context.folds`, then fit `context.training`.

        Each feature is first scaled to its entry in `variances`. `targets` has a column for each target.
        """
        fit = _by_samples if len(targets) <= len(variances) else _by_features
        return cls(*fit(features, variances, targets, context.training, context.folds(folds)))

    def predict(self, features: Features, n_rows: int) -> np.ndarray:
        """A column of estimates for each target."""
        estimates = np.empty((n_rows, len(self.weights)))
        for rows in _chunks(np.arange(n_rows)):
            # Unlike a matrix product, einsum rounds a row in the same way whichever rows come with it.
            estimates[rows] = np.einsum("ij,kj->ik", features(rows), self.weights) + self.intercepts
        return estimates


def _by_samples(
    features: Features, variances: np.ndarray, targets: np.ndarray, training: np.ndarray, folds: Folds
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The dual form, for few rows: one Gram matrix of the samples serves every fold."""
    table = features(np.arange(len(targets)))
    is_training = np.isin(np.arange(len(table)), training)[:, None]
    centre = table.mean(axis=0, where=is_training)
    table -= centre
    scale = _scale(np.einsum("ij,ij,i->j", table, table, is_training[:, 0] / len(training)), variances)
    table *= scale
    gram = table @ table.T

    def centred(rows: np.ndarray, train: np.ndarray) -> np.ndarray:
        """The products of `rows` with `train`, about the mean of `train`."""
        part = gram[np.ix_(rows, train)]
        part -= (np.isin(np.arange(len(gram)), train) @ gram)[train] / len(train)
        part -= part.mean(axis=1, keepdims=True)
        return part

    losses = np.zeros((targets.shape[1], len(PENALTIES)))
    for train, held in folds:
        matrix, across = centred(train, train), centred(held, train)
        for loss, y in zip(losses, targets.T, strict=True):
            mean = y[train].mean()
            duals = solve_shifted(matrix.T, y[train] - mean, PENALTIES * len(train), ROUGH)
            loss += np.sum((across @ duals + (mean - y[held])[:, None]) ** 2, axis=0)

    penalties, matrix = PENALTIES[losses.argmin(axis=1)], centred(training, training)
    means, weights = np.array([y[training].mean() for y in targets.T]), []
    for y, mean, penalty in zip(targets.T, means, penalties, strict=True):
        duals, shifts = np.zeros(len(table)), np.array([penalty * len(training)])
        duals[training] = solve_shifted(matrix.T, y[training] - mean, shifts, FINE)[:, 0]
        weights.append(duals @ table * scale)
    return np.array(weights), means - [centre @ each for each in weights], penalties


@dataclass(frozen=True, eq=False)
class _Sums:
    """Sums over some rows: of the features x, the targets y, x x' (its upper triangle) and y x'."""

    n: int
    x: np.ndarray
    y: np.ndarray
    xx: np.ndarray
    yx: np.ndarray

    @classmethod
    def of(cls, features: Features, origin: np.ndarray, targets: np.ndarray, rows: np.ndarray) -> Self:
        """The features are taken about `origin`, and a few hundred rows are held at a time."""
        width = len(origin)
        x, xx, yx = np.zeros(width), np.zeros((width, width), order="F"), np.zeros((targets.shape[1], width))
        for chunk in _chunks(rows):
            table = features(chunk)
            table -= origin
            x += table.sum(axis=0)
            xx = dsyrk(1.0, table.T, beta=1.0, c=xx, overwrite_c=True)
            yx += [y[chunk] @ table for y in targets.T]
        return cls(len(rows), x, np.array([y[rows].sum() for y in targets.T]), xx, yx)

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(
            self.n + other.n, self.x + other.x, self.y + other.y, self.xx + other.xx, self.yx + other.yx
        )

    def __sub__(self, other: "_Sums") -> "_Sums":
        return _Sums(
            self.n - other.n, self.x - other.x, self.y - other.y, self.xx - other.xx, self.yx - other.yx
        )

    def solve(
        self, scale: np.ndarray, penalties: np.ndarray, tolerance: float
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each target, a column of weights and an intercept for each entry in its row of `penalties`."""
        matrix = dsyr(-1 / self.n, self.x, a=self.xx)
        matrix *= scale
        matrix *= scale[:, None]
        for y, yx, tried in zip(self.y, self.yx, penalties, strict=True):
            right = scale * (yx - y * self.x / self.n)
            weights = scale[:, None] * solve_shifted(matrix, right, tried * self.n, tolerance)
            yield weights, (y - self.x @ weights) / self.n

    def loss(self, target: int, weights: np.ndarray, intercepts: np.ndarray) -> np.ndarray:
        """The squared error of each column of `weights` on these rows, less the sum of y squared."""
        squares = np.sum(weights * dsymm(1.0, self.xx, weights), axis=0)
        squares += intercepts * (2 * self.x @ weights + self.n * intercepts)
        return squares - 2 * (self.yx[target] @ weights + self.y[target] * intercepts)


def _by_features(
    features: Features, variances: np.ndarray, targets: np.ndarray, training: np.ndarray, folds: Folds
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The primal form, for many rows. It reads each row once, and keeps only each fold's sums."""
    # Sums about a point near the mean lose no digits when they are centred.
    origin = features(training[:: len(training) // 32 + 1]).mean(axis=0)
    means = np.array([y[training].mean() for y in targets.T])
    targets = targets - means
    parts = [_Sums.of(features, origin, targets, held) for _, held in folds]
    # Either the folds share out the training rows, or the only fold is the protocol's validation part.
    apart = len(training) < len(targets)
    whole = _Sums.of(features, origin, targets, training) if apart else sum(parts[1:], parts[0])
    scale = _scale(whole.xx.diagonal() / whole.n - (whole.x / whole.n) ** 2, variances)

    losses = np.zeros((len(means), len(PENALTIES)))
    for held in parts:
        train = whole if apart else whole - held
        for target, fitted in enumerate(train.solve(scale, np.tile(PENALTIES, (len(means), 1)), ROUGH)):
            losses[target] += held.loss(target, *fitted)

    penalties = PENALTIES[losses.argmin(axis=1)]
    best = [
        (weights[:, 0], intercepts[0]) for weights, intercepts in whole.solve(scale, penalties[:, None], FINE)
    ]
    intercepts = means + [intercept - origin @ weights for weights, intercept in best]
    return np.array([weights for weights, _ in best]), intercepts, penalties


def _scale(found: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The factors that turn the variances `found` into those `wanted`; 0 for a constant feature."""
    return np.sqrt(wanted / np.where(found > LEAST_SD**2, found, np.inf))


def _chunks(rows: np.ndarray) -> Iterator[np.ndarray]:
    return (rows[start : start + ROWS_AT_ONCE] for start in range(0, len(rows), ROWS_AT_ONCE))
