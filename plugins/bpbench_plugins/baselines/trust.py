"""A step that learns how much of a calibration's offset to apply.

One reading holds a subject's lasting difference from the model, and also the noise of that moment. Subtracting
all of it can be worse than no calibration.
"""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from bpbench import Context, InputError
from bpbench_plugins.baselines.weighting import subject_codes, subject_weights, thinned, z_score

SHARES = np.linspace(0, 1, 21)
# The share may fade over one of these quantiles of the time since calibration.
FADE_QUANTILES = (0.1, 0.5)


@dataclass(frozen=True)
class Share:
    """The share of the offset to apply: `first` just after calibration, fading to `last` over `fade_s`."""

    first: float = 1.0
    last: float = 1.0
    fade_s: float = 1.0

    def at(self, since_s: np.ndarray) -> np.ndarray:
        return self.last + (self.first - self.last) * np.exp(-since_s / self.fade_s)


@dataclass(kw_only=True, eq=False, repr=False)
class TrustCalibration(BaseEstimator):
    """Calibrate each training subject as a test subject would be, and keep the share with the least MAE.

    The errors come from `folds` inner refits, or with `folds = 0` from the final model, which costs no fit
    but misjudges a model that memorises its training subjects. With `fades`, the share may fall with the
    time since calibration. The step replaces any `adapt` of the wrapped estimator. Under a protocol with no
    calibration it changes nothing.
    """

    estimator: Any
    folds: int = 3
    fades: bool = True

    def fit(
        self, X: pd.DataFrame, y: np.ndarray, context: Context, sample_weight: np.ndarray | None = None
    ) -> Self:
        if self.folds < 0 or self.folds == 1:
            raise InputError(f"trust-calibration: folds is {self.folds}. Give 0, or at least 2.")
        y = np.asarray(y)
        self.model_ = self._fitted(X, y, context, sample_weight)
        self.offset_: np.ndarray | None = None
        self.shares_ = [Share()] * (2 if context.joint else 1)
        if context.calibration is not None and context.calibrates is not None:
            errors = (self._training_estimates(X, y, context, sample_weight) - y).reshape(len(y), -1)
            self.shares_ = [self._share(column, context) for column in errors.T]
        return self

    def adapt(self, X: pd.DataFrame, y: np.ndarray, context: Context) -> Self:
        """Note the model's mean error on these samples. If it abstains on all, it stays uncalibrated."""
        errors = (context.predict(self.model_, X) - y).reshape(len(y), -1)
        self.offset_ = np.nansum(errors, axis=0) / np.maximum(1, np.isfinite(errors).sum(axis=0))
        self.recording_, self.time_s_ = int(context.recording[-1]), float(context.time_s[-1])
        return self

    def predict(self, X: pd.DataFrame, context: Context) -> np.ndarray:
        estimates = context.predict(self.model_, X)
        if self.offset_ is None:
            return estimates
        since_s = _since_s(context.recording, context.time_s, self.recording_, self.time_s_)
        shares = np.column_stack([share.at(since_s) for share in self.shares_])
        return estimates - (shares * self.offset_).reshape(estimates.shape)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Copies share the wrapped model, which may be large: neither `adapt` nor `fit` changes it in place."""
        return copy(self)

    def _fitted(self, X: pd.DataFrame, y: np.ndarray, context: Context, weights: np.ndarray | None) -> Any:
        keywords = {} if weights is None else {"sample_weight": weights}
        return context.fit(clone(self.estimator, safe=False), X, y, **keywords)

    def _training_estimates(
        self, X: pd.DataFrame, y: np.ndarray, context: Context, weights: np.ndarray | None
    ) -> np.ndarray:
        if not self.folds or len(np.unique(subject_codes(context))) < 2:
            return context.predict(self.model_, X)
        estimates = np.full(y.shape, np.nan)
        for at, (train, held) in enumerate(context.folds(self.folds)):
            folder = context.checkpoints and context.checkpoints / f"trust-{at}"
            inner = replace(context.take(train), checkpoints=folder)
            model = self._fitted(X.iloc[train], y[train], inner, None if weights is None else weights[train])
            estimates[held] = context.take(held).predict(model, X.iloc[held])
        return estimates

    def _share(self, errors: np.ndarray, context: Context) -> Share:
        trial = _Trial.of(errors, context)
        if not len(trial.error):
            return Share()
        losses = [trial.losses(Share(share, share)).sum() for share in SHARES]
        level = float(SHARES[np.argmin(losses)])
        steady, timed = Share(level, level), trial.since_s[np.isfinite(trial.since_s)]
        if not self.fades or not len(timed):
            return steady
        fading = [trial.fading(max(1.0, float(each))) for each in np.quantile(timed, FADE_QUANTILES)]
        best = min(fading, key=lambda share: trial.losses(share).sum())
        # Two more parameters always fit better, so the gain must be clear across subjects.
        return best if z_score(trial.losses(steady) - trial.losses(best), trial.subject) > 1 else steady


@dataclass(frozen=True, eq=False)
class _Trial:
    """The training rows that would be tested, each with its error and the offset of its calibration."""

    error: np.ndarray
    offset: np.ndarray
    since_s: np.ndarray
    subject: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, errors: np.ndarray, context: Context) -> Self:
        calibration, calibrates = np.asarray(context.calibration), np.asarray(context.calibrates)
        known = np.isfinite(errors) & (calibration >= 0)
        given, size = np.flatnonzero(known & calibrates), calibration.max(initial=0) + 1
        counts = np.bincount(calibration[given], minlength=size)
        offsets = np.bincount(calibration[given], errors[given], size) / np.maximum(counts, 1)
        last = np.zeros(size, dtype=int)
        np.maximum.at(last, calibration[given], given)

        subject = subject_codes(context)
        rows = np.flatnonzero(known & ~calibrates & (counts[calibration] > 0))
        rows = rows[thinned(subject[rows], context.seed)]
        source, recording, time_s = last[calibration[rows]], context.recording, context.time_s
        since_s = _since_s(recording[rows], time_s[rows], recording[source], time_s[source])
        weight = subject_weights(subject[rows])
        return cls(errors[rows], offsets[calibration[rows]], since_s, subject[rows], weight)

    def losses(self, share: Share) -> np.ndarray:
        applied = share.last if share.first == share.last else share.at(self.since_s)
        return self.weight * np.abs(self.error - applied * self.offset)

    def fading(self, fade_s: float) -> Share:
        """The first and last share with the least absolute error, by reweighted least squares."""
        fresh = np.exp(-self.since_s / fade_s)
        design = np.array([fresh, 1 - fresh]) * self.offset
        weight = self.weight
        for _ in range(6):
            weighted = design * weight
            shares = np.linalg.lstsq(weighted @ design.T, weighted @ self.error)[0]
            weight = self.weight / np.maximum(np.abs(self.error - shares @ design), 0.5)
        first, last = np.clip(shares, 0, 1).tolist()
        return Share(first, min(first, last), fade_s)


def _since_s(recording: np.ndarray, time_s: np.ndarray, given_in: Any, given_at_s: Any) -> np.ndarray:
    """Seconds since the calibration. It counts as long ago in another recording, or with no clock."""
    since_s = np.abs(time_s - given_at_s)
    return np.where((recording == given_in) & np.isfinite(since_s), since_s, np.inf)
