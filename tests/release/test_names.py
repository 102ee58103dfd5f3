"""A name that was free in release 1f2ae0a still means the user's plugin, method file or entry."""

import json
from pathlib import Path

import pytest
from sklearn.dummy import DummyRegressor

import bpbench
import toys
from bpbench import names, registry
from clinic_boards import HERE

from .interface import FROZEN


def test_the_names_that_stay_are_those_of_the_release():
    released = {tuple(key.split()) for key in json.loads((FROZEN / "plugins.json").read_text())}
    origins = registry.installed().origins.items()
    assert {key for key, origin in origins if not names.came_later(*key, origin)} == released


def test_all_that_a_baseline_uses_keeps_its_name():
    plugins = registry.installed()
    for method in filter(lambda each: each.baseline, plugins.methods.values()):
        keys = [("methods", method.name), *(("extractors", each.name) for each in method.extractors)]
        keys += [("estimators", each.name) for each in (*method.steps, method.estimator)]
        assert [key for key in keys if names.gives_way(*key, plugins.origins[key])] == []


def test_a_users_plugins_keep_names_that_were_built_in_later(install):
    own = bpbench.Estimator("resnet1d", DummyRegressor)
    install(own, bpbench.Dataset("vitaldb", toys.people), bpbench.Estimator("median", DummyRegressor))
    plugins = registry.installed()
    assert plugins.failures == [] and plugins.estimators["resnet1d"] is own
    assert plugins.origins["datasets", "vitaldb"] == "tests"
    assert "resnet1d" not in plugins.methods and "xresnet1d" in plugins.methods
    install(bpbench.Estimator("ridge", DummyRegressor), bpbench.Estimator("no-signal", DummyRegressor))
    assert len(plugins.failures) == 2


def test_a_method_file_keeps_such_a_name_unless_it_is_a_baselines(tmp_path, caplog):
    def run(name):
        (tmp_path / f"{name}.toml").write_text('extractors = ["demographics"]\nestimator = "ridge"\n')
        small = {"data_options": {"subjects": 6}, "targets": "sbp", "folds": 2, "repeats": 1, "jobs": 0}
        return bpbench.run(methods=tmp_path / f"{name}.toml", **small)

    assert toys.entry(run("resnet1d"), "resnet1d")["inputs"] == ["demographics"]
    assert "in place of the built-in resnet1d" in caplog.text
    with pytest.raises(bpbench.InputError, match="its own name"):
        run("median")


@pytest.mark.parametrize(("name", "status"), [("median", 0), ("resnet1d", 0), ("hu2023", 1)])
def test_a_released_entry_keeps_such_a_name(project, cli, name, status):
    path = Path("board/sbp/mine").rename(f"board/sbp/{name}") / "entry.json"
    entry = json.loads(path.read_text())
    entry["method"]["name"] = name
    path.write_text(json.dumps(entry))
    assert cli("verify", "board", *HERE).status == status
    if name == "median":
        done = cli("board", "run", "board", "--method", "mean", *HERE)
        assert done.status == 1 and "another name" in done.err and json.loads(path.read_text()) == entry
