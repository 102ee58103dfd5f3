import json
import re
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bpbench.leaderboard.files import slug, toml_text
from bpbench.store import Store
from clinic_boards import (
    FORMULA,
    HERE,
    SCRIPT,
    SUBJECTS,
    TASK,
    contents,
    done,
    edited,
    method_file,
    prepare,
    replace_text,
)


@pytest.fixture
def boards(cli, install, monkeypatch, tmp_path, tmp_path_factory):
    return prepare(cli, install, monkeypatch, tmp_path, tmp_path_factory)


def test_a_board_names_its_data_folder_and_no_path(boards, tmp_path):
    pinned = tomllib.loads((boards.strict / "board.toml").read_text())
    assert pinned["data"] == {"clinic": "ward 7"}
    assert list(pinned["targets"]) == ["sbp", "nt-vs-ht"]
    assert pinned["public"] is False
    assert not any(str(tmp_path.parent).encode() in content for content in contents(boards.root).values())


def test_an_entry_scores_as_the_run_did_to_the_rounding(boards, cli):
    boards.use_store()
    runs = done(cli("leaderboard", "--protocol", "strict-subject", "--target", "sbp", "--json")).document
    assert len(runs["results"]) == len(list((boards.strict / "sbp").iterdir())) == 7
    for run in runs["results"]:
        entry = json.loads((boards.strict / "sbp" / slug(run["method"]) / "entry.json").read_text())
        assert entry["scores"]["subject_mae"] == pytest.approx(run["subject_mae"], abs=5e-4)
        assert entry["method"]["external"] == (run["method"] == FORMULA)


def test_running_again_elsewhere_changes_no_byte_and_mends_damage(boards, cli, tmp_path):
    before = contents(boards.strict)
    method = method_file(tmp_path, SCRIPT, '{ name = "ridge", alpha = 3.0 }')
    run = ("board", "run", boards.strict, "--method", method, "--json", *HERE)
    assert not any(each["changed"] for each in done(cli(*run)).document["results"])
    assert contents(boards.strict) == before
    (boards.entry / "predictions.parquet").write_bytes(b"damaged")
    assert [each["entry"] for each in done(cli(*run)).document["results"] if each["changed"]] == [
        str(boards.entry)
    ]
    done(cli("verify", boards.entry, *HERE))


def test_calibrated_entries_hold_no_reference(boards, cli, tmp_path):
    board = tmp_path / "calibrated"
    done(
        cli(
            "board",
            "new",
            board,
            *TASK,
            "--data",
            boards.data,
            "--protocol",
            "calibrated",
            "--target",
            "sbp",
            *HERE,
        )
    )
    done(cli("board", "run", board, "--method", "mean", *HERE))
    # A baseline's estimates would give the calibration reading away, and so would their difference from it.
    for name in ("mean", "median", "demographics", "no-signal"):
        table = pd.read_parquet(board / "sbp" / name / "predictions.parquet")
        assert list(table) == ["sample", "repeat", "fold", "estimate", "from_baseline"]
        assert len(table) == 2 * 3 * len(SUBJECTS) and (table["estimate"] == 0).all()
    done(cli("verify", board, *HERE))


def test_a_fixed_split_travels_with_its_board(boards, cli, tmp_path):
    split, board = tmp_path / "split.csv", tmp_path / "fixed"
    parts = np.where(np.arange(len(SUBJECTS)) % 3, "train", "test")
    pd.DataFrame({"subject": SUBJECTS, "part": parts}).to_csv(split, index=False)
    task = ("--dataset", "clinic", "--data", boards.data, "--protocol", "fixed-split", "--splits", split)
    done(cli("board", "new", board, *task, "--target", "sbp", *HERE))
    split.unlink()
    done(cli("board", "run", board, "--method", "mean", *HERE))
    done(cli("verify", board, *HERE))
    done(cli("publish", "--from", board, "--out", tmp_path / "site", *HERE))
    assert not any(b"patient" in content for content in contents(tmp_path / "site").values())
    assert "paired t-test over subjects" in (tmp_path / "site/tasks/fixed/sbp/median/index.html").read_text()

    replace_text(board / "split.csv", "patient0,test", "patient0,train")
    outcome = cli("verify", board, *HERE)
    assert (
        outcome.status == 1 and "their splits" in outcome.err and str(board / "sbp" / "mean") in outcome.err
    )


