"""The step that adapts a network to one subject."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from bpbench import InputError
from bpbench_plugins.networks.estimators import Network
from bpbench_plugins.networks.personalise import Personalise, _change
from small_networks import Small
from waves import waves

EACH = 12


def cohort(seed, offset_sd=0, gain_sd=0, noise_sd=0, given=1):
    """Subjects who differ by an offset, or in how strongly their pressure follows the wave."""
    rng, rows = np.random.default_rng(seed), np.arange(24 * EACH)
    data = waves(len(rows), seed, per_subject=EACH, calibration=rows // EACH, calibrates=rows % EACH < given)
    offset, gain = rng.normal(size=(2, 24, 1))[:, rows // EACH]
    data.y += (
        offset_sd * offset + gain_sd * gain * (data.y - [120, 75]) + rng.normal(0, noise_sd, data.y.shape)
    )
    return data


def network():
    return Network(module=Small, epochs=12, learning_rate=0.03)


def adapted(model, data, subject):
    given = data.take((data.context.subject == subject) & data.context.calibrates)
    return given.context.adapt(model, given.X, given.y)


def calibrated_mae(model, data):
    tested = [data.take((data.context.subject == each) & ~data.context.calibrates) for each in range(24)]
    return np.mean([own.mae(adapted(model, data, subject)) for subject, own in enumerate(tested)])


@pytest.fixture(scope="module")
def for_offsets():
    return cohort(0, offset_sd=15).fit(Personalise(estimator=network()))


def test_a_lasting_offset_is_trusted_and_a_noisy_reading_is_not(for_offsets):
    assert for_offsets.shares_.min() >= 0.6
    test = cohort(1, offset_sd=15)
    assert calibrated_mae(for_offsets, test) < 0.5 * test.mae(for_offsets)
    assert cohort(0, noise_sd=15).fit(Personalise(estimator=network())).shares_.max() <= 0.2


def test_fine_tuning_beats_the_offset_where_subjects_differ_in_gain():
    train, test = (cohort(seed, gain_sd=0.8, given=6) for seed in (0, 1))
    model = train.fit(Personalise(estimator=network()))
    assert calibrated_mae(model, test) < 0.7 * calibrated_mae(model.model_, test)


def test_the_fine_tuning_is_a_ridge_on_what_the_bias_leaves():
    rng = np.random.default_rng(0)
    residuals, embeddings = rng.normal(3, 1, (5, 1)), rng.normal(size=(5, 9))
    bias, slopes = _change(residuals, embeddings, np.array([0.5]), np.array([2.0]))
    ridge = Ridge(5 / 2, fit_intercept=False).fit(embeddings, residuals[:, 0] - 0.5 * residuals.mean())
    assert bias == pytest.approx(0.5 * residuals.mean())
    np.testing.assert_allclose(slopes[:, 0], ridge.coef_)


def test_adapting_to_one_subject_changes_no_others_estimates(for_offsets):
    test = cohort(1, offset_sd=15)
    second = adapted(for_offsets, test, 1)
    before = test.predict(for_offsets), test.predict(second)
    first = adapted(for_offsets, test, 0)
    assert not np.allclose(test.predict(first), before[0])
    np.testing.assert_array_equal(test.predict(for_offsets), before[0])
    np.testing.assert_array_equal(test.predict(second), before[1])
    np.testing.assert_array_equal(test.predict(adapted(for_offsets, test, 1)), before[1])


def test_with_no_calibration_it_is_the_plain_network():
    told = []
    data = waves(joint=False, progress=lambda *pair: told.append(pair))
    estimates = data.predict(data.fit(Personalise(estimator=network())))
    assert len(told) == 12
    np.testing.assert_array_equal(estimates, data.predict(data.fit(network())))


def test_it_wraps_only_a_network():
    with pytest.raises(InputError, match="last step before"):
        Personalise(estimator=Ridge())
