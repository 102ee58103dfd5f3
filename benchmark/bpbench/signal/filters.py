"""Zero-phase filters in second-order sections, which stay stable where the polynomial form does not."""

from functools import lru_cache
from numbers import Integral
from typing import Literal, get_args

import numpy as np
from numba import njit
from numpy.typing import ArrayLike
from scipy import signal

from bpbench.errors import InputError
from bpbench.signal.checks import as_hertz, as_signal

Design = Literal["butterworth", "chebyshev"]
STOPBAND_DB = 20


def bandpass(
    x: ArrayLike, fs: float, low_hz: float, high_hz: float, *, order: int = 4, design: Design = "butterworth"
) -> np.ndarray:
    """Band-pass a signal forwards and backwards, so that nothing is shifted in time.

    Parameters
    ----------
    x : array_like
        One channel, with NaN in its gaps. Each stretch between gaps is filtered on its own.
    fs : float
        The sampling rate in Hz.
    low_hz, high_hz : float
        The cut-offs in Hz. A `high_hz` of fs / 2 or more leaves only the high-pass.
    order : int
        The order of each edge in one direction, as in SciPy.
    design : {"butterworth", "chebyshev"}
        "chebyshev" is type II: its cut-offs are where the stop bands begin, 20 dB down.

    Returns
    -------
    ndarray
        The filtered signal, in the unit of `x`, with NaN in the same gaps.

    Examples
    --------
    The offset goes, and a wave of 2 Hz stays:

    >>> wave = np.sin(2 * np.pi * 2 * np.arange(2000) / 100)
    >>> filtered = bandpass(1000 + wave, 100, 0.5, 8)
    >>> np.allclose(filtered[500:1500], wave[500:1500], atol=0.01)
    True
    """
    fs, low_hz, high_hz = as_hertz(fs, "fs"), as_hertz(low_hz, "low_hz"), as_hertz(high_hz, "high_hz")
    if low_hz >= min(high_hz, fs / 2):
        raise InputError(f"low_hz ({low_hz:g}) must be below high_hz ({high_hz:g}) and fs / 2 ({fs / 2:g}).")
    if design not in get_args(Design):
        raise InputError.unknown("filter design", str(design), get_args(Design))
    if high_hz < fs / 2:
        sos, rest = _sections(design, order, (low_hz, high_hz), "bandpass", fs)
    else:
        sos, rest = _sections(design, order, low_hz, "highpass", fs)
    return _filter(as_signal(x), sos, rest, int(2 * fs / low_hz), False)


def lowpass(x: ArrayLike, fs: float, high_hz: float, *, order: int = 4) -> np.ndarray:
    """Low-pass a signal with a Butterworth filter, forwards and backwards.

    Parameters
    ----------
    x : array_like
        One channel, with NaN in its gaps. Each stretch between gaps is filtered on its own.
    fs : float
        The sampling rate in Hz.
    high_hz : float
        The cut-off in Hz. One of fs / 2 or more removes nothing.
    order : int
        The order in one direction, as in SciPy.

    Returns
    -------
    ndarray
        The filtered signal, in the unit of `x`, with NaN in the same gaps.

    Examples
    --------
    A hum of 50 Hz goes, and the level stays:

    >>> hum = np.sin(2 * np.pi * 50 * np.arange(1000) / 500)
    >>> lowpass(3 + hum, 500, 8)[500:503].round(3)
    array([3., 3., 3.])
    """
    x, fs, high_hz = as_signal(x), as_hertz(fs, "fs"), as_hertz(high_hz, "high_hz")
    if high_hz >= fs / 2:
        return np.where(np.isfinite(x), x, np.nan)
    sos, rest = _sections("butterworth", order, high_hz, "lowpass", fs)
    return _filter(x, sos, rest, int(order * fs / high_hz) + 1, True)


@lru_cache(maxsize=64, typed=True)
def _sections(
    design: Design, order: int, band: float | tuple[float, float], kind: str, fs: float
) -> tuple[np.ndarray, np.ndarray]:
    """The sections, and their state at rest under an input of 1; cached, since designing them is slow."""
    if not isinstance(order, Integral) or order < 1:
        raise InputError(f"order must be a whole number of at least 1, not {order!r}.")
    if design == "butterworth":
        sos = signal.butter(order, band, kind, fs=fs, output="sos")
    else:
        sos = signal.cheby2(order, STOPBAND_DB, band, kind, fs=fs, output="sos")
    if len(sos) % 2:
        sos = np.vstack([sos, [1, 0, 0, 1, 0, 0]])  # `_sweep` takes pairs; this section changes nothing.
    return sos, signal.sosfilt_zi(sos)


@njit(cache=True)
def _filter(x: np.ndarray, sos: np.ndarray, rest: np.ndarray, pad: int, keeps_level: bool) -> np.ndarray:
    """Filter each finite stretch, less its mean, with up to `pad` samples of reflection at each end.

    A low-pass reflects through the end point, which keeps the slope there. For a high-pass that would be a
    step in the baseline, and ring through all of a short segment, so it gets a mirror image.
    """
    out = np.empty(len(x))
    state = np.empty((len(sos), 2))
    stop = 0
    while stop < len(x):
        start, total = stop, 0.0
        while stop < len(x) and np.isfinite(x[stop]):
            total += x[stop] - x[start]
            stop += 1
        n = stop - start
        if n == 0:
            out[stop] = np.nan
            stop += 1
            continue
        mean, p = x[start] + total / n, min(pad, n - 1)
        y = np.empty(n + 2 * p)
        for i in range(n):
            y[p + i] = x[start + i] - mean
        last = p + n - 1
        for i in range(1, p + 1):
            y[p - i] = 2 * y[p] - y[p + i] if keeps_level else y[p + i]
            y[last + i] = 2 * y[last] - y[last - i] if keeps_level else y[last - i]
        for view in (y[::1], y[::-1]):
            for s in range(len(sos)):
                for k in range(2):
                    state[s, k] = rest[s, k] * view[0] if keeps_level else 0.0
            for s in range(0, len(sos), 2):
                _sweep(view, sos[s:], state[s:])
        for i in range(n):
            out[start + i] = y[p + i] + mean if keeps_level else y[p + i]
    return out


@njit(cache=True)
def _sweep(y: np.ndarray, sos: np.ndarray, state: np.ndarray) -> None:
    """One pass in place through two sections, in transposed direct form II. Two fit in the registers."""
    b0, b1, b2, a1, a2 = sos[0, 0], sos[0, 1], sos[0, 2], sos[0, 4], sos[0, 5]
    d0, d1, d2, c1, c2 = sos[1, 0], sos[1, 1], sos[1, 2], sos[1, 4], sos[1, 5]
    z0, z1, z2, z3 = state[0, 0], state[0, 1], state[1, 0], state[1, 1]
    for i in range(len(y)):
        between = b0 * y[i] + z0
        z0, z1 = b1 * y[i] + z1 - a1 * between, b2 * y[i] - a2 * between
        y[i] = out = d0 * between + z2
        z2, z3 = d1 * between + z3 - c1 * out, d2 * between - c2 * out
