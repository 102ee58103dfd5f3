import pytest

from .examples import unpack


@pytest.fixture
def project(home, tmp_path, monkeypatch):
    """Work in a copy of the folder that a user of the release left, with its store."""
    folder = unpack(tmp_path / "project")
    monkeypatch.chdir(folder)
    monkeypatch.setenv("BPBENCH_HOME", str(folder / ".bpbench"))
    return folder
