"""Which way up a PPG is: the `invert` setting, and a note for a signal that looks upside down.

bpbench expects systole to point upwards, as monitors show it. The raw light that a sensor receives falls in
systole. A pulse rises quickly and falls slowly, so the slope tells the two apart.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from bpbench import Note, Segments, Signal

S = TypeVar("S", Signal, Segments)

N_STRETCHES = 9
STRETCH_S, SHORTEST_S = 8.0, 2.0
SLOPE_S = 0.06
# A stretch is upright if it falls for this share of the time, and its slopes are this skewed.
FALLING_SHARE, SKEWNESS = 0.55, 0.4
# The note needs the stretches that are upside down to outnumber the upright ones by over this share of all.
MARGIN = 0.5
UPSIDE_DOWN = "the PPG looks upside down: its pulses rise slowly and fall quickly"
_SETTING = "--data-option invert=true"


def oriented(ppg: S, invert: bool) -> S:
    """The PPG, with its sign changed if `invert` is true. Nothing is read."""
    return replace(ppg, read=partial(_negated, ppg.read)) if invert else ppg


def polarity_notes(ppg: Signal | Segments, invert: bool, setting: str = _SETTING) -> tuple[Note, ...]:
    """A note if `ppg`, as `oriented` gave it, is clearly upside down. It reads at most nine short stretches.

    `invert` is the value that the user gave, and `setting` says how to turn it on.
    """
    return slope_notes(slopes_of(ppg), invert, setting)


def slope_notes(slopes: list[np.ndarray], invert: bool, setting: str = _SETTING) -> tuple[Note, ...]:
    """`polarity_notes`, for a caller that has the slopes already."""
    n_down, n_up = sum(_is_upright(-slope) for slope in slopes), sum(map(_is_upright, slopes))
    if n_down - n_up <= MARGIN * len(slopes):
        return ()
    remedy = (
        "It was inverted, as asked; check that setting" if invert else f"If it is raw light, set {setting}"
    )
    return (Note(f"{UPSIDE_DOWN}. {remedy}", f"{n_down} of {len(slopes)} stretches"),)


def slopes_of(ppg: Signal | Segments) -> list[np.ndarray]:
    """The standardised slope of each usable one among a few stretches."""
    return [slope for values in _stretches(ppg) if (slope := _slope(values, ppg.fs)) is not None]


def _negated(read: Callable[[int, int], np.ndarray], start: int, stop: int) -> np.ndarray:
    values = np.asarray(read(start, stop))
    return -(values if values.dtype.kind == "f" else values.astype(float))


def _stretches(ppg: Signal | Segments) -> Iterator[np.ndarray]:
    """A few short stretches, spread evenly over the recording."""
    size = max(1, round(STRETCH_S * ppg.fs))
    if isinstance(ppg, Segments):
        for k in _spread(len(ppg)):
            yield np.asarray(ppg.read(k, k + 1)[0][: min(size, ppg.lengths[k])], dtype=float)
    else:
        for k in _spread(max(1, ppg.n_samples // size)):
            yield ppg.read(k * size, min((k + 1) * size, ppg.n_samples))


def _spread(n: int) -> list[int]:
    """The middles of equal parts of `range(n)`."""
    parts = min(n, N_STRETCHES)
    return [(2 * k + 1) * n // (2 * parts) for k in range(parts)]


def _slope(values: np.ndarray, fs: float) -> np.ndarray | None:
    """The smoothed slope of a stretch, in standard deviations; None if it is too short, has a gap or is flat."""
    step = max(1, round(SLOPE_S * fs))
    if len(values) < max(SHORTEST_S * fs, 4 * step) or not np.isfinite(values).all():
        return None
    span = float(values.max()) - float(values.min())
    if not 0 < span < np.inf:
        return None
    smooth = np.convolve((values - values[0]) / span, np.ones(step) / step, "valid")
    slope = smooth[step:] - smooth[:-step]
    slope -= slope.mean()  # Takes out a drifting baseline.
    return slope / slope.std() if slope.std() > 1e-9 else None


def _is_upright(slope: np.ndarray) -> bool:
    return bool(np.mean(slope < 0) > FALLING_SHARE and np.mean(slope**3) > SKEWNESS)
