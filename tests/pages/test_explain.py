from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bpbench
import toys
from bpbench import Estimator, Extractor
from bpbench.execution.workspace import open_workspace
from bpbench.pages.explain import explanation, shap_page
from bpbench.store import Store, find_runs

WEIGHTS = np.array([0.9, -3.0, 0.0])


def three(signals, intervals):
    level = toys.level(signals, intervals)["level"]
    return pd.DataFrame({"level": level, "<b>$wave_$": np.sin(level), "idle": np.cos(level)})


class Known:
    """A fixed line, with a twist that makes an estimate depend on other rows, or on chance."""

    def __init__(self, twist: str = ""):
        self.twist = twist

    def fit(self, X, y):
        self.shift = np.random.default_rng().normal() if self.twist == "unseeded" else 0

    def predict(self, X, context):
        line = pd.Series(X.to_numpy() @ WEIGHTS + self.shift)
        if self.twist == "recording":
            return line.groupby(context.recording).transform("mean")
        if self.twist == "fold":
            return line - line.mean() + 120
        return line.mask((X.iloc[:, 0] > 140) & (self.twist == "abstain"))


@pytest.fixture
def run(install, tmp_path, monkeypatch):
    """Run a method on nine toy subjects, and give its entry."""
    monkeypatch.chdir(tmp_path)
    recordings = toys.people(9)
    install(toys.dataset(recordings), Extractor("three", three), Estimator("known", Known), *toys.PLUGINS)

    def go(twist="", estimator=None, targets="sbp", **options):
        estimator = estimator or f'name = "known"\ntwist = "{twist}"'
        file = toys.method(tmp_path, "toy", 'name = "three"', estimator)
        return toys.entry(toys.run(methods=file, targets=targets, **options), "toy", targets)

    go.recordings = recordings
    return go


def explained(entry, n=1000):
    store = Store()
    (stored,) = find_runs(store, [entry["run_id"]])
    with open_workspace(0) as workspace:
        return explanation.explain(store.result(stored), store.tables(stored), workspace, None, None, n)


def stored_estimates(entry, found):
    """The first repeat's, in the order of the explained samples. Any that was not held out is a KeyError."""
    record = toys.record(entry)
    first = record.predictions.query("repeat == 0")
    first = first.assign(sample=record.samples["sample"].to_numpy()[first["row"]]).set_index(
        ["fold", "sample"]
    )
    return first.loc[
        list(zip(found.samples["fold"], found.samples["sample"], strict=True)), "estimate"
    ].to_numpy()


def test_a_line_has_weight_times_distance_from_its_folds_training_mean(run):
    found = explained(run(repeats=2))
    assert (len(found.samples), found.scope, found.reproduced) == (36, "sample", True)
    for fold in range(3):
        tested = found.samples["fold"] == fold
        expected = (found.features[tested] - found.features[~tested].mean()) * WEIGHTS
        np.testing.assert_allclose(found.shap[tested], expected, atol=1e-8)
    assert list(found.importance().index) == ["three.level", "three.<b>$wave_$", "three.idle"]


def test_neighbours_count_for_a_model_that_uses_them(run):
    found = explained(run("recording"))
    means = found.features.groupby(found.samples["recording"], observed=True).transform("mean")
    assert found.scope == "recording"
    for fold in range(3):
        tested = found.samples["fold"] == fold
        expected = (means[tested] - found.features[~tested].mean()) * WEIGHTS
        np.testing.assert_allclose(found.shap[tested], expected, atol=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {"twist": "recording"},
        {"twist": "fold"},
        {"twist": "abstain"},
        {"protocol": "calibrated"},
        {"protocol": "holdout-subject", "folds": None},
        {"estimator": 'name = "lightgbm"', "targets": "nt-pht-vs-ht"},
    ],
    ids=str,
)
def test_values_add_up_to_the_stored_held_out_estimates(run, options):
    entry = run(**options)
    found = explained(entry, 5)
    assert len(found.samples) == 5 and found.reproduced
    total = found.samples["base"] + found.shap.sum(axis=1, skipna=False)
    np.testing.assert_allclose(total, stored_estimates(entry, found), atol=1e-6, equal_nan=False)


