"""The checks of an estimator or a step."""

from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import cloudpickle
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from bpbench.authoring.checks import CannotCheck, Check, importing, require, require_same
from bpbench.authoring.methods import parts
from bpbench.authoring.specimens import Rows, feature_rows, pulse
from bpbench.errors import InputError, Unsuitable
from bpbench.method_file import MethodSpec
from bpbench.methods.features import prefixes
from bpbench.methods.models import build_model
from bpbench.methods.resolved import ConfiguredPlugin, window_settings
from bpbench.plugin import Estimator, Extractor, resolve
from bpbench.registry import Registry
from bpbench.settings import parameters

# Single-precision sums depend on the size of a batch in their last digits.
_BATCH_RTOL, _BATCH_ATOL = 1e-5, 1e-5


def estimator_checks(plugin: Estimator, plugins: Registry) -> Iterator[Check]:
    trial = _Trial(plugin, plugins)
    yield importing(plugin, plugins)
    yield Check(
        "fit",
        trial.start,
        "it to fit a table of finite features, and give one estimate for each row",
        "Return an unfitted model with fit(X, y) and predict(X). X is a DataFrame.",
        gate=True,
    )
    yield Check(
        "pressures",
        partial(trial.serves, classify=False),
        "finite estimates of a pressure",
        "Predict mmHg, with NaN only to abstain, or raise Unsuitable.",
    )
    yield Check(
        "classes",
        partial(trial.serves, classify=True),
        "probabilities of the higher class",
        "With `classify`, predict from 0 to 1 or offer predict_proba, or raise Unsuitable.",
    )
    yield Check(
        "inputs unmodified",
        trial.unmodified,
        "X, y and the context to be left as they were",
        "Copy them before you change them.",
    )
    yield Check(
        "other recordings",
        trial.independent,
        "the same estimates for a recording alone as among others",
        "Learn scales and fill values in fit, and smooth only within one `context.recording`.",
    )
    yield Check(
        "missing values",
        trial.missing_values,
        "estimates from features with NaN, a constant column and an empty one",
        "Put an imputer in a pipeline, as in make_pipeline(SimpleImputer(), model), and never divide by an SD of 0.",
    )
    yield Check(
        "determinism",
        trial.deterministic,
        "the same estimates from a second fit with the same seed",
        "Take a `seed` argument, draw all random numbers from it, and keep nothing between models.",
    )
    yield Check(
        "pickling",
        lambda: cloudpickle.loads(cloudpickle.dumps(plugin)),
        "it to survive pickling to a worker",
        'Hold no open file or lock, or give the function by its address, "module:name".',
    )


class _Ridge(BaseEstimator):
    """What a step wraps. It takes all that a step may pass on, and its estimates follow its features."""

    def __init__(self, classify: bool = False) -> None:
        self.classify = classify

    def fit(self, X: pd.DataFrame, y: np.ndarray, sample_weight: np.ndarray | None = None) -> Self:
        values, weights = np.nan_to_num(X), np.ones(len(X)) if sample_weight is None else sample_weight
        self.centre_, self.mean_ = values.mean(axis=0), np.average(y, weights=weights)
        weighted = (values - self.centre_).T * weights
        gram = weighted @ (values - self.centre_) + np.eye(len(self.centre_))
        self.slopes_ = np.linalg.solve(gram, weighted @ (y - self.mean_))
        return self

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        estimates = self.mean_ + (np.nan_to_num(X) - self.centre_) @ self.slopes_
        return np.clip(estimates, 0, 1) if self.classify else estimates


@dataclass(eq=False)
class _Fit:
    """A model fitted as a run fits it. `modified` names the inputs that it has changed."""

    models: list[ConfiguredPlugin[Estimator]]
    rows: Rows
    classify: bool
    modified: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.windows = window_settings([part.plugin for part in self.models], None, None, "the check")
        self.models = list(map(_shortened, self.models))
        self.phased = any("phase" in part.plugin.inputs for part in self.models)
        if self.windows:
            self.rows = self.rows.with_windows(self.windows)
        context = self.rows.training_context(self.classify, self.phased)
        self.model = build_model(self.models, self.classify, context.seed, self.windows is not None)
        self._call(context, "fit", X=self.rows.X.iloc[self.rows.training], y=self.rows.target(self.classify))
        self.estimates = self.predict(self.rows.test)

    def predict(self, at: np.ndarray) -> np.ndarray:
        context = self.rows.context(at, self.classify, self.phased)
        estimates = self._call(context, "predict", X=self.rows.X.iloc[at])
        require(len(estimates) == len(at), f"it gave {len(estimates)} estimates for {len(at)} rows")
        return estimates.copy()

    def require_sound(self) -> None:
        require(not np.isnan(self.estimates).all(), "every estimate was NaN")
        require(not np.isinf(self.estimates).any(), "an estimate was infinite")
        if self.classify:
            low, high = np.nanmin(self.estimates), np.nanmax(self.estimates)
            require(low >= -1e-6 and high <= 1 + 1e-6, f"its estimates ran from {low:.3g} to {high:.3g}")

    def _call(self, context: Any, action: str, X: pd.DataFrame, **more: np.ndarray) -> Any:
        before = {"X": X.reset_index(drop=True), **more}
        given, own = deepcopy(before), deepcopy(context)
        result = getattr(own, action)(self.model, **given)
        before |= {f"context.{name}": value for name, value in vars(context).items()}
        given |= {f"context.{name}": value for name, value in vars(own).items()}
        for name, value in before.items():
            now = given[name]
            if not (value.equals(now) if isinstance(value, pd.DataFrame) else np.array_equal(value, now)):
                self.modified.add(f"{name} in {action}")
        return result


