"""Methods whose worth is known get the answers that they deserve."""

import shutil
from pathlib import Path

import pytest
from sklearn.tree import DecisionTreeRegressor

import bpbench
from bpbench.pages.review.verdicts import Verdict, Weighed
from clinic_boards import contents
from ward_boards import RIVAL, level, load, method

TREE = '{ name = "decision-tree", max_depth = 6 }'
SKILLS = ("ppg_adds", "follows_changes", "carries_over", "meets_standard")


def test_a_true_method_gets_yes_and_no_board_changes(review, boards, cli):
    before = contents(boards)
    done = review(method(".", "mine", "level"))
    assert done.status == 0, done.err
    assert done.verdicts == dict.fromkeys(["beats_constant", *SKILLS, "passes_audit"], "Yes") | {
        "leak_flatters": "No",
        "told_apart": "Partly",
    }
    assert f"On no task can it be told from {RIVAL}." in done.answers["told_apart"]["evidence"]
    assert [(each["board"], each["target"]) for each in done.document["results"]] == [
        ("fair", "sbp"),
        ("fair", "dbp"),
        ("elsewhere", "sbp"),
        ("after-cuff", "sbp"),
        ("mixed-up", "sbp"),
    ]
    used = {key: {each["board"] for each in done.answers[key]["findings"]} for key in done.answers}
    assert used["beats_constant"] == {"fair"} and used["carries_over"] == {"elsewhere"}
    assert used["ppg_adds"] == {"fair", "after-cuff"}
    assert contents(boards) == before
    logged = {each["run_id"] for each in cli("leaderboard", "--json").document["results"]}
    assert {each["run_id"] for each in done.document["results"]} <= logged

    text = done.document["paragraph"]["text"]
    for entry in done.document["results"]:
        assert entry["task"] in text and f"{entry['subject_mae']:.2f} mmHg" in text
    assert "(LEAKY; " in text and "(CALIBRATED; " in text and bpbench.__version__ in text


def test_a_coin_gets_no(review):
    done = review(method(".", "coin", "coin"))
    assert [done.verdicts[key] for key in ("beats_constant", *SKILLS)] == ["No"] * 5
    assert (done.verdicts["passes_audit"], done.status) == ("Yes", 0)
    # The sentence quotes the test that it is furthest from passing.
    bounds = [
        max(each["against"][name]["ci"][1] for name in ("mean", "median"))
        for each in done.document["results"]
    ]
    assert any(f"to {bound:.2f})" in done.answers["beats_constant"]["evidence"] for bound in bounds)


def test_the_clock_correlates_but_follows_nobody(review):
    done = review(method(".", "clock", "clock", TREE))
    for entry in done.document["results"]:
        assert entry["rmcorr"]["r"] > 0.4 and entry["rmcorr"]["p_by_subject"] < 0.001
    assert [done.verdicts[key] for key in SKILLS] == ["No"] * 4


def test_knowing_the_person_helps_only_where_the_split_leaks(boards):
    shutil.rmtree(boards / "elsewhere")
    mine = bpbench.Method(name="who", extractors=["spread"], estimator=DecisionTreeRegressor(random_state=0))
    found = bpbench.review(mine, boards, jobs=0)
    verdicts = {key: answer["verdict"] for key, answer in found["answers"].items()}
    strict, *_, leaky = found["results"]
    assert leaky["skill"]["beats_constant"] and verdicts["beats_constant"] == "No"
    assert (verdicts["leak_flatters"], verdicts["carries_over"]) == ("Yes", "Cannot tell")
    # Each new calibration moves its estimates towards the reference.
    assert verdicts["follows_changes"] == "No"
    gain = 1 - leaky["subject_mae"] / strict["subject_mae"]
    assert f"{gain:.1%} lower" in found["answers"]["leak_flatters"]["evidence"]
    assert Path("review/review.html").is_file()


def test_a_feature_in_the_sensors_units_is_suspected_only_when_the_error_is_huge(review, install, boards):
    gains = {each.ppg.read(0, 1)[0]: 20 for each in load(bpbench.locations.data_root() / "annex")}

    def raw(signals, intervals):
        return [gains.get(signals.ppg[0], 1) * value for value in level(signals, intervals)]

    install(bpbench.Extractor("raw", raw))
    for extractor, suspected in (("raw", True), ("coin", False)):
        answer = review(method(".", extractor, extractor), on="elsewhere").answers["carries_over"]
        assert answer["verdict"] == "No" and ("sensor's own units" in answer["evidence"]) == suspected


