"""Signals and annotations of EDF, EDF+ and BDF files, read slice by slice.

The patient and recording fields of the header are never returned or quoted; nor are edfio's own messages,
which may hold them.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, datetime
from functools import partial
from pathlib import Path

import edfio
import numpy as np

from bpbench import InputError, Note, Signal
from bpbench.tables import Times
from bpbench_datasets.formats.clock import MAX_DURATION_S, moment
from bpbench_datasets.formats.edf_header import Layout, read_layout, record_onsets_s
from bpbench_datasets.formats.labels import AXES, find_signal, no_signal
from bpbench_datasets.formats.timed_signal import MAX_RATE_HZ, Options, Role, TimedSignal

Spans = list[tuple[int, int]]
_WITHHELD = date(1985, 1, 1)


def is_edf(path: Path) -> bool:
    return path.suffix.lower() in (".edf", ".rec", ".bdf")


def has(path: Path, role: Role, options: Options) -> bool:
    """Whether the header lists this signal."""
    layout = read_layout(path)
    columns = AXES if role == "acceleration" else [role]
    return all(find_signal(path, _labels(layout), column, options) is not None for column in columns)


def read(path: Path, role: Role, options: Options) -> TimedSignal:
    """One signal, with NaN between records that do not follow each other."""
    layout = read_layout(path)
    if role != "acceleration":
        return _signal(layout, role, options)
    axes = [_signal(layout, axis, options) for axis in AXES]
    first = axes[0].signal
    if any(axis.signal.fs != first.fs for axis in axes):
        raise InputError(f"{path}: the three axes of acceleration have different rates. Export them at one.")
    stacked = Signal(first.fs, first.n_samples, partial(_stack, [axis.signal for axis in axes]))
    return replace(axes[0], signal=stacked)


def read_annotations(path: Path) -> tuple[Times, list[tuple[float, float, str]]]:
    """The file's start, and each annotation's onset and duration (s, NaN if it has none) and text."""
    with _opened(read_layout(path), whole=True) as edf:
        return _start(edf), [(a.onset, a.duration or np.nan, a.text) for a in edf.annotations]


@contextmanager
def _opened(layout: Layout, whole: bool = False) -> Iterator[edfio.Edf | edfio.Bdf]:
    """The file in edfio. That loads all of a BDF file, so it gets only the first record unless `whole`."""
    path = layout.path
    try:
        with warnings.catch_warnings(action="ignore"):
            if layout.sample_bytes == 2:
                yield edfio.read_edf(path, lazy_load_data=True, header_encoding="latin-1")
            else:
                with path.open("rb") as file:
                    content = file.read(-1 if whole else layout.header_bytes + layout.record_bytes)
                yield edfio.read_bdf(content, header_encoding="latin-1")
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} is damaged ({type(error).__name__}). Copy or export it again.") from None


def _labels(layout: Layout) -> list[list[str]]:
    return [[layout.labels[position]] for position in layout.signals]


def _start(edf: edfio.Edf | edfio.Bdf) -> Times:
    try:
        time = edf.starttime
    except ValueError:
        return moment(None)
    try:
        day = edf.startdate
    except ValueError:  # Also raised for a date that is withheld.
        day = _WITHHELD
    start = datetime.combine(day, time)
    # Midnight on the withheld date is what writers put when they know no time at all.
    return moment(None if start == datetime(1985, 1, 1) else start, dated=day != _WITHHELD)


def _signal(layout: Layout, column: str, options: Options) -> TimedSignal:
    path, labels = layout.path, _labels(layout)
    index = find_signal(path, labels, column, options)
    if index is None:
        raise no_signal(path, [label for (label,) in labels] or ["annotations only"], column, options)
    position = layout.signals[index]
    label, per_record = layout.labels[position], layout.samples[position]
    if per_record > MAX_RATE_HZ * layout.record_s:
        raise InputError(
            f"{path}: {label!r} has {per_record:,} samples in {layout.record_s:g} s; the limit is "
            f"{MAX_RATE_HZ:,} Hz. Check the channel, or export it at a lower rate."
        )
    with _opened(layout) as edf:
        start, signal = _start(edf), edf.signals[index]
        span = signal.physical_max - signal.physical_min
        if signal.digital_min >= signal.digital_max or not 0 < abs(span) < 1e30:
            raise InputError(f"{path}: the header gives {label!r} no range of values. Export it again.")
        gain = span / (signal.digital_max - signal.digital_min)
        offset, unit = signal.physical_min - gain * signal.digital_min, signal.physical_dimension
    if layout.sample_bytes == 2:
        stored = partial(_edf_samples, layout, index)
    else:
        stored = partial(_bdf_samples, layout, position, gain, offset)
    fs = per_record / layout.record_s
    runs = _runs(layout, per_record)
    n_samples = int(runs[-1, 0] + runs[-1, 2])
    notes = _notes(layout, start, len(runs) - 1, (n_samples - runs[:, 2].sum()) / fs)
    return TimedSignal(Signal(fs, n_samples, partial(_read, stored, runs)), start, notes, unit)


def _runs(layout: Layout, per_record: int) -> np.ndarray:
    """A row for each run of records with no gap: its first sample, its first stored sample, and its length."""
    fs, onsets_s = per_record / layout.record_s, record_onsets_s(layout)
    duration_s = onsets_s[-1] + layout.record_s * (layout.n_records - len(onsets_s) + 1)
    if duration_s > MAX_DURATION_S:
        raise InputError(f"{layout.path} spans {duration_s / 86400:,.0f} days; the limit is 90. Split it.")
    firsts = np.flatnonzero(np.diff(onsets_s, prepend=-np.inf) > layout.record_s + 0.5 / fs)
    lengths = np.diff(firsts, append=layout.n_records) * per_record
    return np.column_stack([np.round(onsets_s[firsts] * fs), firsts * per_record, lengths]).astype(np.int64)


def _notes(layout: Layout, start: Times, n_gaps: int, gaps_s: float) -> tuple[Note, ...]:
    name, notes = layout.path.name, []
    if n_gaps:
        marked = "" if layout.discontinuous else ", though it is marked as continuous"
        notes.append(
            Note(f"an EDF file has gaps{marked}", f"{name}: {n_gaps} gap(s), {gaps_s:,.0f} s in all")
        )
    if layout.n_promised > layout.n_records:
        notes.append(
            Note("an EDF file is cut short", f"{name}: {layout.n_records} of {layout.n_promised} records")
        )
    if start.kind == "time-of-day":
        notes.append(Note("an EDF file has no usable date, so only its time of day is used", name))
    return tuple(notes)


def _read(stored: Callable[[Spans], list[np.ndarray]], runs: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Samples `start` to `stop`, with NaN between runs. `stored` reads spans of the stored samples."""
    stop = min(stop, runs[-1, 0] + runs[-1, 2])
    values = np.full(max(stop - start, 0), np.nan)
    places, spans = [], []
    for first, kept, length in runs[(runs[:, 0] < stop) & (runs[:, 0] + runs[:, 2] > start)].tolist():
        a, b = max(start, first), min(stop, first + length)
        places.append(slice(a - start, b - start))
        spans.append((a - first + kept, b - first + kept))
    for place, piece in zip(places, stored(spans), strict=True):
        values[place] = piece
    return values


def _edf_samples(layout: Layout, index: int, spans: Spans) -> list[np.ndarray]:
    with _opened(layout) as edf:
        signal = edf.signals[index]
        fs = signal.sampling_frequency
        return [signal.get_data_slice(start / fs, stop / fs).reshape(stop - start) for start, stop in spans]


def _bdf_samples(layout: Layout, position: int, gain: float, offset: float, spans: Spans) -> list[np.ndarray]:
    records, per_record, pieces = layout.stored(position), layout.samples[position], []
    for start, stop in spans:
        first, skipped = divmod(start, per_record)
        triples = np.array(records[first : math.ceil(stop / per_record)]).reshape(-1, 3)
        # Little-endian, with the sign in the last byte.
        digital = triples[:, 0] + 256.0 * triples[:, 1] + 65536.0 * triples[:, 2].astype(np.int8)
        pieces.append(digital[skipped : skipped + stop - start] * gain + offset)
    return pieces


def _stack(axes: list[Signal], start: int, stop: int) -> np.ndarray:
    return np.column_stack([axis.read(start, stop) for axis in axes])
