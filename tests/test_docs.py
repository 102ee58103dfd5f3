"""Run what the manual shows, page by page, with one repeat and no workers to keep it quick."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from bpbench.execution.pool import Pool
from bpbench_datasets.simulation import studies
from bpbench_protocols import calibrated, holdout_subject, random_samples, strict_subject
from readme_boards import readme_board

ROOT = Path(__file__).parents[1]
PAGES = {
    str(path.relative_to(ROOT)): path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
# These pages speak of a study that the reader already has.
NEED_A_STUDY = ("docs/studies.md", "docs/explain.md")
# These need a plugin installed or take minutes, so here they are only parsed. tests/authoring,
# tests/leaderboard and tests/plugins run their like.
PARSED_ONLY = re.compile(
    r"(check|--method|compare|report) my-pulse|^publish --out site$|leaderboards|challenge-2015"
)


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", PAGES[page].read_text(), re.DOTALL | re.MULTILINE)


def commands(text):
    lines = (shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines())
    return [words[1:] for words in lines if words and Path(words[0]).name == "bpbench"]


@pytest.fixture
def quick(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bpbench.execution.workspace.open_pool", lambda *_: Pool())
    for protocol in (calibrated, holdout_subject, random_samples, strict_subject):
        monkeypatch.setitem(protocol.split.__kwdefaults__, "repeats", 1)
    for write in (studies.write_psg, studies.write_ambulatory, studies.write_exercise):
        monkeypatch.setitem(write.__kwdefaults__, "subjects", 5)


@pytest.mark.parametrize("page", [page for page in PAGES if any(commands(text) for _, text in blocks(page))])
def test_the_commands_on_a_page_work(page, cli, quick, request, monkeypatch):
    if any("ppg-bp" in text for _, text in blocks(page)):
        monkeypatch.setenv("BPBENCH_DATA", str(request.getfixturevalue("real_data")))
    if page in NEED_A_STUDY:
        assert cli("data", "simulate", "psg", "my-study").status == 0
    for language, text in blocks(page):
        if named := re.match(r"# (\S+\.toml)\n", text):
            Path(named[1]).write_text(text)
        if language == "python" and "bpbench.run(" in text and "import bpbench" in text:
            exec(text, {})
        for words in commands(text):
            if language != "sh" or PARSED_ONLY.search(" ".join(words)):
                words.append("--help")  # which still refuses an unknown command or option
            if words[0] == "explain":
                words += ["--samples", 10]
            done = cli(*words)
            assert done.status == 0, f"bpbench {words}: {done.err}"
            if words[0] == "splits":
                form = pd.read_csv("task/predictions.csv")
                form.fillna({"sbp_pred": 125, "dbp_pred": 72}).to_csv("task/predictions.csv", index=False)


def test_the_example_method_file_runs_with_its_variants(cli, quick):
    Path("my.toml").write_text(blocks("docs/method-files.md")[0][1])
    methods = [word for name in ("", ":ridge", ":windows") for word in ("--method", f"my.toml{name}")]
    done = cli("run", *methods, "--data-option", "subjects=8", "--folds", 2, "--target", "sbp", "--json")
    names = {each["method"] for each in done.document["results"]}
    assert done.status == 0 and {"my-method", "my-method-ridge", "my-method-windows[window_s=3]"} < names


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page].read_text()):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}


@pytest.mark.parametrize("data", ["ppg-bp", "vitaldb"])
def test_the_readmes_boards_are_the_committed_ones(data):
    def scores(split, target, method):
        path = ROOT / "leaderboards" / f"{data}-{split}" / target / method / "entry.json"
        return json.loads(path.read_text())["scores"] if path.exists() else None

    def shown(value, decimals=2):
        return "-" if value is None else f"{value:z.{decimals}f}"

    for method, cells in readme_board(data).items():
        sbp, leaky = scores("strict", "sbp", method), scores("leaky", "sbp", method)
        true = {
            "SBP": shown(sbp["subject_mae"]),
            "DBP": shown(scores("strict", "dbp", method)["subject_mae"]),
            "SBP MASE": shown(sbp["mase"], 3),
            "Coverage": "100%" if sbp["coverage"] == 1 else f"{min(sbp['coverage'], 0.99):.0%}",
            "SBP rmcorr": shown(sbp["rmcorr"]["r"]),
            "SBP, leaky": shown(leaky and leaky["subject_mae"]),
        }
        assert {column: cell.split()[0] for column, cell in cells.items()}.items() <= true.items(), method
