import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from bpbench import InputError
from bpbench_plugins.estimators.blend import Blend
from bpbench_plugins.estimators.convolutions import GOLDEN, KERNELS, Convolutions
from bpbench_plugins.estimators.minirocket import MiniRocket
from learning import context_of


def waves(n=90, seed=0):
    """Waves of any phase and length, whose second harmonic grows with the pressure."""
    rng = np.random.default_rng(seed)
    strength = rng.uniform(0, 1, (n, 1))
    angle = np.arange(150) / 6 + rng.uniform(0, 7, (n, 1))
    values = np.sin(angle) + strength * np.sin(2 * angle)
    values[np.arange(150) >= rng.integers(100, 150, (n, 1))] = np.nan
    return pd.DataFrame(values).add_prefix("waveform."), 100 + 50 * strength[:, 0]


def convolved(x, kernel, dilation):
    weights = np.zeros(8 * dilation + 1)
    weights[::dilation] = -1
    weights[KERNELS[kernel] * dilation] = 2
    return np.correlate(np.pad(x, 4 * dilation), weights)


def test_the_transform_equals_plain_convolution():
    rng = np.random.default_rng(0)
    example, new = rng.normal(size=(1, 81)), rng.normal(size=(2, 81))
    new[1, 30:] = np.nan
    fitted = Convolutions.of(example, 84 * 5, rng)
    assert list(fitted.dilations) == [1, 1, 3, 5, 10] and len({tuple(kernel) for kernel in KERNELS}) == 84
    shares = fitted.transform(new).reshape(2, 84, 5)
    for kernel, j in np.ndindex(84, 5):
        dilation, bias = fitted.dilations[j], fitted.biases[kernel, j]
        quantile = (5 * kernel + j + 1) * GOLDEN % 1
        assert bias == pytest.approx(np.quantile(convolved(example[0], kernel, dilation), quantile), abs=1e-4)
        for row, x in enumerate([new[0], new[1, :30]]):
            out = convolved(x, kernel, dilation)
            if (max(j - 1, 0) + kernel) % 2 and len(x) > 8 * dilation:
                out = out[4 * dilation : -4 * dilation]
            assert shares[row, kernel, j] == pytest.approx(np.mean(out > bias))


@pytest.mark.parametrize("derivatives", [0, 2])
def test_learns_a_shape_and_estimates_each_row_from_itself(derivatives):
    (X, y), (new, truth), context = waves(), waves(seed=1), context_of(90)
    X.iloc[5] = new.iloc[7] = np.nan
    model = MiniRocket(n_features=504, derivatives=derivatives)
    estimates = context.predict(context.fit(model, X, y), new)
    assert list(np.flatnonzero(np.isnan(estimates))) == [7] and np.nanmean(np.abs(estimates - truth)) < 3
    assert context.predict(context.fit(clone(model), X, y), new[:1]) == pytest.approx(estimates[0])


def test_a_validation_part_sets_no_bias():
    X, y = waves()
    context = context_of(90, validation=np.arange(90) >= 60)
    changed = X.mul(np.where(context.validation, 5, 1), axis=0)
    first, second = (context.fit(MiniRocket(n_features=168), table, y) for table in (X, changed))
    np.testing.assert_array_equal(first.convolutions_[0].biases, second.convolutions_[0].biases)


def test_other_columns_join_the_ridge():
    (X, y), (new, truth), context = waves(), waves(seed=1), context_of(90)
    age = np.random.default_rng(5).uniform(20, 80, 90)
    model = context.fit(MiniRocket(n_features=168), X.assign(age=age, bmi=np.nan), y + age)
    assert np.abs(context.predict(model, new.assign(age=age[::-1], bmi=22.0)) - truth - age[::-1]).mean() < 4


def test_classes():
    (X, y), (new, truth), context = waves(), waves(seed=1), context_of(90, classify=True)
    chances = context.predict(context.fit(MiniRocket(n_features=168, classify=True), X, 1.0 * (y > 125)), new)
    assert chances.min() >= 0 and chances.max() <= 1 and np.mean((chances > 0.5) == (truth > 125)) > 0.9


def test_it_names_the_extractor_that_it_needs():
    with pytest.raises(InputError, match='"waveform"'):
        context_of(6).fit(MiniRocket(), pd.DataFrame({"age": np.arange(6.0)}), np.arange(6.0))


def test_the_blend_uses_trees_only_where_they_have_features():
    (X, y), (new, truth), context = waves(), waves(seed=1), context_of(90)
    hidden = np.random.default_rng(5).uniform(-60, 60, 90)
    model = context.fit(Blend(), X.assign(**{"morphology.hint": hidden}), y + hidden)
    ridge = context.fit(MiniRocket(n_features=9072, derivatives=2), X, y + hidden).predict(new)
    new["morphology.hint"] = np.r_[np.nan, hidden[1:]]
    estimates = model.predict(new)
    assert estimates[0] == pytest.approx(ridge[0]) and model.predict(new[3:4]) == pytest.approx(estimates[3])
    assert np.abs(estimates - truth - hidden).mean() < 0.7 * np.abs(ridge - truth - hidden).mean()


@pytest.mark.parametrize(
    ("model", "n"), [(MiniRocket(n_features=168), 90), (MiniRocket(n_features=84), 700), (Blend(), 30)]
)
def test_two_targets_in_one_fit_equal_a_fit_for_each(model, n):
    (X, sbp), (new, _) = waves(n), waves(600, seed=1)
    dbp = np.random.default_rng(1).normal(70, 10, n)
    X["morphology.hint"], new["morphology.hint"] = dbp, np.r_[np.nan, np.linspace(50, 90, 599)]
    X.iloc[5] = new.iloc[7] = np.nan
    both = context_of(n, joint=True).fit(clone(model), X, np.column_stack([sbp, dbp]))
    alone = [context_of(n).fit(clone(model), X, y).predict(new) for y in (sbp, dbp)]
    np.testing.assert_allclose(both.predict(new), np.column_stack(alone), rtol=0, atol=1e-9)
    np.testing.assert_array_equal(both.predict(new[550:551]), both.predict(new)[550:551])
    assert both.predict(new[:0]).shape == (0, 2) and np.isnan(both.predict(new[7:8])).all()


def test_the_features_of_all_rows_are_never_held_at_once():
    def peak(n):
        X = pd.DataFrame(np.random.default_rng(0).normal(size=(n, 20))).add_prefix("waveform.")
        tracemalloc.start()
        context_of(n).fit(MiniRocket(n_features=504), X, X["waveform.0"].to_numpy()).predict(X)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(10)  # compiles
    bytes_a_row = (peak(13_000) - peak(3_000)) / 10_000
    assert bytes_a_row < 504  # a table of float32 features would take four times that
