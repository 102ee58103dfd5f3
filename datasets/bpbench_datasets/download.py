"""What the downloads share: one file's download, a time limit, and a progress bar on standard error."""

from collections.abc import Iterator
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import urlopen

from rich import progress
from rich.console import Console

TIMEOUT_S = 30.0


class Unreachable(Exception):
    """The server failed, or the download broke off."""


def download(url: str, file: Path, max_bytes: int) -> None:
    """Save what is at `url`, as the server sends it. An `OSError` comes from the disk, never from the server."""
    with file.open("wb") as stream:
        for piece in _pieces(url):
            if stream.tell() + len(piece) > max_bytes:
                raise Unreachable(f"{url} sends over {max_bytes:,} bytes, which is more than it should hold")
            stream.write(piece)


def _pieces(url: str) -> Iterator[bytes]:
    try:
        with urlopen(url, timeout=TIMEOUT_S) as response:
            missing = int(response.headers.get("Content-Length") or 0)
            while piece := response.read(1 << 20):
                missing -= len(piece)
                yield piece
    except HTTPError as error:
        raise Unreachable(f"{url} answered with status {error.code}") from None
    except (OSError, HTTPException, ValueError) as error:
        raise Unreachable(f"{url} could not be reached ({getattr(error, 'reason', error)})") from None
    if missing > 0:
        raise Unreachable(f"the download of {url} broke off")


def progress_bar(*columns: progress.ProgressColumn) -> progress.Progress:
    """A bar with these further columns, which vanishes when it ends."""
    text = progress.TextColumn("{task.description}", markup=False)
    return progress.Progress(
        text, progress.BarColumn(), *columns, console=Console(stderr=True), transient=True
    )


class PoochProgress:
    """A task of a bar, with the methods that pooch calls."""

    def __init__(self, bar: progress.Progress, description: str) -> None:
        self.total = 0
        self._bar, self._task = bar, bar.add_task(description, total=None)

    def update(self, n_bytes: int) -> None:
        self._bar.update(self._task, advance=n_bytes, total=self.total or None)

    def reset(self) -> None:
        self._bar.reset(self._task)

    def close(self) -> None:
        self._bar.stop_task(self._task)
