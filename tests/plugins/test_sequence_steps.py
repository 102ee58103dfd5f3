import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from bpbench import InputError, Unsuitable
from bpbench_plugins.estimators.amplify import Amplify
from bpbench_plugins.estimators.classical import Ridge
from bpbench_plugins.estimators.condition import Condition, filtered, normalise
from bpbench_plugins.estimators.dip import DipRegression
from bpbench_plugins.estimators.phases import ByPhase, QualityGate
from bpbench_plugins.estimators.rrelieff import RReliefF
from days import Spy, days


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_normalisations_equal_scipys(rng):
    x = rng.lognormal(size=(201, 1))

    def check(kind, expected):
        np.testing.assert_allclose(normalise(x, x, kind), expected, atol=1e-9)

    check("z-score", stats.zscore(x))
    check("min-max", (x - x.min()) / np.ptp(x))
    check("quantile", (stats.rankdata(x, axis=0) - 0.5) / 201)
    check("winsor", stats.zscore(stats.mstats.winsorize(x, (0.05, 0.05), axis=0)))
    shifted = 1 + (x[:, 0] - x.min()) / x.std()
    power = max((-2, -1, -0.5, 0, 0.5, 1, 2), key=lambda power: stats.boxcox_llf(power, shifted))
    check("box-cox", stats.zscore(stats.boxcox(shifted, power))[:, None])


def test_rolling_filters_equal_pandas_and_stay_within_recordings(rng):
    x, context, order = rng.normal(size=(30, 2)), days([1, 12, 17], step_s=10), rng.permutation(30)
    rolling = pd.DataFrame(x).groupby(context.recording).rolling(5, center=True, min_periods=1)
    for kind, expected in {"mean": rolling.mean(), "median": rolling.median(), "sd": rolling.std(0)}.items():
        ours = filtered(x[order], context.take(order), kind, 50)
        np.testing.assert_allclose(ours, expected.to_numpy()[order], atol=1e-9)


def test_butterworth_filters_follow_scipys_and_the_clock():
    x, context = np.sin(2 * np.pi * np.arange(600)[:, None] / [200, 40, 10]), days([600], step_s=1)
    low = filtered(x, context, "low-pass", 40)
    expected = signal.filtfilt(*signal.butter(1, 1 / 40, fs=1), x, axis=0)
    np.testing.assert_allclose(low[100:-100], expected[100:-100], atol=0.01)
    np.testing.assert_allclose(low + filtered(x, context, "high-pass", 40), x, atol=1e-9)
    np.testing.assert_allclose(filtered(x, days([600], step_s=100), "low-pass", 40), x)


def test_condition_chooses_what_each_feature_needs(rng):
    t = np.tile(np.arange(48), 20)
    y = 10 * np.sin(2 * np.pi * t / 48)
    X = pd.DataFrame(
        {"clean": y, "noisy": y + rng.normal(0, 15, 960), "skewed": np.exp(y / 3), "empty": np.nan}
    )
    X = X.mul(np.repeat(rng.uniform(1, 9, 20), 48), axis=0).add(np.repeat(rng.normal(0, 99, 20), 48), axis=0)
    context = days([48] * 20, y, relative=True)
    model = context.fit(Condition(estimator=Spy()), X, y)
    assert [model.normalisations_[model.names_.index(name)] for name in ("clean", "skewed")] == [
        "z-score",
        "quantile",
    ]
    assert model.filters_[0] == ("clean", "", 0)
    assert {choice[1:] for choice in model.filters_ if choice[0] == "noisy"} <= {
        (kind, 7 * 1800) for kind in ("low-pass", "mean", "median")
    }
    given = model.model_.X_
    assert given.filter(like="noisy").shape[1] == 2
    np.testing.assert_allclose(given["clean"], y / y.std(), atol=1e-9)
    np.testing.assert_allclose(given.groupby(context.recording).mean(), 0, atol=1e-9)


@pytest.mark.parametrize("lengths", [[1] * 60, [5] * 12])
def test_condition_keeps_differences_between_recordings_for_an_absolute_target(rng, lengths):
    y = np.repeat(rng.normal(120, 15, len(lengths)), lengths)
    X, context = pd.DataFrame({"a": 0.01 * y}), days(lengths, y)
    model = context.fit(Condition(estimator=Ridge(alpha=1e-9)), X, y)
    np.testing.assert_allclose(context.predict(model, X + 0.05), y + 5, atol=1e-4)


def test_condition_has_nothing_to_offer_for_single_samples_of_a_relative_target(rng):
    X, y = pd.DataFrame(rng.normal(size=(9, 2))).add_prefix("x"), np.zeros(9)
    context = days([1] * 9, y, relative=True)
    for table in (X, X * np.nan):
        assert not context.predict(context.fit(Condition(estimator=Ridge()), table, y), table).any()


def test_amplify_weighs_by_systolic_distance_whatever_the_target():
    X, sbp = pd.DataFrame({"a": np.zeros(4)}), np.array([100.0, 110, 120, 150])
    context = days([4], sbp)
    weights = context.fit(Amplify(estimator=Spy()), X, np.array([70.0, 90, 60, 70])).model_.weights_
    assert weights == pytest.approx(np.array([20, 10, 0, 30]) / 15, abs=1e-6)
    assert replace(context, classify=True).fit(Amplify(estimator=Spy()), X, sbp > 115).model_.weights_ is None


