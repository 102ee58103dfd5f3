import numpy as np
import pytest
from sklearn.linear_model import Ridge

from bpbench_plugins.estimators.lanczos import solve_shifted
from bpbench_plugins.estimators.penalised import PENALTIES, Linear
from learning import context_of


def fit(features, y, context, folds):
    variances = np.full(features.shape[1], 1 / features.shape[1])
    return Linear.of(lambda rows: features[rows], variances, y.reshape(len(y), -1), context, folds)


def table(kind, n, width, rng):
    if kind == "plain":
        return rng.normal(size=(n, width)) + 1
    if kind == "nearly-singular":
        return rng.normal(size=(n, width)) * np.logspace(0, -8, width) @ rng.normal(size=(width, width)) + 1e4
    values = np.repeat(rng.normal(size=(n // 2, width // 2)), 2, axis=0).repeat(2, axis=1)
    values[:, 0] = 0.1
    return values


@pytest.mark.parametrize("kind", ["plain", "nearly-singular", "copies-and-a-constant"])
@pytest.mark.parametrize(("n", "width"), [(90, 20), (90, 200), (600, 30), (6, 2), (4, 10)])
@pytest.mark.parametrize("validates", [False, True])
def test_both_forms_equal_scikit_learn(kind, n, width, validates):
    rng = np.random.default_rng(0)
    features = table(kind, n, width, rng)
    y = 120 + 10 * features[:, -1] + rng.normal(size=n)
    context = context_of(n, per_subject=1, validation=np.arange(n) >= 0.7 * n if validates else None)
    sd = features[context.training].std(axis=0)
    scaled = features / np.where(sd > 1e-6, sd * width**0.5, np.inf)

    def peer(rows, penalty):
        return Ridge(penalty * len(rows), solver="svd").fit(scaled[rows], y[rows])

    def loss(penalty):
        return sum(np.sum((peer(a, penalty).predict(scaled[b]) - y[b]) ** 2) for a, b in context.folds(3))

    ours = fit(features, y, context, 3)
    (penalty,) = ours.penalties
    assert loss(penalty) == pytest.approx(min(map(loss, PENALTIES)), rel=1e-9)
    expected = peer(context.training, penalty).predict(scaled)
    np.testing.assert_allclose(
        ours.predict(lambda rows: features[rows], n)[:, 0], expected, rtol=0, atol=1e-6
    )


@pytest.mark.parametrize("width", [5, 50])
def test_with_nothing_to_learn_it_is_the_mean(width):
    varied = np.random.default_rng(0).normal(size=(30, width))
    for features, y in [(np.ones_like(varied), np.arange(30.0)), (varied, np.full(30, 120.0))]:
        estimates = fit(features, y, context_of(30), 5).predict(lambda rows: varied[rows], 30)
        assert estimates == pytest.approx(y.mean())


def test_the_penalty_is_not_fooled_by_copies_of_a_subject():
    rng = np.random.default_rng(0)
    features = np.repeat(rng.normal(size=(60, 80)), 6, axis=0)
    y = np.repeat(rng.normal(120, 15, 60), 6)
    assert fit(features, y, context_of(360, per_subject=6), 5).penalties > 1e-2
    assert fit(features, y, context_of(360, per_subject=1), 5).penalties < 1e-4


@pytest.mark.parametrize("spectrum", [[2.0], np.ones(40), np.zeros(40), np.logspace(0, -12, 200)])
def test_one_krylov_space_solves_every_shift(spectrum):
    rng, n = np.random.default_rng(0), len(spectrum)
    axes, right = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=n)
    matrix = axes * spectrum @ axes.T
    residuals = matrix @ (found := solve_shifted(np.triu(matrix), right, PENALTIES, 1e-9))
    residuals += found * PENALTIES - right[:, None]
    assert np.linalg.norm(residuals, axis=0).max() <= 1.1e-9 * np.linalg.norm(right)
