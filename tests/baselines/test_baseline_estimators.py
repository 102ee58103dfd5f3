from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.tree import DecisionTreeRegressor

from bpbench import Context, InputError
from bpbench_plugins.baselines.constants import Mean, Median
from bpbench_plugins.baselines.no_signal import NoSignal
from bpbench_plugins.baselines.trust import TrustCalibration

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def cohort(n_subjects, n_readings, **fields):
    """A context with a reading a minute, and a table with no columns."""
    subject = np.repeat(np.arange(n_subjects), n_readings)
    time_s = 60.0 * np.tile(np.arange(n_readings), n_subjects)
    known = {"recording": subject, "subject": subject, "groups": subject, "phase": np.full(len(subject), "")}
    return Context(time_s=time_s, **known | fields), pd.DataFrame(index=range(len(subject)))


def calibrated(context):
    return replace(context, calibration=context.subject, calibrates=context.time_s == 0)


def held_out_mae(model, X, y, context, n_training):
    train = context.subject < n_training
    context.take(train).fit(model, X[train], y[train])
    return np.abs(context.take(~train).predict(model, X[~train]) - y[~train]).mean()


def test_the_median_counts_each_subject_once_and_ignores_calibration():
    context, X = cohort(7, 1, subject=np.array([0, 0, 0, 0, 0, 1, 2]))
    model = context.fit(Median(), X, np.array([100, 100, 100, 100, 100, 130, 170]))
    assert context.predict(context.adapt(model, X, np.full(7, 90.0)), X).tolist() == [130] * 7
    context, X = cohort(4, 1)
    assert context.fit(Median(), X, np.array([1, 2, 4, 9])).level_ == np.median([1, 2, 4, 9])


@pytest.mark.parametrize("n_training", [1, 2, 5, 40])
def test_no_signal_is_safe_where_there_is_nothing_to_learn(n_training):
    rng, ratios = np.random.default_rng(0), []
    for _ in range(15):
        context, _ = cohort(n_training + 50, 12)
        context = replace(context, phase=rng.choice(["wake", "sleep"], len(context.phase)))
        X = pd.DataFrame(rng.normal(size=(n_training + 50, 3))[context.subject])
        y = rng.normal(120, 15, n_training + 50)[context.subject] + rng.normal(0, 6, len(X))
        ours, mean = (held_out_mae(model, X, y, context, n_training) for model in (NoSignal(), Mean()))
        ratios.append(ours / mean)
    assert np.mean(ratios) < 1.04


@pytest.mark.parametrize("n_training", [6, 40])
@pytest.mark.parametrize("shape", [lambda t: 10 * np.sin(t / 500), lambda t: -14.0 * (abs(t - 2100) < 700)])
def test_no_signal_follows_the_clock_as_well_as_a_tree(n_training, shape):
    context, X = cohort(n_training + 50, 60)
    y = shape(context.time_s) + np.random.default_rng(0).normal(0, 6, len(X))
    clock = pd.DataFrame({"time_s": context.time_s})
    tree = held_out_mae(DecisionTreeRegressor(max_depth=4), clock, y, context, n_training)
    assert held_out_mae(NoSignal(), X, y, context, n_training) < 1.04 * tree


def test_no_signal_adds_demographics_phase_and_dataset():
    rng, (context, _) = np.random.default_rng(0), cohort(300, 6)
    asleep, dataset = rng.random(1800) < 0.3, context.subject % 2
    context = replace(context, phase=np.where(asleep, "sleep", "wake"), dataset=dataset)
    age = rng.uniform(20, 80, 300)[context.subject]
    y = 100 + 0.5 * age - 12 * asleep + 20 * dataset + rng.normal(0, 5, 1800)
    X = pd.DataFrame({"age": age, "bmi": np.nan})
    oracle = held_out_mae(Ridge(), pd.DataFrame(np.c_[age, asleep, dataset]), y, context, 150)
    model = NoSignal()
    assert held_out_mae(model, X, y, context, 150) < 1.05 * oracle
    strange = replace(context, phase=np.full(1800, "rest"), dataset=dataset + 7, time_s=age * np.nan)
    assert np.isfinite(strange.predict(model, X * np.nan)).all()


@pytest.mark.parametrize("folds", [0, 3])
def test_the_learnt_share_is_the_share_of_variance_that_lasts(folds):
    rng, (context, _) = np.random.default_rng(0), cohort(600, 8, joint=True)
    X = pd.DataFrame({"x": rng.normal(size=4800)})
    lasting = rng.normal(size=(600, 2))[context.subject] * [10, 5]
    y = 120 + 9 * X.to_numpy() + lasting + rng.normal(size=(4800, 2)) * [5, 10]
    model = calibrated(context).fit(TrustCalibration(estimator=LinearRegression(), folds=folds), X, y)
    shares = np.array([share.at(240.0) for share in model.shares_])
    assert shares == approx([0.8, 0.2], abs=0.07)

    first, later = context.take([0]), context.take([4])
    plain = later.predict(model, X.iloc[[4]])
    adapted = first.adapt(model, X.iloc[[0]], first.predict(model, X.iloc[[0]]) + 10)
    assert later.predict(adapted, X.iloc[[4]]) == approx(plain + 10 * shares)
    assert later.predict(model, X.iloc[[4]]) == approx(plain)


def test_trust_fades_where_pressure_drifts():
    context, X = cohort(200, 40)
    y = np.random.default_rng(0).normal(0, 5, (200, 80))
    for at in range(1, 80):
        y[:, at] += 0.85 * y[:, at - 1]
    model = calibrated(context).fit(TrustCalibration(estimator=Mean()), X, 120 + y[:, 40:].ravel())
    assert model.shares_[0].at(np.array([60, 600, 2400])) == approx(0.85 ** np.array([1, 10, 40]), abs=0.15)


def test_trust_changes_nothing_without_calibration_and_refuses_one_fold():
    context, X = cohort(4, 2)
    model = context.fit(TrustCalibration(estimator=Mean()), X, np.arange(8.0))
    assert context.predict(model, X).tolist() == [3.5] * 8
    with pytest.raises(InputError, match="folds is 1"):
        context.fit(TrustCalibration(estimator=Mean(), folds=1), X, np.arange(8.0))
