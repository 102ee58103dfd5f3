"""Make an evenly sampled signal from samples with times that are rounded, repeated, jittery or gappy."""

from functools import partial

import numpy as np

from bpbench import InputError, Note, Signal
from bpbench_datasets.formats.timed_signal import MAX_RATE_HZ

# Samples are kept as they are while none lies further than this from its stated time.
MAX_DRIFT_S = 0.05


def evenly_sampled(seconds: np.ndarray, values: np.ndarray, name: str) -> tuple[Signal, tuple[Note, ...]]:
    """The signal from second 0 to the last of `seconds`, which do not decrease; and notes.

    `values` has a row for each time. Rows with NaN are left out, so a slow signal may share a table with a
    quick one. Gaps take no memory.
    """
    end_s = seconds[-1]
    present = np.isfinite(values.reshape(len(values), -1)).all(axis=1)
    if not present.all():
        seconds, values = seconds[present], values[present]
    if len(seconds) < 2 or seconds[-1] == seconds[0]:
        raise InputError(f"{name} has fewer than two samples with distinct times. Export it again.")
    if (np.diff(seconds) == 0).any():
        seconds = _spread(seconds)
    steps = np.diff(seconds)
    # Rounded times make steps of two sizes; a gap is longer than either.
    usual = steps[steps < 2.5 * np.median(steps)]
    low, high = np.quantile(usual, [0.02, 0.98])
    gap = steps > np.median(steps) + max(0.5 * np.median(steps), 1.01 * (high - low))
    period_s = steps[~gap].mean()
    if period_s < 0.99 / MAX_RATE_HZ:
        raise InputError(
            f"{name}: its times give {1 / period_s:,.0f} Hz; the limit is {MAX_RATE_HZ:,}. Put the unit in "
            "the header, as `time (s)`."
        )
    slots = np.concatenate([[0], np.cumsum(np.where(gap, np.round(steps / period_s), 1).astype(np.int64))])
    span_s = seconds[-1] - seconds[0]
    fs = _rounded_rate(slots[-1], span_s)
    n_samples = round(max(end_s, seconds[-1]) * fs) + 1
    if np.abs(seconds - seconds[0] - slots / fs).max() <= MAX_DRIFT_S:
        slots += round(seconds[0] * fs)
        n_samples = max(n_samples, int(slots[-1]) + 1)
        return Signal(fs, n_samples, partial(_placed, slots, values, n_samples)), ()
    note = Note("a table has uneven times, and was interpolated to an even rate", f"{name}: {fs:.5g} Hz")
    return Signal(fs, n_samples, partial(_interpolated, seconds, values, gap, fs, n_samples)), (note,)


def on_grid(slots: np.ndarray, values: np.ndarray, fs: float) -> Signal:
    """The signal whose samples number `slots`, which rise from 0, are `values`. The others are gaps."""
    n_samples = int(slots[-1]) + 1
    return Signal(fs, n_samples, partial(_placed, slots, values, n_samples))


def _spread(seconds: np.ndarray) -> np.ndarray:
    """Space out the samples that share a time, as they do in packets or under a clock of whole seconds."""
    stamps, firsts, counts = np.unique(seconds, return_index=True, return_counts=True)
    periods = np.diff(stamps) / counts[:-1]
    usual = np.median(periods[1:] if len(periods) > 1 else periods)
    periods = np.append(np.where(periods > 1.5 * usual, usual, periods), usual)
    return seconds + (np.arange(len(seconds)) - np.repeat(firsts, counts)) * np.repeat(periods, counts)


def _rounded_rate(n_steps: int, span_s: float) -> float:
    """The simplest rate that puts the last sample within half a sample of its time."""
    exact = float(n_steps / span_s)
    rates = (round(exact, digits) for digits in range(6))
    return next((rate for rate in rates if abs(rate - exact) * span_s <= 0.5), exact)


def _placed(slots: np.ndarray, values: np.ndarray, n_samples: int, start: int, stop: int) -> np.ndarray:
    result = np.full((max(min(stop, n_samples) - start, 0), *values.shape[1:]), np.nan)
    rows = slice(*np.searchsorted(slots, [start, stop]))
    result[slots[rows] - start] = values[rows]
    return result


def _interpolated(
    seconds: np.ndarray, values: np.ndarray, gap: np.ndarray, fs: float, n_samples: int, start: int, stop: int
) -> np.ndarray:
    wanted = np.arange(start, min(stop, n_samples)) / fs
    left = np.clip(np.searchsorted(seconds, wanted, side="right") - 1, 0, len(seconds) - 2)
    weight = (wanted - seconds[left]) / (seconds[left + 1] - seconds[left])
    weight[(gap[left] & (weight > 0)) | (weight < 0) | (weight > 1)] = np.nan
    return values[left] + ((values[left + 1] - values[left]).T * weight).T
