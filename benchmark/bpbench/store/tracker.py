"""Keep results safe on their way into MLflow.

A result is first written to an outbox on disk. If MLflow is down, or the run is killed, it waits there for
the next run that uses the same store.
"""

import hashlib
import logging
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

from bpbench.errors import InputError
from bpbench.result import MethodInfo, PredictionTables, Result, TaskInfo
from bpbench.store.artifacts import write_folder
from bpbench.store.mlflow_store import Store, Stored, StoreError, run_key

log = logging.getLogger(__name__)


class Tracker:
    """Creating one sends on what earlier runs left in the outbox."""

    def __init__(self) -> None:
        self.store = Store()
        # Results meant for one store must never be sent to another.
        destination = (
            "embedded" if self.store.embedded else hashlib.sha256(self.store.name.encode()).hexdigest()
        )
        self.outbox = self.store.home / "outbox" / destination[:16]
        self._down = False
        self._runs: dict[str, list[Stored]] = {}
        for folder in sorted(self.outbox.glob("[0-9a-f]*"), key=_written_ns):
            if self._send(folder):
                log.info("Logged a result that an earlier run could not.")

    def finished(self, task: TaskInfo, method: MethodInfo) -> Result | None:
        """The stored result of this very method on this task."""
        try:
            result = self._reuse(self._held(task), run_key(task, method))
        except StoreError as error:
            self._go_down(error)
            return None
        return result and replace(result, task=task)

    def named(self, task: TaskInfo, name: str) -> list[Result]:
        """The stored results of any method with this name on this task."""
        try:
            return [
                result for run in self._held(task) if run.method == name and (result := self.store.whole(run))
            ]
        except StoreError as error:
            self._go_down(error)
            return []

    def log_result(self, result: Result, record: PredictionTables) -> Result:
        """The result with its `run_id`, which stays None if MLflow did not take it."""
        folder = self.outbox / f"{result.task.fingerprint}-{run_key(result.task, result.method)[:32]}"
        try:
            self.outbox.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix="partial", dir=self.outbox) as parent:
                partial = Path(parent, "run")
                partial.mkdir()
                write_folder(partial, result, record)
                with self.store.lock:
                    shutil.rmtree(folder, ignore_errors=True)
                    partial.rename(folder)
                    return replace(result, run_id=self._send(folder))
        except OSError as error:
            raise StoreError(
                f"its result cannot be saved in {self.store.home} ({error.strerror or error}). Free some space "
                "or point BPBENCH_HOME elsewhere, and run again."
            ) from error

    def _send(self, folder: Path) -> str | None:
        if self._down:
            return None
        fingerprint, _, key = folder.name.partition("-")
        try:
            with self.store.lock:
                if not folder.exists():  # another run sent it
                    return None
                twin = self._reuse(self.store.runs(fingerprint), key)
                run_id = twin.run_id if twin else self.store.add(folder)
                shutil.rmtree(folder)
                return run_id
        except (StoreError, OSError) as error:
            self._go_down(error)
        except InputError as error:
            log.warning(f"{error} Then delete {folder}.")
        return None

    def _held(self, task: TaskInfo) -> list[Stored]:
        if self._down:
            return []
        if task.fingerprint not in self._runs:
            self._runs[task.fingerprint] = self.store.runs(task.fingerprint)
        return self._runs[task.fingerprint]

    def _reuse(self, runs: list[Stored], key: str) -> Result | None:
        for run in runs:
            if run.key.startswith(key) and (result := self.store.whole(run)):
                self.store.touch(run)
                return result
        return None

    def _go_down(self, error: Exception) -> None:
        self._down = True
        log.warning(f"{error} Results are kept in {self.outbox}, and the next run logs them.")


def _written_ns(folder: Path) -> int:
    try:
        return folder.stat().st_mtime_ns
    except OSError:  # another run has just sent it
        return 0
