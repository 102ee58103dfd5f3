"""Methods that are written in Python, and the results that come back."""

import copy
import json
import logging
import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import bpbench
import toys
from bpbench import Estimator, Extractor, InputError, Method, runner
from bpbench.data.raw import RawSignals
from bpbench.execution.code_hashes import core_files
from bpbench.execution.workspace import open_workspace
from bpbench.methods.choosing import find_method
from bpbench.methods.fitted import Labels, fit_method
from bpbench.methods.inputs import cohort_inputs
from bpbench.methods.resolved import bind
from bpbench.store import Store, find_runs


@pytest.fixture(autouse=True)
def toy(install):
    install(toys.dataset(toys.people()), *toys.PLUGINS)


def stored(entry):
    return Store().result(find_runs(Store(), [entry["run_id"]])[0])


def test_a_pipeline_gives_what_scikit_learn_gives_on_the_loaded_splits():
    pipeline = make_pipeline(StandardScaler(), Ridge(alpha=30))
    results = toys.run(methods=Method(name="mine", extractors=[toys.level], estimator=pipeline), repeats=2)
    task = bpbench.load(datasets="toy", folds=3, repeats=2, jobs=0)
    assert not hasattr(pipeline[-1], "coef_") and task.fingerprint == toys.entry(results, "mine")["task"]
    X, y, expected = task.features(toys.level), task.samples["sbp"], []
    for split in task.splits:
        train = split.train(len(y))
        expected += list(pipeline.fit(X.iloc[train], y.iloc[train]).predict(X.iloc[split.test]))
    table = results.predictions("mine", "sbp")
    assert table["estimate"].tolist() == pytest.approx(expected)
    assert (table["estimate"] - table["reference"]).abs().mean() == pytest.approx(
        toys.entry(results, "mine")["mae"]
    )
    assert not stored(toys.entry(results, "mine")).method.refittable


def test_results_are_still_a_plain_document():
    results = toys.run(methods=Method("<b>", extractors="level", estimator=Ridge))
    assert json.loads(json.dumps(results)) == results == pickle.loads(pickle.dumps(results))
    assert len(copy.deepcopy(results).predictions("<b>")) == 48
    assert results.to_frame()["method"].tolist() == [each["method"] for each in results["results"]]
    assert "&lt;b&gt;" in results._repr_html_() and "<b></" not in results._repr_html_()
    with pytest.raises(InputError, match="Did you mean 'mean'"):
        results.predictions("maen")


def test_a_failed_method_is_told_in_a_script_and_in_its_predictions(caplog):
    results = toys.run(methods=Method("mine", extractors="level", estimator=toys.Line(fate="raise")))
    assert "mine failed for sbp: RuntimeError: out of luck" in caplog.text
    with pytest.raises(InputError, match="out of luck"):
        results.predictions("mine")


def test_a_classifier_serves_classes_only():
    method = Method("mine", extractors="level", estimator=LogisticRegression())
    results = toys.run(methods=method, targets=["sbp", "nt-pht-vs-ht"])
    assert toys.entry(results, "mine", "nt-pht-vs-ht")["auc"] > 0.95
    assert [(each["target"], each["failed"]) for each in results["omitted"]] == [("sbp", False)]


def test_numpy_arrays_serve_as_grids_and_their_order_does_not_matter():
    method = Method("m", extractors=partial(toys.level), estimator=make_pipeline(Ridge()))
    grid = {"level.gain": np.arange(1, 2), "estimator.ridge__alpha": np.logspace(0, 4, 2)}
    first, second = (toys.run(methods=method, grid=dict(order(grid.items()))) for order in (list, reversed))
    weak, strong = (toys.entry(first, f"m[ridge__alpha={alpha},gain=1]") for alpha in (1.0, 10000.0))
    assert weak["mae"] < 0.1 < 3 < strong["mae"]
    assert [each["run_id"] for each in first["results"]] == [each["run_id"] for each in second["results"]]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (Ridge(), "not a Ridge. Write bpbench.Method"),
        (Method("mean", estimator=Ridge()), "An installed method is named"),
        (Method("m", estimator=3), "cannot be an estimator"),
        (Method("m", estimator=Ridge(), extractors=StandardScaler()), "belongs in the estimator's pipeline"),
        (Method("m", estimator=Ridge(), grid={"estimator.alfa": [1]}), "Did you mean 'alpha'"),
        (Method("m", estimator=Ridge(), grid={"estimator.alpha": 1}), "grid"),
        (Method("m", estimator=Ridge(), windows={"rate": 50}), "Did you mean 'rate_hz'"),
        ([Method("m", estimator=Ridge()), Method("m", estimator=Ridge())], "two different methods"),
    ],
)
def test_a_mistake_gets_a_message(given, words):
    with pytest.raises(InputError, match=words):
        toys.run(methods=given)


