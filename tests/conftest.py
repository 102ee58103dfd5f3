import copy
import json
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from needs import unavailable

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings and reference values."""
    folder = os.environ.get("BPBENCH_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        unavailable("set BPBENCH_TEST_DATA to the folder of real test data")
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """Keep every test away from the developer's own store and data."""
    monkeypatch.setenv("BPBENCH_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("BPBENCH_DATA", raising=False)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    return tmp_path / "home"


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run a command in this process; gives its `status`, `out`, `err` and, with --json, `document`."""
    from bpbench.cli import main

    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.delenv("BPBENCH_DEBUG", raising=False)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(each) for each in arguments])
        out, err = capsys.readouterr()
        document = json.loads(out) if "--json" in arguments and out else None
        return SimpleNamespace(status=stop.value.code or 0, out=out, err=err, document=document)

    return run


@pytest.fixture
def install(monkeypatch):
    """Register datasets, extractors, estimators, method files and protocols for one test."""
    from bpbench import registry

    real = registry.installed()
    fresh = copy.deepcopy(real)
    monkeypatch.setattr(registry, "installed", lambda: fresh)

    def add(*items):
        for item in items:
            kind = next(kind for kind, cls in registry.KINDS.items() if isinstance(item, cls))
            registry._add(fresh, kind, "tests", item)

    return add


@pytest.fixture(scope="session")
def empty_database(tmp_path_factory):
    return tmp_path_factory.mktemp("store") / "mlflow.db"


@pytest.fixture(autouse=True)
def quick_store(empty_database, monkeypatch):
    """MLflow takes seconds to build a database, so it builds one, and each test gets a copy."""
    from bpbench.store.mlflow_store import Store

    create = Store._create

    def copy_or_create(store):
        if empty_database.exists():
            shutil.copy(empty_database, store.database)
        else:
            create(store)
            shutil.copy(store.database, empty_database)

    monkeypatch.setattr(Store, "_create", copy_or_create)
