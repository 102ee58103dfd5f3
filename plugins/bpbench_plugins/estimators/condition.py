"""A normalisation and filters for each feature: Radha et al. 2019 (doi:10.1088/1361-6579/ab030e), 3.2.4."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import pandas as pd
from numba import njit
from scipy.special import boxcox

from bpbench import Context, InputError
from bpbench_plugins.estimators.learner import Columns, finite
from bpbench_plugins.estimators.wrapper import Wrapper

NORMALISATIONS = ("z-score", "min-max", "box-cox", "quantile", "winsor")
FILTERS = ("low-pass", "high-pass", "mean", "median", "sd")
_POWERS = np.array([-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0])
_ROUNDING = 1e-9


@dataclass(kw_only=True, eq=False, repr=False)
class Condition(Wrapper):
    """Give each feature the normalisation, then the filters, that correlate best with the training target.

    With `within` "recording", features are normalised and centred in each recording, which uses no
    reference. With "training" they are normalised by the training samples. "auto" is the first for a
    relative target and the second for any other. `spans` are the filters' lengths, in median steps between
    training samples. Up to `keep` filters that improve on the unfiltered feature replace it.

    After `fit`, `names_` lists the features that vary, `normalisations_` the choice for each, and `filters_`
    the columns that they become, as (feature, filter, span_s).
    """

    within: Literal["auto", "recording", "training"] = "auto"
    spans: list[float] | tuple[float, ...] = (3, 7)
    keep: int = 2

    def fit(
        self, X: pd.DataFrame, y: np.ndarray, context: Context, sample_weight: np.ndarray | None = None
    ) -> Self:
        if self.keep < 0 or min(self.spans, default=1) <= 0:
            raise InputError(
                f"condition: found spans {self.spans} and keep {self.keep}. Both must be positive."
            )
        self.by_recording_ = self.within == "recording" or (self.within == "auto" and context.relative)
        rows = context.training
        self._choose(X.iloc[rows], np.asarray(y, dtype=float)[rows], context.take(rows))
        self.model_ = self.fitted(self.features(X, context), y, context, sample_weight)
        return self

    def predict(self, X: pd.DataFrame, context: Context) -> np.ndarray:
        return super().predict(X, context) if len(X) else np.empty(0)

    def features(self, X: pd.DataFrame, context: Context) -> pd.DataFrame:
        values = finite(X)[:, self.columns_.kept]
        for kind in NORMALISATIONS:
            chosen = np.flatnonzero(self.normalisations_ == kind)
            if len(chosen):
                values[:, chosen] = self._normalised(values, chosen, kind, context)
        result = np.empty((len(X), len(self.filters_)))
        position = {name: i for i, name in enumerate(self.names_)}
        for kind, span_s in {choice[1:] for choice in self.filters_}:
            at = [i for i, choice in enumerate(self.filters_) if choice[1:] == (kind, span_s)]
            features = [position[self.filters_[i][0]] for i in at]
            result[:, at] = self._filtered(values[:, features], kind, span_s, context)
        names = [f"{name}.{kind}_{span_s:g}s" if kind else name for name, kind, span_s in self.filters_]
        return pd.DataFrame(result, index=X.index, columns=names) if names else X

    def _choose(self, X: pd.DataFrame, y: np.ndarray, context: Context) -> None:
        values = finite(X)
        self.columns_ = Columns.of(values)
        self.names_ = names = X.columns[self.columns_.kept].tolist()
        self.training_ = None if self.by_recording_ else self.columns_.imputed(values)
        values = values[:, self.columns_.kept]

        normal, best = np.zeros_like(values), np.full(len(names), -1.0)
        chosen = np.zeros(len(names), dtype=int)
        for number, kind in enumerate(NORMALISATIONS if names else ()):
            candidate = self._normalised(values, np.arange(len(names)), kind, context)
            score = _correlation(candidate, y)
            wins = score > best + _ROUNDING
            normal[:, wins], best[wins], chosen[wins] = candidate[:, wins], score[wins], number
        self.normalisations_ = np.array(NORMALISATIONS)[chosen]

        step_s = _median_step_s(context)
        options = [(kind, span * step_s) for span in dict.fromkeys(self.spans) for kind in FILTERS if step_s]
        scores = np.array([_correlation(self._filtered(normal, *option, context), y) for option in options])
        self.filters_: list[tuple[str, str, float]] = []
        for name, unfiltered, score in zip(
            names, best, scores.reshape(len(options), len(names)).T, strict=True
        ):
            better = [i for i in np.argsort(-score, kind="stable") if score[i] > unfiltered + _ROUNDING]
            self.filters_ += [(name, *options[i]) for i in better[: self.keep]] or [(name, "", 0.0)]

    def _normalised(self, values: np.ndarray, columns: np.ndarray, kind: str, context: Context) -> np.ndarray:
        values = values[:, columns]
        if self.training_ is not None:
            values = np.where(np.isnan(values), self.columns_.median[columns], values)
            return normalise(values, self.training_[:, columns], kind)
        recordings = pd.DataFrame(values).groupby(context.recording)
        values = np.nan_to_num(np.where(np.isnan(values), recordings.transform("median"), values))
        result = np.zeros_like(values)
        for rows in recordings.indices.values():
            if len(rows) > 1:
                part = normalise(values[rows], values[rows], kind)
                result[rows] = part - part.mean(axis=0)
        return result

    def _filtered(self, values: np.ndarray, kind: str, span_s: float, context: Context) -> np.ndarray:
        if not kind:
            return values
        values = filtered(values, context, kind, span_s)
        if self.by_recording_:
            return values - pd.DataFrame(values).groupby(context.recording).transform("mean").to_numpy()
        return values


def normalise(values: np.ndarray, reference: np.ndarray, kind: str) -> np.ndarray:
    """Each column of `values` on the scale that the same column of `reference` sets. Neither holds NaN."""
    if kind == "quantile":
        ranks = [
            np.searchsorted(known, column, "left") + np.searchsorted(known, column, "right")
            for known, column in zip(np.sort(reference.T), values.T, strict=True)
        ]
        return np.transpose(ranks) / (2 * len(reference))
    if kind == "min-max":
        return (values - reference.min(axis=0)) / _scale(np.ptp(reference, axis=0), reference)
    if kind == "winsor":
        low, high = np.quantile(reference, [0.05, 0.95], axis=0)
        values, reference = np.clip(values, low, high), np.clip(reference, low, high)
    elif kind == "box-cox":
        values, reference = _box_cox(values, reference)
    return (values - reference.mean(axis=0)) / _scale(reference.std(axis=0), reference)


def _scale(spread: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Dividing by this sends a column that varies by rounding error alone to 0."""
    return np.where(spread > _ROUNDING * np.abs(reference).max(axis=0), spread, np.inf)


