"""The GitHub workflows, the script that verifies a pull request, and CITATION.cff."""

import runpy
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml
from check_jsonschema import main as check_jsonschema
from click.testing import CliRunner

import bpbench

ROOT = Path(__file__).parents[2]
WORKFLOWS = ROOT / ".github/workflows"
SCHEMAS = dict.fromkeys(sorted(WORKFLOWS.iterdir()), "github-workflows")
SCHEMAS[ROOT / "CITATION.cff"] = "citation-file-format"


@pytest.mark.parametrize("path", SCHEMAS, ids=lambda path: path.name)
def test_a_file_fits_its_schema(path, tmp_path):
    def check(text):
        (tmp_path / "file.yml").write_text(text)
        schema = f"vendor.{SCHEMAS[path]}"
        return CliRunner().invoke(check_jsonschema, ["--builtin-schema", schema, str(tmp_path / "file.yml")])

    done = check(path.read_text())
    assert done.exit_code == 0, done.output
    assert check(f"{path.read_text()}unknown: 1\n").exit_code == 1


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == bpbench.__version__


@pytest.mark.parametrize("name", ["test.yml", "verify.yml"])
def test_a_strangers_pull_request_gets_no_rights(name):
    text = (WORKFLOWS / name).read_text()
    workflow = yaml.load(text, yaml.BaseLoader)  # the usual loader reads the key `on` as true
    assert set(workflow["on"]) <= {"pull_request", "push"} and "secrets." not in text
    assert workflow["permissions"] == {"contents": "read"}
    assert not any("permissions" in job for job in workflow["jobs"].values())


@pytest.fixture
def propose(tmp_path, capsys):
    """Commit what is in the folder, and verify that commit. Gives the exit status and the output."""
    script = runpy.run_path(str(ROOT / ".github/verify_entries.py"))

    def commit():
        git = [
            "git",
            "-C",
            tmp_path,
            "-c",
            "user.name=test",
            "-c",
            "user.email=",
            "-c",
            "commit.gpgsign=false",
        ]
        for words in (["init"], ["add", "leaderboards"], ["commit", "--allow-empty", "-m", "Change"]):
            subprocess.run([*git, *words], check=True, capture_output=True)

    def verify(*options):
        commit()
        capsys.readouterr()
        return script["main"](tmp_path, ["--jobs", "0", *options]), capsys.readouterr().out

    (tmp_path / "leaderboards").mkdir()
    commit()
    return verify


def test_only_what_a_pull_request_changes_is_verified(propose, cli, tmp_path):
    board = tmp_path / "leaderboards/demo"
    task = ["--dataset", "simulated", "--data-option", "subjects=6", "--target", "sbp", "--folds", 2]
    assert cli("board", "new", board, *task, "--repeats", 1, "--jobs", 0).status == 0
    assert cli("board", "run", board, "--method", "mean", "--jobs", 0).status == 0
    status, out = propose()
    assert status == 0 and out.endswith("\nVerified: leaderboards/demo\n")

    assert cli("board", "run", board, "--method", "demographics-forest", "--jobs", 0).status == 0
    status, out = propose("--refit")
    assert status == 0 and "(refitted)" in out and "Verified 1 of 1." in out

    entry = board / "sbp/demographics-forest"
    shutil.copy(board / "sbp/mean/predictions.parquet", entry)
    status, out = propose()
    assert status == 1 and out.endswith("\nFAILED: leaderboards/demo/sbp/demographics-forest\n")

    shutil.rmtree(entry)
    (board.parent / "README.md").write_text("Boards")
    assert propose() == (0, "Removed: leaderboards/demo/sbp/demographics-forest\n")

    (board.parent / "linked").symlink_to(board)
    assert propose() == (1, "FAILED (it is a link): leaderboards/linked\n")


def test_a_board_whose_data_is_absent_does_not_pass(propose, tmp_path):
    shutil.copytree(ROOT / "leaderboards/challenge-2015-strict", tmp_path / "leaderboards/board")
    status, out = propose()
    assert status == 1 and out.startswith("NOT VERIFIED")