def test_a_fitted_method_predicts_from_a_signal_with_no_cohort_and_no_reference():
    (task,) = toys.tasks()
    with open_workspace(0) as workspace:
        spec = find_method(Method("m", extractors="level", estimator=LinearRegression()), workspace.plugins)
        method = bind(spec, task.cohort, workspace)
        inputs, _ = cohort_inputs(method, task.cohort, workspace)
    fitted = fit_method(method, inputs, Labels.of(task.samples, ("sbp",)), np.arange(len(inputs)), seed=0)
    ppg = np.r_[133 + toys.pulses(10, fs=200), np.full(2000, np.nan)]
    new = fitted.measure(RawSignals(bpbench.Signal.of(ppg, 200), 200), np.array([[0, 2000], [2000, 4000]]))
    assert fitted.predict(new)[:, 0] == pytest.approx([133, np.nan], abs=0.01, nan_ok=True)
    adapted = fitted.adapt(new.take(np.array([0])), np.array([[140.0]]))
    assert (adapted.predict(new)[0, 0], fitted.predict(new)[0, 0]) == pytest.approx((140, 133), abs=0.01)


class Joint:
    """Each estimate depends on all the columns that it was fitted on."""

    def __init__(self, log: str):
        self.log = log

    def fit(self, X, y):
        with Path(self.log).open("a") as file:
            file.write(f"{y.ndim} ")
        self.level = y.mean(axis=0) + y.std()

    def predict(self, X):
        return np.full((len(X), *np.shape(self.level)), self.level)


def test_a_joint_method_is_fitted_once_and_the_same_whichever_targets_are_asked_for(
    install, tmp_path, monkeypatch
):
    install(Estimator("joint", Joint, joint=True))
    method = Method("m", estimator={"name": "joint", "log": str(tmp_path / "log")})
    together = toys.run(methods=method, targets=["dbp", "sbp", "map"])
    assert (tmp_path / "log").read_text() == "2 2 2 1 1 1 "
    monkeypatch.setenv("BPBENCH_HOME", str(tmp_path / "another"))
    alone = toys.run(methods=method, targets="dbp").predictions("m")
    pd.testing.assert_frame_equal(alone, together.predictions("m", "dbp"))
    assert alone["estimate"].max() < together.predictions("m", "sbp")["estimate"].min()


def scaled(signals, intervals, *, path: str):
    return toys.level(signals, intervals) ** float(Path(path).read_text())


def test_a_file_in_a_setting_is_found_beside_the_method_and_counts_by_its_content(install, tmp_path):
    install(Extractor("scaled", scaled, file_settings=("path",)))
    method = toys.method(tmp_path, "m", 'name = "scaled"\npath = "power.txt"')
    with pytest.raises(InputError, match=r"there is no file power\.txt"):
        toys.run(methods=method)
    (tmp_path / "power.txt").write_text("1")
    first = toys.entry(toys.run(methods=method), "m")
    (tmp_path / "power.txt").write_text("9")
    results = toys.run(methods=method, grid={"scaled.path": [str(tmp_path / "power.txt")]})
    second = toys.entry(results, "m[path=power.txt]")
    assert first["mae"] < 0.01 < 1 < second["mae"] and str(tmp_path) not in repr(stored(second).method)
    assert stored(first).method.files == {
        "power.txt": "6b86b273ff34fce19d6b804eff5a3f5747ada4eaa22f1d49c01e52ddb7875b4b"
    }


def test_the_cache_key_covers_every_module_of_the_core_that_a_fit_can_import():
    import grimp

    graph = grimp.build_graph("bpbench", cache_dir=None, exclude_type_checking_imports=True)
    # A saved model's card only reads its held-out score from the store.
    graph.remove_import(importer="bpbench.methods.trained.training", imported="bpbench.store")
    needed = graph.find_upstream_modules("bpbench.methods", as_package=True) | {"bpbench.scoring"}
    root = Path(bpbench.__file__).parents[1]
    covered = {
        ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
        for path in core_files()
    }
    assert {"bpbench.settings", "bpbench.method_file", "bpbench.plugin"} <= needed <= covered


def test_a_long_run_says_how_long_it_will_take_before_most_of_its_fits(tmp_path, monkeypatch, caplog):
    log, fits_so_far = tmp_path / "log", []
    method = toys.method(tmp_path, estimator=f'name = "line"\nlog = "{log}"')

    def slow(*given, real=runner.predict_splits):
        fits_so_far.append((log.exists() and log.read_text().count("fit"), "will take" in caplog.text))
        return real(*given)[0], 60.0 * len(given[2])

    monkeypatch.setattr(runner, "predict_splits", slow)
    with caplog.at_level(logging.INFO):
        toys.run(methods=method, repeats=4, targets=["sbp", "dbp"])
    assert "The fits will take about 23 min. --repeats 2 takes 12 min." in caplog.text
    assert (1, True) in fits_so_far and log.read_text().count("fit") == 24
