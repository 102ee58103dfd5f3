"""Temporary copies of variables that can only be read from their start, or not row by row.

A small copy stays in memory. A large one is written once to a temporary folder, which the workers share
and which is deleted when the program ends.
"""

import hashlib
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir

import numpy as np
from filelock import FileLock

from bpbench import InputError
from bpbench_datasets.array_files.variables import Index, InMemory, Mapped, Order, Variable, cells, reading

MAX_BYTES_IN_MEMORY = 200_000_000


@cache
def _temporary() -> TemporaryDirectory[str]:
    return TemporaryDirectory(prefix="bpbench-", ignore_cleanup_errors=True)


def copies_folder(n_bytes: int) -> Path | None:
    """Where a copy of this size goes: None for memory. Call it while listing, so that workers share it."""
    return Path(_temporary().name) if n_bytes > MAX_BYTES_IN_MEMORY else None


@dataclass(frozen=True)
class Copy:
    """How to copy a variable. `part` tells apart the copies of one file, and `pieces` come in `order`."""

    path: Path
    part: str
    folder: Path | None
    like: Variable = field(compare=False)
    pieces: Callable[[], Iterator[np.ndarray]] = field(compare=False)
    order: Order = "C"

    def made(self) -> Variable:
        """The copy. It is made on first use, and again if the file has changed."""
        with reading(self.path):
            status = self.path.stat()
        return _made(self, (status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@dataclass(frozen=True, eq=False)
class Packed(Variable):
    """A compressed variable, which is unpacked once."""

    folder: Path | None
    order: Order

    def pieces(self) -> Iterator[np.ndarray]:
        """Its entries in `order`, a few at a time."""
        raise NotImplementedError

    def read(self, index: Index) -> np.ndarray:
        return self._unpacked().read(index)

    def block_length(self, axis: int) -> int:
        return self._unpacked().block_length(axis)

    def _unpacked(self) -> Variable:
        return Copy(self.path, self.name, self.folder, self, self.pieces, self.order).made()


@dataclass(frozen=True, eq=False)
class _MappedCells(Variable):
    """Cells of numbers, laid end to end in one file."""

    lengths: np.ndarray
    numbers: np.dtype

    @cached_property
    def _stops(self) -> np.ndarray:
        return np.cumsum(self.lengths).reshape(self.shape)

    def read(self, index: Index) -> np.ndarray:
        stops, lengths = self._stops[index], self.lengths.reshape(self.shape)[index]
        values = np.memmap(self.path, self.numbers, "r")
        spans = zip((stops - lengths).ravel().tolist(), stops.ravel().tolist(), strict=True)
        return cells([np.array(values[start:stop]) for start, stop in spans]).reshape(stops.shape)


@lru_cache(maxsize=3)  # the PPG, the arterial wave and the ECG
def _made(copy: Copy, stamp: tuple[int, ...]) -> Variable:
    like = copy.like
    if copy.folder is None:
        with reading(copy.path):
            pieces = [piece.ravel() for piece in copy.pieces()] or [np.empty(0, like.dtype)]
            values = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
            return InMemory.of(copy.path, like.name, values.reshape(like.shape, order=copy.order))
    # A worker on another machine cannot see the folder, and makes its own.
    folder = copy.folder if copy.folder.is_dir() else Path(_temporary().name)
    file = folder / hashlib.sha256(repr((copy.path, copy.part, stamp)).encode()).hexdigest()
    with FileLock(file.with_suffix(".lock")):
        if not file.exists():
            _write(copy, file)
    if like.dtype != object:
        return Mapped(file, like.name, like.shape, like.dtype, 0, copy.order)
    lengths = np.load(file.with_suffix(".npy"))
    numbers = np.dtype(f"f{file.stat().st_size // max(1, lengths.sum())}")
    return _MappedCells(file, like.name, like.shape, like.dtype, lengths, numbers)


def _write(copy: Copy, file: Path) -> None:
    """Write the pieces end to end. Cells, which hold floats of one type, also get a file of their lengths."""
    partial, lengths = file.with_suffix(".partial"), []
    try:
        with reading(copy.path), partial.open("wb") as stream:
            for piece in copy.pieces():
                if piece.dtype == object:
                    lengths += [cell.size for cell in piece]
                    piece = np.concatenate([cell.ravel() for cell in piece])
                to_come = copy.like.size * copy.like.dtype.itemsize - stream.tell()
                _check_room(copy, max(piece.nbytes, to_come), file.parent)
                piece.tofile(stream)
        np.save(file.with_suffix(".npy"), np.array(lengths, dtype=np.int64))
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)


def _check_room(copy: Copy, n_bytes: int, folder: Path) -> None:
    if n_bytes > shutil.disk_usage(folder).free:
        # The cause tells the runner that this may pass, so that it does not remember the failure.
        error = InputError(
            f"{copy.path}: {copy.like} is too large to unpack in {gettempdir()}, which lacks room for "
            f"{n_bytes / 1e9:,.1f} GB. Set TMPDIR to a larger disk, or save the file uncompressed."
        )
        error.__context__ = OSError("no space left")
        raise error
