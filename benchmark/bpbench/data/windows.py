"""The waveforms of some samples, which an estimator reads in batches."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Windows:
    """The samples' waveforms as float32 (sample, channel, time), which stay on disk until they are indexed.

    Each is band-passed, resampled and z-scored on its own. One that is shorter than the rest ends in zeros.
    `windows[rows]` reads a batch, and `np.asarray(windows)` reads all.

    Attributes
    ----------
    rate_hz : float
    channels : tuple of str
    shape : tuple of int
    lengths : ndarray of int
        The number of points in each window before the zeros.

    Examples
    --------
    >>> windows = Windows.of(np.ones((6, 1, 250)), rate_hz=50)
    >>> windows.shape, windows[[0, 3]].shape
    ((6, 1, 250), (2, 1, 250))
    """

    store: np.ndarray
    rows: np.ndarray
    lengths: np.ndarray
    rate_hz: float
    channels: tuple[str, ...]

    @classmethod
    def of(cls, values: np.ndarray, rate_hz: float, channels: tuple[str, ...] = ("ppg",)) -> Self:
        """Whole windows from an array of (sample, channel, time), as for a test."""
        n, _, length = values.shape
        return cls(np.asarray(values, np.float32), np.arange(n), np.full(n, length), rate_hz, channels)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.rows), *self.store.shape[1:])

    def take(self, rows: np.ndarray) -> Self:
        """The windows at these positions, or under this mask, without reading them."""
        return replace(self, rows=self.rows[rows], lengths=self.lengths[rows])

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: Any) -> np.ndarray:
        return np.take(np.asarray(self.store), self.rows[rows], axis=0)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype=dtype)
