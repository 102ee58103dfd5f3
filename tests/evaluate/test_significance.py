import numpy as np
import pytest
from pytest import approx
from scipy.stats import t, ttest_1samp, ttest_rel

from bpbench.evaluate import corrected_t, holm, scores
from bpbench.evaluate.losses import TestedRows
from bpbench.evaluate.significance import TestName
from bpbench.evaluate.skill import Skill, any_skill, skill
from scored import repeated, tables


def rows_of(samples, predictions, target="sbp", leaky=False):
    return TestedRows(samples, predictions, target, 0.25, leaky)


def versus_baseline(samples, predictions, **options):
    rows = rows_of(samples, predictions, **options)
    return rows.design.test(*(rows.losses(predictions[name].to_numpy()) for name in ("estimate", "baseline")))


def noisy(subject, fold, **columns):
    rng = np.random.default_rng(0)
    reference = rng.normal(120, 12, len(subject))
    return tables(
        reference, reference + rng.normal(0, 8, len(subject)), subject, fold=fold, baseline=120, **columns
    )


def test_fold_losses_average_within_subjects_and_fill_abstentions():
    columns = {"subject": list("aabc"), "fold": [0, 0, 0, 1], "baseline": 130}
    samples, first = tables([120] * 4, [121, 123, 126, np.nan], **columns)
    both = repeated(first, first.assign(estimate=119.0))
    assert rows_of(samples, both).losses(both["estimate"].to_numpy()).folds == approx([4, 10, 1, 1])
    samples, classes = tables([0, 1, 1, 1], [0.2, 0.2, 0.9, np.nan], **columns | {"baseline": 0.4})
    assert rows_of(samples, classes, "nt-vs-ht").losses(classes["estimate"].to_numpy()).folds == approx(
        [0.25, 1]
    )


SUBJECT = np.repeat(np.arange(7), [1, 2, 3, 4, 5, 6, 9])


@pytest.mark.parametrize(
    ("fold", "options", "name"),
    [
        (SUBJECT % 3, {}, TestName.FOLDS),
        (SUBJECT, {}, TestName.SUBJECTS),
        (0, {}, TestName.SUBJECTS),
        (SUBJECT % 2, {"dataset": SUBJECT % 2}, TestName.SUBJECTS),
        (np.arange(30) % 4, {"leaky": True}, TestName.SUBJECTS),
    ],
)
def test_every_split_gets_a_named_test_of_the_ranked_score(fold, options, name):
    samples, predictions = noisy(SUBJECT, fold, dataset=options.get("dataset", "study"))
    test = versus_baseline(samples, predictions, leaky="leaky" in options)
    found = scores(samples, predictions, "sbp")
    assert test.test == name
    assert test.difference == approx(found["subject_mae"] - found["baseline"]["subject_mae"])
    if name == TestName.SUBJECTS:
        errors = (
            predictions[["estimate", "baseline"]]
            .sub(samples["reference"], axis=0)
            .abs()
            .groupby(SUBJECT)
            .mean()
        )
        widened = ttest_rel(errors["estimate"], errors["baseline"]).statistic / 1.25**0.5
        assert (test.t, test.df, test.p) == approx((widened, 3, 2 * t.sf(abs(widened), 3)))


def test_repeats_give_no_more_degrees_of_freedom_than_the_subjects_have():
    samples, predictions = noisy(SUBJECT, SUBJECT % 3)
    assert versus_baseline(samples, predictions).df == 2
    assert versus_baseline(samples, repeated(*[predictions] * 10)).df == 3


def test_the_correction_scales_the_plain_test():
    differences = np.random.default_rng(0).normal(0.3, 1, 50)
    plain, found = ttest_1samp(differences, 0), corrected_t(differences, 0)
    assert [found.t, found.p, *found.ci] == approx([*plain, *plain.confidence_interval()])
    assert corrected_t(differences, 0.25).t == approx(plain.statistic / 13.5**0.5)


def test_identical_methods_do_not_differ():
    found = corrected_t([0, 1e-15, 2e-15], 0.25)
    assert (found.difference, found.t, found.p) == (0, 0, 1)


