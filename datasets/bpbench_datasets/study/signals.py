"""A recording's PPG and channels, on one time axis: for a row of study.csv, or for a single file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from bpbench import InputError, Note, Segments, Signal
from bpbench.tables import name_key
from bpbench_datasets.arrays.unlabelled import read_stack
from bpbench_datasets.formats.clock import Clock
from bpbench_datasets.formats.labels import AXES
from bpbench_datasets.formats.signal_array import is_array_file
from bpbench_datasets.formats.signal_files import has_signal, read_signal
from bpbench_datasets.formats.timed_signal import MAX_RATE_HZ, Options, Role, TimedSignal
from bpbench_datasets.polarity import oriented, polarity_notes
from bpbench_datasets.study.sheet import MIN_RATE_HZ, SIGNAL_KEYS, Row

CHANNELS: tuple[Role, ...] = ("ecg", "acceleration")
# 1 g in each unit of acceleration.
G_IN = {"g": 1.0, "mg": 1000.0, "ms2": 9.80665}
EMPATICA_G = {"g64": 64.0}


@dataclass(frozen=True)
class FileSignals:
    """A file's PPG, a function that reads each of its channels, and what the user should be told."""

    ppg: Signal | Segments
    channels: Mapping[str, Callable[[], Signal | Segments]]
    notes: tuple[str | Note, ...]


def read_signals(
    path: Path | str, *, rate_hz: float | None = None, channel: str | None = None, invert: bool = False
) -> FileSignals:
    """Read the PPG of a single file that has no reference: a table, a device's export, EDF, BDF, WFDB or arrays.

    `rate_hz` is needed where the file states none, and `channel` where the PPG has an unusual name. Messages
    call these settings --rate, --channel and --invert.
    """
    path, limits = Path(path), f"the limits are {MIN_RATE_HZ} and {MAX_RATE_HZ:,} Hz"
    if rate_hz is not None and not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(f"--rate is {rate_hz:g}; {limits}. Give the number of samples in a second.")
    options = Options((("ppg", channel),) if channel else (), rate_hz, in_study=False)
    if is_array_file(path) and (stack := read_stack(path, options)):
        segments = oriented(stack.ppg, invert)
        return FileSignals(
            segments, stack.channels, (stack.note, *polarity_notes(segments, invert, "--invert"))
        )
    found = read_signal(path, "ppg", options)
    if not MIN_RATE_HZ <= found.signal.fs <= MAX_RATE_HZ:
        raise InputError(
            f"{path}: the PPG is sampled at {found.signal.fs:g} Hz; {limits}. Check --channel, and in a "
            "table the unit of the times, as in `time (ms)`."
        )
    ppg = oriented(found.signal, invert)
    channels = {str(role): partial(_own_channel, path, role, options) for role in _channels_in(path, options)}
    return FileSignals(ppg, channels, (*found.notes, *polarity_notes(ppg, invert, "--invert")))


def read_ppg(row: Row) -> TimedSignal:
    """The row's PPG, inverted if the row says so."""
    found = read_signal(row.ppg, "ppg", options_for(row, row.ppg))
    return replace(found, signal=oriented(found.signal, row.invert))


def channels_of(row: Row) -> dict[str, Callable[[], Signal]]:
    """A function that reads each of the row's channels. Only headers are read to find them."""
    options = options_for(row, row.ppg)
    channels: dict[str, Callable[[], Signal]] = {
        role: partial(_own_channel, row.ppg, role, options) for role in _channels_in(row.ppg, options)
    }
    if row.acceleration not in (None, row.ppg):
        channels["acceleration"] = partial(_separate_acceleration, row)
    elif row.acceleration:
        channels["acceleration"] = partial(_own_channel, row.ppg, "acceleration", options)
    return channels


def clock_of(row: Row, ppg: TimedSignal) -> Clock:
    zero_s = float(ppg.start.seconds[0]) if ppg.start.kind == "elapsed" else 0.0
    return Clock(row.start or ppg.start, ppg.signal.duration_s, zero_s, row.time_zone, row.date_order)