def test_a_short_budget_explains_fewer_samples_and_changes_none(run, monkeypatch):
    entry = run()
    monkeypatch.setattr(explanation, "BUDGET_S", 0.0)
    few, every = explained(entry, None), explained(entry)
    assert len(few.samples) == 3
    np.testing.assert_allclose(few.shap, every.shap[every.samples["sample"].isin(few.samples["sample"])])


def test_the_command_writes_values_and_a_labelled_page(run, cli, install, tmp_path):
    others = [toys.person(f"t{k}", [110 + k, 125], simulated=True) for k in range(3)]
    install(toys.dataset(others, "other"))
    entry = run(datasets=["toy", "other"], protocol="segment-level")
    (found,) = cli("explain", "toy", "--out", "out", "--jobs", 0, "--json").document["results"]
    assert found["labels"] == ["leaky", "simulated"] and found["n_explained"] == found["n_held_out"] == 42
    assert [(each["group"], each["n_explained"]) for each in found["by"]["dataset"]] == [
        ("other", 6),
        ("toy", 36),
    ]
    assert [each["n_explained"] for each in found["by"]["estimate"]] == pytest.approx([14, 14, 14], abs=1)
    values = pd.read_csv(tmp_path / "out/shap.csv")
    assert values["shap:three.level"].abs().mean() == pytest.approx(found["ranking"][0]["mean_abs_shap"])
    page = (tmp_path / "out/explain.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 12 and "leaky · simulated" in page
    assert "three.&lt;b&gt;" in page and "three.<b>" not in page
    drawn = shap_page.figures(explained(entry))
    assert {each.get_suptitle() for own in drawn.values() for each in own.values()} == {"LEAKY · SIMULATED"}


def test_a_refit_that_differs_is_reported(run, cli):
    run("unseeded")
    done = cli("explain", "toy", "--samples", 1, "--jobs", 0)
    assert "does not reproduce the stored predictions" in done.err and "REFIT DIFFERS" in done.out
    assert done.status == 0 and "1 of 36 held-out samples" in done.out


def test_other_data_is_refused_with_what_differs(run, cli):
    run()
    run.recordings[0] = replace(run.recordings[0], ppg=toys.person("x", [120] * 4).ppg)
    done = cli("explain", "toy", "--jobs", 0)
    assert done.status == 2 and "differ in the signals, demographics or identity." in done.err


def test_fixed_splits_need_their_file_again(run, cli, tmp_path):
    file = tmp_path / "split.csv"
    file.write_text("subject,part\n" + "".join(f"s{k:02},{'test' if k < 2 else 'train'}\n" for k in range(9)))
    run(protocol="fixed-split", splits=file, folds=None, repeats=None)
    assert "named split.csv. Give it with --splits" in cli("explain", "toy", "--jobs", 0).err
    assert cli("explain", "toy", "--splits", file, "--out", "out", "--samples", 2, "--jobs", 0).status == 0
    assert set(pd.read_csv(tmp_path / "out/shap.csv")["subject"]) <= {"s00", "s01"}


def test_what_cannot_be_explained_gets_a_message(run, cli, monkeypatch):
    record = toys.record(run())
    names = record.samples["sample"].to_numpy()[record.predictions["row"]]
    table = pd.DataFrame({"sample": names, "repeat": 0, "sbp_pred": 120.0})
    bpbench.score(table, name="theirs", datasets="toy", folds=3, repeats=1, jobs=0)
    monkeypatch.setattr(explanation, "find_spec", lambda name: None)
    for name, message in {
        "mean": "no features",
        "theirs": "made elsewhere",
        "toy": "'explain' extra",
    }.items():
        done = cli("explain", name)
        assert done.status == 2 and message in done.err
