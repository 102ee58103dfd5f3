"""The boards in leaderboards/, their lists of data files, and the standings in their README."""

import hashlib
import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from bpbench.evaluate import TARGETS
from bpbench.execution.workspace import open_workspace
from bpbench.leaderboard.data_list import read_list
from bpbench.leaderboard.standings import standings
from bpbench.pages.columns import SKILL
from bpbench.pages.site.exports import line_of
from bpbench.pages.site.readme import END, START, standings_text
from clinic_boards import HERE, done, prepare
from readme_boards import readme_board

ROOT = Path(__file__).parents[2]
COMMITTED = ROOT / "leaderboards"
STALE = "Run `bpbench board standings leaderboards`."


@pytest.fixture
def boards(cli, install, monkeypatch, tmp_path, tmp_path_factory):
    return prepare(cli, install, monkeypatch, tmp_path, tmp_path_factory)


def errors_in(readme):
    """The figure of each cell, by its column's board and target, and its method."""
    found = {}
    for table in re.findall(r"(?:^\|.*\n)+", readme.read_text(), re.MULTILINE):
        header, _, *rows = (line[2:-2].split(" | ") for line in table.splitlines())
        for name, *cells in rows:
            for column, cell in zip(header[1:], cells, strict=True):
                if cell:
                    board, target = re.match(r"(.*?): (.*) (?:MAE|Error %)", column).groups()
                    found[board, target, name.strip("*").split(" (")[0]] = re.search(r"[\d.]+", cell)[0]
    return found


def test_the_committed_boards_verify_and_both_readmes_are_current(real_data, monkeypatch):
    monkeypatch.setenv("BPBENCH_DATA", str(real_data))
    with open_workspace(0) as workspace:
        found = standings(COMMITTED, workspace, details=False)  # raises if an entry fails
    assert {each.basis for each in found} == {"recomputed"}
    assert {each.board.folder for each in found} == set(filter(Path.is_dir, COMMITTED.iterdir()))
    assert sum(len(each.rows) for each in found) == len(list(COMMITTED.glob("*/*/*/entry.json")))
    assert standings_text(found) in (COMMITTED / "README.md").read_text(), STALE

    marks = {
        (each.path, row.result.method.name): SKILL.cell(line_of(row)).brief
        for each in found
        for row in each.rows
    }
    for data in ("ppg-bp", "vitaldb"):
        for method, cells in readme_board(data).items():
            for target in ("sbp", "dbp"):
                shown = cells[target.upper()].partition(" ")[2]
                assert shown == marks[f"{data}-strict/{target}", method], (data, method)


def test_the_standings_have_the_error_of_every_entry():
    stored = {}
    for path in COMMITTED.glob("*/*/*/entry.json"):
        entry = json.loads(path.read_text())
        target, scores = TARGETS[entry["target"]], entry["scores"]
        error = f"{100 * scores['subject_error']:.1f}" if target.classify else f"{scores['subject_mae']:.2f}"
        stored[path.parents[2].name, target.label, entry["method"]["name"]] = error
    assert errors_in(COMMITTED / "README.md") == stored, STALE


def test_standings_replace_only_their_own_text(boards, cli):
    readme = boards.root / "README.md"
    readme.write_text(f"Before.\n\n{START}\nstale\n{END}\n\nAfter.\n")
    done(cli("board", "standings", boards.root, *HERE))
    text = readme.read_text()
    assert text.startswith(f"Before.\n\n{START}") and text.endswith(f"{END}\n\nAfter.\n")
    assert len(errors_in(readme)) == 17 and "stale" not in text and "<script>" not in text
    assert "leaky: SBP MAE (leaky)" in text and "=1+1 (external)" in text

    shutil.rmtree(boards.data)
    assert cli("board", "standings", boards.root, *HERE).status == 2 and readme.read_text() == text
    readme.write_text(f"{START}\nMine.")
    outcome = cli("board", "standings", boards.root, *HERE)
    assert outcome.status == 2 and END in outcome.err and readme.read_text().endswith("Mine.")


def test_each_board_says_how_to_check_it():
    for board in filter(Path.is_dir, COMMITTED.iterdir()):
        assert f"bpbench verify leaderboards/{board.name}" in (board / "README.md").read_text()
    (listed,) = {path.read_text() for path in COMMITTED.glob("vitaldb-*/vitaldb.sha256")}
    assert len(listed.splitlines()) == 63 and len(list(COMMITTED.glob("*/vitaldb.sha256"))) == 4
    for name in ("challenge-2015-strict", "challenge-2015-leaky"):
        listed, table = read_list(COMMITTED / name / "wfdb.sha256"), COMMITTED / name / "subjects.csv"
        assert listed.pop(table.name) == hashlib.sha256(table.read_bytes()).hexdigest()
        subjects = pd.read_csv(table)
        assert set(listed) == {f"{record}.{kind}" for record in subjects["record"] for kind in ("hea", "mat")}
        assert (len(subjects), subjects["subject"].nunique()) == (84, 48)


def test_a_download_with_more_records_and_no_subjects_verifies(cli, real_data, tmp_path):
    training = tmp_path / "training"
    training.mkdir()
    for file in (real_data / "challenge-2015").glob("*.[hm][ea][at]"):
        shutil.copyfile(file, training / file.name)
    shutil.copyfile(training / "a171l.mat", training / "a999l.mat")
    (training / "a999l.hea").write_text((training / "a171l.hea").read_text().replace("a171l", "a999l"))
    command = ("verify", COMMITTED / "challenge-2015-strict/sbp/mean", "--data", training, *HERE)
    assert "Verified 1 of 1" in done(cli(*command)).out
    assert not (training / "subjects.csv").exists()

    (training / "a171l.mat").unlink()
    outcome = cli(*command)
    assert outcome.status == 2 and "missing: 1 of 169, such as a171l.mat" in outcome.err


def test_other_data_than_the_listed_is_absent_and_no_failure(boards, cli, tmp_path):
    listing = boards.leaky / "clinic.sha256"
    listing.write_text(f"{hashlib.sha256(b'1').hexdigest()}  seed.txt\r\n")
    done(cli("verify", boards.leaky / "sbp/mean", *HERE))
    (boards.data / "seed.txt").write_text("2")
    outcome = cli("verify", boards.leaky, *HERE)
    assert outcome.status == 2 and "different: 1 of 1, such as seed.txt" in outcome.err
    (boards.data / "seed.txt").write_text("1")
    listing.write_text(f"{'0' * 64}  seed.txt")
    review = ("--method", "demographics", "--boards", boards.root, "--out", tmp_path / "review")
    document = cli("review", *review, "--json", *HERE).document
    assert [each["board"] for each in document["skipped"]] == ["leaky"] and not document["omitted"]

    for text, message in [
        ("seed.txt", "line 1"),
        (f"{'0' * 64}  ../x", "outside its"),
        ("", "lists no file"),
    ]:
        listing.write_text(text)
        outcome = cli("verify", boards.leaky, *HERE)
        assert outcome.status == 2 and message in outcome.err
