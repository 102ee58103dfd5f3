"""The tracker, which finds finished results and keeps new ones safe on their way into MLflow.

A result is first written to an outbox on disk. If MLflow does not take it, or the run is killed, it waits
there for the next run that uses the same store.
"""

import hashlib
import logging
import os
import re
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

from bpbench.errors import InputError
from bpbench.result import MethodInfo, PredictionTables, Result, TaskInfo
from bpbench.store.artifacts import write_folder
from bpbench.store.errors import StoreDown, StoreError
from bpbench.store.mlflow_store import Store
from bpbench.store.run_fields import Stored, run_key

log = logging.getLogger(__name__)


class Tracker:
    """The store, as one run uses it. Creating a tracker logs what earlier runs left in the outbox."""

    def __init__(self) -> None:
        self.store = Store()
        outboxes = _outboxes(self.store)
        self.outbox = outboxes[0]
        self._fault: StoreError | None = None  # once it is set, the store is left alone
        self._runs: dict[str, list[Stored]] = {}
        waiting = {folder for outbox in outboxes for folder in outbox.glob("[0-9a-f]*")}
        for folder in sorted(waiting, key=_written_ns):
            if self._send(folder):
                log.info("Logged a result that an earlier run could not.")

    def finished(self, task: TaskInfo, method: MethodInfo) -> Result | None:
        """The stored result of this very method on this task."""
        try:
            if result := self._reuse(self._held(task), run_key(task, method)):
                return replace(result, task=task)
            if not self._fault:
                self.store.open()  # a fault is told before the work, and workers start meanwhile
        except StoreError as error:
            self._give_up(error)
        return None

    def named(self, task: TaskInfo, name: str) -> list[Result]:
        """The stored results of any method with this name on this task."""
        try:
            runs = [run for run in self._held(task) if run.method == name]
            return [result for run in runs if (result := self.store.whole(run))]
        except StoreError as error:
            self._give_up(error)
            return []

    def log_result(self, result: Result, tables: PredictionTables) -> Result:
        """The result with its `run_id`, which stays None while MLflow is down.

        Raises `StoreError` if the result cannot be saved, or if waiting will not get it into MLflow.
        """
        folder = self.outbox / f"{result.task.fingerprint}-{run_key(result.task, result.method)[:32]}"
        try:
            self.outbox.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix="partial", dir=self.outbox) as parent:
                partial = Path(parent, "run")
                partial.mkdir()
                write_folder(partial, result, tables)
                with self.store.lock:
                    shutil.rmtree(folder, ignore_errors=True)
                    partial.rename(folder)
                    run_id = self._send(folder)
        except OSError as error:
            raise StoreError(
                f"The result cannot be saved in {self.store.home} ({error.strerror or error}). Free some space "
                "or point BPBENCH_HOME elsewhere, and run again."
            ) from error
        if run_id is None and not isinstance(self._fault, StoreDown):
            raise StoreError("MLflow did not take the result. The warning above says why.")
        return replace(result, run_id=run_id)

    def _send(self, folder: Path) -> str | None:
        """Log a folder of the outbox and delete it. Returns the run's id, or None after a warning."""
        if self._fault:
            return None
        fingerprint, _, key = folder.name.partition("-")
        try:
            with self.store.lock:
                if not folder.exists():  # another run sent it
                    return None
                twin = self._reuse(self.store.runs(fingerprint), key)
                run_id = twin.run_id if twin else self._add(folder)
                if run_id:
                    shutil.rmtree(folder, ignore_errors=True)
                return run_id
        except StoreError as error:
            self._give_up(error)
        except OSError as error:
            self._give_up(StoreError(f"{self.store.home} cannot be used ({error}). Check it and its disk."))
        return None

    def _add(self, folder: Path) -> str | None:
        """Log one result. If that one is damaged or refused, the others can still be logged."""
        self.store.open()
        try:
            return self.store.add(folder)
        except StoreDown:
            raise
        except InputError as error:
            log.warning(f"{error} The result waits in {folder}; delete that folder to give it up.")
            return None

    def _held(self, task: TaskInfo) -> list[Stored]:
        if self._fault:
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

    def _give_up(self, error: StoreError) -> None:
        self._fault = error
        when = "the next run logs them" if isinstance(error, StoreDown) else "are on no board until then"
        log.warning(f"{error} Results are kept in {self.outbox}, and {when}.")


def _outboxes(store: Store) -> list[Path]:
    """This store's own outbox, then the one that the first release used for it.

    Results meant for one store must never be sent to another, but a new password is no new store.
    """
    if store.embedded:
        return [store.home / "outbox" / "embedded"]
    first_name = re.sub(r"//[^/@]*@", "//", os.environ["MLFLOW_TRACKING_URI"])
    names = [store.name + store.address.options, first_name]
    return [store.home / "outbox" / hashlib.sha256(os.fsencode(name)).hexdigest()[:16] for name in names]


def _written_ns(folder: Path) -> int:
    try:
        return folder.stat().st_mtime_ns
    except OSError:  # another run has just sent it
        return 0
