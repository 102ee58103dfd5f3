"""Runs in MLflow: an experiment for each task, and a run for each method on it."""

import hashlib
import json
import logging
import os
import re
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from filelock import FileLock

from bpbench import locations
from bpbench.errors import InputError
from bpbench.result import MethodInfo, PredictionTables, Result, TaskInfo
from bpbench.store.artifacts import RESULT, check_record, read_record, read_result

log = logging.getLogger(__name__)

# Telemetry is off because this is patient data. Few retries, because the outbox waits better than MLflow.
MLFLOW_DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "60",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}


class StoreError(InputError):
    """MLflow cannot be reached or written to."""


@dataclass(frozen=True)
class Stored:
    """What a search tells of a finished run. The tasks of one `family` differ in their target alone."""

    run_id: str
    key: str
    fingerprint: str
    method: str
    target: str
    family: str
    used_ns: int


def run_key(task: TaskInfo, method: MethodInfo) -> str:
    """Two runs with one key hold the same result."""
    return _hash([task.fingerprint, asdict(method)])


class Store:
    """The store at `MLFLOW_TRACKING_URI`, or else SQLite under `BPBENCH_HOME`."""

    def __init__(self) -> None:
        self.home = locations.home()
        self.database = self.home / "mlflow.db"
        self.embedded = not os.environ.get("MLFLOW_TRACKING_URI")
        self.uri = os.environ.get("MLFLOW_TRACKING_URI") or _sqlite(self.database)
        self.lock = FileLock(self.home / "mlflow.lock")

    @property
    def name(self) -> str:
        """Its address, without a password."""
        return re.sub(r"//[^/@]*@", "//", self.uri)

    def runs(self, fingerprint: str | None = None) -> list[Stored]:
        """The finished runs of one task or of all, starting with the one last made or asked for."""
        if self.embedded and not self.database.exists():
            return []
        with self._errors():
            wanted = f"= '{fingerprint}'" if fingerprint else "LIKE '%'"
            experiments = _pages(self.client.search_experiments, filter_string=f"tags.bpbench.task {wanted}")
            ids = [experiment.experiment_id for experiment in experiments]
            query = "attributes.status = 'FINISHED' AND tags.bpbench.key LIKE '%'"
            found = _pages(self.client.search_runs, experiment_ids=ids, filter_string=query) if ids else []
        stored = [
            Stored(
                run_id=run.info.run_id,
                fingerprint=run.data.tags["bpbench.task"],
                **{tag: run.data.tags[f"bpbench.{tag}"] for tag in ("key", "method", "target", "family")},
                used_ns=int(run.data.tags.get("bpbench.used", 0)),
            )
            for run in found
        ]
        return sorted(stored, key=lambda run: run.used_ns, reverse=True)

    def result(self, run: Stored) -> Result:
        with self._artifacts(run, RESULT) as folder:
            return replace(read_result(folder / RESULT), run_id=run.run_id)

    def whole(self, run: Stored) -> Result | None:
        """Its result, or None with a warning if its artifacts are damaged. A server's tables are not fetched."""
        try:
            if self.embedded:
                check_record(self._folder(run.run_id))
            return self.result(run)
        except StoreError:
            raise
        except InputError as error:
            log.warning(
                f"Run {run.run_id[:8]} of {run.method} on {run.target} is damaged and ignored: {error}"
            )
            return None

    def tables(self, run: Stored) -> PredictionTables:
        with self._artifacts(run, "") as folder:
            return read_record(folder)

    def add(self, folder: Path) -> str:
        """Log a folder of artifacts as a run. It counts as finished only once all of it is there."""
        result = read_result(folder / RESULT)
        task, method = result.task, result.method
        with self._errors(), self.lock:
            client = self.client
            from mlflow.entities import Metric, Param

            tags = {"key": run_key(task, method), "task": task.fingerprint, "method": method.name}
            tags |= {"target": task.target, "labels": ", ".join(result.labels), "format": str(result.format)}
            tags["family"] = _hash([task.parts["data"], asdict(task.settings)])[:16]
            tags["used"] = str(time.time_ns())
            run_id: str = client.create_run(
                self._experiment(task),
                run_name=method.name,
                tags={f"bpbench.{k}": v for k, v in tags.items()},
            ).info.run_id
            if self.embedded:
                shutil.copytree(folder, self._folder(run_id))
            else:
                client.log_artifacts(run_id, str(folder))
            document = result.to_json()
            now = int(time.time() * 1000)
            numbers = {key: value for key, value in document["scores"].items() if key != "by"}
            numbers |= {"against": document["against"], "cost_s": result.cost_s}
            settings = asdict(task.settings) | {"unit": task.unit, "target": task.target}
            settings |= {"method": method.name, "inputs": method.inputs, "version": result.versions}
            settings |= {key: json.dumps(value) for key, value in method.definition.items()}
            client.log_batch(
                run_id,
                metrics=[
                    Metric(k, float(v), now, 0)
                    for k, v in _flat(numbers).items()
                    if isinstance(v, int | float)
                ],
                params=[Param(key, str(value)[:6000]) for key, value in _flat(settings).items()],
            )
            client.set_terminated(run_id)
        return run_id

    def touch(self, run: Stored) -> None:
        """Make a run that was asked for again the most recent, of its name and of all tasks."""
        with self._errors(), self.lock:
            self.client.set_tag(run.run_id, "bpbench.used", str(time.time_ns()))

    @cached_property
    def client(self) -> Any:
        for name, value in MLFLOW_DEFAULTS.items():
            os.environ.setdefault(name, value)
        from mlflow import MlflowClient

        logging.getLogger("alembic").setLevel(logging.ERROR)
        if not self.uri.startswith("sqlite:"):
            return MlflowClient(self.uri)
        with self.lock:
            if self.embedded and not self.database.exists():
                self._create()
            return MlflowClient(self.uri)

    def _create(self) -> None:
        """Build the database aside, so that a run killed now leaves no half-made one."""
        from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

        with tempfile.TemporaryDirectory(dir=self.home) as folder:
            partial = Path(folder, self.database.name)
            SqlAlchemyStore(_sqlite(partial), (self.home / "artifacts").as_uri()).engine.dispose()
            partial.replace(self.database)

    def _experiment(self, task: TaskInfo) -> str:
        name = " ".join([task.title, *(f"[{label}]" for label in task.labels), task.fingerprint])
        experiment = self.client.get_experiment_by_name(name)
        if experiment is None:
            location = (self.home / "artifacts").as_uri() if self.embedded else None
            return str(self.client.create_experiment(name, location, {"bpbench.task": task.fingerprint}))
        if experiment.lifecycle_stage == "deleted":
            # A deleted experiment keeps its name, and restoring it would bring its runs back.
            self.client.restore_experiment(experiment.experiment_id)
            self.client.rename_experiment(
                experiment.experiment_id, f"{name} (deleted {experiment.experiment_id})"
            )
            self.client.delete_experiment(experiment.experiment_id)
            return self._experiment(task)
        return str(experiment.experiment_id)

    def _folder(self, run_id: str) -> Path:
        """Where the embedded store has a run's artifacts. MLflow's own path goes stale if the home is moved."""
        return self.home / "artifacts" / run_id / "artifacts"

    @contextmanager
    def _artifacts(self, run: Stored, name: str) -> Iterator[Path]:
        if self.embedded:
            yield self._folder(run.run_id)
            return
        with tempfile.TemporaryDirectory() as folder:
            with self._errors():
                self.client.download_artifacts(run.run_id, name, folder)
            yield Path(folder)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        """MLflow raises its own errors, and lets through those of requests, SQLAlchemy and the disk."""
        try:
            yield
        except Exception as error:
            cause = re.sub(r"//[^/@\s]*@", "//", str(error)).partition("\n")[0][:160]
            remedy = (
                "Check that folder and its disk." if self.embedded else "Check it and MLFLOW_TRACKING_URI."
            )
            raise StoreError(f"MLflow at {self.name} cannot be used ({cause}). {remedy}") from error


def _hash(document: Any) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True, default=str).encode()).hexdigest()


def _sqlite(path: Path) -> str:
    return f"sqlite:///{path.as_posix()}"


def _pages(search: Any, **query: Any) -> list[Any]:
    page = search(**query)
    found = list(page)
    while page.token:
        page = search(**query, page_token=page.token)
        found += page
    return found


def _flat(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested keys joined by dots, in the characters that MLflow allows."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        name = prefix + re.sub(r"[^\w -]", "_", key)[:60]
        if key.endswith("ci") and isinstance(value, list):
            value = dict(zip(("low", "high"), value, strict=True))
        flat |= _flat(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
    return flat
