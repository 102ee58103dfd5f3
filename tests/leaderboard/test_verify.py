import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor

from bpbench import Estimator
from bpbench.execution.workspace import open_workspace
from bpbench.leaderboard.board import open_tasks, read_board
from bpbench.leaderboard.entry import read_predictions
from bpbench.leaderboard.entry_table import table_digest
from bpbench.leaderboard.files import slug
from bpbench.leaderboard.verify import check_board
from clinic_boards import FORMULA, HERE, done, edited, method_file, prepare, replace_text

COMMITTED = Path(__file__).parents[2] / "leaderboards"


@pytest.fixture
def boards(cli, install, monkeypatch, tmp_path, tmp_path_factory):
    return prepare(cli, install, monkeypatch, tmp_path, tmp_path_factory)


def fails(cli, entry, message, *options):
    outcome = cli("verify", entry, "--json", *options, *HERE)
    (result,) = outcome.document["results"]
    assert outcome.status == 1 and not result["ok"]
    assert message in result["problem"] and str(entry) in outcome.err


def test_untouched_entries_pass_and_refit(boards, cli, monkeypatch):
    results = done(cli("verify", boards.root, "--refit", "--json", *HERE)).document["results"]
    assert len(results) == 17 and all(each["ok"] for each in results)
    assert [Path(each["entry"]).name for each in results if not each["refitted"]] == [slug(FORMULA)]
    monkeypatch.chdir(boards.entry)
    assert "Verified 1 of 1" in done(cli("verify", "entry.json", *HERE)).out


def test_only_the_wrong_entry_fails(boards, cli):
    with edited(boards.entry) as entry:
        entry["scores"]["subject_mae"] -= 0.0001
    outcome = cli("verify", boards.root, *HERE)
    assert outcome.status == 1 and "Verified 16 of 17" in outcome.out
    assert f"{boards.entry}: its score subject_mae" in outcome.err


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        ("scores.standards.bhs.grade", "A+", "standards.bhs.grade"),
        ("scores.standards.iso81060_2.verdict", "meets the limits", "verdict"),
        ("scores.by.sex.F.me", 0.0, "by.sex.F.me"),
        ("scores.subject_mae_ci", [1.0, 2.0], "subject_mae_ci.0"),
        ("scores.coverage", True, "coverage"),
        ("scores.sd", None, "score sd"),
        ("scores.sd", 10**400, "score sd"),
        ("scores.sd", float("nan"), "not a finite number"),
        ("scores.glory", 1, "does not compute"),
        ("scores.subject_mae", ..., "lacks"),
        ("scores.rmcorr", ..., "lacks"),
        ("scores.by.sex.F", ..., "lacks"),
        ("scores", {}, "lacks"),
        ("fold_losses", [1.0] * 6, "fold_losses"),
        ("folds.n_subjects", 240, "its folds"),
        ("skill.beats_no_signal", True, "its skill"),
        ("skill", ..., "its skill"),
        ("scores.scoring", ..., "lacks"),
        ("scores.scoring", 3, "Upgrade"),
        ("rebuilt", True, "only a baseline"),
        ("method.refittable", False, "installed plugins alone"),
        ("method.pretrained_on", ["clinic"], "so it is contaminated"),
        ("task", "0" * 16, "another split"),
        ("target", "../x", "does not pin"),
        ("labels", ["leaky"], "labels"),
        ("method.name", "other", "belongs in sbp/other"),
        ("method.baseline", True, "not a baseline"),
        ("method.inputs", ["ppg"], "inputs are ['demographics']"),
        ("method.definition", {}, "external"),
        ("method.definition.estimator.weights", "/home/me/w.pt", "outside its folder"),
        ("cost_s.fits", -1, "cost_s"),
        ("format", 2, "Upgrade"),
    ],
)
def test_an_edited_entry_fails(boards, cli, keys, value, message):
    with edited(boards.entry) as table:
        *parents, key = keys.split(".")
        for parent in parents:
            table = table[parent]
        if value is ...:
            del table[key]
        else:
            table[key] = value
    fails(cli, boards.entry, message)


def nudged(table):
    return table.assign(estimate=table["estimate"] + 0.001 * (table.index == 7))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.iloc[1:], "lacks 1 of 192"),
        (lambda table: pd.concat([table, table.tail(1)]), "twice"),
        (lambda table: table.assign(fold=(table["fold"] + 1) % 3), "another split"),
        (nudged, "not those that it was written with"),
        (lambda table: table.assign(reference=120.0), "columns should be"),
        (lambda table: table.assign(estimate="high"), "cannot be read"),
        (lambda table: table.assign(estimate=np.inf), "too large"),
        (lambda table: table.assign(sample=1), "cannot be read"),
    ],
)
def test_edited_predictions_fail(boards, cli, change, message):
    change(read_predictions(boards.entry, "sbp")).to_parquet(
        boards.entry / "predictions.parquet", index=False
    )
    fails(cli, boards.entry, message)


