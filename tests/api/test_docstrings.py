"""Every public name has a numpydoc docstring whose example runs, and every module says what it is."""

import ast
import doctest
import inspect
import sys
from pathlib import Path

import pytest

import bpbench
from bpbench_protocols import strict_subject

ROOT = Path(__file__).parents[2]
PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (bpbench, bpbench.signal, bpbench.tables)
    for name in package.__all__
    if type(getattr(package, name)).__module__ != "typing"  # an alias cannot have a docstring
}


@pytest.fixture(scope="module")
def shared_home(tmp_path_factory):
    return tmp_path_factory.mktemp("home")


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented_and_its_example_runs(name, shared_home, tmp_path, monkeypatch):
    monkeypatch.setenv("BPBENCH_HOME", str(shared_home))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(strict_subject.split.__kwdefaults__, "repeats", 1)
    value = PUBLIC[name]
    text = inspect.getdoc(value)
    assert ">>>" in text.partition("Examples\n--------\n")[2]
    if inspect.isfunction(value):
        assert "Parameters\n----------" in text and "Returns\n-------" in text
        assert [each for each in inspect.signature(value).parameters if each not in text] == []
    scope = {**vars(sys.modules[value.__module__]), "bpbench": bpbench}
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    for test in doctest.DocTestFinder().find(value, name, globs=scope):
        runner.run(test, out=report.append)
    assert runner.tries and not report, "".join(report)


def test_every_module_opens_with_a_sentence():
    files = [
        path
        for top in ("benchmark", "datasets", "plugins", "protocols")
        for path in (ROOT / top).rglob("*.py")
    ]
    first_lines = {
        path: (ast.get_docstring(ast.parse(path.read_bytes())) or "").partition("\n")[0] for path in files
    }
    assert len(files) > 100
    assert [str(path.relative_to(ROOT)) for path, line in first_lines.items() if not line.endswith(".")] == []
