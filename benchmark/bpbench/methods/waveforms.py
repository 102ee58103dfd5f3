"""Make the windows of one recording. Each comes from its own sample's signal alone, as a wearable's would."""

import time

import numpy as np
from scipy.ndimage import map_coordinates

from bpbench.data.raw import RawSignals
from bpbench.data.recording import Channel
from bpbench.data.segment_samples import SHORTEST_S
from bpbench.execution.cache import Cached
from bpbench.method_file import WindowSettings
from bpbench.signal import bandpass


def recording_windows(settings: WindowSettings, job: tuple[RawSignals, np.ndarray]) -> Cached:
    """The windows as `values`, and their `lengths` in points. One that cannot be made is NaN, with length 0."""
    raw, intervals = job
    began = time.thread_time()
    values, lengths = np.empty((0, 0, 0), np.float32), np.zeros(len(intervals), np.int32)
    names: list[str] = []
    for rows, signals, own in raw.stretches(intervals, settings.channels, context_s=0.0):
        given = {"ppg": Channel(signals.ppg, signals.fs), **signals.channels}
        waves = dict(pair for name in settings.channels for pair in _columns(name, given[name]))
        if not names:
            names = list(waves)
            values = np.full((len(intervals), len(names), settings.n_points), np.nan, np.float32)
        for row, limits_s in enumerate(own / signals.fs, rows.start):
            if (window := _window(list(waves.values()), limits_s, settings)) is not None:
                lengths[row] = window.shape[1]
                values[row] = 0
                values[row, :, : lengths[row]] = window
    return Cached(
        {"channels": names, "cost_s": time.thread_time() - began}, {"values": values, "lengths": lengths}
    )


def _columns(name: str, channel: Channel) -> list[tuple[str, Channel]]:
    if channel.values.ndim == 1:
        return [(name, channel)]
    return [(f"{name}{at + 1}", Channel(column, channel.fs)) for at, column in enumerate(channel.values.T)]


def _window(waves: list[Channel], limits_s: np.ndarray, settings: WindowSettings) -> np.ndarray | None:
    """The end of the first channel's longest unbroken stretch, in all channels.

    None where that stretch is flat or under half of what the sample should give, or another channel is mostly missing.
    """
    lead = waves[0]
    first, last = np.round(limits_s * lead.fs).astype(int)
    start, stop = first + _longest_run(np.isfinite(lead.values[first:last]))
    wanted = min(last - first, settings.n_points / settings.rate_hz * lead.fs)
    if stop - start < max(SHORTEST_S * lead.fs, wanted / 2):
        return None
    n = min(settings.n_points, round((stop - start) * settings.rate_hz / lead.fs))
    times_s = stop / lead.fs - np.arange(n, 0, -1) / settings.rate_hz
    window = np.zeros((len(waves), n))
    for at, (values, fs) in enumerate(waves):
        offset = round(start / lead.fs * fs)
        piece = values[offset : round(stop / lead.fs * fs)]
        positions = times_s * fs - offset
        inside = piece[max(0, int(positions[0])) :]
        present = inside[np.isfinite(inside)]
        if len(present) < max(2, len(inside) / 2) or (at == 0 and np.ptp(present) == 0):
            return None
        if np.ptp(present) > 0:
            filtered = np.nan_to_num(bandpass(piece, fs, settings.low_hz, settings.high_hz))
            wave = map_coordinates(filtered, [positions], order=3, mode="mirror")
            window[at] = (wave - wave.mean()) / (wave.std() or 1)
    return window


def _longest_run(mask: np.ndarray) -> np.ndarray:
    """Start and stop of the longest run of True; the last, among equals."""
    runs = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)[::-1]
    return runs[np.argmax(runs[:, 1] - runs[:, 0])] if len(runs) else np.zeros(2, dtype=int)