def test_an_edited_prediction_with_a_matching_digest_fails_on_its_scores(boards, cli):
    nudged(read_predictions(boards.entry, "sbp")).to_parquet(boards.entry / "predictions.parquet")
    with edited(boards.entry) as entry:
        entry["predictions"] = table_digest(read_predictions(boards.entry, "sbp"))
    fails(cli, boards.entry, "its predictions give")


def test_a_leaky_entry_cannot_pass_as_strict(boards, cli):
    target = boards.strict / "sbp" / "mean"
    shutil.copytree(boards.leaky / "sbp" / "mean", target, dirs_exist_ok=True)
    fails(cli, target, "another split")
    replace_text(boards.leaky / "board.toml", "leaky = true", "leaky = false")
    fails(cli, boards.leaky / "sbp" / "mean", "says that leaky is False")


def test_an_external_entry_cannot_pass_as_native_or_as_a_baseline(boards, cli):
    cheat = boards.strict / "sbp" / slug(FORMULA)
    definition = {"extractors": [{"name": "demographics"}], "estimator": {"name": "ridge"}}
    with edited(cheat) as entry:
        entry["labels"] = []
        entry["method"] |= {"external": False, "inputs": ["demographics"], "definition": definition}
    fails(cli, cheat, "a refit changes", "--refit")
    for name, baseline, message in [
        ("demographics", True, "a refit"),
        ("minirocket", False, "another definition"),
    ]:
        shutil.copytree(cheat, cheat.with_name(name), dirs_exist_ok=True)
        with edited(cheat.with_name(name)) as entry:
            entry["method"] |= {"name": name, "baseline": baseline}
        fails(cli, cheat.with_name(name), message)


def test_a_definition_can_only_name_installed_plugins(boards, cli):
    with edited(boards.entry) as entry:
        entry["method"]["definition"]["estimator"] = {"name": "sklearn.svm:SVR"}
    assert "inputs were not checked" in done(cli("verify", boards.entry, *HERE)).out
    fails(cli, boards.entry, "is not installed", "--refit")


CONSTANT = [120.0]


def constant():
    return DummyRegressor(strategy="constant", constant=CONSTANT[0])


def test_a_refit_does_not_read_cached_predictions(boards, cli, install, tmp_path, monkeypatch):
    install(Estimator("constant", constant))
    monkeypatch.setattr("bpbench.execution.workspace.plugin_key", lambda plugin, _: plugin.name)
    done(cli("board", "run", boards.leaky, "--method", method_file(tmp_path, "flat", '"constant"'), *HERE))
    monkeypatch.setitem(globals(), "CONSTANT", [121.0])
    fails(cli, boards.leaky / "sbp" / "flat", "120 to 121", "--refit")


def test_reworded_reasons_give_a_note(boards, cli):
    with edited(boards.entry) as entry:
        entry["scores"]["standards"]["bhs"]["reasons"] = ["In other words."]
    assert "not what this release writes" in done(cli("verify", boards.entry, *HERE)).out


def test_links_and_stray_files_are_refused(boards, cli, tmp_path):
    (boards.entry / "model.pkl").touch()
    fails(cli, boards.entry, "no part of an entry")
    (boards.entry / "model.pkl").unlink()
    (boards.entry / "predictions.parquet").rename(tmp_path / "elsewhere")
    fails(cli, boards.entry, "is missing")
    (boards.entry / "predictions.parquet").symlink_to(tmp_path / "elsewhere")
    fails(cli, boards.entry, "is a link")
    (boards.entry / "entry.json").write_text("[" * 100_000)
    fails(cli, boards.entry, "cannot be read")
    (boards.entry / "entry.json").write_text(" " * 3_000_000)
    fails(cli, boards.entry, "at most")


def test_a_board_needs_its_mean_baseline(boards, cli):
    shutil.rmtree(boards.leaky / "sbp" / "mean")
    outcome = cli("verify", boards.leaky, *HERE)
    assert outcome.status == 1 and "training mean" in outcome.err


def test_absent_data_or_entries_exit_with_2(boards, cli, tmp_path):
    moved = boards.data.rename(tmp_path / "moved")
    outcome = cli("verify", boards.root, *HERE)
    assert outcome.status == 2 and "ward 7" in outcome.err and "BPBENCH_DATA" in outcome.err
    done(cli("verify", boards.entry, "--data", moved, *HERE))
    shutil.rmtree(boards.leaky / "sbp")
    assert cli("verify", boards.leaky, "--data", moved, *HERE).status == 2
    assert cli("verify", moved, *HERE).status == 2


def test_a_released_entry_gets_an_honest_rmcorr_and_its_labels(real_data, monkeypatch):
    monkeypatch.setenv("BPBENCH_DATA", str(real_data))
    board = read_board(COMMITTED / "challenge-2015-strict")
    with open_workspace(0) as workspace:
        entries = [board.folder / "sbp/radha2019-linear"]
        ((_, checked),) = check_board(board, entries, open_tasks(board, workspace), workspace)
    found = checked.result
    assert found.scores.rmcorr.p < 1e-29 and 0.3 < found.scores.rmcorr.p_by_subject < 0.7
    assert "looks ahead" in found.labels and found.outside_paper_target
