"""Check signals and rates, and convert them for the compiled loops."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from bpbench.errors import InputError


def as_signal(values: ArrayLike) -> np.ndarray:
    """A contiguous row of floats, in which masked values are NaN. It may share the caller's memory."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        x = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"a signal must hold numbers, with NaN in its gaps: {error}") from None
    if x.ndim != 1:
        raise InputError(f"a signal must have one dimension, not the shape {x.shape}. Pass one channel.")
    # numba would compile every loop again for an array that is read-only or strided.
    return np.require(x, requirements=("C", "A", "W"))


def as_hertz(value: float, name: str) -> float:
    """A rate or a cut-off, which is positive and finite."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < value < math.inf:
        raise InputError(f"{name} must be a positive number of Hz, not {value!r}.")
    return float(value)


def as_pulse_rate(fs: float) -> float:
    """A sampling rate that can show a pulse."""
    if as_hertz(fs, "fs") < 10:
        raise InputError(f"fs is {fs} Hz, and a pulse needs at least 10. Give the samples in a second.")
    return float(fs)