def test_other_data_or_settings_are_refused_with_the_difference(boards, cli):
    replace_text(boards.leaky / "board.toml", "seed = 0", "seed = 5")
    outcome = cli("board", "run", boards.leaky, *HERE)
    assert outcome.status == 1 and "seed (0 against 5)" in outcome.err
    (boards.data / "seed.txt").write_text("2")
    outcome = cli("board", "run", boards.strict, *HERE)
    assert outcome.status == 1 and "the content of the data" in outcome.err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"ward 7"', '"../data/ward 7"', "outside its folder"),
        ('"ward 7"', '"/data"', "outside its folder"),
        ("folds = 3", 'splits = "../split.csv"', "outside its folder"),
        ("folds = 3", 'splits = "sbp/split.csv"', "beside it"),
        ("repeats = 2", "repeats = 2000000", "at most"),
        ("format = 1", "format = 2", "Upgrade"),
        ("[targets.sbp]", '[targets."../x"]', "unknown target"),
        ("seed = 0", "sede = 0", "sede"),
        ('["clinic"]', '["os:system"]', "needs the plugin"),
    ],
)
def test_a_bad_board_is_refused(boards, cli, old, new, message):
    replace_text(boards.strict / "board.toml", old, new)
    outcome = cli("board", "run", boards.strict, *HERE)
    assert outcome.status == 2 and message in outcome.err


def test_usage_mistakes_say_what_to_do(boards, cli, tmp_path):
    for arguments, message in [
        (("new", boards.strict), "a board already"),
        (("run", tmp_path), "board new"),
        (("run", boards.strict, "--target", "dbp"), "unknown target"),
        (("add", boards.strict, "nobody"), "no run 'nobody'"),
    ]:
        outcome = cli("board", *arguments, *HERE)
        assert outcome.status == 2 and message in outcome.err


def test_import_logs_a_verified_entry_once_and_a_wrong_one_never(boards, cli):
    with edited(boards.strict / "sbp" / slug(FORMULA)) as entry:
        entry["scores"]["mae"] = 0.5
    assert cli("board", "import", boards.strict, *HERE).status == 1
    assert not Store().runs()
    for _ in range(2):
        done(cli("board", "import", boards.entry, *HERE))
    assert sorted(run.method for run in Store().runs()) == [
        SCRIPT,
        "demographics",
        "mean",
        "median",
        "no-signal",
    ]
    assert done(cli("compare", SCRIPT, "mean", "--json")).document["results"][0]["better"] == SCRIPT
    before = contents(boards.entry)
    shutil.rmtree(boards.entry)
    done(cli("board", "add", boards.strict, SCRIPT, *HERE))
    assert contents(boards.entry) == before


def test_slugs_are_safe_and_unique():
    names = [
        "mean",
        "Mean",
        "mean ",
        "a_b",
        "a-b",
        "a b",
        "..",
        "../x",
        "con",
        "血压",
        "血",
        "x" * 60,
        "x" * 61,
    ]
    names.append(slug("a_b"))
    slugs = [slug(name) for name in names]
    assert len(set(slugs)) == len(names) and slugs[0] == "mean" and "con" not in slugs
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9-]{0,63}", each) for each in slugs)


scalars = st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False) | st.text()


@given(
    st.recursive(
        scalars,
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
        max_leaves=8,
    )
)
def test_toml_reads_back_as_written(value):
    document = {"name": "x", "steps": [{"value": value}], "estimator": {"value": value}}
    assert tomllib.loads(toml_text(document)) == document


def test_a_board_with_a_single_split_is_written_and_verified(cli, tmp_path):
    """With nine tested subjects, the weights of the one fold add up to a little over 1."""
    one = ["--protocol", "holdout-subject", "--protocol-option", "ratio=50/50", "--repeats", 1]
    small = ["--data-option", "subjects=18", "--data-option", "readings=3", "--target", "sbp", "--jobs", 0]
    done(cli("board", "new", tmp_path / "one", *one, *small))
    done(cli("board", "run", tmp_path / "one", "--method", "mean", "--jobs", 0))
    done(cli("verify", tmp_path / "one", "--jobs", 0))
    assert json.loads((tmp_path / "one/sbp/mean/entry.json").read_text())["folds"]["weights"] == [1]