@pytest.mark.parametrize("differences", [[], [0.4], [0.1, 0.1, 0.1], [0.1, np.nan, 0.3]])
def test_no_variance_gives_no_p(differences):
    found = corrected_t(differences, 0.25)
    assert found.p is None and found.ci is None and found.reason


def test_the_same_gain_for_every_subject_gets_a_sign_test():
    test = versus_baseline(*tables([120] * 7, [121] * 7, baseline=125))
    assert (test.test, test.p, test.ci) == (TestName.SIGN, 2 / 2**7, None)


def skill_of(samples, predictions, target, **baselines):
    rows, estimates = rows_of(samples, predictions, target), predictions["estimate"].to_numpy()
    against = {
        name: rows.design.test(rows.losses(estimates), rows.losses(each)) for name, each in baselines.items()
    }
    return against, skill(rows, estimates, against)


def test_a_coin_beats_a_majority_that_is_always_wrong_but_shows_no_skill():
    truth = np.arange(40) % 2
    majority = (truth.sum() - truth) / 39
    coin = tables(truth, np.random.default_rng(0).random(40), baseline=majority, fold=range(40))
    against, found = skill_of(*coin, "nt-vs-ht", mean=majority)
    assert against["mean"].finds_better() and found.beats_constant is False
    right = tables(truth, np.where(np.arange(40) < 34, truth, 1 - truth), baseline=majority, fold=range(40))
    found = skill_of(*right, "nt-vs-ht", mean=majority)[1]
    assert (found.beats_constant, found.beats_no_signal) == (True, None) and "no-signal" in found.reason


def test_a_lucky_fixed_guess_beats_baselines_that_leave_one_out_but_shows_no_skill():
    reference = np.linspace(100, 140, 30)
    others = [np.delete(reference, at) for at in range(30)]
    mean, median = np.mean(others, axis=1), np.median(others, axis=1)
    guess = tables(reference, np.full(30, 120), baseline=mean, fold=range(30))
    against, found = skill_of(*guess, "sbp", mean=mean, median=median)
    assert all(test.finds_better() for test in against.values()) and found.beats_constant is False


def test_a_board_allows_for_the_number_of_its_methods():
    lucky, none = Skill(beats_no_signal=True, p=0.02), Skill(beats_no_signal=False)
    assert [any_skill(each) for each in ([lucky, none], [lucky, none, none], [Skill()])] == [
        True,
        False,
        None,
    ]


def test_holm_equals_pingouin():
    import pingouin

    p = np.random.default_rng(0).random(12) ** 3
    assert holm(p) == approx(pingouin.multicomp(p, method="holm")[1])
    assert holm([0.01, None, 0.04, 0.03]) == approx([0.03, None, 0.06, 0.06])
    assert (holm([]), holm([None, 0.2])) == ([], [None, 0.2])


def test_false_alarms_between_equally_good_learners():
    """Two least-squares fits, each on its own equally useful features, in 5 folds repeated 10 times."""
    rng = np.random.default_rng(0)
    n, studies = 100, 500
    alarms = {0.25: 0, 0: 0}
    for _ in range(studies):
        features = rng.normal(size=(2, n, 3))
        y = features.sum(axis=(0, 2)) + rng.normal(0, 2, n)
        x = np.dstack([features, np.ones((2, n))])
        test = np.vstack([rng.permutation(n) % 5 == np.arange(5)[:, None] for _ in range(10)])
        training = (x[:, None] * ~test[..., None]).swapaxes(2, 3)
        weights = np.linalg.solve(training @ x[:, None], training @ y[:, None])
        losses = (np.abs((x[:, None] @ weights)[..., 0] - y) * test).sum(axis=2) / test.sum(axis=1)
        for test_share in alarms:
            alarms[test_share] += corrected_t(losses[0] - losses[1], test_share).p < 0.05
    assert 0.02 <= alarms[0.25] / studies <= 0.08
    assert alarms[0] / studies > 0.4