class _Trial:
    """The checks of one estimator share its fits: one for each kind of target that it serves."""

    def __init__(self, plugin: Estimator, plugins: Registry) -> None:
        self.plugin, self.plugins = plugin, plugins
        self.fits: list[_Fit] = []

    def start(self) -> None:
        """Fit it with its defaults. If it needs settings or certain columns, fit it as a method has it."""
        alone = [ConfiguredPlugin(self.plugin, {}, False, "", self.plugin.name)]
        if "estimator" in parameters(resolve(self.plugin.function)):
            alone.append(ConfiguredPlugin(Estimator("specimen", _Ridge), {}, False, "", "specimen"))
        attempts = [partial(self._fit_either, alone, feature_rows())] + [
            partial(self._fit_as_in, method)
            for method in self.plugins.methods.values()
            if any(part.name == self.plugin.name for part in (*method.steps, method.estimator))
        ]
        errors: list[Exception] = []
        for attempt in attempts:
            try:
                return attempt()
            except Exception as error:
                errors.append(error)
        for fault in reversed(errors):
            if not isinstance(fault, CannotCheck | InputError | Unsuitable):
                raise fault
        advice = "" if errors[1:] else " To have it checked, register a method that uses it"
        raise CannotCheck(f"{str(errors[-1]).rstrip('.')}.{advice}")

    def serves(self, classify: bool) -> None:
        first = self.fits[0]
        if first.classify != classify:
            try:
                self.fits.append(_Fit(first.models, first.rows, classify))
            except Unsuitable as reason:
                raise CannotCheck(f"It declines them: {reason}") from None
        next(fit for fit in self.fits if fit.classify == classify).require_sound()

    def unmodified(self) -> None:
        modified = sorted({name for fit in self.fits for name in fit.modified})
        require(not modified, f"it changed {', '.join(modified)}")

    def independent(self) -> None:
        for fit in self.fits:
            test = fit.rows.test
            recordings = fit.rows.recording[test]
            alone = np.concatenate([fit.predict(test[recordings == each]) for each in np.unique(recordings)])
            require_same(alone, fit.estimates, "estimates", _BATCH_ATOL, _BATCH_RTOL)

    def missing_values(self) -> None:
        first = self.fits[0]
        try:
            _Fit(first.models, first.rows.damaged(), first.classify).require_sound()
        except Unsuitable as reason:
            raise CannotCheck(f"It declines them: {reason}") from None

    def deterministic(self) -> None:
        for fit in self.fits:
            require_same(fit.estimates, _Fit(fit.models, fit.rows, fit.classify).estimates, "estimates")

    def _fit_either(self, models: list[ConfiguredPlugin[Estimator]], rows: Rows) -> None:
        try:
            self.fits.append(_Fit(models, rows, classify=False))
        except Unsuitable:
            with suppress(Unsuitable):
                return self.fits.append(_Fit(models, rows, classify=True))
            raise

    def _fit_as_in(self, method: MethodSpec) -> None:
        """With its settings and all that it wraps in `method`; if need be, on that method's features."""
        extractors, models = parts(method.points()[0], self.plugins)
        models = models[[part.plugin.name for part in models].index(self.plugin.name) :]
        try:
            self._fit_either(models, feature_rows())
        except Exception:
            self._fit_either(models, feature_rows(_examples(extractors)))


def _shortened(part: ConfiguredPlugin[Estimator]) -> ConfiguredPlugin[Estimator]:
    """A network that has the setting `max_steps` is checked with a few steps of training only."""
    if "max_steps" not in parameters(resolve(part.plugin.function)):
        return part
    return replace(part, settings=part.settings | {"max_steps": 2})


def _examples(extractors: list[ConfiguredPlugin[Extractor]]) -> pd.DataFrame:
    """What these extractors measure on two people, with the columns named as in a run."""
    spans = [(start_s, start_s + 10) for start_s in range(0, 80, 10)]
    people = [pulse(80, *spans, person=person) for person in (0, 1)]
    tables = [pd.DataFrame(index=range(len(people) * len(spans)))]
    for prefix, part in zip(prefixes(extractors), extractors, strict=True):
        table = pd.concat([each.measured(part.plugin, part.checked()) for each in people], ignore_index=True)
        tables.append(table.add_prefix(prefix))
    return pd.concat(tables, axis=1)
