"""A review on the user's own data, and on boards that the user names."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import BaseEstimator

import bpbench
from bpbench import runner
from ward_boards import HERE, SMALL, method


def test_own_data_gets_the_figures_of_boards_with_the_same_options(cli, review):
    mine = method(".", "mine", "spread", '{ name = "decision-tree", max_depth = 6 }')
    own = cli("review", "--method", mine, "--dataset", "ward", "--target", "sbp", *SMALL, *HERE, "--json")
    assert own.status == 0 and Path("review/review.html").is_file()
    assert [each["board"] for each in own.document["results"]] == ["own-data-strict", "own-data-leaky"]
    pinned = review(mine, "--boards", "boards/mixed-up", "--boards", "boards/fair", on="fair").document
    strict, _, leaky = ((each["task"], each["subject_mae"]) for each in pinned["results"])
    assert [(each["task"], each["subject_mae"]) for each in own.document["results"]] == [strict, leaky]
    answer = own.document["answers"]["leak_flatters"]
    assert (
        answer["verdict"] == "Yes" and "better mark of skill for SBP on own-data-strict" in answer["evidence"]
    )
    text = own.document["paragraph"]["text"]
    assert "spread and decision-tree (max_depth 6)" in text
    assert not [word for word in ("abstained", "classifier", "carried forward") if word in text]


def test_arrays_in_memory_and_the_windows_that_a_method_got(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, time_s = np.random.default_rng(0), np.arange(200) / 50
    arrays = {
        "ppg": np.sin(np.pi * rng.uniform(1, 1.5, (36, 1)) * time_s) ** 4,
        "sbp": rng.normal(125, 12, 36),
        "dbp": rng.normal(70, 6, 36),
        "subject": np.arange(36) // 6,
        "fs": 50,
    }
    estimator = {"name": "lenet1d", "epochs": 1}
    mine = bpbench.Method(name="mine", estimator=estimator, windows={"rate_hz": 50, "length_s": 10})
    found = bpbench.review(mine, datasets="arrays", data=arrays, targets="sbp", folds=2, repeats=1, jobs=0)
    for text in found["paragraph"]["text"], Path("review/review.html").read_text():
        assert (
            "windows of 10 s at 50 Hz (500 points)" in text and "36 of 36 are padded from about 4 s" in text
        )


def test_the_order_of_segments_with_no_times_is_a_clock_too(tmp_path, monkeypatch):
    """Everyone's pressure zigzags along the rows, too finely for no-signal to learn all of it."""
    monkeypatch.chdir(tmp_path)
    rng, row = np.random.default_rng(0), np.arange(480) % 40
    sbp = 125 + 12 * np.sin(row / 1.5) + rng.normal(0, 4, 480)
    ppg = np.sin(np.pi * rng.uniform(1, 1.5, (480, 1)) * np.arange(200) / 50) ** 4
    arrays = {"ppg": ppg, "sbp": sbp, "dbp": sbp - 50, "subject": np.arange(480) // 40, "fs": 50}

    class ByRow(BaseEstimator):
        def fit(self, X, y):
            return self

        def predict(self, X, context):
            return 125 + 12 * np.sin(context.time_s // 4 / 1.5)

    mine = bpbench.Method(name="by-row", extractors=["waveform"], estimator=ByRow())
    found = bpbench.review(mine, datasets="arrays", data=arrays, targets="sbp", folds=2, repeats=1, jobs=0)
    answer = found["answers"]["follows_changes"]
    assert found["results"][0]["rmcorr"]["r"] > 0.8 and answer["verdict"] == "No"
    assert "beyond the order of the samples" in answer["evidence"]


def test_a_named_board_may_have_its_data_elsewhere(review, monkeypatch, tmp_path):
    shutil.copytree(bpbench.locations.data_root() / "ward", "moved/ward")
    monkeypatch.setenv("BPBENCH_DATA", str(tmp_path / "empty"))
    assert review(method(".", "mine", "level"), "--data", "moved/ward", on="mixed-up").status == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--repeats 2", "cannot change its repeats"),
        ("--data lab.npz", "add --dataset NAME"),
        ("--boards boards/fair --boards other/fair", "have the same name"),
    ],
)
def test_no_option_is_dropped_silently(options, message, cli, boards):
    shutil.copytree(boards / "fair", "other/fair")
    done = cli("review", "--method", "mean", *options.split())
    assert done.status == 2 and message in done.err


def test_the_time_of_a_review_leaves_out_first_imports_and_names_no_option_that_it_lacks(review, monkeypatch):
    seconds = iter([19.0])

    def timed(task, data, splits, workspace, real=runner.predict_splits):
        return real(task, data, splits, workspace)[0], next(seconds, 10.0) * len(splits)

    monkeypatch.setattr(runner, "predict_splits", timed)
    monkeypatch.setattr(runner, "LONG_S", 0)
    monkeypatch.setattr("bpbench.methods.forecast.FEWEST_SPLITS", 8)
    done = review(method(".", "unfitted", "level", '{ name = "ridge", alpha = 3.5 }'), on="mixed-up")
    assert "The fits will take about 60 s. Finished fits" in " ".join(done.err.split())
