"""The store of results: MLflow, with an experiment for each task and a run for each method on it."""

import logging
import os
import shutil
import tempfile
import time
import traceback
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from filelock import FileLock

from bpbench import locations
from bpbench.errors import InputError
from bpbench.result import PredictionTables, Result
from bpbench.store import artifacts, by_client, by_sqlite, database, embedded, run_fields
from bpbench.store.address import Address
from bpbench.store.errors import StoreDown, StoreError
from bpbench.store.run_fields import USED_TAG, Stored

log = logging.getLogger(__name__)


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
        self._opened = False
        self._damaged: set[str] = set()

    @property
    def name(self) -> str:
        """Its address, without a password."""
        return self.address.name

    def runs(self, fingerprint: str | None = None) -> list[Stored]:
        """The finished runs of one task or of all, starting with the one last made or asked for."""
        if self.embedded and not self.database.exists():
            return []
        self.open()
        with self._errors():
            if self.embedded:
                tags = by_sqlite.run_tags(self.database, fingerprint)
            else:
                tags = by_client.run_tags(self.client, fingerprint)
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
        fields = run_fields.describe(result, {path.name: path.stat().st_size for path in folder.iterdir()})
        location = self.artifact_root.as_uri()

        def save_artifacts(run_id: str) -> None:
            if self.address.is_database:
                # An experiment that was made from another folder would have them somewhere else.
                database.link_runs(self.address, {run_id: shutil.copytree(folder, self._own_folder(run_id))})
            else:
                self.client.log_artifacts(run_id, str(folder))

        self.open()
        with self._errors(), self.lock:
            if self.embedded and by_sqlite.can_add(self.database, fields):
                run_id = uuid.uuid4().hex
                own = shutil.copytree(folder, self._own_folder(run_id))
                by_sqlite.add_run(self.database, fields, location, run_id, own.as_uri())
                return run_id
            return by_client.add_run(
                self.client, fields, location if self.address.is_database else None, save_artifacts
            )

    def touch(self, run: Stored) -> None:
        """Make a run that was asked for again the most recent, of its name and of all tasks."""
        with self._errors(), self.lock:
            if self.embedded:
                by_sqlite.set_tag(self.database, run.run_id, USED_TAG, str(time.time_ns()))
            else:
                self.client.set_tag(run.run_id, USED_TAG, str(time.time_ns()))

    def open(self) -> None:
        """Make the store ready, if it is not: connect to it, or create or migrate the embedded one."""
        if self._opened:
            return
        with self._errors():
            if not (self.embedded and embedded.stamp_is_true(self.database)):
                _ = self.client
        self._opened = True

    def link_artifacts(self) -> None:
        """Tell a database where its artifacts are now, so that MLflow's interface finds them after a move."""
        folders = {path.parent.name: path for path in self.artifact_root.glob("*/artifacts")}
        with self._errors():
            database.link_runs(self.address, folders)
            if self.embedded:
                database.link_experiments(self.address, self.artifact_root)

    @cached_property
    def client(self) -> Any:
        """MLflow's own client for this store."""
        mlflow = by_client.import_mlflow()
        if not self.address.is_database:
            return mlflow.MlflowClient(self.address.uri)
        with self.lock:
            if not self.embedded:
                database.check_shared(self.address)
            elif not embedded.stamp_is_true(self.database):
                self._update_embedded()
            return mlflow.MlflowClient(self.address.uri)

    def _update_embedded(self) -> None:
        """Prepare an embedded store that is new, has moved, or was last used with another MLflow."""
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
