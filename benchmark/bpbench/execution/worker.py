"""The worker's side of a pool: how it starts, receives large arguments, runs a job and reports an error."""

import gc
import mmap
import os
import pickle
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any, Self

_ALIGNMENT_BYTES = 64  # enough for any vector instruction


class JobFailed(Exception):
    """Carries a job's exception and its frames out of a worker. Not every exception pickles its attributes."""

    def unpacked(self) -> Exception:
        error: Exception = self.args[0]
        vars(error)["frames"] = self.args[1]
        return error


@dataclass(frozen=True)
class SharedFile:
    """A pickled value whose arrays all workers map read-only, so that memory holds them once."""

    path: Path
    spans: tuple[tuple[int, int], ...]  # the start and end of the pickle, then of each array

    @classmethod
    def write(cls, value: Any, path: Path) -> Self:
        import cloudpickle  # unlike pickle, it carries functions and classes from a notebook or a script

        buffers: list[pickle.PickleBuffer] = []
        pickled = cloudpickle.dumps(value, protocol=5, buffer_callback=buffers.append)
        spans = []
        with path.open("wb") as file:
            for part in [pickled, *(buffer.raw() for buffer in buffers)]:
                file.write(bytes(-file.tell() % _ALIGNMENT_BYTES))
                start = file.tell()
                file.write(part)
                spans.append((start, file.tell()))
        return cls(path, tuple(spans))


def start(modules: Sequence[str], lifeline: Any) -> None:
    """Prepare a new worker process. `lifeline` is a pipe whose other end only the parent holds."""
    from joblib.externals.loky import process_executor

    # loky takes 300 MB of growth for a leak and restarts the worker; importing PyTorch is enough for that.
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize
    os.dup2(2, 1)  # what a plugin prints must not corrupt --json
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    threading.Thread(target=_exit_with_parent, args=(lifeline,), daemon=True).start()
    gc.disable()  # imports leave no garbage worth the search
    for module in modules:
        import_module(module)
    gc.freeze()
    gc.enable()


def run_here(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run a job on one thread. An exception gains the attribute `frames`."""
    try:
        with _thread_pools(len(sys.modules)).limit(limits=1):
            return function(*arguments)
    except Exception as error:
        vars(error)["frames"] = _frames(traceback.TracebackException.from_exception(error))
        raise


def run_on_cluster(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run a job for another process. An exception that pickling would spoil becomes a RuntimeError."""
    try:
        return run_here(function, *arguments)
    except Exception as error:
        sent = error if _survives_pickling(error) else RuntimeError(f"{type(error).__name__}: {error}")
        raise JobFailed(sent, vars(error)["frames"]) from error


def run_in_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run a job for the parent process, with each `SharedFile` replaced by its value."""

    def job() -> Any:
        return function(*(_load(each) if isinstance(each, SharedFile) else each for each in arguments))

    return run_on_cluster(job)


@lru_cache(maxsize=1)
def _load(shared: SharedFile) -> Any:
    with shared.path.open("rb") as file:  # written by this run, in a folder that only its user can open
        mapped = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    pickled, *buffers = (mapped[start:end] for start, end in shared.spans)
    return pickle.loads(pickled, buffers=buffers)


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> Any:
    """Finding the loaded libraries is slow, so it is done again only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _frames(trace: traceback.TracebackException) -> list[tuple[str, int]]:
    earlier = trace.__cause__ or (None if trace.__suppress_context__ else trace.__context__)
    own = [(frame.filename, frame.lineno or 0) for frame in trace.stack]
    return _frames(earlier) + own if earlier else own


def _survives_pickling(error: Exception) -> bool:
    import cloudpickle

    try:
        return str(pickle.loads(cloudpickle.dumps(error))) == str(error)
    except Exception:
        return False


def _exit_with_parent(lifeline: Any) -> None:
    with suppress(EOFError, OSError):  # every system closes the pipes of a process that dies
        lifeline.recv_bytes()
    os._exit(1)
