"""A variable seen as rows, and the rows of one recording as a signal or as segments."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from bpbench import InputError, Segments, Signal
from bpbench_datasets.array_files.copies import Copy, copies_folder
from bpbench_datasets.array_files.variables import EVERYTHING, PIECE_BYTES, InMemory, Variable

Rows = range | np.ndarray
CELLS_AT_ONCE = 5000
# Rows are read from a copy if that many times their size, and over a megabyte, would be read with them.
MAX_WASTE, HARMLESS_BYTES = 4, 1 << 20


@dataclass(frozen=True, eq=False)
class View:
    """A variable with some axes fixed at one position. `axes` are the others, of which the first is the rows."""

    variable: Variable
    positions: tuple[int, ...]
    axes: tuple[int, ...]
    folder: Path | None

    @classmethod
    def of(cls, variable: Variable, fixed: dict[int, int] | None = None) -> Self:
        """The view with these positions by axis, and without the axes of length 1."""
        fixed = fixed or {}
        axes = tuple(axis for axis, n in enumerate(variable.shape) if n != 1 and axis not in fixed)
        positions = tuple(fixed.get(axis, 0) for axis in range(len(variable.shape)))
        n_bytes = math.prod(variable.shape[axis] for axis in axes) * variable.dtype.itemsize
        in_file = not isinstance(variable, InMemory)
        return cls(variable, positions, axes, copies_folder(n_bytes) if in_file else None)

    def __str__(self) -> str:
        return str(self.variable)

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis that is left."""
        return tuple(self.variable.shape[axis] for axis in self.axes)

    @property
    def n_rows(self) -> int:
        """The length of the first axis; 1 for a single value."""
        return self.shape[0] if self.axes else 1

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    @property
    def has_cells(self) -> bool:
        """Whether each entry is an array of its own."""
        return self.variable.dtype == object

    def transposed(self) -> Self:
        """The view whose rows are this one's columns."""
        return replace(self, axes=self.axes[::-1])

    def take(self, rows: Rows | None = None) -> np.ndarray:
        """These rows, in this order; by default, all."""
        index = self._index(EVERYTHING)
        if rows is None or not self.axes:
            return self._arranged(self.variable.read(tuple(index)))
        if isinstance(rows, range):
            index[self.axes[0]] = slice(rows.start, rows.stop)
            return self._arranged(self.variable.read(tuple(index)))
        index[self.axes[0]], places = np.unique(rows, return_inverse=True)
        values = self._arranged(self.variable.read(tuple(index)))
        return values if (np.diff(rows) > 0).all() else values[places]

    def corner(self, n: int) -> np.ndarray:
        """The first `n` entries along each axis."""
        return self._arranged(self.variable.read(tuple(self._index(slice(n)))))

    def quick_for(self, rows: Rows) -> "View":
        """This view, or that of a copy if the file's layout makes these rows slow to read."""
        if self.has_cells or len(self.axes) != 2:
            return self
        block = self.variable.block_length(self.axes[0])
        if block == 1:
            return self
        touched = len(np.unique(np.asarray(rows) // block)) * block
        if touched <= MAX_WASTE * len(rows) or touched * self._row_bytes <= HARMLESS_BYTES:
            return self
        variable = self.variable
        like = Variable(variable.path, variable.name, self.shape, variable.dtype)
        part = f"{variable.name} {self.positions} {self.axes}"
        return View(Copy(variable.path, part, self.folder, like, self._pieces).made(), (0, 0), (0, 1), None)

    def _index(self, entries: slice) -> list[slice | np.ndarray]:
        return [entries if axis in self.axes else slice(at, at + 1) for axis, at in enumerate(self.positions)]

    @property
    def _row_bytes(self) -> int:
        return math.prod(self.shape[1:]) * self.variable.dtype.itemsize

    def _pieces(self) -> Iterator[np.ndarray]:
        block = self.variable.block_length(self.axes[0])
        step = max(1, PIECE_BYTES // self._row_bytes // block) * block
        for start in range(0, self.shape[0], step):
            yield np.ascontiguousarray(self.take(range(start, min(start + step, self.shape[0]))))

    def _arranged(self, values: np.ndarray) -> np.ndarray:
        others = [axis for axis in range(values.ndim) if axis not in self.axes]
        return values.transpose(*self.axes, *others).reshape([values.shape[axis] for axis in self.axes])


@dataclass(frozen=True, eq=False)
class Selection:
    """The rows of a view that belong to one recording; by default, all. `fs` is in Hz."""

    view: View
    fs: float
    rows: Rows | None = None

    def signal(self) -> Signal:
        """The rows as the samples of one signal, or else the one cell among them."""
        self._check_numbers()
        rows = self._rows
        if self.view.has_cells:
            return Signal.of(self._cells(rows)[0], self.fs)
        return Signal(self.fs, len(rows), lambda start, stop: self.view.take(rows[start:stop]).astype(float))

    def segments(self) -> Segments:
        """The rows as segments. A view with one axis of numbers is a single segment."""
        self._check_numbers()
        rows = self._rows
        if self.view.has_cells:
            return self._cell_segments(rows)
        if len(self.view.shape) == 1:
            return Segments.of(self.view.take()[None], self.fs)
        lengths = np.full(len(rows), self.view.shape[1])
        return Segments(self.fs, lengths, partial(_read_rows, self.view.quick_for(rows), rows))

    def __reduce__(self) -> tuple[Any, ...]:
        """An array in memory goes to a worker as this recording's rows alone."""
        variable = self.view.variable
        if not isinstance(variable, InMemory):
            return Selection, (self.view, self.fs, self.rows)
        own = InMemory.of(variable.path, variable.name, self.view.take(self.rows))
        return Selection, (View(own, (0,) * len(own.shape), tuple(range(len(own.shape))), None), self.fs)

    @property
    def _rows(self) -> Rows:
        return range(self.view.n_rows) if self.rows is None else self.rows

    def _check_numbers(self) -> None:
        if self.view.variable.dtype.kind not in "fiuO":
            raise InputError(f"{self.view.variable.path}: {self.view} does not hold real numbers.")

    def _cell_segments(self, rows: Rows) -> Segments:
        if len(rows) <= CELLS_AT_ONCE:
            return Segments.of(self._cells(rows), self.fs)
        batches = (rows[first : first + CELLS_AT_ONCE] for first in range(0, len(rows), CELLS_AT_ONCE))
        lengths = np.array([len(cell) for batch in batches for cell in self._cells(batch)])

        def read(first: int, stop: int) -> np.ndarray:
            return Segments.of(self._cells(rows[first:stop]), self.fs).read(0, stop - first)

        return Segments(self.fs, lengths, read)

    def _cells(self, rows: Rows) -> list[np.ndarray]:
        return [self._cell(cell) for cell in np.atleast_1d(self.view.take(rows))]

    def _cell(self, cell: object) -> np.ndarray:
        values = np.asarray(cell)
        if values.dtype.kind not in "fiu" or values.squeeze().ndim > 1:
            raise InputError(
                f"{self.view.variable.path}: each cell of {self.view} should be a vector of numbers, but one has "
                f"the shape {values.shape} and the type {values.dtype}. Save each signal as its own variable."
            )
        return values.ravel()


def compact(rows: np.ndarray) -> Rows:
    """Row numbers as a range, if they follow each other."""
    if len(rows) and (np.diff(rows) == 1).all():
        return range(int(rows[0]), int(rows[-1]) + 1)
    return rows


def _read_rows(view: View, rows: Rows, first: int, stop: int) -> np.ndarray:
    return view.take(rows[first:stop])
