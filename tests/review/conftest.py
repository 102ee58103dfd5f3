import shutil

import pytest

import ward_boards


@pytest.fixture
def boards(cli, install, monkeypatch, tmp_path, tmp_path_factory):
    """A copy of the wards' boards. All tests share one store and cache, so the baselines are fitted once."""
    original = tmp_path_factory.getbasetemp() / "ward-boards"
    install(*ward_boards.plugins())
    monkeypatch.setenv("BPBENCH_DATA", str(original / "data"))
    monkeypatch.setenv("BPBENCH_HOME", str(original / "home"))
    monkeypatch.chdir(tmp_path)
    if not (original / "built").exists():
        shutil.rmtree(original, ignore_errors=True)
        ward_boards.write_data(original / "data")
        ward_boards.build(cli, original)
        (original / "built").touch()
    return shutil.copytree(original / "boards", tmp_path / "boards")


@pytest.fixture
def review(cli, boards):
    """Review a method file with --json. `verdicts` has each answer's."""

    def run(method, *more, on=""):
        done = cli(
            "review",
            "--method",
            method,
            "--boards",
            boards / on,
            "--out",
            "out",
            "--jobs",
            0,
            "--json",
            *more,
        )
        if done.document:
            done.answers = done.document["answers"]
            done.verdicts = {key: answer["verdict"] for key, answer in done.answers.items()}
        return done

    return run
