"""Work is done once, and again only when something that it depends on has changed."""

import errno
import os
import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import toys
from bpbench import Dataset, Estimator, Extractor, InputError, Recording, Signal, registry
from bpbench.execution.cache import Cache, Cached

PLUGIN = """
from pathlib import Path
import toys
from .scale import SCALE

def level(signals, intervals, *, log: str, gain: float = 1.0):
    with Path(log).open("a") as file:
        file.write("extract\\n")
    return toys.level(signals, intervals, gain=gain * SCALE)
"""


@pytest.fixture
def lab(tmp_path, install, monkeypatch):
    """Data in files and a plugin in a package. Gives a function that runs, and counts the work done."""
    (package := tmp_path / "labplugin").mkdir()
    for name, text in {"__init__": "", "features": PLUGIN, "scale": "SCALE = 1"}.items():
        (package / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    log = tmp_path / "log"
    for each in toys.people(6):
        np.save(tmp_path / f"{each.name}.npy", each.ppg.read(0, None))

    def read(path):
        return Signal.of(np.load(path), toys.FS)

    def load(folder):
        for each in toys.people(6):
            path = folder / f"{each.name}.npy"
            yield Recording(each.name, each.subject, partial(read, path), each.reference, files=(path,))

    install(
        Dataset("toy", load), Extractor("level", "labplugin.features:level"), Estimator("line", toys.Line)
    )

    def run(extractor="", estimator="", name="toy-line", **keywords):
        log.write_text("")
        parts = f'name = "level"\nlog = "{log}"\n{extractor}', f'name = "line"\nlog = "{log}"\n{estimator}'
        run.document = toys.run(data=tmp_path, methods=toys.method(tmp_path, name, *parts), **keywords)
        run.entry = next((each for each in run.document["results"] if each["method"] == name), None)
        return log.read_text().count("extract"), log.read_text().count("fit")

    assert run() == (6, 3)
    yield run
    for module in [name for name in sys.modules if name.startswith("labplugin")]:
        del sys.modules[module]


def test_a_finished_run_is_not_repeated_or_logged_twice(lab, cli):
    first = lab.entry
    assert cli("cache", "clear").status == 0
    assert lab() == (0, 0)
    assert lab.entry == first


def test_only_new_work_is_done(lab):
    assert lab(name="renamed") == (0, 0)
    assert lab(repeats=2) == (0, 3)
    assert lab(seed=1) == (0, 3)
    assert lab(estimator="abstain_above = 150") == (0, 3)
    assert lab(extractor="gain = 2") == (6, 3)


def test_changed_data_is_noticed_even_with_its_old_size_and_time(lab, tmp_path):
    path = tmp_path / "s00.npy"
    before, values = path.stat(), np.load(path)
    np.save(path, values)
    assert lab() == (0, 0)
    np.save(path, values + 1)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert lab() == (1, 3)


def test_changed_code_is_noticed_even_in_a_module_that_the_plugin_imports(lab, tmp_path):
    (tmp_path / "labplugin/unrelated.py").write_text("X = 1")
    assert lab() == (0, 0)
    (tmp_path / "labplugin/scale.py").write_text("SCALE = 20")
    assert lab() == (6, 3)


def test_a_changed_version_is_noticed(lab):
    registry.installed().estimators["line"] = Estimator("line", toys.Line, version="2")
    assert lab() == (0, 3)


def test_damaged_entries_are_recomputed(lab, home):
    first = lab.entry
    for path in (home / "cache").glob("*/*/*"):
        path.write_bytes(path.read_bytes()[:-9])
    shutil.rmtree(home / "artifacts")
    assert lab() == (6, 3)
    assert lab.entry["mae"] == first["mae"]
    assert lab() == (0, 0)


def test_an_entry_under_another_key_is_not_trusted(tmp_path):
    cache = Cache(tmp_path)
    cache.put("features", "aaa", Cached({"n": 1}, {"x": np.eye(2)[:, ::-1], "text": np.array(["é", ""])}))
    entry = cache.get("features", "aaa")
    assert (entry.facts, entry.arrays["x"].tolist(), entry.arrays["text"].tolist()) == (
        {"n": 1},
        [[0, 1], [1, 0]],
        ["é", ""],
    )
    shutil.copy(tmp_path / "features/aa/aaa", tmp_path / "features/aa/aab")
    assert cache.get("features", "aab") is None


def test_a_full_disk_gives_the_figures_a_message_and_no_half_entry(lab, home, monkeypatch, caplog, cli):
    def half_written(path, data):
        with Path(path).open("wb") as file:
            file.write(data[:10])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = sorted(home.rglob("*"))
    with monkeypatch.context() as full:
        full.setattr(Path, "write_bytes", half_written)
        full.setattr("pandas.DataFrame.to_parquet", lambda table, path, **_: half_written(path, b"PAR1" * 9))
        assert lab(extractor="gain = 2") == (6, 3)
    (omitted,) = [each for each in lab.document["omitted"] if each["failed"]]
    assert "No space left" in omitted["reason"] and "No space left" in caplog.text
    assert lab.entry["run_id"] is None and lab.entry["mae"] < 0.01
    assert [path for path in sorted(home.rglob("*")) if path.is_file()] == [
        path for path in before if path.is_file()
    ]
    assert lab(extractor="gain = 2") == (6, 3)
    assert lab.entry["run_id"]


def test_the_cache_can_be_seen_and_cleared(lab, cli):
    def counts():
        return {
            each["kind"]: each["entries"]
            for each in cli("cache", "show", "--json").document["results"]
            if each["entries"]
        }

    assert counts() == {"samples": 6, "features": 6, "predictions": 12}
    cli("cache", "clear", "features")
    assert counts() == {"samples": 6, "predictions": 12}


def test_code_that_was_edited_after_its_import_never_speaks_for_the_file(lab, tmp_path, caplog):
    scale = tmp_path / "labplugin/scale.py"
    scale.write_text("SCALE = 0.0")
    lab()
    assert lab.entry["mae"] < 0.01 and "restart Python" in caplog.text
    for module in ("labplugin.scale", "labplugin.features"):
        del sys.modules[module]
    assert lab() == (6, 3)
    assert lab.entry["mae"] > 5


def test_a_failure_names_the_plugins_line_and_its_old_run_is_flagged(lab, tmp_path, cli):
    assert cli("compare", "toy-line", "mean").err == ""
    (tmp_path / "labplugin/features.py").write_text(PLUGIN.replace("toys.level", "toys.levle"))
    del sys.modules["labplugin.features"]
    lab()
    assert "features.py, line 9" in lab.document["omitted"][-1]["reason"]
    assert "toy-line has changed since run" in cli("compare", "toy-line", "mean").err


def test_an_edit_during_a_run_stops_it(lab, tmp_path, monkeypatch):
    def level(*arguments, **keywords):
        (tmp_path / "labplugin/scale.py").write_text("SCALE = 30")
        return real(*arguments, **keywords)

    real = toys.level
    monkeypatch.setattr(toys, "level", level)
    lab(extractor="gain = 2")
    assert lab.entry is None
    assert "edited during the run" in lab.document["omitted"][-1]["reason"]


@pytest.mark.parametrize("context_s", [600, None])
def test_a_changed_declaration_is_noticed(lab, context_s):
    registry.installed().extractors["level"] = Extractor(
        "level", "labplugin.features:level", context_s=context_s
    )
    assert lab()[1] == 3


def test_a_passing_read_error_is_not_remembered(lab, tmp_path, monkeypatch):
    def failing(path):
        try:
            raise OSError(errno.EIO, "Input/output error")
        except OSError:
            raise InputError(f"{path} cannot be read.") from None

    np.save(tmp_path / "s00.npy", np.load(tmp_path / "s00.npy"))
    with monkeypatch.context() as hiccup:
        hiccup.setattr(np, "load", lambda path, real=np.load: (failing if path.stem == "s00" else real)(path))
        lab()
    assert lab.entry["n_subjects"] == 5
    lab()
    assert lab.entry["n_subjects"] == 6


def test_a_run_with_a_damaged_table_is_left_off_the_board_and_made_again(lab, home, cli):
    damaged = lab.entry["run_id"]
    (home / "artifacts" / damaged / "artifacts/predictions.parquet").write_bytes(b"PAR1")
    shown = cli("leaderboard")
    assert shown.status == 0 and "toy-line" not in shown.out and "toy-line" in shown.err
    lab()
    assert lab.entry["run_id"] != damaged and cli("compare", "toy-line", "mean").status == 0