def options_for(row: Row, path: Path) -> Options:
    """What the row says about one of its files."""
    chosen = {key.removeprefix("ppg "): name for key, name in row.chosen(SIGNAL_KEYS).items()}
    if path != (row.acceleration or row.ppg):
        chosen = {key: name for key, name in chosen.items() if key not in AXES}
    if path == row.ppg and row.channel:
        chosen["ppg"] = row.channel
    elif path != row.ppg and path == row.reference:
        chosen["time"] = row.columns.get("time", "")
    near_s = float(row.start.seconds[0]) if row.start and row.start.kind != "time-of-day" else None
    named = tuple((key, name) for key, name in chosen.items() if name)
    return Options(named, row.rate, row.date_order, row.time_zone, near_s, holds_ppg=path == row.ppg)


def aligned(found: TimedSignal, clock: Clock, path: Path, offset_s: float = 0.0) -> Signal:
    """A signal from another file, moved to start with the PPG. That file's clock is `offset_s` ahead."""
    lead_s = -clock.counting_from(found.start, found.signal.duration_s, str(path)).zero_s - offset_s
    if not -found.signal.duration_s < lead_s < clock.duration_s:
        raise InputError(
            f"{path} starts {lead_s / 3600:+,.1f} h from the PPG and does not overlap it. "
            "Check the times in both files."
        )
    return delayed(found.signal, lead_s)


def delayed(signal: Signal, lead_s: float) -> Signal:
    """The signal with a gap of `lead_s` before it or, if that is negative, without its beginning."""
    lead = round(lead_s * signal.fs)
    return Signal(signal.fs, max(signal.n_samples + lead, 0), partial(_read_delayed, signal, lead))


def _read_delayed(signal: Signal, lead: int, start: int, stop: int) -> np.ndarray:
    stop = max(start, min(stop, signal.n_samples + lead))
    present = signal.read(max(start - lead, 0), max(stop - lead, 0))
    return np.concatenate([np.full((stop - start - len(present), *present.shape[1:]), np.nan), present])


def _channels_in(path: Path, options: Options) -> list[Role]:
    """The channels that the user names or the header lists."""
    named = {"acceleration" if key in AXES else key for key, _ in options.chosen}
    return [role for role in CHANNELS if role in named or has_signal(path, role, options)]


def _own_channel(path: Path, role: Role, options: Options) -> Signal:
    found = read_signal(path, role, options)
    return _in_g(found).signal if role == "acceleration" else found.signal


def _separate_acceleration(row: Row) -> Signal:
    assert row.acceleration is not None
    found = read_signal(row.acceleration, "acceleration", options_for(row, row.acceleration))
    ppg = read_ppg(row)
    # `start` corrects the PPG's clock, which a wearable's other files share.
    clock = clock_of(row if ppg.start.kind == "elapsed" else replace(row, start=None), ppg)
    return aligned(_in_g(found), clock, row.acceleration)


def _in_g(found: TimedSignal) -> TimedSignal:
    one_g = (G_IN | EMPATICA_G).get(name_key(found.unit)) or _gravity(found.signal)
    return replace(found, signal=replace(found.signal, read=partial(_read_divided, found.signal, one_g)))


def _read_divided(signal: Signal, divisor: float, start: int, stop: int) -> np.ndarray:
    return signal.read(start, stop) / divisor


def _gravity(signal: Signal) -> float:
    """1 g in an unstated unit: the usual magnitude, since a body is mostly near rest."""
    starts = np.linspace(0, signal.n_samples, 20, endpoint=False).astype(int)
    magnitude = np.linalg.norm(np.concatenate([signal.read(start, start + 1000) for start in starts]), axis=1)
    known = magnitude[np.isfinite(magnitude)]
    usual = float(np.median(known)) if known.size else 1.0
    return 1.0 if usual <= 2 else next((g for g in G_IN.values() if abs(usual / g - 1) < 0.1), usual)
