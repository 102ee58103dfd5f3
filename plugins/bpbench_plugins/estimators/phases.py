"""Steps that treat each phase on its own, after Hayashi et al. 2023 (doi:10.3390/s23177399)."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from bpbench import Context, InputError, Unsuitable
from bpbench_plugins.estimators.wrapper import Wrapper, if_model_adapts, with_own_checkpoints


@dataclass(kw_only=True, eq=False, repr=False)
class QualityGate(Wrapper):
    """Abstain on samples whose `column` is missing or below a threshold, and train on the others.

    A phase's threshold rejects a share of its training samples: `reject_in[phase]`, or else `reject`. A
    phase with fewer than `min_samples` of them takes the threshold that rejects `reject` of all training
    samples. The wrapped estimator does not get `column`.
    """

    column: str = "skewness.sqi"
    reject: float = 0.2
    reject_in: dict[str, float] | None = None
    min_samples: int = 30

    def fit(
        self, X: pd.DataFrame, y: np.ndarray, context: Context, sample_weight: np.ndarray | None = None
    ) -> Self:
        shares = self.reject_in or {}
        for share in (self.reject, *shares.values()):
            if not 0 <= share < 1:
                raise InputError(
                    f"quality-gate: cannot reject a share of {share}. Give one from 0 to below 1."
                )
        if self.column not in X:
            raise InputError.unknown("column", self.column, X.columns, "quality-gate")
        rows = context.training
        quality = pd.Series(X[self.column].to_numpy()[rows], index=context.phase[rows]).dropna()
        if quality.empty:
            raise Unsuitable(f"no training sample has a value of {self.column}")
        self.threshold_ = _threshold(quality, self.reject)
        self.thresholds_ = {
            str(phase): _threshold(values, shares.get(phase, self.reject))
            for phase, values in quality.groupby(level=0)
            if len(values) >= self.min_samples
        }
        accepted = self._accepted(X, context)
        self.model_ = self.fitted(self.features(X, context), y, context, sample_weight, accepted)
        return self

    def features(self, X: pd.DataFrame, context: Context) -> pd.DataFrame:
        return X.drop(columns=self.column)

    def predict(self, X: pd.DataFrame, context: Context) -> np.ndarray:
        estimates, rows = _abstentions(len(X), context), self._accepted(X, context)
        if len(rows):
            estimates[rows] = super().predict(X.iloc[rows], context.take(rows))
        return estimates

    @if_model_adapts
    def adapt(self, X: pd.DataFrame, y: np.ndarray, context: Context) -> Self:
        """Let the wrapped model calibrate itself on those of a subject's samples that pass the gate."""
        rows = self._accepted(X, context)
        return super().adapt(X.iloc[rows], y[rows], context.take(rows)) if len(rows) else self

    def _accepted(self, X: pd.DataFrame, context: Context) -> np.ndarray:
        thresholds = [self.thresholds_.get(phase, self.threshold_) for phase in context.phase]
        return np.flatnonzero(X[self.column].to_numpy() >= thresholds)


def _abstentions(n: int, context: Context) -> np.ndarray:
    return np.full((n, 2) if context.joint else n, np.nan)


def _threshold(quality: pd.Series, share: float) -> float:
    return float(quality.quantile(share)) if share else -np.inf


@dataclass(kw_only=True, eq=False, repr=False)
class ByPhase(Wrapper):
    """A model for each phase that has `min_samples` training samples, from two subjects or more.

    One more model, fitted on all samples, serves every other phase. Without phases it is the only one.
    """

    min_samples: int = 100

    def fit(
        self, X: pd.DataFrame, y: np.ndarray, context: Context, sample_weight: np.ndarray | None = None
    ) -> Self:
        self.model_ = self.fitted(X, y, with_own_checkpoints(context, "all-phases"), sample_weight)
        self.models_: dict[str, Any] = {}
        for number, phase in enumerate(sorted(set(context.phase.tolist()) - {""})):
            rows = np.flatnonzero(context.phase == phase)
            training = np.intersect1d(rows, context.training)
            several = context.groups is None or len(set(context.groups[training])) > 1
            if len(rows) < len(X) and len(training) >= self.min_samples and several:
                own = with_own_checkpoints(context, f"phase-{number}")
                self.models_[phase] = self.fitted(X, y, own, sample_weight, rows)
        return self

    def predict(self, X: pd.DataFrame, context: Context) -> np.ndarray:
        estimates = _abstentions(len(X), context)
        served = [(model, context.phase == phase) for phase, model in self.models_.items()]
        for model, rows in [*served, (self.model_, ~np.isin(context.phase, list(self.models_)))]:
            if rows.any():
                estimates[rows] = context.take(rows).predict(model, X.iloc[rows])
        return estimates

    @if_model_adapts
    def adapt(self, X: pd.DataFrame, y: np.ndarray, context: Context) -> Self:
        """Let every model calibrate itself on all of a subject's samples, which are often of one phase."""
        self.models_ = {phase: context.adapt(model, X, y) for phase, model in self.models_.items()}
        return super().adapt(X, y, context)
