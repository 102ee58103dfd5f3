"""tsfresh's features of the PPG and its derivatives (Hu et al. 2023, doi:10.3389/fphys.2023.1072273)."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from tsfresh.feature_extraction import ComprehensiveFCParameters, feature_calculators
from tsfresh.utilities.string_manipulation import convert_to_output_format

from bpbench import Signals
from bpbench_plugins.features.tsfresh_shortcuts import SHORTCUTS, SHORTEST
from bpbench_plugins.features.waveform import segments

RATE_HZ = 125.0
BAND_HZ = (0.5, 10.0)
WAVES = ("ppg", "vpg", "apg")

# These take nearly all of the time, so the `quick` features leave them out.
SLOW = (
    "agg_linear_trend",
    "approximate_entropy",
    "augmented_dickey_fuller",
    "change_quantiles",
    "fourier_entropy",
    "friedrich_coefficients",
    "lempel_ziv_complexity",
    "max_langevin_fixed_point",
    "number_cwt_peaks",
    "permutation_entropy",
    "sample_entropy",
)


def extract(
    signals: Signals,
    intervals: np.ndarray,
    *,
    waves: Literal["ppg", "vpg", "apg", "ppg+vpg", "ppg+apg", "vpg+apg", "ppg+vpg+apg"] = "ppg+vpg+apg",
    features: Literal["quick", "full"] = "quick",
    length_s: float = 5.0,
) -> pd.DataFrame:
    """Features of the last `length_s` of each interval, named as tsfresh names them: `vpg__skewness`.

    `vpg` and `apg` are the first and second differences of the z-scored PPG at 125 Hz.
    """
    chosen, (order, columns) = waves.split("+"), _layout(waves, features)
    rows = np.full((len(intervals), len(chosen), len(order)), np.nan)
    for row, ppg in zip(rows, segments(signals, intervals, length_s, RATE_HZ, *BAND_HZ), strict=True):
        if ppg is not None:
            row[:] = [_measure(np.diff(ppg, WAVES.index(wave)), features)[order] for wave in chosen]
    rows[np.isinf(rows)] = np.nan
    return pd.DataFrame(rows.reshape(len(intervals), len(columns)), columns=columns)


def _measure(x: np.ndarray, features: str) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):  # calculators warn wherever their answer is NaN
        return np.array([value for each in _calculators(features) for value in each.measure(x)], dtype=float)


@dataclass(frozen=True, eq=False)
class _Calculator:
    """One of tsfresh's functions, with its default settings."""

    name: str
    function: Any
    settings: list[dict[str, Any]]

    def by_tsfresh(self, x: np.ndarray) -> dict[str, float]:
        """Called directly, since `tsfresh.extract_features` adds more than the `quick` features cost."""
        series = pd.Series(x) if getattr(self.function, "input", None) == "pd.Series" else x
        if self.function.fctype == "combiner":
            results = self.function(series, param=self.settings)
        else:
            results = [(convert_to_output_format(one), self.function(series, **one)) for one in self.settings]
        return {f"{self.name}__{key}" if key else self.name: value for key, value in results}

    @cached_property
    def columns(self) -> list[str]:
        """Some calculators name their own outputs, so the names come from running it once."""
        with warnings.catch_warnings(action="ignore"):
            return list(self.by_tsfresh(np.sin(np.arange(100.0) ** 1.5)))

    def measure(self, x: np.ndarray) -> Iterable[float]:
        """A value for each of `columns`."""
        if self.name in SHORTCUTS and len(x) >= SHORTEST:
            return SHORTCUTS[self.name](x, self.settings)
        found = self.by_tsfresh(x)
        return [found.get(column, np.nan) for column in self.columns]


@cache
def _calculators(features: str) -> list[_Calculator]:
    return [
        _Calculator(name, getattr(feature_calculators, name), settings or [{}])
        for name, settings in ComprehensiveFCParameters().items()
        # The one needs a calendar index, and the other an optional package that would change the columns.
        if name not in ("linear_trend_timewise", "matrix_profile")
        and (features == "full" or name not in SLOW)
    ]


@cache
def _layout(waves: str, features: str) -> tuple[np.ndarray, pd.Index]:
    """The order that sorts the calculators' values by name, and the table's columns."""
    names = np.array([column for calculator in _calculators(features) for column in calculator.columns])
    order = np.argsort(names)
    return order, pd.Index([f"{wave}__{name}" for wave in waves.split("+") for name in names[order]])
