"""Runs in MLflow: an experiment for each task, and a run for each method on it."""

import logging
import os
import shutil
import tempfile
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from filelock import FileLock

from bpbench import locations
from bpbench.errors import InputError
from bpbench.result import PredictionTables, Result, TaskInfo
from bpbench.store import artifacts, database, embedded, run_fields
from bpbench.store.address import Address
from bpbench.store.errors import StoreDown, StoreError
from bpbench.store.run_fields import TASK_TAG, USED_TAG, Stored

log = logging.getLogger(__name__)

# Telemetry is off because this is patient data. Few retries, because the outbox waits better than MLflow.
# MLflow's own log is off because it can show a password; its errors come to us as exceptions.
MLFLOW_DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "60",
    "MLFLOW_LOGGING_LEVEL": "CRITICAL",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}


class Store:
    """The store at `MLFLOW_TRACKING_URI`, or else the embedded one: SQLite under `BPBENCH_HOME`.

    A server keeps the artifacts of its runs. With any database, they are kept under `BPBENCH_HOME`.
    A fault of the whole store raises `StoreError`, and a damaged run raises a plain `InputError`.
    """

    def __init__(self) -> None:
        self.home = locations.home()
        self.database = self.home / "mlflow.db"
        self.artifact_root = self.home / "artifacts"
        self.lock = FileLock(self.home / "mlflow.lock")
        uri = os.environ.get("MLFLOW_TRACKING_URI", "").strip()
        self.embedded = not uri
        self.address = Address.parse(uri) if uri else Address.of_sqlite(self.database)
        self._damaged: set[str] = set()

    @property
    def name(self) -> str:
        """Its address, without a password."""
        return self.address.name

    def runs(self, fingerprint: str | None = None) -> list[Stored]:
        """The finished runs of one task or of all, starting with the one last made or asked for."""
        if self.embedded and not self.database.exists():
            return []
        with self._errors():
            if self.embedded and not embedded.stamp_is_true(self.database):
                self.open()
            tags = (
                embedded.run_tags(self.database, fingerprint) if self.embedded else self._search(fingerprint)
            )
        stored = [run for run_id in tags if (run := run_fields.from_tags(run_id, tags[run_id]))]
        return sorted(stored, key=lambda run: (run.used_ns, run.run_id), reverse=True)

    def result(self, run: Stored) -> Result:
        """A run's scores, with its task and method."""
        with self._fetched(run, artifacts.RESULT) as folder:
            return replace(artifacts.read_result(folder), run_id=run.run_id)

    def tables(self, run: Stored) -> PredictionTables:
        """A run's samples, predictions and splits."""
        with self._fetched(run, "") as folder:
            return artifacts.read_tables(folder)

    def whole(self, run: Stored) -> Result | None:
        """A run's result, or None with a warning if an artifact is damaged. No table is downloaded."""
        if run.run_id in self._damaged:
            return None
        try:
            if folder := self._local_folder(run):
                artifacts.check_tables(folder)
            else:
                with self._artifact_errors(run):
                    sizes = {each.path: each.file_size for each in self.client.list_artifacts(run.run_id)}
                artifacts.check_sizes(sizes, dict(run.sizes))
            return self.result(run)
        except StoreError:
            raise
        except InputError as error:
            self._damaged.add(run.run_id)
            log.warning(
                f"Run {run.run_id[:8]} of {run.method} on {run.target} is damaged and ignored: {error}"
            )
            return None

    def add(self, folder: Path) -> str:
        """Log a folder of artifacts as a run, and return its id. It is finished only once all is there."""
        result = artifacts.read_result(folder)
        artifacts.check_tables(folder)
        with self._errors(), self.lock:
            run = self.client.create_run(
                self._experiment(result.task),
                run_name=result.method.name[: run_fields.LONGEST_NAME],
                tags=run_fields.tags(result, {path.name: path.stat().st_size for path in folder.iterdir()}),
            ).info
            try:
                self._fill(run, folder, result.to_json())
            except Exception:
                with suppress(Exception):  # otherwise each attempt would leave an unfinished run
                    self.client.delete_run(run.run_id)
                raise
        return str(run.run_id)

    def touch(self, run: Stored) -> None:
        """Make a run that was asked for again the most recent, of its name and of all tasks."""
        with self._errors(), self.lock:
            if self.embedded:
                embedded.set_tag(self.database, run.run_id, USED_TAG, str(time.time_ns()))
            else:
                self.client.set_tag(run.run_id, USED_TAG, str(time.time_ns()))

    def open(self) -> Any:
        """MLflow's client. The first call imports MLflow, and creates or migrates the embedded store."""
        with self._errors():
            return self.client

    def link_artifacts(self) -> None:
        """Tell a database where its artifacts are now, so that MLflow's interface finds them after a move."""
        folders = {path.parent.name: path for path in self.artifact_root.glob("*/artifacts")}
        with self._errors():
            database.link_runs(self.address, folders)
            if self.embedded:
                database.link_experiments(self.address, self.artifact_root)

    @cached_property
    def client(self) -> Any:
        for name, value in MLFLOW_DEFAULTS.items():
            os.environ.setdefault(name, value)
        from mlflow import MlflowClient

        logging.getLogger("alembic").setLevel(logging.ERROR)
        if not self.address.is_database:
            return MlflowClient(self.address.uri)
        with self.lock:
            if not self.embedded:
                database.check_shared(self.address)
            elif not embedded.stamp_is_true(self.database):
                return self._open_changed()
            return MlflowClient(self.address.uri)

    def _open_changed(self) -> Any:
        """Open an embedded store that is new, has moved, or was last used with another MLflow."""
        from mlflow import MlflowClient

        if not self.database.exists():
            self._create()
        age = database.schema_age(self.address)
        if age == "newer":
            raise database.too_new(self.address, embedded.made_by(self.database))
        if age == "older":
            embedded.migrate(self.database)
        self._disconnect(self.address)  # in a notebook, MLflow may still hold a file that has been deleted
        with suppress(StoreError):  # a read-only store can still be read
            self.link_artifacts()
            embedded.write_stamp(self.database)
        return MlflowClient(self.address.uri)

    def _create(self) -> None:
        """Build the database aside, so that a run killed now leaves no half-made one."""
        with tempfile.TemporaryDirectory(prefix="partial", dir=self.home) as folder:
            partial = Path(folder, self.database.name)
            self._disconnect(Address.of_sqlite(partial))
            partial.replace(self.database)

    def _disconnect(self, address: Address) -> None:
        """Have MLflow open a database, which builds a missing one, and then drop all its connections to it."""
        from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

        SqlAlchemyStore(address.uri, self.artifact_root.as_uri()).engine.dispose()

    def _search(self, fingerprint: str | None) -> dict[str, dict[str, str]]:
        """The tags of each finished run, by its id."""
        wanted = f"= '{fingerprint}'" if fingerprint else "LIKE '%'"
        experiments = _all_pages(self.client.search_experiments, filter_string=f"tags.{TASK_TAG} {wanted}")
        if not experiments:
            return {}
        ids = [experiment.experiment_id for experiment in experiments]
        runs = _all_pages(self.client.search_runs, experiment_ids=ids, filter_string="status = 'FINISHED'")
        return {run.info.run_id: run.data.tags for run in runs}

    def _experiment(self, task: TaskInfo) -> str:
        """The id of a task's experiment, which is created if need be."""
        client, name = self.client, run_fields.experiment_name(task)
        experiment = client.get_experiment_by_name(name)
        if experiment is not None and experiment.lifecycle_stage == "active":
            return str(experiment.experiment_id)
        if experiment is not None:
            # A deleted experiment keeps its name, and restoring it for good would bring its runs back.
            deleted = experiment.experiment_id
            client.restore_experiment(deleted)
            client.rename_experiment(deleted, f"{name} (deleted {deleted})")
            client.delete_experiment(deleted)
        location = self.artifact_root.as_uri() if self.address.is_database else None
        try:
            return str(client.create_experiment(name, location, {TASK_TAG: task.fingerprint}))
        except Exception:
            if experiment := client.get_experiment_by_name(name):  # another machine was quicker
                return str(experiment.experiment_id)
            raise

    def _fill(self, run: Any, folder: Path, document: dict[str, Any]) -> None:
        """Give a new run its artifacts, metrics and parameters, and finish it."""
        from mlflow.entities import Metric, Param

        if self.address.is_database:
            own = shutil.copytree(folder, self._own_folder(run.run_id))
            if run.artifact_uri != own.as_uri():  # the experiment was made from another folder
                database.link_runs(self.address, {run.run_id: own})
        else:
            self.client.log_artifacts(run.run_id, str(folder))
        self.client.log_batch(
            run.run_id,
            metrics=[Metric(*pair, run.start_time, 0) for pair in run_fields.metrics(document).items()],
            params=[Param(*pair) for pair in run_fields.parameters(document).items()],
        )
        self.client.set_terminated(run.run_id)

    def _own_folder(self, run_id: str) -> Path:
        return self.artifact_root / run_id / "artifacts"

    def _local_folder(self, run: Stored) -> Path | None:
        """The folder of a run's artifacts under `BPBENCH_HOME`, or None if MLflow must fetch them."""
        folder = self._own_folder(run.run_id)
        return folder if self.embedded or (self.address.is_database and folder.is_dir()) else None

    @contextmanager
    def _fetched(self, run: Stored, name: str) -> Iterator[Path]:
        """A folder that holds the run's artifact of this name, or all its artifacts if the name is empty."""
        if folder := self._local_folder(run):
            yield folder
            return
        with tempfile.TemporaryDirectory(prefix=f"run-{run.run_id[:8]}-") as temporary:
            with self._artifact_errors(run):
                self.client.download_artifacts(run.run_id, name, temporary)
            yield Path(temporary)

    @contextmanager
    def _artifact_errors(self, run: Stored) -> Iterator[None]:
        """A failure to read artifacts is the run's own damage if the store still answers for that run."""
        try:
            yield
        except Exception as error:
            cause = self._cause(error)
        else:
            return
        with self._errors():
            self.client.get_run(run.run_id)
        raise InputError(
            f"The artifacts of run {run.run_id[:8]} cannot be read ({cause}). Run the method again."
        )

    @contextmanager
    def _errors(self) -> Iterator[None]:
        """Turn the errors of MLflow, requests, SQLAlchemy and the disk into a `StoreError`."""
        try:
            yield
        except StoreError:
            raise
        except Exception as error:  # it may hold a password, so it is not chained
            cause = self._cause(error)
            if self.address.is_down():
                raise StoreDown(
                    f"MLflow at {self.name} does not answer. Check it and MLFLOW_TRACKING_URI."
                ) from None
            check = "that file and its disk" if self.embedded else "it, your login and MLFLOW_TRACKING_URI"
            raise StoreError(f"MLflow at {self.name} cannot be used ({cause}). Check {check}.") from None

    def _cause(self, error: Exception) -> str:
        """The first line of a library's error, without passwords. The whole of it goes to the debug log."""
        log.debug(self.address.redact("".join(traceback.format_exception(error))))
        return self.address.redact(str(error)).strip().partition("\n")[0][:500] or type(error).__name__


def _all_pages(search: Any, **query: Any) -> list[Any]:
    page = search(**query)
    found = list(page)
    while page.token:
        page = search(**query, page_token=page.token)
        found += page
    return found
