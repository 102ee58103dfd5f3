"""What all built-in models and steps owe to the core: windows, adapting, two targets and plain state."""

from dataclasses import is_dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator
from sklearn.linear_model import LinearRegression

from bpbench import Context, Windows
from bpbench.plugin import resolve
from bpbench.settings import parameters
from bpbench_plugins.estimators import MODELS, STEPS

PLUGINS = {plugin.name: plugin for plugin in (*MODELS, *STEPS)}
QUICK = {
    "tune": {"space": {"gain": [1.0, 0.5]}},
    "by-phase": {"min_samples": 10},
    "catboost": {"iterations": 5},
    "minirocket": {"n_features": 84},
    **{name: {"n_estimators": 5} for name in ("random-forest", "adaboost", "gbdt", "xgboost", "lightgbm")},
    **{name: {"epochs": 2} for name in ("dense", "lstm", "bilstm")},
}
each_step = pytest.mark.parametrize("name", [step.name for step in STEPS])
N = 120


class OnWindows(BaseEstimator):
    """A linear regression on the first point of each window."""

    def __init__(self, gain=1.0):
        self.gain = gain

    def fit(self, X, y, context, sample_weight=None):
        if context.checkpoints:
            context.checkpoints.mkdir(parents=True)  # fails if another fit had the same folder
        self.line_, self.columns_ = LinearRegression().fit(context.windows[:][:, 0, :1], y), list(X)
        return self

    def predict(self, X, context):
        assert list(X) == self.columns_ and len(X) == len(context.windows)
        return self.gain * self.line_.predict(context.windows[:][:, 0, :1])


class Adapting(OnWindows):
    """Scales its estimates to the calibration, where the core would shift them."""

    def adapt(self, X, y, context):
        self.gain *= y.mean() / self.predict(X, context).mean()
        return self


class OnFeatures(BaseEstimator):
    def __init__(self, gain=1.0):
        self.gain = gain

    def fit(self, X, y, sample_weight=None):
        return self

    def predict(self, X):
        return X.to_numpy().sum(axis=1)


def make(name, inner=None):
    function = resolve(PLUGINS[name].function)
    return function(
        **QUICK.get(name, {}), **({"estimator": inner} if "estimator" in parameters(function) else {})
    )


def task(step_s=10.0, **given):
    """Six recordings of 20 samples, half of them asleep. The pressure follows the windows and `made.0`."""
    rng, rows = np.random.default_rng(0), np.arange(N)
    level = rng.normal(size=N).astype(np.float32)
    y = 120 + 15 * level.astype(float)
    X = pd.DataFrame(rng.normal(size=(N, 20)) + level[:, None]).add_prefix("waveform.")
    X = X.assign(**{"made.0": level + rng.normal(size=N), "skewness.sqi": rng.uniform(size=N)})
    context = Context(
        recording=rows // 20,
        time_s=step_s * (rows % 20),
        phase=np.where(rows % 20 < 10, "wake", "sleep"),
        groups=rows // 20,
        references=pd.DataFrame({"sbp": y, "dbp": y / 2, "map": y / 1.5}),
        windows=Windows.of(np.tile(level[:, None, None], 4), rate_hz=50),
        **given,
    )
    return X, y, context


@each_step
def test_a_step_serves_a_model_on_windows_that_has_no_features(name, tmp_path):
    X, y, context = task(checkpoints=tmp_path / "fold")
    X = X[["skewness.sqi"] if name == "quality-gate" else []]
    estimates = context.predict(context.fit(make(name, OnWindows()), X, y), X)
    answered = ~np.isnan(estimates)
    assert answered.mean() == pytest.approx(0.8 if name == "quality-gate" else 1, abs=0.02)
    np.testing.assert_allclose(estimates[answered], y[answered], atol=1e-3)


@each_step
@pytest.mark.parametrize(("inner", "change"), [(OnWindows, "shift"), (Adapting, "scale")])
def test_a_step_passes_adapt_on_only_to_a_model_that_has_it(name, inner, change):
    X, y, context = task()
    model = context.fit(make(name, make("amplify", inner())), X, y)
    assert hasattr(model, "adapt") == (change == "scale")
    before, rows = context.predict(model, X), np.arange(8)
    truth = y + 30 if change == "shift" else 1.5 * y
    adapted = context.take(rows).adapt(model, X.iloc[rows], truth[rows])
    np.testing.assert_allclose(
        context.predict(adapted, X), np.where(np.isnan(before), np.nan, truth), atol=1e-3
    )
    np.testing.assert_array_equal(context.predict(model, X), before)


@pytest.mark.parametrize("name", [step.name for step in STEPS if step.joint])
def test_a_joint_step_gives_each_target_what_it_gets_alone(name):
    X, y, context = task(step_s=1.0)
    targets, joint = np.column_stack([y, np.roll(y, 1)]), replace(context, joint=True)
    alone = [context.predict(context.fit(make(name, OnWindows()), X, each), X) for each in targets.T]
    both = joint.predict(joint.fit(make(name, OnWindows()), X, targets), X)
    np.testing.assert_allclose(both, np.column_stack(alone), atol=1e-3)


@cache
def fitted(name):
    X, y, context = task(step_s=1.0)
    return context.fit(make(name, OnFeatures()), X, y)


@pytest.mark.parametrize("name", PLUGINS)
def test_looks_ahead_is_declared_exactly_where_later_samples_change_an_estimate(name):
    X, _, context = task(step_s=1.0)
    early = np.flatnonzero(context.time_s < 14)
    live = context.take(early).predict(fitted(name), X.iloc[early])
    afterwards = context.predict(fitted(name), X)[early]
    unchanged = np.allclose(live, afterwards, rtol=0, atol=1e-4, equal_nan=True)
    assert PLUGINS[name].looks_ahead == (not unchanged)


@pytest.mark.parametrize("name", PLUGINS)
def test_a_feature_too_large_for_single_precision_stops_nothing(name):
    X, y, context = task()
    new = X.assign(**{"made.0": np.r_[-1e39, X["made.0"][1:]]})
    X.loc[3, "made.0"] = 1e39
    for estimates in (
        context.predict(model, new) for model in (fitted(name), context.fit(make(name, OnFeatures()), X, y))
    ):
        assert not np.isinf(estimates).any() and np.isfinite(estimates).mean() > 0.7


def foreign(value):
    """The types inside a fitted model that a file without code could not hold."""
    package = type(value).__module__.partition(".")[0]
    if isinstance(value, np.ndarray):
        return {"an array of objects"} if value.dtype == object else set()
    if value is None or isinstance(value, bool | int | float | str | np.generic | OnFeatures):
        return set()
    if package in ("sklearn", "xgboost", "lightgbm", "catboost"):
        return set()
    if isinstance(value, list | tuple | dict):
        return set().union(*map(foreign, value.items() if isinstance(value, dict) else value))
    if package == "bpbench_plugins" and is_dataclass(value):
        return foreign(vars(value))
    return {type(value)}


@pytest.mark.parametrize("name", PLUGINS)
def test_a_fitted_model_holds_only_plain_data(name):
    assert foreign(fitted(name)) == set()
