"""Walk a long signal in pieces, so that memory does not grow with its length."""

import hashlib
import math
from collections.abc import Iterator

import numpy as np

from bpbench.data.signals import Segments, Signal

PIECE_S = 1800.0
BATCH_POINTS = 1_000_000
MOST_SKIPPED_SEGMENTS = 16


def pieces(
    intervals: np.ndarray, signal: Signal, context_s: float | None
) -> Iterator[tuple[slice, int, int]]:
    """Group intervals that are in time order: which rows, and the start and stop of the signal they need."""
    if context_s is None:
        yield slice(0, len(intervals)), 0, signal.n_samples
        return
    margin = math.ceil(context_s * signal.fs)
    starts, reach = intervals[:, 0], np.maximum.accumulate(intervals[:, 1])
    # Signal that no interval needs is not worth reading, once there is a minute of it.
    breaks = np.flatnonzero(starts[1:] - reach[:-1] > 2 * margin + 60 * signal.fs) + 1
    first = 0
    for end in (*breaks, len(intervals)):
        while first < end:
            last = min(end, np.searchsorted(starts, starts[first] + PIECE_S * signal.fs))
            start, stop = max(0, starts[first] - margin), min(signal.n_samples, reach[last - 1] + margin)
            yield slice(first, last), int(start), int(stop)
            first = last


def blocks(signal: Signal) -> np.ndarray:
    """Start and stop indices that tile the signal."""
    step = math.ceil(PIECE_S * signal.fs)
    starts = np.arange(0, signal.n_samples, step)
    return np.column_stack([starts, np.minimum(starts + step, signal.n_samples)])


def batches(signal: Segments, needed: np.ndarray | None = None) -> Iterator[tuple[int, int]]:
    """The first and stop of batches that cover the `needed` segments, which are sorted; by default, all."""
    needed = np.arange(len(signal)) if needed is None else needed
    size = max(1, BATCH_POINTS // max(1, signal.lengths.max(initial=0)))
    for run in np.split(needed, 1 + np.flatnonzero(np.diff(needed) > MOST_SKIPPED_SEGMENTS)):
        at = 0
        while at < len(run):
            after = np.searchsorted(run, run[at] + size)
            yield int(run[at]), int(run[after - 1]) + 1
            at = int(after)


def signal_digest(signal: Signal) -> str:
    """A digest of the values and gaps of a signal, whatever file they came from."""
    digest = hashlib.sha256()
    for start, stop in blocks(signal).tolist():
        values = np.asarray(signal.read(start, stop), dtype="<f8")
        present = np.isfinite(values)
        digest.update(np.packbits(present).tobytes())
        digest.update((values[present] + 0.0).tobytes())  # adding 0 turns -0.0 into 0.0
    return digest.hexdigest()
