"""A plain rule for sleep from wrist acceleration, for recordings that have no diary."""

import numpy as np
import pandas as pd

from bpbench import Signal
from bpbench_datasets.formats.phases import with_wake_between

STILL_G = 0.03
WINDOW_MIN, STILL_SHARE, BRIDGE_MIN, SLEEP_MIN = 31, 0.7, 60, 180
RULE = (
    f"Phases were estimated from acceleration: sleep is {SLEEP_MIN // 60} h or more in which the wrist is "
    "mostly still. Lying awake counts as sleep; a diary is better."
)


def phases_from_movement(acceleration: Signal, duration_s: float) -> pd.DataFrame | None:
    """`wake` and `sleep` spans, or None if the wrist is never, or always, still for long enough."""
    still = pd.Series(_movement_g(acceleration) < STILL_G)
    quiet = np.flatnonzero(
        still & (still.rolling(WINDOW_MIN, center=True, min_periods=1).mean() >= STILL_SHARE)
    )
    blocks = np.split(quiet, np.flatnonzero(np.diff(quiet) > BRIDGE_MIN) + 1)
    long = [block for block in blocks if block.size and block[-1] - block[0] + 1 >= SLEEP_MIN]
    spans = [(60.0 * block[0], 60.0 * (block[-1] + 1), "sleep") for block in long]
    if not spans or any(end - start > 16 * 3600 for start, end, _ in spans):
        return None
    sleep = pd.DataFrame(spans, columns=["start_s", "end_s", "phase"])
    return with_wake_between(sleep, min(duration_s, acceleration.duration_s))


def _movement_g(acceleration: Signal) -> np.ndarray:
    """For each whole minute, the root of the axes' summed variances; infinite if it is mostly missing."""
    edges = np.round(np.arange(acceleration.duration_s // 60 + 1) * 60 * acceleration.fs).astype(int)
    movement = []
    for first in range(0, len(edges) - 1, 60):
        hour = edges[first : first + 61]
        for minute in np.split(acceleration.read(hour[0], hour[-1]), hour[1:-1] - hour[0]):
            known = minute[np.isfinite(minute).all(axis=1)]
            movement.append(
                np.sqrt(known.var(axis=0).sum()) if len(known) > max(len(minute) / 2, 1) else np.inf
            )
    return np.array(movement)
