"""The best estimate that needs no signal: from demographics, the clock, the phase and the source dataset.

It is a sum of small terms, each fitted to what the earlier ones leave. A term is scaled by how well it predicts
subjects that it was not fitted on, so with few subjects, or nothing to learn, the sum stays a constant.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from bpbench import Context
from bpbench_plugins.baselines.terms import Facts, Term, candidate_terms
from bpbench_plugins.baselines.weighting import (
    discount,
    subject_codes,
    subject_weights,
    thinned,
    weighted_median,
    z_score,
)

FOLDS = 5


@dataclass(kw_only=True, eq=False, repr=False)
class NoSignal(BaseEstimator):
    """Every column of `X` is taken as a fact about the person, such as age. There need be none."""

    classify: bool = False

    def fit(self, X: pd.DataFrame, y: np.ndarray, context: Context) -> Self:
        subject = subject_codes(context)
        rows = thinned(subject, context.seed)
        y, context = np.asarray(y, dtype=float)[rows], context.take(rows)
        self.phases_ = np.unique(context.phase)
        facts = Facts.of(X.iloc[rows], context, self.phases_)
        fits = _Fits(y, subject[rows], context)
        self.level_ = fits.level
        self.terms_: list[Term] = []
        for term in candidate_terms(facts) if fits.can_validate else ():
            coefficients, effects = term.fit(facts, fits.residuals, fits.weights)
            if scale := fits.take(effects, term.chance_z):
                self.terms_.append(replace(term, coefficients=scale * coefficients[-1]))
        if not self.classify:
            self.level_ += fits.shift_to_median()
        return self

    def predict(self, X: pd.DataFrame, context: Context) -> np.ndarray:
        """Estimates, or for a class target the probability of the higher class."""
        estimates = np.full(len(X), self.level_)
        if self.terms_:
            facts = Facts.of(X, context, self.phases_)
            for term in self.terms_:
                estimates += term.predict(facts)
        return np.clip(estimates, 0, 1) if self.classify else estimates


class _Fits:
    """One fit for each inner fold, and last the fit on all rows. They advance together, term by term.

    `weights` and `residuals` have a row for each fit. A fold's own samples have no weight in its fit.
    """

    def __init__(self, y: np.ndarray, subject: np.ndarray, context: Context) -> None:
        groups = subject if context.groups is None else context.groups
        names, self.unit = np.unique(groups, return_inverse=True)
        self.can_validate = len(names) > 2
        n_folds = min(FOLDS, len(names)) if self.can_validate else 0
        fold = np.random.default_rng(context.seed).permutation(len(names))[self.unit] % max(1, n_folds)
        self.held_out = fold, np.arange(len(y))
        self.weight = subject_weights(subject)
        self.weights = np.vstack([self.weight * (fold != np.arange(n_folds)[:, None]), self.weight])
        levels = self.weights @ y / self.weights.sum(axis=1)
        self.level, self.residuals = float(levels[-1]), y - levels[:, None]

    def take(self, effects: np.ndarray, chance_z: float) -> float:
        """Subtract as much of a term's `effects` as held-out samples support, and give that scale."""
        effect, residual = effects[self.held_out], self.residuals[self.held_out]
        agreement = self.weight * effect * residual
        size = self.weight @ effect**2
        if size < 1e-12 or not (kept := discount(z_score(agreement, self.unit), chance_z)):
            return 0.0
        scale = kept * float(min(1.0, agreement.sum() / size))
        self.residuals -= scale * effects
        return scale

    def shift_to_median(self) -> float:
        """How far to move from the mean towards the median, which has the lower MAE on skewed pressures.

        The median is the noisier of the two, so the shift is discounted by its own standard error.
        """
        residual = self.residuals[-1]
        z = abs(z_score(self.weight * np.sign(residual), self.unit))
        return weighted_median(residual, self.weight) * discount(z, 1.0)
