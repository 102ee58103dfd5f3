"""What was stored under the first rules of scoring is checked under them, and shown corrected."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from bpbench.evaluate.first_rules import LATER_KEYS, first_scores
from bpbench.leaderboard.board import NoData
from bpbench.leaderboard.entry_scores import mismatches
from bpbench.store import Store, find_runs
from clinic_boards import HERE, contents, done, edited

ARCHIVE = Path(__file__).parents[1] / "release/frozen/project.tar.xz"
ENTRY = Path("board/sbp/mine")


@pytest.fixture(autouse=True)
def project(home, tmp_path, monkeypatch):
    shutil.unpack_archive(ARCHIVE, tmp_path / "project", filter="data")
    shutil.copy(ARCHIVE.parents[1] / "inputs/mine.toml", tmp_path / "project")
    monkeypatch.chdir(tmp_path / "project")
    monkeypatch.setenv("BPBENCH_HOME", str(tmp_path / "project/.bpbench"))


def published(cli):
    done(cli("publish", "--from", "board", "--out", "site", *HERE))
    found = json.loads(Path("site/tasks/board/sbp/results.json").read_text())["results"]
    return next(each for each in found if each["method"] == "mine")


def test_a_held_out_run_is_pooled_from_its_predictions(cli):
    found = done(cli("leaderboard", "--protocol", "holdout-subject", "--json")).document["results"]
    mine = next(each for each in found if each["method"] == "mine")
    store = Store()
    (run,) = find_runs(store, [mine["run_id"]])
    tables = store.tables(run)
    error = tables.predictions["estimate"] - tables.samples["reference"].to_numpy()[tables.predictions["row"]]
    assert mine["sd"] == approx(np.std(error, ddof=1)) and mine["sd"] != approx(store.result(run).scores.sd)
    assert "corrects" in mine["notes"][0] and "sd" in mine["notes"][0]
    assert (
        list(mine["against"]) == ["mean", "median", "demographics"]
        and mine["skill"]["beats_no_signal"] is None
    )


def test_the_median_of_a_stored_run_is_that_of_the_baseline(cli):
    def against_median():
        found = done(cli("leaderboard", "--protocol", "strict-subject", "--target", "sbp", "--json")).document
        return next(each for each in found["results"] if each["method"] == "mine")["against"]["median"]

    derived = against_median()
    done(cli("board", "run", "board", "--method", "mean", "--target", "sbp", *HERE))
    assert against_median()["t"] == approx(derived["t"])


def test_an_entry_verifies_with_a_note_and_is_not_written_again(cli):
    before = contents(ENTRY)
    assert "corrects subject_mae_ci" in done(cli("verify", ENTRY, *HERE)).out
    done(cli("board", "run", "board", "--method", "mine.toml", "--target", "sbp", *HERE))
    assert contents(ENTRY) == before and Path("board/sbp/no-signal/entry.json").exists()
    done(cli("verify", "board", *HERE))


@pytest.mark.parametrize(
    "edit",
    [
        lambda entry: entry["scores"].update(subject_mae_ci=[1.0, 2.0]),
        lambda entry: entry["scores"].update(sd=7.9),
        lambda entry: entry["scores"]["standards"]["iso81060_2"].pop("baseline_meets"),
        lambda entry: entry["scores"]["rmcorr"].update(p_by_subject=1e-30),
        lambda entry: entry["scores"].update(scoring=2),
        lambda entry: entry.update(skill={"beats_constant": True}),
        lambda entry: entry["fold_losses"].reverse(),
    ],
)
def test_an_edited_entry_still_fails(cli, edit):
    with edited(ENTRY) as entry:
        edit(entry)
    assert cli("verify", ENTRY, *HERE).status == 1


def test_skill_and_corrections_need_the_data(cli, monkeypatch):
    stored = json.loads((ENTRY / "entry.json").read_text())["scores"]
    found = published(cli)
    assert found["skill"]["beats_no_signal"] is not None and found["subject_mae_ci"] != approx(
        stored["subject_mae_ci"]
    )

    def absent(*_):
        raise NoData("It is elsewhere.")

    monkeypatch.setattr("bpbench.leaderboard.standings.open_tasks", absent)
    found = published(cli)
    assert (found["skill"]["beats_constant"], found["subject_mae_ci"], found["is_leader"]) == (
        None,
        None,
        False,
    )
    assert (found["subject_mae"], found["sd"]) == (stored["subject_mae"], stored["sd"])
    assert "Skill was not tested" in Path("site/tasks/board/sbp/index.html").read_text()


def test_the_first_rules_give_what_the_first_release_stored():
    store = Store()
    runs = store.runs()
    assert {"holdout-subject", "calibrated"} <= {store.result(run).task.settings.protocol for run in runs}
    for run in runs:
        tables = store.tables(run)
        again = first_scores(tables.samples, tables.predictions, run.target)
        differing = {
            keys[-1]
            for keys, _, _ in mismatches(store.result(run).scores.to_json(), again.to_json())
            if not {"reason", "reasons", "notes", *LATER_KEYS} & set(keys)
        }
        assert not differing, run
