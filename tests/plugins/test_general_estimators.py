import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bpbench import Demographics, Signals
from bpbench.plugin import resolve
from bpbench_plugins.estimators import MODELS
from bpbench_plugins.features import demographics
from learning import context_of, linear_table

QUICK = {
    "ridge": {},
    "svr": {"C": 100.0},
    "decision-tree": {},
    "random-forest": {"n_estimators": 10},
    "adaboost": {"n_estimators": 10},
    "gbdt": {"n_estimators": 30},
    "xgboost": {"n_estimators": 20},
    "catboost": {"iterations": 30, "learning_rate": 0.3, "depth": 3},
    "lightgbm": {"n_estimators": 30, "min_child_samples": 5},
}
each = pytest.mark.parametrize("name", QUICK)


def make(name, **settings):
    function = next(plugin.function for plugin in MODELS if plugin.name == name)
    return clone(resolve(function)(**QUICK.get(name, {}), **settings))


def with_holes(n=120, seed=0):
    X, y = linear_table(n, seed=seed)
    X.iloc[::7, 1] = np.nan
    X.iloc[3, 2] = np.inf
    return X.assign(empty=np.nan, constant=0.1), y


@each
@pytest.mark.parametrize("classify", [False, True])
def test_learns_through_holes_quietly(name, classify, tmp_path, monkeypatch, capfd, recwarn):
    monkeypatch.chdir(tmp_path)
    (X, y), (new, truth) = with_holes(), with_holes(seed=1)
    context = context_of(len(y), classify=classify)
    model = context.fit(make(name, classify=classify), X, 1.0 * (y > 120) if classify else y)
    estimates = context.predict(model, new)
    if classify:
        assert estimates.min() >= 0 and estimates.max() <= 1
        assert np.mean((estimates > 0.5) == (truth > 120)) > 0.85
    else:
        assert np.abs(estimates - truth).mean() < 0.4 * np.abs(y.mean() - truth).mean()
    assert capfd.readouterr() == ("", "") and not list(tmp_path.iterdir())
    assert not [warning for warning in recwarn if issubclass(warning.category, UserWarning | RuntimeWarning)]


@each
def test_an_estimate_depends_on_its_own_row_and_the_seed_alone(name):
    (X, y), (new, _) = with_holes(), with_holes(seed=1)
    crowded = pd.concat([new.iloc[:1], new * 100 + 50])
    assert make(name).fit(X, y).predict(crowded)[0] == pytest.approx(make(name).fit(X, y).predict(new[:1])[0])


@each
@pytest.mark.parametrize("huge", [1e39, -1e39, 1e300])
def test_a_huge_feature_is_learnt_from_like_any_other(name, huge):
    X, y = linear_table()
    X.iloc[0, 1] = huge
    X["made.0"] *= 1e39
    with np.errstate(over="raise", invalid="raise"):
        estimates = make(name).fit(X, y).predict(X)
    assert np.abs(estimates - y).mean() < 0.4 * np.abs(y.mean() - y).mean()


def test_the_seed_reaches_the_model():
    X, y = linear_table()
    first, second = (make("random-forest", seed=seed).fit(X, y).predict(X) for seed in (1, 2))
    assert not np.allclose(first, second)


@pytest.mark.parametrize("name", [*QUICK, "mean"])
def test_weights_count(name):
    X, y = linear_table()
    twice, shifted = pd.concat([X, X]), np.r_[y, y + 40]
    model = make(name).fit(twice, shifted, sample_weight=np.repeat([1.0, 1e-4], len(y)))
    assert model.predict(X).mean() == pytest.approx(y.mean(), abs=3)


@pytest.mark.parametrize("name", [*QUICK, "mean"])
def test_with_nothing_to_learn_it_is_the_mean(name):
    X, y = with_holes()
    for columns in ([], ["empty", "constant"]):
        assert make(name).fit(X[columns], y).predict(X[columns]) == pytest.approx(np.full(len(y), y.mean()))


@each
def test_one_class_in_training(name):
    X, y = linear_table()
    assert (make(name, classify=True).fit(X, np.ones(len(y))).predict(X) == 1).all()


def test_ridge_equals_a_scikit_learn_pipeline():
    (X, y), (new, _) = linear_table(), linear_table(seed=1)
    X.iloc[::5, 0] = new.iloc[::3, 0] = np.nan
    peer = make_pipeline(SimpleImputer(strategy="median"), StandardScaler(), Ridge(30.0)).fit(X, y)
    assert make("ridge", alpha=30.0).fit(X, y).predict(new) == pytest.approx(peer.predict(new))


@pytest.mark.parametrize(
    ("person", "expected"),
    [
        (Demographics(40, "M", 200, 80), [40, 1, 20]),
        (Demographics(sex="F", height_cm=160), [np.nan, 0, np.nan]),
        (Demographics(), [np.nan] * 3),
    ],
)
def test_demographics(person, expected):
    table = demographics.extract(Signals(np.empty(0), 100.0, demographics=person), np.zeros((2, 2), int))
    assert list(table) == ["age", "sex", "bmi"]
    np.testing.assert_array_equal(table, [expected] * 2)
