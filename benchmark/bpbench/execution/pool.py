"""Run jobs in this process, in local worker processes or on a Dask cluster, always one thread each.

One thread avoids oversubscription, and makes results independent of the number of jobs.
"""

import gc
import os
import signal
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any

from bpbench.errors import InputError

_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR", "BLIS")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
MAX_DEFAULT_JOBS = 8
CONNECT_TIMEOUT_S = 30.0


class WorkerDied(Exception):
    def __str__(self) -> str:
        return "its worker process died, perhaps for want of memory or by a crash in compiled code"


class Pool:
    """Runs jobs in this process. Subclasses run them elsewhere."""

    def map(self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        """Yield (position, `function(*job)`) as jobs finish. The first exception stops the rest."""
        for position, job in enumerate(jobs):
            yield position, _on_one_thread(function, *job)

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
        pass


class Processes(Pool):
    """Local workers, started on first use. A method that kills one cannot take the run with it."""

    def __init__(self, n_jobs: int | None) -> None:
        self.n_jobs = n_jobs or 0
        self._executor: Any = None

    def map(self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        if not jobs:
            return
        executor = self._start(())
        waiting = enumerate(jobs)
        running: dict[Any, int] = {}
        try:
            while True:
                for position, job in islice(waiting, 2 * self.n_jobs - len(running)):
                    running[executor.submit(_in_worker, function, *job)] = position
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        except BaseException as error:
            self.close()  # jobs that are still running could otherwise harm the next method
            if isinstance(error, BrokenExecutor):
                raise WorkerDied from error
            raise

    @contextmanager
    def shared(self, value: Any) -> Iterator[Any]:
        import joblib

        with ExitStack() as stack:
            with suppress(OSError):  # on a full disk, each job carries its own copy
                folder = stack.enter_context(
                    tempfile.TemporaryDirectory("bpbench", ignore_cleanup_errors=True)
                )
                path = Path(folder, uuid.uuid4().hex)
                joblib.dump(value, path)
                value = _OnDisk(path)
            yield value

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
            self._executor = None

    def warm_up(self, modules: Sequence[str]) -> None:
        if self._executor is None:
            self._start(modules).submit(int)  # loky starts its workers with the first job

    def _start(self, modules: Sequence[str]) -> Any:
        from joblib import cpu_count
        from joblib.externals.loky import ProcessPoolExecutor

        if self._executor is None:
            self.n_jobs = self.n_jobs or min(cpu_count(), MAX_DEFAULT_JOBS)
            self._executor = ProcessPoolExecutor(
                self.n_jobs, initializer=_start_worker, initargs=(modules,), env=_ONE_THREAD
            )
        return self._executor


class Cluster(Pool):
    """A Dask cluster. Its workers need bpbench, the plugins and the data at the same path."""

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

    def map(self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        from distributed import KilledWorker, as_completed

        running = {
            self._client.submit(_on_one_thread, function, *job, pure=False): position
            for position, job in enumerate(jobs)
        }
        try:
            for future in as_completed(list(running), loop=self._client.loop):
                yield running.pop(future), future.result()
                future.release()
        except KilledWorker as error:
            raise WorkerDied from error
        finally:
            self._client.cancel(list(running))

    @contextmanager
    def shared(self, value: Any) -> Iterator[Any]:
        # Unlike scattered data, the result of a task is rebuilt when its worker is lost.
        future = self._client.submit(_same, value, pure=False)
        try:
            yield future
        finally:
            future.release()

    def on_other_machines(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        # A cluster that scales on demand has no worker until a task asks for one.
        first = self._client.submit(function, *arguments, pure=False).result()
        return [first, *self._client.run(function, *arguments, on_error="ignore").values()]

    def close(self) -> None:
        self._client.close()


def open_pool(jobs: int | None, scheduler: str | None) -> Pool:
    if jobs is not None and jobs < 0:
        raise InputError(f"--jobs is {jobs}. Give the number of workers, or 0 to stay in one process.")
    if scheduler:
        return Cluster(scheduler)
    return Pool() if jobs == 0 else Processes(jobs)


@dataclass(frozen=True)
class _OnDisk:
    path: Path


@lru_cache(maxsize=1)
def _mapped(path: Path) -> Any:
    import joblib

    return joblib.load(path, mmap_mode="r")  # written by this run, in a folder that only its user can open


def _in_worker(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*(_mapped(each.path) if isinstance(each, _OnDisk) else each for each in arguments))


def _on_one_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    with _thread_pools(len(sys.modules)).limit(limits=1):
        return function(*arguments)


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> Any:
    """Finding the loaded libraries is slow, so it is done again only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _same(value: Any) -> Any:
    return value


def _start_worker(modules: Sequence[str]) -> None:
    from joblib.externals.loky import process_executor

    # loky takes 300 MB of growth for a leak and restarts the worker; importing PyTorch is enough for that.
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize
    os.dup2(2, 1)  # what a plugin prints must not corrupt --json
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C

    def leave_with(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=leave_with, args=(os.getppid(),), daemon=True).start()
    gc.disable()  # imports leave no garbage worth the search
    for module in modules:
        import_module(module)
    gc.freeze()
    gc.enable()
