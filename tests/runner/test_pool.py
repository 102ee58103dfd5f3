"""Pools of workers, apart from any benchmark."""

import json
import linecache
import subprocess
import sys
from functools import partial

import pytest

from bpbench.execution.pool import Pool, Processes

SCRIPT = """
import numpy as np
from bpbench.execution.pool import open_pool

class Scale:
    factor = 3

def total(shared, column):
    scale, table = shared
    return scale.factor * float(table[:, column].sum()), table.flags.writeable

pool = open_pool(2, None)
with pool.shared((Scale(), np.arange(6.0).reshape(3, 2))) as shared:
    print(sorted(pool.map(total, [(shared, 0), (shared, 1)])))
pool.close()
"""
PRINTED = "[(0, (18.0, False)), (1, (27.0, False))]\n"


def test_a_script_without_a_main_guard_shares_its_own_classes_and_read_only_arrays(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, PRINTED, "")


def test_so_does_a_jupyter_kernel(tmp_path, monkeypatch, capfd):
    import nbclient
    import nbformat

    kernel = tmp_path / "kernels" / "this"
    kernel.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (kernel / "kernel.json").write_text(
        json.dumps({"argv": command, "display_name": "", "language": "python"})
    )
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(SCRIPT)])
    nbclient.NotebookClient(notebook, kernel_name="this").execute()
    assert [(each.name, each.text) for each in notebook.cells[0].outputs] == [("stdout", PRINTED)]
    assert "leaked" not in capfd.readouterr().err


@pytest.fixture(params=["here", "processes"])
def pool(request):
    pool = Pool() if request.param == "here" else Processes(1)
    yield pool
    pool.close()


def test_an_error_brings_its_frames_even_if_it_cannot_be_pickled(pool):
    class TwoArguments(Exception):
        def __init__(self, first, second):
            super().__init__(f"{first} and {second}")

    def fail(pairs):
        raise TwoArguments(1, 2)

    with pytest.raises(ValueError) as caught:
        list(pool.map(json.loads, [("{",)]))
    file, line = caught.value.frames[-1]
    assert file == json.decoder.__file__ and linecache.getline(file, line).strip()

    with pytest.raises(Exception, match="1 and 2") as caught:
        list(pool.map(partial(json.loads, object_hook=fail), [("{}",)]))
    assert caught.value.frames[-1][1] == fail.__code__.co_firstlineno + 1


def test_a_shared_file_that_cannot_be_deleted_at_once_goes_when_the_pool_closes(monkeypatch):
    pool = Processes(1)
    with monkeypatch.context() as windows:
        windows.setattr("shutil.rmtree", lambda *arguments, **options: None)
        with pool.shared([1]) as shared:
            pass
    assert shared.path.exists()
    pool.close()
    assert not shared.path.parent.exists()