def test_rrelieff_by_hand():
    # Nearest neighbours: 0-1, 1-0, 2-3, 3-2. The first pair differs in y and in a; the second only in b.
    X = pd.DataFrame({"a": [0, 0.2, 1, 1], "b": [0, 0, 0.9, 1]})
    model = days([4]).fit(RReliefF(estimator=Spy(), neighbours=1), X, np.array([100.0, 140, 120, 120]))
    assert model.weights_.tolist() == pytest.approx([0.2, -0.1])
    assert model.model_.X_.columns.tolist() == ["a"]


def test_rrelieff_finds_features_that_matter_only_together(rng):
    X = pd.DataFrame(rng.uniform(-1, 1, (1500, 6)), columns=list("abcdef"))
    y = 120 + 20 * np.sign(X["a"] * X["b"]).to_numpy()
    assert days([1500]).fit(RReliefF(estimator=Spy()), X, y).kept_.tolist() == [0, 1]


def test_the_gate_has_a_threshold_for_each_phase():
    phase = np.repeat(["rest", "exercise", "cold"], [101, 101, 5])
    X = pd.DataFrame({"q": np.r_[np.arange(101), np.arange(101) - 50, np.arange(5)], "a": 1.0})
    gate = QualityGate(estimator=Spy(), column="q", reject=0.1, reject_in={"exercise": 0.7})
    days([207], phase=phase).fit(gate, X, np.ones(207))
    assert gate.thresholds_ == pytest.approx({"rest": 10, "exercise": 20})
    assert gate.model_.X_.shape == (91 + 31 + 5, 1)
    test = pd.DataFrame({"q": [15, 15, np.nan, -29, -30], "a": 1.0})
    context = days([5], phase=np.array(["rest", "exercise", "rest", "unseen", "cold"]))
    assert np.isnan(context.predict(gate, test)).tolist() == [False, True, True, False, True]
    with pytest.raises(InputError, match="unknown column 'skewness"):
        context.fit(QualityGate(estimator=Spy()), test, np.ones(5))
    with pytest.raises(InputError, match="share of 69"):
        context.fit(QualityGate(estimator=Spy(), reject=69), test, np.ones(5))


def test_small_unseen_and_one_subject_phases_use_the_pooled_model():
    phase = np.array(["rest", "exercise"] * 8 + ["cold"] * 8 + ["recovery"] * 2)
    y = pd.Series(phase).map({"rest": 110.0, "exercise": 160.0, "cold": 140.0, "recovery": 120.0}).to_numpy()
    X = pd.DataFrame({"a": np.zeros(26)})
    model = days([8, 8, 9, 1], phase=phase).fit(ByPhase(estimator=Spy(), min_samples=5), X, y)
    test = days([6], phase=np.array(["exercise", "rest", "cold", "recovery", "unseen", ""]))
    assert test.predict(model, X[:6]).tolist() == [160, 110, *[y.mean()] * 4]
    assert days([13, 13]).fit(ByPhase(estimator=Spy(), min_samples=5), X, y).models_ == {}


@pytest.mark.parametrize("predictors", ["mean", "dip"])
def test_dip_regression_puts_the_predicted_dip_in_its_estimates(predictors):
    asleep, size = np.tile([0, 0, 1, 0], 5), np.repeat([1.0, 2, 3, 4, 9], 4)
    X = pd.DataFrame({"a": size if predictors == "mean" else 50 * size**2 - size * asleep})
    y = -(2 + 3 * size) * (asleep - 0.25)
    context = days([4] * 5, phase=np.where(asleep, "sleep", "wake"))
    model = context.take(np.arange(16)).fit(DipRegression(predictors=predictors), X[:16], y[:16])
    np.testing.assert_allclose(context.predict(model, X), y, atol=1e-5)
    assert np.isnan(context.take(np.arange(2)).predict(model, X[:2])).all()
    with pytest.raises(Unsuitable, match="wake and sleep"):
        days([4] * 5).fit(model, X, y)


STEPS = {
    "condition": (lambda: Condition(estimator=Ridge()), lambda m: (m.normalisations_.tolist(), m.filters_)),
    "condition-relative": (
        lambda: Condition(estimator=Ridge(), within="recording"),
        lambda m: (m.normalisations_.tolist(), m.filters_),
    ),
    "gate": (lambda: QualityGate(estimator=Ridge(), column="x0"), lambda m: (m.threshold_, m.thresholds_)),
    "rrelieff": (lambda: RReliefF(estimator=Ridge()), lambda m: m.weights_.tolist()),
    "amplify": (lambda: Amplify(estimator=Spy()), lambda m: m.model_.weights_[:80].tolist()),
}


@pytest.mark.parametrize("name", STEPS)
def test_a_step_learns_from_training_rows_alone(rng, name):
    make, learnt = STEPS[name]
    X, y = pd.DataFrame(rng.normal(size=(120, 6))).add_prefix("x"), rng.normal(120, 10, 120)
    held = np.arange(120) >= 80
    wild_X, wild_y = X.copy(), np.where(held, y + 300, y)
    wild_X[held] = np.exp(3 * X[held])

    def fit(X, y, validation):
        return days([20] * 6, y, validation=validation).fit(make(), X, y)

    model = fit(X, y, held)
    assert learnt(model) == learnt(fit(wild_X, wild_y, held)) != learnt(fit(wild_X, wild_y, None))

    # Predicting learns nothing: the model is unchanged, and so are the estimates of other recordings.
    context, first = days([20] * 6), np.arange(20)
    alone = context.take(first).predict(model, X[:20])
    state = pickle.dumps(model)
    np.testing.assert_allclose(context.predict(model, wild_X)[first], alone)
    assert pickle.dumps(model) == state
