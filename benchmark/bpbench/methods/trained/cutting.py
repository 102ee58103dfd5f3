"""Make a new signal like the training samples: at their rate, and cut as they were."""

import math
from functools import partial

import numpy as np
from scipy.ndimage import map_coordinates

from bpbench.data.pieces import blocks
from bpbench.data.samples import whole_beats
from bpbench.data.signals import Segments, Signal
from bpbench.methods.trained.card import InputCard
from bpbench.signal import find_gaps, lowpass

# Two devices of one kind differ by this share in their rates.
SAME_RATE = 0.005
# Time for the filter to settle, and for a flat line to show.
MARGIN_S = 2.0
LONGEST_PAUSE_S = 2.5


def nearest_rate(fs: float, rates_hz: tuple[float, ...]) -> float:
    """The training rate that is closest to `fs`, or `fs` itself if that is as good as the same."""
    nearest = min(rates_hz, key=lambda rate: abs(math.log(rate / fs)))
    return fs if abs(nearest / fs - 1) <= SAME_RATE else nearest


def resampled(signal: Signal, fs: float) -> Signal:
    """The signal at another rate, by a cubic spline. Its flat lines and jumps become gaps."""
    if fs == signal.fs:
        return signal
    return Signal(fs, round(signal.duration_s * fs), partial(_read_resampled, signal, fs))


def cut(ppg: Signal, wanted: InputCard) -> tuple[np.ndarray, np.ndarray]:
    """Start and stop indices in time order, and which of them are samples. The others cover what gives none.

    Windows follow each other from the start, and a last part that is shorter is left out. A signal that is
    shorter than one window is a sample if it has half the length, as in training.
    """
    if wanted.unit == "beat":
        beats = whole_beats(ppg, blocks(ppg))
        between = np.concatenate([[0], beats.ravel(), [ppg.n_samples]]).reshape(-1, 2)
        pauses = between[np.diff(between)[:, 0] > LONGEST_PAUSE_S * ppg.fs] if len(beats) else between
        intervals = np.concatenate([beats, pauses])
        order = np.argsort(intervals[:, 0], kind="stable")
        return intervals[order], order < len(beats)
    size = max(1, round(wanted.length_s * ppg.fs))
    if ppg.n_samples < size:
        return np.array([[0, ppg.n_samples]]), np.array([2 * ppg.n_samples >= size])
    starts = np.arange(ppg.n_samples // size) * size
    return np.column_stack([starts, starts + size]), np.ones(len(starts), dtype=bool)


def as_segments(signal: Signal, spans_s: np.ndarray) -> Segments:
    """These (start, end) of a signal as separate segments, so that nothing around one is seen."""
    limits = np.round(spans_s * signal.fs).astype(np.int64).clip(0, signal.n_samples)
    lengths = np.diff(limits)[:, 0]

    def read(first: int, stop: int) -> np.ndarray:
        rows = [
            np.asarray(signal.read(start, end), dtype=float) for start, end in limits[first:stop].tolist()
        ]
        stack = np.full((len(rows), lengths[first:stop].max(), *rows[0].shape[1:]), np.nan)
        for at, row in enumerate(rows):
            stack[at, : len(row)] = row
        return stack

    return Segments(signal.fs, lengths, read)


def _read_resampled(signal: Signal, fs: float, start: int, stop: int) -> np.ndarray:
    step, margin = signal.fs / fs, math.ceil(MARGIN_S * signal.fs)
    first, last = max(0, int(start * step) - margin), min(signal.n_samples, int(stop * step) + margin)
    positions = np.arange(start, stop) * step - first
    values = np.asarray(signal.read(first, last), dtype=float)
    missing = find_gaps(values, signal.fs)
    if missing.all():
        return np.full(len(positions), np.nan)
    if fs < signal.fs:
        values = lowpass(np.where(missing, np.nan, values), signal.fs, 0.4 * fs, order=8)
    points = np.arange(len(values))
    bridged = np.interp(points, points[~missing], values[~missing])
    wave = map_coordinates(bridged, [positions], order=3, mode="nearest")
    return np.where(np.interp(positions, points, missing) > 0, np.nan, wave)
