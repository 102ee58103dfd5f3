"""The variables of an array file: named arrays whose shape is known, and whose values are read on demand."""

import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from bpbench import InputError

# An entry for each axis. At most one is an array, and that is sorted.
Index = tuple[slice | np.ndarray, ...]
Order = Literal["C", "F"]
EVERYTHING = slice(None)
PAGE_BYTES = 4096
PIECE_BYTES = 1 << 25
MATLAB_OBJECT = (
    "is a string, table or other object, which only MATLAB can read. Save names with cellstr(), and a "
    "table's columns as variables."
)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn what a library raises on a damaged file into an `InputError`."""
    try:
        yield
    except (PermissionError, FileNotFoundError) as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    except (OSError, EOFError, ValueError, LookupError, TypeError, RuntimeError) as error:
        raise damaged(path, str(error)) from None
    except (zipfile.BadZipFile, zlib.error) as error:
        raise damaged(path, str(error)) from None


def damaged(path: Path, cause: str) -> InputError:
    """The error for a file that cannot be decoded."""
    cause = " ".join(cause.split())[:160].rstrip(".")
    return InputError(f"{path}: is truncated or damaged ({cause}). Copy or save it again.")


@dataclass(frozen=True, eq=False)
class Variable:
    """A named array. With the type `object`, each entry is a cell: an array or a text of its own."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __str__(self) -> str:
        size = " x ".join(map(str, self.shape)) or "1"
        return f"{self.name} ({size}{' cells' if self.dtype == object else ''})"

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    def read(self, index: Index) -> np.ndarray:
        """The entries at `index`."""
        raise NotImplementedError

    def whole(self) -> np.ndarray:
        """All entries."""
        return np.asarray(self.read((EVERYTHING,) * len(self.shape)))

    def block_length(self, axis: int) -> int:
        """How many neighbours along `axis` cost as much to read as one does."""
        return 1


@dataclass(frozen=True, eq=False)
class InMemory(Variable):
    """An array that is already in memory."""

    values: np.ndarray

    @classmethod
    def of(cls, path: Path, name: str, values: np.ndarray) -> "InMemory":
        """The variable that holds `values`."""
        return cls(path, name, values.shape, values.dtype, values)

    def read(self, index: Index) -> np.ndarray:
        return self.values[(*index, ...)]


@dataclass(frozen=True, eq=False)
class Mapped(Variable):
    """An array that lies uncompressed in a file, from the byte `offset` on."""

    offset: int = 0
    order: Order = "C"

    def read(self, index: Index) -> np.ndarray:
        if not self.size:
            return np.empty(self.shape, self.dtype)
        rows, *others = index or (EVERYTHING,)
        # A map that stayed open would count as this process's memory, and would lock the file on Windows.
        with reading(self.path), self.path.open("rb") as file:
            if (
                self.order == "F"
                or not isinstance(rows, slice)
                or any(each is not EVERYTHING for each in others)
            ):
                return np.array(np.memmap(file, self.dtype, "r", self.offset, self.shape, self.order)[index])
            # Whole rows that follow each other are quicker to read than to map.
            wanted = range(self.shape[0] if self.shape else 1)[rows]
            values = np.empty((len(wanted), *self.shape[1:]), self.dtype)
            file.seek(self.offset + wanted.start * values[:1].nbytes)
            if file.readinto(values.reshape(-1).view(np.uint8).data) < values.nbytes:
                raise damaged(self.path, f"it ends within {self.name}")
        return values if self.shape else values.reshape(())

    def block_length(self, axis: int) -> int:
        faster = self.shape[axis + 1 :] if self.order == "C" else self.shape[:axis]
        slower = self.shape[:axis] if self.order == "C" else self.shape[axis + 1 :]
        if math.prod(slower) < 10:
            return 1
        return max(1, PAGE_BYTES // (self.dtype.itemsize * math.prod(faster)) // 4)


@dataclass(frozen=True, eq=False)
class Unreadable(Variable):
    """A variable that is listed, but refused with `reason` if it is used."""

    reason: str

    def read(self, index: Index) -> np.ndarray:
        raise InputError(f"{self.path}: {self.name} {self.reason}")


@dataclass(frozen=True, eq=False)
class _Field(Variable):
    """One field of an array of records."""

    records: Variable
    field: str

    def read(self, index: Index) -> np.ndarray:
        outer = len(self.records.shape)
        return self.records.read(index[:outer])[self.field][(..., *index[outer:])]


def fields_of(variable: Variable) -> list[Variable]:
    """The fields of an array of records, or else just the variable."""
    path, shape, dtype = variable.path, variable.shape, variable.dtype
    return [
        _Field(path, f"{variable.name}/{name}", shape + dtype[name].shape, dtype[name].base, variable, name)
        for name in dtype.names or ()
    ] or [variable]


def cells(items: list[object]) -> np.ndarray:
    """A 1-D array of objects, even if the items are arrays of one length."""
    return np.fromiter(items, dtype=object, count=len(items))
