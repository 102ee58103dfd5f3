"""The manual's Python example and its tutorial, with two workers, from a script and in a real Jupyter kernel."""

import re
import subprocess
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "python.md").read_text()
FEATURE = """
def rise(signals, intervals):
    return [signals.ppg[start:stop].{}() for start, stop in intervals]
"""
MODEL = """
class Counted(Ridge):
    def fit(self, X, y):
        with open("fits", "a") as file:
            file.write("x")
        return super().fit(X, y)

def attempt(alpha):
    open("fits", "w").close()
    method = bpbench.Method("own", extractors=[rise], estimator=Counted(alpha))
    (found,) = [
        each for each in bpbench.run(datasets="ppg-bp", methods=method, targets="sbp", repeats=1, jobs=2)["results"]
        if each["method"] == "own"
    ]
    with open("fits") as file:
        return found["mae"], len(file.read())
"""


def example():
    """With one repeat and two jobs."""
    text = re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1]
    assert "methods=[method])" in text
    return text.replace("methods=[method])", "methods=[method], repeats=1, jobs=2)")


def test_the_example_runs_from_a_script_with_no_stray_warning(real_data, tmp_path, monkeypatch):
    monkeypatch.setenv("BPBENCH_DATA", str(real_data))
    (tmp_path / "script.py").write_text(example() + "print(task.windows(rate_hz=50, length_s=2).shape)")
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr) == (0, "") and "(657, 1, 100)" in done.stdout


def test_in_jupyter_an_edit_gives_a_new_result_and_a_repeat_fits_nothing(real_data, tmp_path, monkeypatch):
    monkeypatch.setenv("BPBENCH_DATA", str(real_data))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    attempts = [
        FEATURE.format("std") + MODEL + "attempt(1)",
        "\n\n" + FEATURE.format("std") + MODEL + "attempt(1)",
        "attempt(1e9)",
        FEATURE.format("mean") + "attempt(1)",
    ]
    notebook = nbformat.v4.new_notebook(
        cells=list(map(nbformat.v4.new_code_cell, [example(), "results", *attempts]))
    )
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.outputs]
    assert [each.text for each in outputs if each.get("name") == "stderr"] == []
    assert "<table" in notebook.cells[1].outputs[-1].data["text/html"]
    first, repeated, changed, edited = (
        eval(cell.outputs[-1].data["text/plain"]) for cell in notebook.cells[2:]
    )
    assert [n_fits for _, n_fits in (first, repeated, changed, edited)] == [5, 0, 5, 5]
    assert first[0] == repeated[0] and len({first[0], changed[0], edited[0]}) == 3


def test_the_tutorial_runs(cli, real_data, tmp_path, monkeypatch):
    """Its review finds one small board in ./leaderboards, in place of the published ones."""
    monkeypatch.setenv("BPBENCH_DATA", str(real_data))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # each worker of each call would import torch
    board = ["--dataset", "ppg-bp", "--target", "sbp", "--repeats", 1, "--jobs", 0]
    assert cli("board", "new", tmp_path / "leaderboards/small", *board).status == 0
    notebook = nbformat.read(DOCS / "tutorial.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    notes = "".join(each.text for each in outputs if each.get("name") == "stderr").splitlines()
    assert [note for note in notes if "my-net was not shown to beat" not in note] == []
    printed = "".join(each.text for each in outputs if each.get("name") == "stdout")
    assert (
        "219 subjects, 657 samples" in printed
        and "Does it pass the audit with shuffled labels? Yes" in printed
    )
    assert (tmp_path / "review/review.html").exists() and "sbp" in outputs[-1].data["text/plain"]
