"""Pools, which run jobs in this process, in local worker processes or on a Dask cluster.

Each job gets one thread. That avoids oversubscription, and makes results independent of the number of jobs.
"""

import logging
import multiprocessing
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, wait
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from bpbench.errors import InputError
from bpbench.execution import worker

log = logging.getLogger(__name__)

_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR", "BLIS")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
MAX_DEFAULT_JOBS = 8
CONNECT_TIMEOUT_S = 30.0
WORKER_CHECK_S = 3.0


class WorkerDied(Exception):
    """A job ended the process that ran it."""

    def __str__(self) -> str:
        return "its worker process died, perhaps because memory ran out or compiled code crashed"


class Pool:
    """Runs jobs in this process. Subclasses run them elsewhere."""

    shares_disk = True  # whether a job can open the files that this process writes

    def map(self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        """Yield (position, `function(*job)`) as jobs finish.

        The first exception stops the rest. Its attribute `frames` lists the (file, line) of each frame
        of the job's traceback, in the order in which Python prints them.
        """
        for position, job in enumerate(jobs):
            yield position, worker.run_here(function, *job)

    @contextmanager
    def shared(self, value: Any) -> Iterator[Any]:
        """A stand-in for a large argument of many jobs, so that each worker receives it once."""
        yield value

    def warm_up(self, modules: Sequence[str]) -> None:
        """Have workers start and import these modules, while the caller gets on with other work."""

    def on_other_machines(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """What `function` returns on each worker that may have its own installation."""
        return []

    def close(self) -> None:
        """Stop the workers that this pool started, and let go of the others."""


class Processes(Pool):
    """Local workers, started on first use. A method that kills one cannot take the run with it."""

    def __init__(self, n_jobs: int | None) -> None:
        self.n_jobs = n_jobs or 0
        self._executor: Any = None
        self._lifeline: Sequence[Any] = ()
        self._leftovers: list[Path] = []

    def map(self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        if not jobs:
            return
        executor = self._start(())
        waiting = enumerate(jobs)
        running: dict[Any, int] = {}
        try:
            while True:
                for position, job in islice(waiting, 2 * self.n_jobs - len(running)):
                    running[executor.submit(worker.run_in_process, function, *job)] = position
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        except BaseException as error:
            self.close()  # jobs that are still running could otherwise harm the next method
            if isinstance(error, BrokenExecutor):
                raise WorkerDied from error
            if isinstance(error, worker.JobFailed):
                raise error.unpacked() from error.__cause__  # the cause is the worker's traceback
            raise

    @contextmanager
    def shared(self, value: Any) -> Iterator[Any]:
        folder = None
        try:
            with suppress(OSError):  # on a full disk, each job carries its own copy
                folder = Path(tempfile.mkdtemp("bpbench"))
                value = worker.SharedFile.write(value, folder / uuid.uuid4().hex)
            yield value
        finally:
            if folder:
                self._leftovers.append(folder)
                self._delete_leftovers()

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
            self._executor = None
            for end in self._lifeline:
                end.close()
        self._delete_leftovers()

    def _delete_leftovers(self) -> None:
        """Windows cannot delete a file that a worker still maps, so it is tried again later."""
        for folder in self._leftovers:
            shutil.rmtree(folder, ignore_errors=True)
        self._leftovers = [folder for folder in self._leftovers if folder.exists()]

    def warm_up(self, modules: Sequence[str]) -> None:
        if self._executor is None:
            self._start(modules).submit(int)  # loky starts its workers with the first job

    def _start(self, modules: Sequence[str]) -> Any:
        from joblib import cpu_count
        from joblib.externals.loky import ProcessPoolExecutor

        if self._executor is None:
            self.n_jobs = self.n_jobs or min(cpu_count(), MAX_DEFAULT_JOBS)
            self._lifeline = multiprocessing.Pipe(duplex=False)  # workers get its reading end
            self._executor = ProcessPoolExecutor(
                self.n_jobs, initializer=worker.start, initargs=(modules, self._lifeline[0]), env=_ONE_THREAD
            )
        return self._executor


class Cluster(Pool):
    """A Dask cluster. Its workers need bpbench, the plugins and the data at the same path."""

    shares_disk = False

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("--scheduler needs Dask. Install bpbench with its 'cluster' extra.") from None
        try:
            self._client = distributed.Client(address, set_as_default=False, timeout=CONNECT_TIMEOUT_S)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). Start one, or leave out --scheduler."
            ) from None
        self._address = address
        self._waiting_for_workers = False

    def map(self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        from distributed import KilledWorker

        running: dict[Any, int] = {}
        finished: SimpleQueue[Any] = SimpleQueue()
        try:
            for position, job in enumerate(jobs):
                future = self._submit(worker.run_on_cluster, function, *job)
                running[future] = position
                future.add_done_callback(finished.put)
            while running:
                future = self._next_finished(finished)
                yield running.pop(future), future.result()
                future.release()
        except KilledWorker as error:
            raise WorkerDied from error
        except worker.JobFailed as error:
            raise error.unpacked() from error
        except (CancelledError, OSError) as error:  # a job's own OSError would have come as JobFailed
            raise self._lost() from error
        finally:
            for future in running:
                future.release()  # which cancels it

    @contextmanager
    def shared(self, value: Any) -> Iterator[Any]:
        # Unlike scattered data, the result of a task is rebuilt when its worker is lost.
        future = self._submit(_same, value)
        try:
            yield future
        finally:
            future.release()

    def on_other_machines(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        # A cluster that scales on demand has no worker until a task asks for one.
        ((_, first),) = self.map(function, [arguments])
        return [first, *self._client.run(function, *arguments, on_error="ignore").values()]

    def close(self) -> None:
        self._client.close()

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self._client.status != "running":
            raise self._lost()
        return self._client.submit(function, *arguments, pure=False)

    def _next_finished(self, finished: SimpleQueue[Any]) -> Any:
        """Wait for a job. Workers may sit in a batch queue for hours, so having none is only a warning."""
        while True:
            with suppress(Empty):
                return finished.get(timeout=WORKER_CHECK_S)
            if self._client.status != "running":
                raise self._lost()
            no_workers = not self._client.nthreads()
            if no_workers and not self._waiting_for_workers:
                log.warning(
                    f"The Dask scheduler at {self._address} has no workers, so this run waits for one. Start some "
                    f"with `dask worker {self._address} --nthreads 1`, or stop with Ctrl-C."
                )
            self._waiting_for_workers = no_workers

    def _lost(self) -> InputError:
        return InputError(
            f"The Dask scheduler at {self._address} has stopped or cancelled the work. Start it and its workers, "
            "and run again; finished work is kept."
        )


def open_pool(jobs: int | None, scheduler: str | None) -> Pool:
    """The pool that `--jobs` and `--scheduler` ask for."""
    if jobs is not None and jobs < 0:
        raise InputError(f"--jobs is {jobs}. Give the number of workers, or 0 to stay in one process.")
    if scheduler:
        return Cluster(scheduler)
    return Pool() if jobs == 0 else Processes(jobs)


def _same(value: Any) -> Any:
    return value
