"""Show how far a stage has come: a bar in a terminal, a line in a notebook, and a note in a log."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn

log = logging.getLogger(__name__)

LONG_S = 120.0
_REFRESH_S = 0.5
_FILE = "progress"


def report_epochs(folder: Path, done: int, total: int) -> None:
    """Tell the parent process, from any worker that shares its disk, how far a fit has come."""
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _FILE).write_text(f"{done} {total}")


def duration(seconds: float) -> str:
    """A rough length of time."""
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"


@dataclass
class Stage:
    """`total` jobs, of which `waiting` have yet to finish. A job may report its epochs in its folder."""

    label: str
    total: int
    waiting: set[int]
    folders: Sequence[Path] = ()
    _began: float = field(default_factory=time.monotonic)
    _at_start: float | None = None

    def state(self) -> tuple[float, str, float | None]:
        """The jobs that are done, with fractions; that in words; and the seconds left, if they can be told."""
        waiting = self.waiting.copy()
        epochs = [found for at in waiting if self.folders and (found := _epochs(self.folders[at]))]
        finished = self.total - len(waiting)
        done = finished + sum(epoch / n for epoch, n in epochs)
        self._at_start = done if self._at_start is None else self._at_start
        words = [f"{finished}/{self.total}", *("epoch {} of {}".format(*each) for each in epochs[:1])]
        if done <= self._at_start:
            return done, ", ".join(words), None
        left_s = (time.monotonic() - self._began) * (self.total - done) / (done - self._at_start)
        return done, ", ".join([*words, f"about {duration(left_s)} left"]), left_s


@contextmanager
def showing(stage: Stage) -> Iterator[None]:
    """Keep a display of `stage` up to date, and remove it at the end."""
    console = Console(stderr=True)
    display = (
        _notebook(stage)
        if console.is_jupyter
        else _bar(stage, console)
        if console.is_terminal
        else _log(stage)
    )
    stop = threading.Event()
    with display as refresh:

        def keep_fresh() -> None:
            while not stop.wait(_REFRESH_S):
                refresh()

        stage.state()  # notes what was done before this run
        thread = threading.Thread(target=keep_fresh, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def _epochs(folder: Path) -> tuple[int, int] | None:
    try:
        done, total = map(int, (folder / _FILE).read_text().split())
    except (OSError, ValueError):
        return None
    return (done, total) if 0 <= done <= total and total else None


@contextmanager
def _bar(stage: Stage, console: Console) -> Iterator[Callable[[], None]]:
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn(20)
    with Progress(*columns, TextColumn("{task.fields[words]}"), console=console, transient=True) as bar:
        task = bar.add_task(stage.label, total=stage.total, words="")

        def refresh() -> None:
            done, words, _ = stage.state()
            bar.update(task, completed=done, words=words)

        yield refresh


@contextmanager
def _notebook(stage: Stage) -> Iterator[Callable[[], None]]:
    """rich's own bar would need ipywidgets here."""
    from IPython.display import display

    line = display({"text/plain": ""}, raw=True, display_id=True)
    try:
        yield lambda: line.update({"text/plain": f"{stage.label}: {stage.state()[1]}"}, raw=True)
    finally:
        line.update({"text/plain": ""}, raw=True)


@contextmanager
def _log(stage: Stage) -> Iterator[Callable[[], None]]:
    """A long stage writes a line after a quarter of a minute, and then at twice the interval each time."""
    began, due_s = time.monotonic(), 15.0

    def refresh() -> None:
        nonlocal due_s
        if time.monotonic() - began >= due_s:
            _, words, left_s = stage.state()
            if left_s is not None:
                due_s = 2 * (time.monotonic() - began)
                if left_s > LONG_S:
                    log.info(f"{stage.label}: {words}.")

    yield refresh
