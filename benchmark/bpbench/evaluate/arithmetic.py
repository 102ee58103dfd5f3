"""Arithmetic that every score shares. An undefined value is NaN until `defined` makes it None."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from enum import Enum
from typing import Any

import numpy as np

# Named numbers of one repeat, or their mean over the repeats.
Figures = dict[str, float]
# A score, which is None where it is undefined.
Number = float | None
# A count. Averaged over the repeats, it need not be whole.
Count = int | float
Interval = tuple[float, float] | None

# A pressure that varies less than this is constant: single precision leaves noise of about 1e-5 at 120 mmHg.
NOISE_MMHG = 1e-4
OVERFLOW = "The estimates are too large to score."


def ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else math.nan


def mean(values: np.ndarray) -> float:
    return ratio(float(values.sum()), len(values))


def sd(values: np.ndarray) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else math.nan


def varies(values: np.ndarray) -> bool:
    return sd(values) > NOISE_MMHG


def at_most(value: Any, limit: float) -> Any:
    """`value <= limit` as on paper: in floating point, 128.3 - 123.3 is just over 5."""
    return np.round(value, 9) <= limit


def pearson(x: np.ndarray, y: np.ndarray) -> float:
    """NaN for fewer than three points, or where either side is constant."""
    if len(x) < 3 or not (varies(x) and varies(y)):
        return math.nan
    x, y = x - x.mean(), y - y.mean()
    scale = np.sqrt((x * x).sum() * (y * y).sum())
    return float(np.clip((x * y).sum() / scale, -1, 1)) if np.isfinite(scale) else math.nan


def slope(x: np.ndarray, y: np.ndarray) -> float:
    """The least-squares slope of y on x."""
    if not varies(x):
        return math.nan
    x = x - x.mean()
    return float((x * (y - y.mean())).sum() / (x * x).sum())


def sizes(codes: np.ndarray) -> np.ndarray:
    """How often each code occurs, in the order of the codes that do."""
    counts = np.bincount(codes)
    return counts[counts > 0]


def means(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """The mean for each code, in the order of the codes that occur."""
    counts = np.bincount(codes)
    return np.bincount(codes, values)[counts > 0] / counts[counts > 0]


def firsts(codes: np.ndarray) -> np.ndarray:
    """The first position of each code, in the order of the codes that occur."""
    first = np.full(codes.max(initial=-1) + 1, len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    return first[first < len(codes)]


def centred(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Each value minus the mean of those with its code."""
    return values - np.bincount(codes, values)[codes] / np.bincount(codes)[codes]


def kappa(confusion: np.ndarray) -> float:
    """Cohen's kappa from a square table of counts."""
    n = float(confusion.sum())
    chance = float(confusion.sum(axis=0) @ confusion.sum(axis=1))
    return ratio(n * float(confusion.trace()) - chance, n * n - chance)


def weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    """The constant with the least weighted absolute error; the midpoint where several have it."""
    both = [
        np.quantile(sign * values, 0.5 - 1e-9, weights=weights, method="inverted_cdf") for sign in (1, -1)
    ]
    return float(both[0] - both[1]) / 2


def average(repeats: Iterable[Mapping[str, float]]) -> Figures:
    """Each figure's mean over the repeats in which it is defined. A count stays an integer where it can."""
    repeats = list(repeats)
    averaged: Figures = {}
    for key, first in repeats[0].items():
        known = [repeat[key] for repeat in repeats if not math.isnan(repeat[key])]
        value = ratio(float(sum(known)), len(known))
        averaged[key] = int(value) if isinstance(first, int) and value.is_integer() else value
    return averaged


def number(value: float) -> Number:
    """A plain number, or None for NaN and infinity."""
    if not math.isfinite(value):
        return None
    return value if isinstance(value, int) else float(value)


def interval(low: float, high: float) -> Interval:
    return (float(low), float(high)) if math.isfinite(low) and math.isfinite(high) else None


def defined(figures: Mapping[str, float]) -> dict[str, Any]:
    """`figures` as the arguments of a typed score."""
    return {key: number(value) for key, value in figures.items()}


def explained(figures: Mapping[str, float], reason: str) -> dict[str, Any]:
    """As `defined`, with a `reason` that is None when every figure is defined."""
    found = defined(figures)
    return found | {"reason": reason if None in found.values() else None}


def as_json(value: Any) -> Any:
    """Dataclasses, tuples and enums as the dicts, lists and text of JSON."""
    if is_dataclass(value):
        return {field.name: as_json(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return value.value if isinstance(value, Enum) else value
