import re
import sys
from importlib.metadata import EntryPoint, EntryPoints
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

import toys
from bpbench import Extractor, registry
from bpbench.authoring import suite

PAGE = Path(__file__).parents[2] / "docs" / "plugins.md"


def unpassed(results):
    return {(each["name"], each["check"]): each["status"] for each in results if each["status"] != "passed"}


def test_all_built_ins_pass(cli):
    done = cli("plugins", "check", "bpbench_datasets", "bpbench_plugins", "bpbench_protocols", "--json")
    results = done.document["results"]
    assert [each for each in results if each["status"] == "failed"] == []
    assert done.status == 0
    plugins = registry.installed()
    ours = {key for key, origin in plugins.origins.items() if origin.startswith("bpbench_")}
    assert {(f"{each['kind']}s", each["name"]) for each in results} == ours
    without_files = {
        name for name, each in plugins.datasets.items() if each.needs_files and not each.simulate
    }
    needing_a_model = {"network", "onnx", "passthrough"}
    assert {key for key in unpassed(results) if key[0] not in without_files | needing_a_model} == {
        ("dip-regression", "classes")
    }


@pytest.mark.parametrize(("name", "folder"), [("ppg-bp", None), ("mimic", None), ("wfdb", "challenge-2015")])
def test_real_datasets_pass(cli, real_data, monkeypatch, name, folder):
    monkeypatch.setenv("BPBENCH_DATA", str(real_data))
    done = cli("plugins", "check", name, "--json", *(["--data", real_data / folder] if folder else []))
    assert {each["status"] for each in done.document["results"]} == {"passed"}


def test_the_examples_in_the_manual_pass_and_run(cli, install, tmp_path):
    module = ModuleType("manual")
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)), vars(module))
    found = registry.discover({"manual": lambda: module})
    assert not found.problems
    assert len(found.origins) == 5
    install(*(getattr(found, kind)[name] for kind, name in found.origins))
    folder = tmp_path / "clinic"
    folder.mkdir()
    for number in range(8):
        np.savetxt(folder / f"p{number}.ppg", toys.pulses(150, 1 + number / 10, fs=100))
        rows = [f"{30 * k},{110 + 5 * number + k},70" for k in range(1, 6)]
        (folder / f"p{number}.csv").write_text("\n".join(["time_s,sbp,dbp", *rows]))

    done = cli("plugins", "check", "tests", "--data", folder, "--json")
    assert {each["name"] for each in done.document["results"]} == {name for _, name in found.origins}
    assert unpassed(done.document["results"]) == {}

    method = tmp_path / "manual.toml"
    method.write_text('extractors = ["rhythm"]\nsteps = ["recording-mean"]\nestimator = "neighbours"')
    document = toys.run(datasets="clinic", data=folder, protocol="halves", methods=method, folds=None)
    assert toys.entry(document, "manual")["coverage"] == 1


def test_a_failure_is_one_line_and_status_1(cli, install):
    def talkative(signals, intervals):
        print("working")
        return {"one": [1]}

    install(Extractor("talkative", talkative))
    done = cli("plugins", "check", "talkative")
    assert done.status == 1
    assert re.search(
        r"failed \(shape\): Expected a row .*, but it gave 1 rows .*\. Return a DataFrame", done.out
    )
    results = cli("plugins", "check", "talkative", "--json").document["results"]
    assert unpassed(results)["talkative", "shape"] == "failed"


def test_a_plugin_that_does_not_load_or_registers_nothing_fails(cli, monkeypatch):
    broken = registry.discover({"broken": lambda: sys.exit("no"), "silent": lambda: ModuleType("silent")})
    monkeypatch.setattr(registry, "installed", lambda: broken)
    monkeypatch.setattr(
        suite, "entry_points", lambda group: EntryPoints([EntryPoint("silent", "silent", group)])
    )
    for name, words in (("broken", "failed to load"), ("silent", "@bpbench.hookimpl")):
        done = cli("plugins", "check", name)
        assert (done.status, words in done.out) == (1, True)
    assert len(cli("plugins", "check", "--json").document["results"]) == 2


def test_a_method_file_is_checked_with_its_variants(cli, tmp_path):
    file = tmp_path / "mine.toml"
    file.write_text('estimator = "ridge"\nvariants.bad.estimator = "nope"\nvariants.good.estimator = "mean"')
    done = cli("plugins", "check", file, "--json")
    assert done.status == 1
    assert {name for name, _ in unpassed(done.document["results"])} == {"mine-bad"}
    assert cli("plugins", "check", f"{file}:good").status == 0
    file.write_text("estimator = ")
    assert cli("plugins", "check", file).status == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["rigde"], "Did you mean 'ridge'"),
        (["absent.toml"], "absent.toml"),
        (["ridge", "--data", "."], "--data is for one dataset"),
        (["psg", "wfdb", "--data", "."], "--data is for one dataset"),
        (["psg", "--data", "no/such/folder"], "does not exist"),
    ],
)
def test_bad_usage(cli, arguments, words):
    done = cli("plugins", "check", *arguments)
    assert (done.status, done.out) == (2, "")
    assert words in done.err