def _box_cox(values: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both arrays under the likeliest of `_POWERS`, after shifting the reference's minimum to 1 SD."""
    low, sd = reference.min(axis=0), _scale(reference.std(axis=0), reference)
    values, reference = 1 + np.maximum(values - low, 0) / sd, 1 + (reference - low) / sd
    logs = np.log(reference)
    variances = [np.var(reference**power / power if power else logs, axis=0) for power in _POWERS]
    likelihood = np.outer(_POWERS - 1, logs.mean(axis=0)) - np.log(np.maximum(variances, 1e-300)) / 2
    power = _POWERS[likelihood.argmax(axis=0)]
    return boxcox(values, power), boxcox(reference, power)


def filtered(values: np.ndarray, context: Context, kind: str, span_s: float) -> np.ndarray:
    """Filter each column within each recording, centred and by the clock, so samples may be uneven.

    The rolling filters cover `span_s`. The low-pass is a first-order Butterworth with a cut-off of
    1 / `span_s`, run both ways: its impulse response is exp(-2 pi |t| / span_s).
    """
    order = np.lexsort((context.time_s, context.recording))
    result = np.empty_like(values)
    recording, time_s = context.recording[order].astype(np.int64), context.time_s[order].astype(float)
    result[order] = _filter(np.ascontiguousarray(values[order]), recording, time_s, kind, float(span_s))
    return result


@njit(cache=True)
def _filter(x: np.ndarray, recording: np.ndarray, time_s: np.ndarray, kind: str, span_s: float) -> np.ndarray:
    """`filtered` for rows that are in order of recording and time."""
    high_pass, median, sd = kind == "high-pass", kind == "median", kind == "sd"
    butterworth = high_pass or kind == "low-pass"
    reach_s = 1.5 * span_s if butterworth else span_s / 2
    out, ordered = np.zeros_like(x), np.empty(len(x))
    first = stop = 0
    for i in range(len(x)):
        while recording[first] != recording[i] or time_s[first] < time_s[i] - reach_s:
            first += 1
        while stop < len(x) and recording[stop] == recording[i] and time_s[stop] <= time_s[i] + reach_s:
            stop += 1
        n = stop - first
        weights = np.ones(n)
        if butterworth:
            weights = np.exp(-2 * np.pi * np.abs(time_s[first:stop] - time_s[i]) / span_s)
        weights /= weights.sum()
        for j in range(x.shape[1]):
            mean = square = 0.0
            for k in range(n):
                # Differences from the centre make a constant stretch come out exactly.
                difference = x[first + k, j] - x[i, j]
                mean += weights[k] * difference
                square += weights[k] * difference**2
                if median:  # an insertion sort, which is quickest for so few values
                    at = k
                    while at and ordered[at - 1] > difference:
                        ordered[at] = ordered[at - 1]
                        at -= 1
                    ordered[at] = difference
            if median:
                out[i, j] = x[i, j] + (ordered[(n - 1) // 2] + ordered[n // 2]) / 2
            elif sd:
                out[i, j] = np.sqrt(max(square - mean**2, 0.0))
            else:
                out[i, j] = -mean if high_pass else x[i, j] + mean
    return out


def _median_step_s(context: Context) -> float:
    """The median time between neighbouring samples; 0 where no recording has two."""
    steps = pd.Series(context.time_s).groupby(context.recording).diff()
    return float(steps[steps > 0].median()) if (steps > 0).any() else 0.0


def _correlation(values: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The size of Pearson's r between each column and `y`; 0 where it is undefined."""
    spread = values.std(axis=0) * y.std()
    return np.abs((y - y.mean()) @ values) / len(y) / np.where(spread > _ROUNDING, spread, np.inf)
