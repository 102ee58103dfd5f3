from itertools import combinations

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from bpbench.evaluate.limits import criterion2_limit
from scored import scored


def iso_cohort(error, n_subjects=85, **columns):
    subject = np.repeat(np.arange(n_subjects), 3)
    reference = np.linspace(90, 180, len(subject))
    columns = {"sex": np.where(subject % 2, "F", "M"), "age": 40, **columns}
    return scored(reference, reference + error, subject, **columns)["standards"]


def test_criterion_1_limits_the_signed_mean_and_the_papers_rule_the_mae():
    found = iso_cohort(np.resize([7, -7], 255))
    assert found["iso81060_2"]["verdict"] == "meets the limits"
    assert "SBP alone" in found["iso81060_2"]["reasons"][-1]
    assert (found["mae5_sd8"]["met"], found["ieee1708"]["grade"], found["bhs"]["grade"]) == (False, "C", "D")


@pytest.mark.parametrize(
    ("error", "criteria", "verdict"),
    [
        (-5, (True, True), "meets the limits"),
        (-5.04, (False, True), "outside the limits"),
        (5.05, (False, False), "outside the limits"),
        (np.resize([9, -9], 255), (False, True), "outside the limits"),
        (np.resize([7.5] * 3 + [-7.5] * 3, 255), (True, False), "outside the limits"),
    ],
)
def test_the_two_criteria(error, criteria, verdict):
    found = iso_cohort(error)["iso81060_2"]
    assert ((found["criterion1"], found["criterion2"]), found["verdict"]) == (criteria, verdict)


def test_criterion_2_centres_on_the_pooled_mean_and_rounds_half_up():
    found = scored([120] * 4, [120, 120, 120, 124], list("aaab"))["standards"]["iso81060_2"]
    assert (found["subject_sd"], found["subject_sd_limit"]) == approx((10**0.5, 6.87))
    assert [criterion2_limit(me) for me in (0.349, 0.35, 1.15, 4.85)] == [6.95, 6.93, 6.84, 4.90]


def test_the_table_gives_an_85_percent_chance_of_an_error_within_10():
    for me in np.arange(51) / 10:
        error = norm(me, criterion2_limit(me))
        assert error.cdf(10) - error.cdf(-10) == approx(0.85, abs=0.0015)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"n_subjects": 84}, "Subjects: 84"),
        ({"reading": np.arange(255) // 3}, "Readings: 85"),
        ({"sex": "M"}, "female: 0.0%"),
        ({"age": 12}, "over 12"),
        ({"age": np.nan}, "over 12"),
        ({"target": "dbp"}, "DBP of 60 or less"),
    ],
)
def test_perfect_estimates_do_not_make_up_for_the_cohort(change, reason):
    found = iso_cohort(0, **change)["iso81060_2"]
    assert (found["criterion1"], found["verdict"]) == (True, "cohort insufficient")
    assert reason in " ".join(found["reasons"])


def test_it_says_when_the_training_mean_meets_the_limits():
    reference = np.linspace(115, 125, 90)
    for baseline, name in ((120, "The training mean"), (np.nan, "A constant")):
        found = scored(reference, reference, baseline=baseline)["standards"]["iso81060_2"]
        assert found["baseline_meets"] and found["reasons"][-1].startswith(name)
    assert not any(standard["baseline_meets"] for standard in iso_cohort(0, baseline=135).values())


@pytest.mark.parametrize(
    ("counts", "grade"),
    [((60, 25, 10, 5), "A"), ((60, 25, 9, 6), "B"), ((49, 51, 0, 0), "C"), ((84, 0, 0, 16), "D")],
)
def test_bhs_needs_all_three_percentages(counts, grade):
    estimate = np.repeat([128.3, 133.3, 138.3, 150], counts)
    assert scored(np.full(100, 123.3), estimate)["standards"]["bhs"]["grade"] == grade


@pytest.mark.parametrize(("estimate", "grade"), [(128.3, "A"), (128.4, "B"), (130.3, "C"), (130.4, "D")])
def test_ieee_grades(estimate, grade):
    assert scored([123.3], [estimate])["standards"]["ieee1708"]["grade"] == grade


def continuous(follow, n_subjects=30, n=60, step_s=60):
    rng = np.random.default_rng(0)
    subject, change = np.repeat(np.arange(n_subjects), n), rng.normal(0, 9, n_subjects * n)
    time_s = np.tile(np.arange(n) * step_s, n_subjects)
    return scored(120 + change, 120 + follow * change, subject, time_s=time_s)["standards"]["iso81060_3"]


@pytest.mark.parametrize(
    ("follow", "percent", "verdict"),
    [(0.8, 20, "meets the limits"), (0.5, 50, "outside the limits"), (0, 100, "outside the limits")],
)
def test_change_tracking(follow, percent, verdict):
    found = continuous(follow)
    assert (found["changes"]["p50"], found["changes"]["p85"]) == approx((percent, percent))
    assert (found["accuracy"], found["verdict"]) == (True, verdict)


@pytest.mark.parametrize("change", [{"n_subjects": 29}, {"n": 12}, {"step_s": 3601}])
def test_change_tracking_needs_subjects_and_events(change):
    assert continuous(0.9, **change)["verdict"] == "cohort insufficient"


def test_change_tracking_equals_a_search_of_all_pairs():
    rng = np.random.default_rng(1)
    recording, time_s = rng.integers(6, size=180), rng.integers(40, size=180) * 300.0
    x = rng.normal(120, 10, 180)
    y = x + rng.normal(0, 6, 180)
    errors = {0: [], 1: [], 2: []}
    for i, j in combinations(range(180), 2):
        size = max(abs(x[j] - x[i]), abs(y[j] - y[i]))
        if recording[i] == recording[j] and abs(time_s[j] - time_s[i]) <= 3600 and size >= 15:
            errors[recording[i] // 2].append(100 * abs(y[j] - y[i] - x[j] + x[i]) / size)
    found = scored(x, y, recording // 2, recording=recording, time_s=time_s)["standards"]["iso81060_3"][
        "changes"
    ]
    assert found["n_events"] == sum(map(len, errors.values()))
    percentiles = np.mean([np.percentile(each, (50, 85)) for each in errors.values()], axis=0)
    assert [found["p50"], found["p85"]] == approx(percentiles)


def test_beats_are_paired_across_the_whole_interval_without_going_quadratic():
    time_s = np.arange(30_000.0)
    drift = 120 + 10 * np.sin(time_s / 1000)
    found = scored(drift, 0.9 * drift, np.zeros(30_000), time_s=time_s)["standards"]["iso81060_3"]["changes"]
    assert 30_000 < found["n_events"] <= 32 * 30_000
    assert found["p50"] == approx(10)
