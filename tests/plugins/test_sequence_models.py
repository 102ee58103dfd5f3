import random

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.base import clone

from bpbench import InputError, Unsuitable
from bpbench_plugins.estimators.sequence_models import LSTM, BiLSTM, Dense, Stack, sequences
from days import days

KINDS = [Dense, LSTM, BiLSTM]


def task(lengths, seed=0, lag=0):
    """Pressure follows the feature `a` of `lag` samples earlier."""
    X = pd.DataFrame(np.random.default_rng(seed).normal(size=(sum(lengths), 2)), columns=["a", "b"])
    y = 120 + 10 * X["a"].groupby(days(lengths).recording).shift(lag, fill_value=0).to_numpy()
    return 1000 + 50 * X, y, days(lengths, y)


def error(model, lengths, lag=0):
    X, y, context = task(lengths, 0, lag)
    context.fit(model, X, y)
    X, y, context = task(lengths, 1, lag)
    return np.abs(context.predict(model, X) - y).mean()


def test_sequences_keep_recordings_apart_and_in_time_order():
    context = days([1, 5, 2])
    order = np.array([7, 0, 3, 1, 6, 2, 5, 4])
    table = sequences(context.take(order), np.arange(8), 4)
    assert [order[line[line >= 0]].tolist() for line in table] == [[0], [1, 2, 3], [4, 5], [6, 7]]


def test_the_bilstm_equals_pytorchs_on_packed_sequences():
    stack, peer = Stack(3, 1, 0, 4, [], seed=0), torch.nn.LSTM(3, 4, batch_first=True, bidirectional=True)
    ahead, back = (layer.state_dict() for layer in stack.both_ways)
    peer.load_state_dict(ahead | {f"{name}_reverse": value for name, value in back.items()})
    x, lengths = torch.randn(3, 6, 3, generator=torch.Generator().manual_seed(0)), torch.tensor([6, 3, 1])
    packed = peer(torch.nn.utils.rnn.pack_padded_sequence(x, lengths, batch_first=True))[0]
    expected = stack.output(torch.nn.utils.rnn.pad_packed_sequence(packed, batch_first=True)[0])
    real = torch.arange(6) < lengths[:, None]
    torch.testing.assert_close(stack(x, real)[real], expected[real])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("lengths", [[1] * 150, [1, 2, 300, 30, 7, 100]])
def test_networks_learn_from_recordings_of_any_length(kind, lengths):
    assert error(kind(length=10, epochs=60, learning_rate=0.02, joint=True), lengths) < 2


def test_the_lstm_sees_the_past_and_only_the_bilstm_the_future():
    settings, lengths = {"epochs": 50, "learning_rate": 0.03}, [10] * 50
    assert error(LSTM(**settings), lengths, 1) < 3 < 6 < error(Dense(**settings), lengths, 1)
    assert error(BiLSTM(stacked=[8], **settings), lengths, -1) < 3 < 6 < error(LSTM(**settings), lengths, -1)


@pytest.mark.parametrize("kind", KINDS)
def test_the_seed_fixes_the_result_and_global_state_is_untouched(kind):
    X, y, context = task([8] * 10)

    def estimates(seed):
        return context.predict(context.fit(clone(kind(epochs=3, seed=seed)), X, y), X).tolist()

    first = estimates(1)
    before = torch.get_rng_state().tolist(), random.getstate(), torch.get_num_threads()
    assert estimates(1) == first != estimates(2)
    assert before == (torch.get_rng_state().tolist(), random.getstate(), torch.get_num_threads())


def test_an_estimate_does_not_depend_on_other_test_recordings():
    X, y, context = task([3, 20, 9, 14, 5])
    model = context.fit(BiLSTM(epochs=3), X, y)
    alone = context.take(np.arange(3)).predict(model, X[:3])
    X.iloc[3:] *= 100
    np.testing.assert_allclose(context.predict(model, X)[:3], alone, atol=1e-4)


@pytest.mark.parametrize("validation", [None, np.arange(80) % 5 == 0])
def test_held_out_rows_decide_when_to_stop_and_nothing_else(validation):
    X, y, _ = task([8] * 10)
    context = days([8] * 10, validation=validation)
    train, held = context.folds(5)[0]
    model = context.fit(LSTM(epochs=1), X, y)
    X.iloc[held] += 500
    y[held] -= 50
    changed = context.fit(LSTM(epochs=1), X, y)
    assert changed.losses_ != model.losses_
    assert np.array_equal(*(context.take(train).predict(m, X.iloc[train]) for m in (model, changed)))


def test_training_stops_early_and_keeps_the_best_epoch():
    X, y, context = task([8] * 10)
    y = np.random.default_rng(5).permutation(y)
    model = context.fit(LSTM(patience=5, learning_rate=0.03), X, y)
    assert len(model.losses_) == np.argmin(model.losses_) + 6
    held = context.folds(5)[0][1]
    errors = context.take(held).predict(model, X.iloc[held]) - y[held]
    assert np.mean(errors**2) / model.sd_**2 == pytest.approx(min(model.losses_), rel=1e-4)
    assert len(context.fit(LSTM(batch_samples=16, max_updates=12), X, y).losses_) == 3


@pytest.mark.parametrize("target", ["sbp", "dbp", "map"])
def test_joint_training_has_three_outputs_and_reports_the_target(target):
    X, _, context = task([8] * 20)
    y = context.references[target].to_numpy()
    model = context.fit(Dense(joint=True, epochs=60, learning_rate=0.03), X, y)
    assert model.stack().output.out_features == 3
    assert np.abs(context.predict(model, X) - y).mean() < 1


def test_weights_move_the_estimate():
    X, y = pd.DataFrame({"a": np.repeat([0.0, 1.0], 40)}), np.tile([100.0, 140.0], 40)
    context = days([4] * 20)
    model = context.fit(Dense(learning_rate=0.03), X, y, sample_weight=np.tile([1.0, 3.0], 40))
    assert context.predict(model, X).mean() == pytest.approx(130, abs=1.5)


def test_a_class_target_gives_probabilities():
    X, y, context = task([8] * 20)
    model = LSTM(classify=True, joint=True, epochs=50, learning_rate=0.03)
    p = context.predict(context.fit(model, X, 1.0 * (y > 120)), X)
    assert 0 <= p.min() < p.max() <= 1
    assert np.mean((p > 0.5) == (y > 120)) > 0.9


def test_missing_and_useless_input():
    X, y, context = task([8] * 5)
    X.iloc[::3, 0], X["b"], X.iloc[1, 0] = np.nan, np.nan, np.inf
    assert np.isfinite(context.predict(context.fit(LSTM(epochs=2), X, y), X)).all()
    assert context.predict(context.fit(LSTM(), X, np.full(40, 90.0)), X).tolist() == [90] * 40
    with pytest.raises(Unsuitable, match="two training subjects"):
        days([40]).fit(LSTM(), X, y)
    with pytest.raises(InputError, match="`stacked` is"):
        context.fit(BiLSTM(stacked=[8, 0]), X, y)
