"""Signals from a table or a device's text export, with a column of times or a stated rate."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from bpbench import InputError, Note
from bpbench.tables import Table, Times
from bpbench_datasets.formats.clock import DAY_S, MAX_DURATION_S, Zone, moment, unwrap
from bpbench_datasets.formats.export_header import COUNTER, stated_rate
from bpbench_datasets.formats.labels import AXES
from bpbench_datasets.formats.sampling import evenly_sampled, on_grid
from bpbench_datasets.formats.signal_columns import PEEK_BYTES, SignalColumns
from bpbench_datasets.formats.timed_signal import MAX_RATE_HZ, RATE_TOLERANCE, Options, Role, TimedSignal


@dataclass(frozen=True)
class Content:
    """The signals of one parse, from `first_line` on. A string is the fault of one that was not needed."""

    signals: dict[Role, TimedSignal | str]
    first_line: int


@dataclass(frozen=True)
class Timing:
    """When each row was sampled: at its `seconds` from the first, or else at its place on a grid of `rate`."""

    start: Times
    rate: float | None
    seconds: np.ndarray | None = None
    slots: np.ndarray | None = None
    notes: tuple[Note, ...] = ()
    has_rate: bool = True


def has(path: Path, role: Role, options: Options) -> bool:
    """Whether the header names this signal. Of a text file, only the beginning is read."""
    return SignalColumns(path, options).has(*_columns(role))


def read(path: Path, role: Role, options: Options) -> TimedSignal:
    """One signal. All signals of a file start together."""
    # The PPG and the acceleration come from one parse, since many methods need both.
    parsed = "ppg" if role == "acceleration" and options.holds_ppg else role
    signal = _content(path, parsed, options).signals[role]
    if isinstance(signal, str):
        raise InputError(signal)
    return signal


def _columns(role: Role) -> list[str]:
    return list(AXES) if role == "acceleration" else [role]


def _content(path: Path, role: Role, options: Options) -> Content:
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    # A small file can be rewritten within one tick of its timestamp, and costs little to parse again.
    parse = _parse_once if status.st_size > PEEK_BYTES else _parse
    return parse(path, role, options, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


def _parse(path: Path, role: Role, options: Options, version: tuple[int, ...]) -> Content:
    """Read the signal `role`, and with the PPG its acceleration. `version` serves only as the cache's key."""
    columns = SignalColumns(path, options)
    if role == "ppg":
        table = columns.read(["ppg"], list(AXES))
    elif options.holds_ppg:
        table = columns.read(["ppg", role])
        table = table.take(table.lines >= _content(path, "ppg", options).first_line)
    else:
        table = columns.read(_columns(role))
    if len(table) < 2:
        raise InputError(f"{path} has fewer than two samples. Export it again.")
    timing = _timing(table, columns, options)
    signal = _signal(table, role, timing)
    signals: dict[Role, TimedSignal | str] = {role: signal}
    if role == "ppg":
        _check_rate(path, signal.signal.fs, timing.rate, options)
        if columns.export and not columns.export.device:
            signals[role] = replace(signal, notes=(*signal.notes, *_stray_header(table)))
        try:
            signals["acceleration"] = _signal(table, "acceleration", timing)
        except InputError as error:
            signals["acceleration"] = str(error)
    return Content(signals, int(table.lines[0]))


# One recording's PPG, its reference wave and a channel.
_parse_once = lru_cache(maxsize=3)(_parse)


def _signal(table: Table, role: Role, timing: Timing) -> TimedSignal:
    names = _columns(role)
    if not all(name in table for name in names):
        raise InputError(f"{table.name} has no columns acc_x, acc_y and acc_z. Name them so.")
    values = np.column_stack([table.numbers(name) for name in names]) if names[1:] else table.numbers(role)
    notes: tuple[Note, ...] = ()
    if timing.seconds is not None:
        signal, notes = evenly_sampled(timing.seconds, values, table.name)
    else:
        assert timing.slots is not None and timing.rate is not None
        signal = on_grid(timing.slots, values, timing.rate)
    told: tuple[str | Note, ...] = (*table.notes, *timing.notes, *notes)
    return TimedSignal(signal, timing.start, told, table.units[names[0]], timing.has_rate)


def _check_rate(path: Path, fs: float, stated: float | None, options: Options) -> None:
    if fs == stated:
        options.check_rate(fs, f"{path}: its header gives")
    else:
        options.check_rate(fs, f"{path}: its times give", ", or put the unit in the header, as `time (ms)`")
    if stated and abs(fs / stated - 1) > RATE_TOLERANCE:
        raise InputError(f"{path}: its times give {fs:.5g} Hz, but its header {stated:g}. Export it again.")


