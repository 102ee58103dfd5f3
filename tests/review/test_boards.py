"""What a review does with boards that are absent, damaged or unsuitable, and with awkward text."""

import shutil
from html import escape
from pathlib import Path

import pytest

from bpbench import Dataset, InputError
from bpbench.leaderboard.files import slug
from bpbench.leaderboard.review.boards import default_boards
from clinic_boards import PERCENT, SCRIPT, edited, replace_text
from ward_boards import RIVAL, load, method

ROOT = Path(__file__).parents[2]


def keep(boards, *names):
    for folder in boards.iterdir():
        if folder.name not in names:
            shutil.rmtree(folder)


def test_a_board_without_its_data_is_skipped_with_the_way_to_get_it(review, boards):
    keep(boards, "fair", "mixed-up")
    replace_text(boards / "mixed-up/board.toml", 'ward = "ward"', 'ward = "absent"')
    (boards / "mixed-up/README.md").write_text("Ask <the ward> for it.")
    done = review(method(".", "mine", "level"))
    (skipped,) = done.document["skipped"]
    assert (done.status, skipped["board"], len(done.document["results"])) == (0, "mixed-up", 2)
    page = Path("out/review.html").read_text()
    assert (
        "Set BPBENCH_DATA to the folder that holds absent" in page and "Ask &lt;the ward&gt; for it." in page
    )
    assert "We did not have the data of mixed-up." in done.document["paragraph"]["text"]

    done = review(method(".", "mine", "level"), on="mixed-up")
    assert done.status == 2 and "nothing was reviewed" in done.err and "holds absent" in done.err


@pytest.mark.parametrize("works", [True, False])
def test_data_that_downloads_itself_tries_once(works, review, boards, install, monkeypatch, tmp_path):
    keep(boards, "mixed-up")
    shutil.copytree(boards / "mixed-up", boards / "twin")
    tries = []

    def fetch(path):
        tries.append(path)
        if not works:
            raise InputError("The server is down.")
        path.mkdir(parents=True)
        (path / "seed.txt").write_text("0")

    from bpbench import registry

    registry.installed().datasets["ward"] = Dataset("ward", load, fetch=fetch, auto_fetch=True)
    monkeypatch.setenv("BPBENCH_DATA", str(tmp_path / "empty"))
    done = review(method(".", "mine", "level"))
    assert tries == [tmp_path / "empty/ward"]
    assert (done.status, done.err.count("The server is down.")) == ((0, 0) if works else (2, 2))


def test_a_damaged_board_or_entry_is_reported_and_the_rest_stands(review, boards):
    (boards / "elsewhere/board.toml").write_text("not a board")
    replace_text(boards / "after-cuff/board.toml", "seed = 0", "seed = 1")
    with edited(boards / "fair/sbp" / slug(RIVAL)) as entry:
        entry["predictions"] = "0" * 64
    with edited(boards / "fair/dbp" / slug(RIVAL)) as entry:
        entry["task"] = "0" * 16
    done = review(method(".", "mine", "level"))
    failed = {(each["board"], each["target"]): each["reason"] for each in done.document["omitted"]}
    assert done.status == 1 and len(failed) == 4
    assert "not those that it was written with" in failed["fair", "sbp"]
    assert "another split or other data" in failed["fair", "dbp"]
    assert "pins the sbp task" in failed["after-cuff", ""] and ("elsewhere", "") in failed
    assert [each["n_ranked"] for each in done.document["results"]] == [5, 5, 5]
    assert done.verdicts["beats_constant"] == "Yes"
    assert "This review is not complete" in Path("out/review.html").read_text()


def test_other_entries_are_not_fitted_and_the_methods_own_stands_once(review, boards, monkeypatch):
    from bpbench.runner import Benchmark

    predicted, predict = set(), Benchmark.predict
    monkeypatch.setattr(
        Benchmark,
        "predict",
        lambda self, one, *rest: predicted.add(one.info.name) or predict(self, one, *rest),
    )
    assert review(method(".", "mine", "level"), on="fair").document["results"][0]["n_ranked"] == 6
    assert "mine" in predicted and RIVAL not in predicted
    assert review(method(".", RIVAL, "level"), on="fair").document["results"][0]["n_ranked"] == 5


def test_a_method_that_is_unsuitable_on_one_board_keeps_the_others(review, boards, install):
    from bpbench import Extractor, Unsuitable

    def picky(signals, intervals):
        if signals.ppg[0] == first:
            raise Unsuitable("it dislikes the annex")
        return [signals.ppg[start:stop].mean() for start, stop in intervals]

    annex = boards.parent / "annex"
    annex.mkdir()
    (annex / "seed.txt").write_text("1")
    first = next(load(annex)).ppg.read(0, 1)[0]
    install(Extractor("picky", picky))
    keep(boards, "mixed-up", "elsewhere")
    done = review(method(".", "picky", "picky"))
    (omitted,) = done.document["omitted"]
    assert (done.status, omitted["board"], omitted["failed"]) == (0, "elsewhere", False)
    assert "It gave no result on elsewhere (sbp)." in done.document["paragraph"]["text"]
    assert review(method(".", "picky", "picky"), on="elsewhere").status == 1


def test_names_stay_text_in_every_file(cli, boards):
    replace_text(boards / "fair/board.toml", 'title = "', 'title = "<i>100% ')
    name = SCRIPT + PERCENT.replace("'", "")
    done = cli(
        "review",
        "--method",
        method(".", name, "level"),
        "--boards",
        boards / "fair",
        "--out",
        "out",
        "--jobs",
        0,
    )
    assert done.status == 0 and "Does it beat a constant? Yes." in done.out
    page, markdown, latex = (Path(f"out/review.{kind}").read_text() for kind in ("html", "md", "tex"))
    assert escape(name) in page and escape(RIVAL) in page
    assert not [raw for raw in ("<script", "<b>rival", "<i>100") if raw in page + markdown + latex]
    assert "%" not in latex.replace(r"\%", "") and "_" not in latex.replace(r"\_", "")
    assert "src=" not in page and "<link" not in page


def test_a_setting_picks_one_point_of_a_grid(review):
    mine = method(".", "mine", "level", more='grid = { "ridge.alpha" = [1, 2] }')
    done = review(mine, on="mixed-up")
    assert done.status == 2 and "--set" in done.err
    assert review(mine, "--set", "ridge.alpha=2", on="mixed-up").document["method"] == "mine[alpha=2]"
    done = review(mine, "--set", "ridge.alpha=2", "--set", "ridge.alfa=2")
    assert done.status == 2 and "alfa" in done.err


@pytest.mark.parametrize(
    ("folder", "out", "message"),
    [
        ("absent", "out", "does not exist"),
        ("boards", "boards/fair/out", "changes none"),
        ("boards", "file", "Cannot make"),
    ],
)
def test_bad_folders_are_refused_before_any_work(folder, out, message, cli, boards):
    Path("file").touch()
    done = cli("review", "--method", "mean", "--boards", folder, "--out", out)
    assert done.status == 2 and message in done.err and "Reviewing" not in done.err


def test_the_boards_of_this_folder_come_before_bpbenchs_own(boards):
    assert default_boards() == ROOT / "leaderboards"
    boards.rename("leaderboards")
    assert default_boards() == Path("leaderboards")