def test_a_baseline_reads_no_signal_and_stands_once(review):
    done = review("demographics", on="fair")
    assert (done.verdicts["ppg_adds"], done.verdicts["follows_changes"]) == ("No", "No")
    for entry in done.document["results"]:
        assert {each["method"] for each in entry["comparisons"]} == {"mean", "median", "no-signal", RIVAL}
        assert entry["n_ranked"] == 5


def test_a_leaky_board_is_no_evidence(review):
    done = review(method(".", "mine", "level"), on="mixed-up")
    (entry,) = done.document["results"]
    assert entry["standards"]["bhs"]["grade"] == "A" and entry["skill"]["beats_no_signal"]
    assert [key for key, verdict in done.verdicts.items() if verdict != "Cannot tell"] == ["passes_audit"]


def test_a_contaminated_result_is_no_evidence(review):
    done = review(method(".", "seen", "level", more="pretrained_on = ['ward']"), on="fair")
    assert [key for key, verdict in done.verdicts.items() if verdict != "Cannot tell"] == ["passes_audit"]
    assert all("contaminated" in answer["labels"] for answer in done.answers.values())
    assert [each["rank"] for each in done.document["results"]] == [None, None]
    assert "(CONTAMINATED; " in done.document["paragraph"]["text"]
    assert "<title>[contaminated] Review of seen" in Path("out/review.html").read_text()


def test_a_calibrated_board_alone_cannot_give_a_full_pass(review):
    done = review(method(".", "mine", "level"), on="after-cuff")
    assert done.verdicts["meets_standard"] == "Partly"
    assert "SBP on after-cuff (calibrated)" in done.answers["meets_standard"]["evidence"]


def test_a_pass_that_a_baseline_shares_does_not_count(review, boards, cli):
    task = "--dataset ward --data-option scale=0.1 --target sbp --folds 2 --repeats 1 --jobs 0"
    assert cli("board", "new", boards / "narrow", *task.split()).status == 0
    done = review(method(".", "coin", "coin"), on="narrow")
    assert done.document["results"][0]["standards"]["bhs"]["grade"] == "A"
    assert done.verdicts["meets_standard"] == "No"
    assert "a baseline meets it too" in done.answers["meets_standard"]["evidence"]


def test_a_gain_that_may_be_the_ecgs_is_not_credited_to_the_ppg(review, install):
    install(bpbench.Extractor("both", "ward_boards:level", inputs=("ppg", "ecg")))
    done = review(method(".", "mine", "both"), on="after-cuff")
    assert (done.verdicts["ppg_adds"], done.verdicts["follows_changes"]) == ("Cannot tell", "Yes")
    assert "also reads ecg" in done.answers["ppg_adds"]["evidence"]


def test_a_failed_audit_withdraws_every_yes(review, monkeypatch):
    # With the labels left in place, a true method looks just like one that references reach.
    monkeypatch.setattr("bpbench.leaderboard.review.audit.with_shuffled_labels", lambda cohort: cohort)
    done = review(method(".", "mine", "level"), on="fair")
    assert (done.status, done.verdicts["passes_audit"]) == (1, "No")
    assert not {"Yes", "Partly"} & set(done.verdicts.values())
    assert "on 2 of 2" not in done.document["paragraph"]["text"]
    assert "Find the leak" in done.err


class Stub:
    """As much of a placing as `Weighed` reads."""

    name = target = "any"

    def __getattr__(self, name):
        return self


@pytest.mark.parametrize(
    ("p_values", "verdict"),
    [
        ([0.04], Verdict.YES),
        ([0.04, 1, 1], Verdict.CANNOT_TELL),
        ([0.01, 1, 1], Verdict.PARTLY),
        ([0.01, 0.04, None], Verdict.YES),
        ([0.03, 0.04], Verdict.CANNOT_TELL),
        ([0.06, 1], Verdict.NO),
        ([None], Verdict.CANNOT_TELL),
    ],
)
def test_several_tasks_are_several_chances(p_values, verdict):
    assert Weighed.of({Stub(): p for p in p_values}).verdict == verdict
