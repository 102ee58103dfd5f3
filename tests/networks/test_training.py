"""The training loop: budgets, seeds, validation, checkpoints and windows of other lengths."""

import pickle
import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import torch

from bpbench import InputError, Windows
from bpbench_plugins.networks import training
from bpbench_plugins.networks.estimators import Network
from bpbench_plugins.networks.examples import Examples
from small_networks import Small, returning
from waves import waves


def network(**settings):
    return Network(**{"module": Small, "epochs": 4, "learning_rate": 0.03} | settings)


def watched(seen):
    """A class that notes each batch that it is trained on."""

    class Watched(Small):
        def forward(self, x):
            if self.training:
                seen.append(x.numpy().copy())
            return super().forward(x)

    return Watched


@pytest.mark.parametrize(
    "settings",
    [
        {"crop": 0.8},
        {"loss": "mse", "optimiser": "adam", "schedule": "constant", "target_scale": "min-max"},
        {"loss": "huber", "optimiser": "rmsprop", "schedule": "cosine", "weight_decay": 0.001},
        {"optimiser": "sgd", "learning_rate": 0.3},
    ],
)
def test_each_recipe_learns_both_pressures(settings):
    assert waves(seed=1).mae(waves().fit(network(epochs=40, **settings))) < 5


def test_it_learns_a_class():
    train, test = (waves(seed=seed, joint=False, classify=True) for seed in (0, 1))
    train.y = (train.y > 120).astype(int)
    chances = test.predict(train.fit(network(epochs=40, classify=True)))
    assert 0 <= chances.min() < 0.2 and 0.8 < chances.max() <= 1
    assert np.mean((chances > 0.5) == (test.y > 120)) > 0.85


def test_it_uses_features_with_gaps():
    train, test = waves(), waves(seed=1)
    for data in (train, test):
        age = np.linspace(20, 80, len(data.y))
        data.y = data.y + age[:, None] - 50
        data.X = data.X.assign(age=np.where(np.arange(len(age)) % 20, age, np.nan), same=1.0, empty=np.nan)
    assert test.mae(train.fit(network(epochs=40))) < 6


def test_a_sample_with_no_weight_does_not_count():
    train = waves()
    train.y[::2] += 50
    model = train.fit(network(epochs=40), sample_weight=np.arange(96) % 2)
    assert waves(seed=1).mae(model) < 5


@pytest.mark.parametrize(
    ("settings", "steps", "epochs"),
    [({"epochs": 2}, 6, 2), ({"epochs": 9, "max_steps": 4}, 4, 2), ({"epochs": None, "max_steps": 7}, 7, 3)],
)
def test_the_budget_is_kept_and_progress_is_told(settings, steps, epochs):
    seen, told = [], []
    data = waves(65, progress=lambda *pair: told.append(pair))
    data.fit(network(module=watched(seen), crop=0.8, max_crop_s=1, **settings))
    assert len(seen) == steps
    assert {batch.shape for batch in seen} == {(22, 1, 25), (21, 1, 25)}
    assert told == [(done + 1, epochs) for done in range(epochs)]


def test_only_the_default_budget_has_a_cap():
    assert [Network(module=Small).steps(n) for n in (320, 32_000)] == [400, 1200]
    assert Network(module=Small, epochs=40).steps(32_000) == 40_000


@pytest.mark.parametrize("patience", [0, 3])
def test_the_protocols_validation_part_is_never_trained_on(patience):
    seen, held = [], np.arange(96) >= 72
    data = waves(validation=held)
    data.context.windows.store[held] = 99
    model = data.fit(network(module=watched(seen), patience=patience))
    assert max(batch.max() for batch in seen) < 99
    np.testing.assert_allclose(model.centre_, data.y[~held].mean(axis=0))


def test_early_stopping_holds_out_whole_subjects_and_keeps_the_best_epoch():
    seen, data = [], waves(100)
    data.y = np.random.default_rng(0).normal(100, 10, data.y.shape)
    model = data.fit(network(module=watched(seen), epochs=60, patience=3, schedule="constant"))
    trained_on = np.isin(data.context.windows[:][:, 0, 0], np.concatenate(seen)[:, 0, 0])
    assert sorted(trained_on.reshape(25, 4).sum(axis=1)) == [0] * 5 + [4] * 20
    assert len(model.losses_) == np.argmin(model.losses_) + 4 < 60
    held = data.take(~trained_on)
    assert np.abs((held.predict(model) - held.y) / model.scale_).mean() == pytest.approx(min(model.losses_))


