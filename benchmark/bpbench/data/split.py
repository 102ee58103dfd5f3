"""What a protocol yields, and a shuffle that is the same everywhere."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import TypeVar

import numpy as np

T = TypeVar("T")
PARTS = ("test", "validation", "calibration", "unused")


def _no_rows() -> np.ndarray:
    return np.empty(0, dtype=np.int64)


@dataclass(frozen=True, eq=False, kw_only=True)
class Split:
    """One fold, as row positions in the table of samples. Every row that it does not name is for training.

    Parameters
    ----------
    test : ndarray of int
    repeat, fold : int
        They count from 0.
    validation : ndarray of int
        Rows for tuning and early stopping only.
    calibration : ndarray of int
        The readings that test subjects give. Each test row uses its subject's last run of them before it.
    unused : ndarray of int
        Rows on neither side.

    Examples
    --------
    >>> Split(test=np.array([0, 1]), unused=np.array([4])).train(5)
    array([2, 3])
    """

    test: np.ndarray
    repeat: int = 0
    fold: int = 0
    validation: np.ndarray = field(default_factory=_no_rows)
    calibration: np.ndarray = field(default_factory=_no_rows)
    unused: np.ndarray = field(default_factory=_no_rows)

    def train(self, n_samples: int) -> np.ndarray:
        """The training rows of a table of `n_samples`."""
        mask = np.ones(n_samples, dtype=bool)
        for rows in (self.test, self.validation, self.calibration, self.unused):
            mask[rows] = False
        return np.flatnonzero(mask)


def shuffled(names: Iterable[T], *seed: object) -> list[T]:
    """Put names in a random order that does not depend on their first order, the platform or any library.

    Parameters
    ----------
    names : iterable
        They are ordered by a hash of their text.
    *seed
        Anything that should give another order, such as the seed and the repeat.

    Returns
    -------
    list

    Examples
    --------
    >>> shuffled(["a", "b", "c"], 0) == shuffled(["c", "a", "b"], 0)
    True
    """
    salt = "\0".join(map(str, seed))
    return sorted(names, key=lambda name: blake2b(f"{salt}\0{name}".encode(), digest_size=12).digest())
