"""Cut windows of any length into inputs of the one length that a network takes."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch

from bpbench import Windows

# Rounding depends on the size of a batch, so every batch that is predicted has this size.
_PREDICTED_AT_ONCE = 32
_HASHED_AT_ONCE = 1024
_FEWEST_POINTS = 4


@dataclass(frozen=True, eq=False)
class Examples:
    """Some samples' windows and scaled features, which a network reads as inputs of `length` points."""

    windows: Windows
    features: np.ndarray
    length: int
    device: str

    def __len__(self) -> int:
        return len(self.windows)

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self.windows.take(rows), self.features[rows], self.length, self.device)

    def tensor(self, values: np.ndarray) -> torch.Tensor:
        return torch.as_tensor(values, dtype=torch.float32, device=self.device)

    def batch(self, rows: np.ndarray, positions: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
        """An input and the features for each row. A position runs from 0, a window's start, to 1, its end."""
        waves, lengths = self.windows[rows], self.windows.lengths[rows]
        starts = np.rint(positions * np.maximum(lengths - self.length, 0)).astype(int)
        inputs = np.empty((*waves.shape[:2], self.length), np.float32)
        for piece, wave, start, length in zip(inputs, waves, starts.tolist(), lengths.tolist(), strict=True):
            if length < self.length:
                piece[:] = _continued(wave[:, :length], self.length)
            else:
                piece[:] = wave[:, start : start + self.length]
        return self.tensor(inputs), self.tensor(self.features[rows])

    @torch.no_grad()
    def apply(self, function: Callable[..., torch.Tensor]) -> np.ndarray:
        """A row for each window: the mean of `function` on evenly spaced inputs that cover it.

        The row is NaN for a window that holds no signal.
        """
        counts = np.where(has_signal(self.windows), -(-self.windows.lengths // self.length), 0)
        rows = np.repeat(np.arange(len(self)), counts)
        order_in_window = np.arange(len(rows)) - np.searchsorted(rows, rows)
        positions = order_in_window / np.maximum(counts[rows] - 1, 1)
        shapes = (2, self.windows.shape[1], self.length), (2, self.features.shape[1])
        width = function(*(self.tensor(np.zeros(shape)) for shape in shapes)).shape[1]
        sums = np.zeros((len(self), width))
        for start in range(0, len(rows), _PREDICTED_AT_ONCE):
            part = np.arange(start, min(start + _PREDICTED_AT_ONCE, len(rows)))
            filled = np.resize(part, _PREDICTED_AT_ONCE)
            values = function(*self.batch(rows[filled], positions[filled]))
            np.add.at(sums, rows[part], values[: len(part)].cpu().numpy())
        sums /= np.where(counts > 0, counts, np.nan)[:, None]
        return sums

    def digest(self) -> str:
        """A hash of all that a network can read here."""
        digest = hashlib.sha256(f"{self.windows.shape} {self.length}".encode())
        digest.update(self.features.tobytes() + self.windows.lengths.tobytes())
        for start in range(0, len(self), _HASHED_AT_ONCE):
            digest.update(self.windows[start : start + _HASHED_AT_ONCE].data)
        return digest.hexdigest()


def has_signal(windows: Windows) -> np.ndarray:
    """A mask of the windows that are not empty."""
    return windows.lengths >= _FEWEST_POINTS


def _continued(wave: np.ndarray, length: int) -> np.ndarray:
    """`wave` made longer by repeating its last part, which begins where level and slope best match its end.

    Zeros or a jump would be unlike anything that the network was trained on.
    """
    n = wave.shape[1]
    mismatch = np.zeros(n // 2)
    for values in (wave[0], np.gradient(wave[0])):
        mismatch += (values[: n // 2] - values[-1]) ** 2 / (values.var() + 1e-12)
    first = int(mismatch.argmin()) + 1
    return np.hstack([wave, wave[:, first + np.arange(length - n) % (n - first)]])