def test_a_fit_depends_on_its_seed_and_not_on_global_state():
    class Noisy(Small):
        def forward(self, x):
            noise = random.random() + np.random.rand() if self.training else 0  # noqa: NPY002
            return super().forward(x + noise)

    data = waves()

    def estimates(seed):
        return data.predict(data.fit(network(module=Noisy, seed=seed)))

    first = estimates(0)
    torch.manual_seed(5)
    before = torch.get_rng_state(), random.getstate()
    with ThreadPoolExecutor(3) as threads:
        again, other, once_more = threads.map(estimates, (0, 1, 0))
    assert np.array_equal(first, again) and np.array_equal(first, once_more)
    assert not np.array_equal(first, other)
    assert torch.equal(before[0], torch.get_rng_state()) and before[1] == random.getstate()


def interrupt(done, total):
    if done == 3:
        raise KeyboardInterrupt


@pytest.mark.parametrize("settings", [{"crop": 0.8}, {"patience": 9, "schedule": "cosine"}])
def test_a_resumed_fit_equals_an_uninterrupted_one(settings, tmp_path, monkeypatch):
    monkeypatch.setattr(training, "_CHECKPOINT_EVERY_S", 0)
    folder = tmp_path / "fold"

    def fit(data_seed=0, **changes):
        epochs = []
        data = waves(seed=data_seed, checkpoints=folder, progress=lambda done, _: epochs.append(done))
        return data.predict(data.fit(network(epochs=6, **settings, **changes))), epochs

    whole = waves().predict(waves().fit(network(epochs=6, **settings)))
    with pytest.raises(KeyboardInterrupt):
        waves(checkpoints=folder, progress=interrupt).fit(network(epochs=6, **settings))
    (checkpoint,) = folder.iterdir()
    assert fit(data_seed=1)[1][0] == fit(arguments={"dropout": 0.3})[1][0] == 1
    resumed, epochs = fit()
    assert epochs == [4, 5, 6] and np.array_equal(resumed, whole)

    checkpoint.write_bytes(checkpoint.read_bytes()[:500])
    restarted, epochs = fit()
    assert epochs[0] == 1 and np.array_equal(restarted, whole)


def test_windows_of_any_length_get_estimates_that_depend_on_no_other_row():
    model = waves().fit(network(epochs=40, crop=0.8))
    test = waves(seed=1, length=250)
    lengths = np.resize([250, 131, 40, 33, 26, 0], 96)
    store = test.context.windows.store * (np.arange(250) < lengths[:, None, None])
    test.context = replace(test.context, windows=replace(test.context.windows, store=store, lengths=lengths))
    estimates = test.predict(model)
    errors = np.abs(estimates - test.y).reshape(16, 6, 2).mean(axis=(0, 2))
    assert (errors[:5] < 5).all() and np.isnan(errors[5])
    for rows in ([7], [5], [], np.arange(95, 30, -1)):
        np.testing.assert_array_equal(test.take(rows).predict(model), estimates[rows])


def test_a_short_window_is_continued_without_a_jump():
    pulse = np.sin(2 * np.pi * np.arange(200) / 37)
    short = Examples(Windows.of(pulse[None, None, :60], 50), np.empty((1, 0)), 200, "cpu")
    np.testing.assert_allclose(short.batch(np.array([0]), np.zeros(1))[0][0, 0], pulse, atol=1e-6)


def test_a_fitted_network_holds_nothing_of_torch():
    data = waves()
    model = data.fit(network(module="small_networks:Small"))
    stored = pickle.dumps(model)
    assert b"torch" not in stored
    np.testing.assert_array_equal(data.predict(pickle.loads(stored)), data.predict(model))


@pytest.mark.parametrize(
    ("module", "fields", "words"),
    [
        (returning(lambda out: out / 0), {}, "after epoch 1. Lower `learning_rate`"),
        (Small, {"device": "gpu7"}, "cannot use the device 'gpu7'"),
    ],
)
def test_a_fit_that_cannot_work_says_why(module, fields, words):
    with pytest.raises(InputError, match=words):
        waves(**fields).fit(network(module=module))
