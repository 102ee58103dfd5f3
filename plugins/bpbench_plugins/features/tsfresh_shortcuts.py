"""Quicker forms of tsfresh's dearest calculators. They give the same numbers, to the last bit.

Each takes a series and the calculator's list of settings, and returns a value for each setting.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

Settings = list[dict[str, Any]]

# A shorter series goes to tsfresh, which knows what to do when it is too short for a model.
SHORTEST = 25

# Each digit from 1 to 9 at each power of ten. Parsing rounds them in the same way as printing does.
_DIGIT_STARTS = np.array([float(f"{digit}e{power}") for power in range(-307, 308) for digit in range(1, 10)])
_BENFORD = np.array([np.log10(1 + 1 / digit) for digit in range(1, 10)])


def _benford_correlation(x: np.ndarray, settings: Settings) -> list[float]:
    digits = (np.searchsorted(_DIGIT_STARTS, np.abs(x[x != 0]), side="right") - 1) % 9
    return [np.corrcoef(_BENFORD, np.bincount(digits, minlength=9) / len(x))[0, 1]]


def _ar_coefficient(x: np.ndarray, settings: Settings) -> list[float]:
    fits = {}
    for order in {one["k"] for one in settings}:
        lagged = sliding_window_view(x[:-1], order)[:, ::-1]
        fits[order] = np.linalg.pinv(np.column_stack([np.ones(len(lagged)), lagged]), 1e-15) @ x[order:]
    return [fits[one["k"]][one["coeff"]] for one in settings]


def _fft_coefficient(x: np.ndarray, settings: Settings) -> list[float]:
    fft = np.fft.rfft(x)
    parts = {"real": fft.real, "imag": fft.imag, "abs": np.abs(fft), "angle": np.angle(fft, deg=True)}
    return [parts[one["attr"]][one["coeff"]] if one["coeff"] < len(fft) else np.nan for one in settings]


def _quantile(x: np.ndarray, settings: Settings) -> np.ndarray:
    return np.quantile(x, [one["q"] for one in settings])


def _large_standard_deviation(x: np.ndarray, settings: Settings) -> np.ndarray:
    return x.std() > np.array([one["r"] for one in settings]) * np.ptp(x)


def _ratio_beyond_r_sigma(x: np.ndarray, settings: Settings) -> np.ndarray:
    limits = np.array([[one["r"]] for one in settings]) * x.std()
    return np.mean(np.abs(x - x.mean()) > limits, axis=1)


def _autocorrelation(x: np.ndarray, settings: Settings) -> list[float]:
    centred, variance, n = x - x.mean(), x.var(), len(x)
    if np.isclose(variance, 0):
        return [np.nan] * len(settings)
    lags = [one["lag"] for one in settings]
    return [np.sum(centred[: n - lag] * centred[lag:]) / ((n - lag) * variance) for lag in lags]


SHORTCUTS: dict[str, Callable[[np.ndarray, Settings], Iterable[float]]] = {
    "ar_coefficient": _ar_coefficient,
    "autocorrelation": _autocorrelation,
    "benford_correlation": _benford_correlation,
    "fft_coefficient": _fft_coefficient,
    "large_standard_deviation": _large_standard_deviation,
    "quantile": _quantile,
    "ratio_beyond_r_sigma": _ratio_beyond_r_sigma,
}
