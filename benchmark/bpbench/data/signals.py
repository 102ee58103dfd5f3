"""Signals that are read on demand: a continuous one, or a stack of pre-cut segments."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bpbench.errors import InputError


@dataclass(frozen=True)
class Signal:
    """An evenly sampled signal, which is read in pieces.

    Parameters
    ----------
    fs : float
        The sampling rate in Hz.
    n_samples : int
        Its length.
    read : callable
        `read(start, stop)` returns those samples as floats, with NaN in gaps.

    Examples
    --------
    >>> signal = Signal.of([1, 2, 3, 4], fs=2)
    >>> signal.duration_s, signal.read(1, 3)
    (2.0, array([2., 3.]))
    """

    fs: float
    n_samples: int
    read: Callable[[int, int], np.ndarray]

    @classmethod
    def of(cls, values: ArrayLike, fs: float) -> Self:
        """A signal that is already in memory, sampled at `fs` Hz."""
        array = np.asarray(values, dtype=float)
        return cls(float(fs), len(array), lambda start, stop: array[start:stop])

    @property
    def duration_s(self) -> float:
        """Its length in seconds."""
        return self.n_samples / self.fs


@dataclass(frozen=True, eq=False)
class Segments:
    """A stack of pre-cut segments of one signal, which is read in batches. No filter reaches across a cut.

    Parameters
    ----------
    fs : float
        The sampling rate in Hz.
    lengths : ndarray of int
        The number of samples in each segment. Segments are in time order, where that is known.
    read : callable
        `read(first, stop)` returns those segments as the rows of an array, with NaN in gaps. It may have any
        numeric type. What follows the end of a shorter segment is ignored.

    Examples
    --------
    >>> stack = Segments.of(np.zeros((30, 1250)), fs=125)
    >>> len(stack), stack.duration_s, stack.read(0, 2).shape
    (30, 300.0, (2, 1250))
    """

    fs: float
    lengths: np.ndarray
    read: Callable[[int, int], np.ndarray]

    @classmethod
    def of(cls, segments: np.ndarray | Iterable[ArrayLike], fs: float) -> Self:
        """Segments that are already in memory: the rows of an array, or arrays of different lengths."""
        if isinstance(segments, np.ndarray) and segments.ndim == 2:
            array, lengths = segments, np.full(len(segments), segments.shape[1])
        else:
            rows = [np.asarray(each, dtype=float) for each in segments]
            if any(row.ndim != 1 for row in rows):
                raise InputError("Each segment must be a 1-D array. For one whole recording, use Signal.of.")
            lengths = np.array([len(row) for row in rows], dtype=np.int64)
            array = np.full((len(rows), lengths.max(initial=0)), np.nan)
            for at, row in enumerate(rows):
                array[at, : len(row)] = row
        return cls(float(fs), lengths, lambda first, stop: array[first:stop])

    def __len__(self) -> int:
        return len(self.lengths)

    @cached_property
    def edges(self) -> np.ndarray:
        """Where each segment starts when they are laid end to end, and where the last one stops."""
        return np.concatenate([[0], np.cumsum(self.lengths, dtype=np.int64)])

    @property
    def n_samples(self) -> int:
        """The length of all segments together."""
        return int(self.edges[-1])

    @property
    def duration_s(self) -> float:
        """The length of all segments together, in seconds."""
        return self.n_samples / self.fs
