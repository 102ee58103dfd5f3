import json
import os
import subprocess
import sys
import tomllib
from importlib import import_module
from importlib.metadata import distributions

import pytest


def test_the_package_installs_passes_its_test_and_runs(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = cli("plugins", "new", "my-pulse")
    assert made.status == 0
    assert f"-m pip install -e .{os.sep}my-pulse\n" in made.out
    assert len((tmp_path / "my-pulse/src/my_pulse/__init__.py").read_text().splitlines()) < 20

    site = tmp_path / "site"

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    offline = ("--no-build-isolation", "--no-deps", "--no-index", "--disable-pip-version-check")
    python("-m", "pip", "install", *offline, "--target", site, "./my-pulse")
    (installed,) = distributions(path=[str(site)])
    assert not installed.requires

    listing = python("-X", "importtime", "-m", "bpbench", "plugins", "list", "--json")
    ours = {each["kind"] for each in json.loads(listing.stdout)["results"] if each["plugin"] == "my-pulse"}
    assert ours == {"extractor", "method"}
    assert not {"numpy", "pandas", "numba"} & {line.split()[-1] for line in listing.stderr.splitlines()}

    assert "1 passed" in python("-m", "pytest", "-q", "my-pulse").stdout
    small = (
        "--data-option",
        "subjects=10",
        "--folds",
        "2",
        "--repeats",
        "1",
        "--target",
        "sbp",
        "--jobs",
        "0",
    )
    results = json.loads(python("-m", "bpbench", "run", "--method", "my-pulse", "--json", *small).stdout)
    (result,) = [each for each in results["results"] if each["method"] == "my-pulse"]
    assert result["coverage"] == 1


def test_a_new_network_passes_the_checks_and_runs(cli, install, tmp_path, monkeypatch):
    made = cli("plugins", "new", "my-net", "--network", "--out", tmp_path / "new")
    assert made.status == 0 and "Put your network in" in made.out
    monkeypatch.syspath_prepend(tmp_path / "new/src")
    import_module("my_net").register_methods(install)
    assert "my_net.network" not in sys.modules  # which would import torch in every command
    checked = cli("plugins", "check", "my-net", "--json").document["results"]
    assert {each["status"] for each in checked} == {"passed"}
    small = ("--data-option", "subjects=6", "--folds", 2, "--repeats", 1, "--target", "sbp", "--jobs", 0)
    done = cli("run", "--method", "my-net", "--set", "network.epochs=2", "--json", *small)
    assert [each["coverage"] for each in done.document["results"] if not each["is_baseline"]] == [1]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        *(
            (name, "cannot name a plugin")
            for name in ("2fast", "My", "a.b", "../up", "a--b", "a\n", "a" * 41)
        ),
        ("class", "keyword"),
        ("signal", "standard library"),
        ("numpy", "installed module"),
        ("charset-normalizer", "installed module"),
        ("bpbench", "installed module"),
        ("hu2023", "installed method"),
        ("morphology", "installed extractor"),
        ("bpbench_plugins", "installed plugin"),
    ],
)
def test_a_bad_name_writes_nothing(cli, tmp_path, name, words):
    done = cli("plugins", "new", name, "--out", tmp_path / "new")
    assert (done.status, words in done.err) == (2, True)
    assert not (tmp_path / "new").exists()


def test_nothing_is_overwritten(cli, tmp_path):
    folder = tmp_path / "my plugin"
    folder.mkdir()
    assert "my plugin'\n" in cli("plugins", "new", "first", "--out", folder).out.replace('"', "'")
    for out in (folder, folder / "pyproject.toml"):
        done = cli("plugins", "new", "second", "--out", out)
        assert (done.status, "not an empty folder" in done.err) == (2, True)
    assert tomllib.loads((folder / "pyproject.toml").read_text())["project"]["name"] == "bpbench-first"
