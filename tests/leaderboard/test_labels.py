"""What a method is marked with, in the terminal, on a board and on its site."""

import json

import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import bpbench
import toys
from bpbench import Estimator
from bpbench.pages.frames import results_frame, results_html
from clinic_boards import HERE, contents, done, edited

TASK = ("--dataset", "toy", "--target", "sbp", "--folds", 3, "--repeats", 2, *HERE)


def weighed(*, weights: str):
    return toys.Line()


@pytest.fixture
def board(cli, install, tmp_path, monkeypatch):
    ahead, with_file = (
        Estimator("ahead", toys.Line, looks_ahead=True),
        Estimator("weighed", weighed, file_settings=("weights",)),
    )
    install(toys.dataset(toys.people(24)), *toys.PLUGINS, ahead, with_file)
    monkeypatch.chdir(tmp_path)
    done(cli("board", "new", "board", *TASK))
    return tmp_path / "board"


def method(folder, name, top="", estimator='"line"'):
    (folder / f"{name}.toml").write_text(f'extractors = ["level"]\nestimator = {estimator}\n{top}\n')
    return ("--method", folder / f"{name}.toml")


def publish(cli, board):
    done(cli("publish", "--from", board, "--out", "site", *HERE))
    task = board.parent / "site/tasks/board/sbp"
    return task, {each["method"]: each for each in json.loads((task / "results.json").read_text())["results"]}


def test_a_contaminated_method_is_labelled_unranked_and_cannot_hide(board, cli, tmp_path):
    out = done(cli("board", "run", board, *method(tmp_path, "seen", 'pretrained_on = ["toy"]'), *HERE)).out
    assert out.index("(contaminated)") > out.index("no-signal") and "CONTAMINATED" in out
    task, found = publish(cli, board)
    assert (found["seen"]["rank"], found["seen"]["labels"]) == (None, ["contaminated"])
    assert found["seen"]["skill"]["beats_no_signal"] and not any(each["is_leader"] for each in found.values())
    for name in ("index.html", "seen/index.html", "results.md", "results.tex", "results.csv"):
        assert "contaminated" in (task / name).read_text(), name
    assert 'pretrained_on = ["toy"]' in (task / "seen/method.toml").read_text()
    with edited(board / "sbp/seen") as entry:
        entry["labels"], entry["method"]["contaminated"] = [], False
    assert "so it is contaminated" in cli("verify", board, *HERE).err


def test_a_leader_is_named_only_with_skill(board, cli, tmp_path):
    out = done(cli("board", "run", board, "--method", "demographics-forest", *HERE)).out
    task, found = publish(cli, board)
    assert "No method shows skill" in out and not any(each["is_leader"] for each in found.values())
    for page in (task / "index.html", task / "results.md", task.parents[2] / "index.html"):
        assert "no leader" in page.read_text().lower() and "Leader:" not in page.read_text()

    paper = '[paper]\ntargets = ["dbp"]'
    out = done(cli("board", "run", board, *method(tmp_path, "oracle", paper, '"ahead"'), *HERE)).out
    task, found = publish(cli, board)
    assert "0.00*+" in out and "LOOKS AHEAD" in out and "outside the paper's own target: oracle" in out
    assert found["oracle"]["is_leader"] and "Leader: oracle" in (task / "index.html").read_text()
    assert "oracle (looks ahead, other target)" in (task / "results.md").read_text()


def test_a_python_method_is_verified_but_never_refitted(board, cli):
    mine = bpbench.Method(name="<b>mine", extractors=["level"], estimator=Ridge())
    entries = toys.run(methods=[mine], repeats=2)["results"]
    frame, page = results_frame(entries), results_html(entries)
    assert frame.loc[0, ["method", "beats_no_signal", "coverage"]].tolist() == ["<b>mine", True, 1]
    assert "&lt;b&gt;mine" in page and "<b>mine" not in page and "beats no-signal" in page

    done(cli("board", "add", board, "<b>mine", *HERE))
    (folder,) = board.glob("sbp/b-mine*")
    assert "cannot be refitted elsewhere" in done(cli("verify", folder, "--refit", *HERE)).out
    task, _ = publish(cli, board)
    assert "cannot be refitted elsewhere" in (task / folder.name / "index.html").read_text()
    assert not (task / folder.name / "method.toml").exists()
    with edited(folder) as entry:
        entry["method"]["refittable"] = True
    assert "must say that it cannot be refitted" in cli("verify", folder, "--refit", *HERE).err


def test_a_named_file_is_checked_on_refit_and_named_code_is_never_run(board, cli, tmp_path):
    weights, folder = tmp_path / "w.bin", board / "sbp/filed"
    weights.write_text("one")
    done(
        cli(
            "board",
            "run",
            board,
            *method(tmp_path, "filed", "", '{ name = "weighed", weights = "w.bin" }'),
            *HERE,
        )
    )
    done(cli("verify", folder, "--refit", *HERE))
    weights.write_text("two")
    assert "w.bin is not the one" in cli("verify", folder, "--refit", *HERE).err
    weights.unlink()
    assert "not checked" in done(cli("verify", folder, *HERE)).out
    with edited(folder) as entry:
        entry["method"]["definition"]["estimator"]["weights"] = "net.py:Net"
    assert "names code" in cli("verify", folder, "--refit", *HERE).err


def test_an_entry_that_ignores_the_calibration_does_not_store_it(board, cli, install, tmp_path):
    done(cli("board", "new", "calibrated", *TASK, "--protocol", "calibrated"))
    done(cli("board", "run", "calibrated", *method(tmp_path, "flat", "", '"subject-median"'), *HERE))
    table = pd.read_parquet("calibrated/sbp/flat/predictions.parquet")
    assert table["estimate"].nunique() <= 4  # a median for each fold, and 0 where it equals the calibration
    done(cli("verify", "calibrated", *HERE))


def test_an_unchanged_entry_is_not_drawn_again(board, cli, monkeypatch):
    done(cli("board", "run", board, "--method", "mean", *HERE))
    for name in ("median", "demographics", "no-signal"):
        (board / "sbp" / name).rename(board.parent / name)
    command = ("publish", "--from", board, "--out", "site", "--private-details", *HERE)
    done(cli(*command))
    first = contents(board.parent / "site")
    monkeypatch.setattr("bpbench.pages.site.images.plots_of", None)
    done(cli(*command))
    assert contents(board.parent / "site") == first and any(path.suffix == ".svg" for path in first)