def _stray_header(table: Table) -> list[Note]:
    """A note if a bare column starts with a number far from all the others; an error if that is a Unix time."""
    values = table.take(np.arange(min(len(table), 2000))).numbers("ppg")
    rest = values[3:][np.isfinite(values[3:])]
    if len(rest) < 50 or not abs(values[0] - np.median(rest)) > 20 * np.ptp(rest):
        return []
    if abs(values[0]) > 1e9:
        raise InputError(f"{table.where(0)}: this looks like a start time, not a sample. Delete the header.")
    summary = "a PPG's first number is far from the others. If it is a header, such as a rate, delete it"
    return [Note(summary, table.where(0))]


def _timing(table: Table, columns: SignalColumns, options: Options) -> Timing:
    export = columns.export
    rate, start = (export.rate, export.start) if export else (None, moment(None))
    if rate is not None and not 0 < rate <= MAX_RATE_HZ:
        raise InputError(
            f"{table.name}: its header gives {rate:,g} Hz; the limit is {MAX_RATE_HZ:,}. Export it at a lower rate."
        )
    if "time" in table:
        seconds, first = _seconds(table, options)
        # A header's start holds only for rows that count from it. Where they start later, it may be either's.
        from_start = first.kind == "elapsed" and first.seconds[0] == 0
        start = start if from_start else first
        # Elapsed times are written with as few as six digits, so the header's rate is the more exact.
        rounding_s = 2e-5 * abs(first.seconds[0] + seconds[-1]) if first.kind == "elapsed" else 0.0
        if rate and abs(seconds[-1] - (len(table) - 1) / rate) <= 1.5 / rate + rounding_s:
            return Timing(start, rate, slots=np.arange(len(table)))
        return Timing(start, rate, seconds=seconds)
    notes = []
    has_rate = rate is not None or options.rate is None
    rate = rate or options.rate
    if rate is None:
        rate = stated_rate(columns.lines[: table.lines[0] - 1])
        if rate is None or not 0 < rate <= MAX_RATE_HZ:
            raise InputError(f"{table.name} has no time column. Add one, or give {options.setting('rate')}.")
        notes.append(Note("a sampling rate was taken from a line above the table", f"{rate:g} Hz"))
    slots = _counted(table) if COUNTER in table else None
    slots = _by_line(table) if slots is None else slots
    return Timing(start, rate, slots=slots, notes=tuple(notes), has_rate=has_rate)


def _counted(table: Table) -> np.ndarray | None:
    """Each row's place by a sample counter, which wraps at a power of two; None if it counts nothing."""
    counter = table.numbers(COUNTER)
    if not ((counter >= 0) & (counter < 2**32) & (counter % 1 == 0)).all():
        return None
    steps = (np.diff(counter) % 2 ** int(counter.max()).bit_length()).astype(np.int64)
    return np.concatenate([[0], np.cumsum(steps)]) if steps.min() == np.median(steps) == 1 else None


def _by_line(table: Table) -> np.ndarray:
    """Each row's place by its line: a blank line is a missing sample, unless the file is double spaced."""
    steps = np.diff(table.lines)
    return np.concatenate([[0], np.cumsum(steps // steps.min())])


def _seconds(table: Table, options: Options) -> tuple[np.ndarray, Times]:
    """Each row's seconds from the first row, and the first row's time."""
    near = np.nan if options.near_s is None else options.near_s
    times = table.times("time", date="date", date_order=options.date_order, near=near)
    seconds = unwrap(times.seconds) if times.kind == "time-of-day" else times.seconds
    if np.isnan(seconds).any():
        row = int(np.isnan(seconds).argmax())
        raise InputError(f"{table.where(row, 'time')}: the time is missing. Fill it in, or delete the row.")
    start = replace(times, seconds=seconds[:1].copy())
    if np.ptp(seconds) > MAX_DURATION_S:
        raise InputError(
            f"{table.name} spans {np.ptp(seconds) / 86400:,.0f} days; the limit is 90. Look for a stray "
            "time, or put the unit in the header, as `time (ms)`."
        )
    if times.kind == "time-of-day" and options.near_s is not None:
        seconds = seconds + options.near_s // DAY_S * DAY_S
    if times.kind in ("local", "time-of-day") and options.time_zone:
        steady = Zone.around(options.time_zone, seconds[0], np.ptp(seconds)).utc(seconds)
        seconds = seconds if np.isnan(steady).any() else steady
    if (back := np.diff(seconds) < 0).any():
        zone = "; if daylight saving ended, give `time zone` and a dated `start` in study.csv"
        raise InputError(
            f"{table.where(int(back.argmax()) + 1, 'time')}: the time runs backwards. Put the rows in order"
            f"{zone if options.in_study else ''}."
        )
    return seconds - seconds[0], start
