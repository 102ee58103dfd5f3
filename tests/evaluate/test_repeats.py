"""How repeats are combined, and what holds whatever they test."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from bpbench.evaluate import score_tables, scores
from bpbench.evaluate.first_rules import first_scores, without_known_faults
from bpbench.evaluate.verdicts import Outcome
from scored import repeated, scored, tables
from simulated_verdicts import NAMES, Layout


def cancelling():
    """Each repeat tests two of four subjects, and is off by 16 one way or the other."""
    subject = np.repeat(np.arange(4), 6)
    error = np.where(subject < 2, 16, -16) + np.tile([-3, 3], 12)
    reference = 120.0 - 12 * np.tile([0, 0, 0, 1, 1, 1], 4)
    phase = np.where(reference < 120, "sleep", "wake")
    estimate = reference + error + np.where(phase == "sleep", error, 0) / 4
    samples, predictions = tables(reference, estimate, subject, baseline=120, phase=phase)
    return samples, repeated(predictions[:12], predictions[12:]), estimate - reference


def test_repeats_that_test_different_subjects_are_pooled():
    samples, predictions, error = cancelling()
    before, found = first_scores(samples, predictions, "sbp"), score_tables(samples, predictions, "sbp")
    assert before.standards.iso81060_2.criterion1 and before.dip.sd == 0
    assert (found.me, found.sd, found.mae) == approx((error.mean(), error.std(ddof=1), before.mae))
    assert found.sd == found.accepted.sd == found.by["dataset"]["study"].sd
    assert found.bland_altman.sd > 18 and found.dip.sd > 4
    assert not any(check.met for _, each in found.standards.titled() for check in each.checks.values())


def test_without_predictions_what_cancelled_is_withheld():
    found = without_known_faults(first_scores(*cancelling()[:2], "sbp"))
    assert (found.sd, found.subject_mae_ci, found.bland_altman.sd, found.dip.sd) == (None,) * 4
    assert found.standards.iso81060_2.criterion1 is None and found.subject_mae > 16


def test_a_limit_that_each_repeat_fails_is_failed():
    samples, high = tables([110, 120, 130, 140], [116, 126, 136, 146])
    found = score_tables(samples, repeated(high, high.assign(estimate=high["estimate"] - 12)), "sbp")
    check = found.standards.iso81060_2.checks["criterion1"]
    assert all(limit.met for limit in check.limits.values()) and check.met is False and check.reason


@cache
def layout(name):
    return Layout(name, 6, 0, repeats=3)


def passes(found):
    """Each check and verdict as passed, failed or undecided; a grade as a pass of it and of each below."""
    standards = found.standards
    outcomes = {name: check.met for _, each in standards.titled() for name, check in each.checks.items()}
    outcomes["verdict"] = {Outcome.MEETS: True, Outcome.FAILS: False}.get(standards.mae5_sd8.verdict)
    for name, graded in (("ieee", standards.ieee1708), ("bhs", standards.bhs)):
        outcomes |= {name + grade: graded.grade <= grade for grade in "ABC"}
    return outcomes


@pytest.mark.parametrize("protocol", NAMES)
@settings(max_examples=12)
@given(st.integers(0, 1000), *[st.sampled_from([0, 1, 4, 7, 15])] * 3)
def test_errors_are_consistent_and_no_pass_is_failed_by_every_repeat(
    protocol, seed, by_repeat, by_subject, noise
):
    split, rng = layout(protocol), np.random.default_rng(seed)
    samples = split.samples.assign(reference=split.draw(rng)[0], time_s=split.time_s, sex="", age=np.nan)
    samples = samples.assign(sbp=samples["reference"])
    error = by_repeat * rng.choice([-1, 1], 3)[split.index["repeat"]] + noise * rng.normal(
        size=len(split.row)
    )
    error += by_subject * rng.normal(size=6)[split.subject[split.row]]
    predictions = split.index.assign(
        estimate=samples["reference"].to_numpy()[split.row] + error, baseline=120
    )

    found = score_tables(samples, predictions, "sbp")
    for part in (found, found.baseline, found.accepted, *found.by["pressure"].values()):
        assert part.sd is None or part.mae <= np.hypot(part.me, part.sd) + 1e-6
    apart = [passes(score_tables(samples, one, "sbp")) for _, one in predictions.groupby("repeat")]
    for name, passed in passes(found).items():
        assert not (passed and all(each[name] is False for each in apart)), name


def test_unrelated_random_walks_are_related_only_by_the_published_formula():
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(12), 100)
    found = [scored(*120 + rng.normal(size=(2, 1200)).cumsum(axis=1), subject)["rmcorr"] for _ in range(40)]
    assert np.mean([each["p"] < 0.05 for each in found]) > 0.5
    assert np.mean([each["p_by_subject"] < 0.05 for each in found]) <= 0.1


def test_the_jackknife_equals_scoring_without_each_subject():
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(8), 10)
    x = np.tile(rng.normal(120, 10, 10), 8)
    y = np.concatenate([x[:10] + 3 * rng.normal(size=10) for _ in range(8)])
    z = np.arctanh(
        [scored(x[subject != s], y[subject != s], subject[subject != s])["rmcorr"]["r"] for s in range(8)]
    )
    found = scored(x, y, subject)["rmcorr"]
    low, high = np.arctanh(found["ci_by_subject"])
    assert (high - low) / 2 == approx(2.365 * (1.25 * 7 * z.var()) ** 0.5, rel=0.01)
    assert (high + low) / 2 == approx(np.arctanh(found["r"]))


def test_the_change_from_calibration_gives_no_credit_for_the_calibration():
    level, change = np.repeat([100.0, 130, 160], 4), np.tile([-6.0, -2, 2, 6], 3)
    samples, predictions = tables(
        level + change, level - change / 2, np.repeat(list("abc"), 4), baseline=level
    )
    predictions = predictions.assign(since_calibration_s=np.tile([60, 299, 300, 5000], 3))
    found = score_tables(samples, predictions, "sbp", calibrated=True)
    moved = found.from_calibration
    assert found.r > 0.95 and (moved.r, moved.reference, moved.estimate, moved.mae) == approx((-1, 4, 2, 6))
    by_time = {name: part.subject_mae for name, part in found.by["since_calibration"].items()}
    assert by_time == {"under 5 min": 6, "5 to 15 min": 3, "1 to 4 h": 9}
    assert scores(samples, predictions, "sbp")["from_calibration"] is None
