"""Make recordings of the variables that describe one PPG array."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from typing import Literal

import numpy as np

from bpbench import InputError, Note, Recording, Reference, Segments, Signal
from bpbench_datasets.array_files import values
from bpbench_datasets.array_files.names import Group
from bpbench_datasets.array_files.views import Rows, Selection, View, compact
from bpbench_datasets.arrays import layout
from bpbench_datasets.polarity import slope_notes, slopes_of
from bpbench_datasets.pulse_rate import rate_notes
from bpbench_datasets.references import Wave, as_ppg, from_labels, from_wave

# Cells that last longer than this, and have an arterial wave, are recordings rather than segments.
LONGEST_SEGMENT_S = 60.0
LONGEST_BEAT_S = 2.5
ALL_CHECKED = 50
PERSON_NUMBER = re.compile(r"[ps]?0*(\d+)")


@dataclass(frozen=True)
class Settings:
    """The settings of the dataset, other than `keys`."""

    fs: float | None
    segments_in: layout.SegmentsIn
    invert: bool
    population: str
    _n_made: Iterator[int] = field(default_factory=count)

    def checks_next(self) -> bool:
        """Whether to look at the next recording's pulses. That costs as much as reading a small one."""
        n = next(self._n_made)
        return n < ALL_CHECKED or n % ALL_CHECKED == 0


def recordings(group: Group, settings: Settings, record: str) -> Iterator[Recording]:
    """A recording for each subject and `recording`. Its name is unique in the group, or "" if it is the only one.

    `record` names the group, and stands in for a subject that is not known.
    """
    arrays = _Arrays(group, settings)
    stated = "subject" in group.views
    names = [arrays.names(key) for key in ("subject", "recording")]
    if arrays.cells_are_recordings:
        names[1] = values.Texts.of(f"{name}/{row}".lstrip("/") for row, name in enumerate(names[1].all()))
    parts = values.rows_by_name(*names)
    counts = Counter(name for _, name in parts)
    for (subject, name), rows in parts.items():
        own = (name if counts[name] == 1 else f"{subject}/{name}") if name else subject
        recording = arrays.recording(arrays.in_time_order(rows), f"{record}/{own}")
        yield replace(
            recording, name=own, subject=subject or own or record, identity="stated" if stated else "unknown"
        )


class _Arrays:
    """A group's variables, checked against each other. A row is a segment, or a sample of a continuous PPG."""

    def __init__(self, group: Group, settings: Settings) -> None:
        self.group, self.settings, self.notes = group, settings, list[Note]()
        self.fs = values.sampling_rate(group, settings.fs)
        self.ppg = layout.segments_as_rows(group, self.fs, settings.segments_in)
        self.labels = layout.pressures(group, self.ppg)
        self.abp = layout.arterial_wave(group, self.ppg) if self.labels is None else None
        self.ecg = self._ecg()

        is_vector = len(self.ppg.shape) == 1 and not self.ppg.has_cells
        n_labels = 0 if self.labels is None else len(self.labels["sbp"])
        self.rows_are_samples = is_vector and n_labels == 0
        self.has_readings = is_vector and n_labels > 1
        self.is_whole = is_vector and n_labels > 0
        self.n_rows = 1 if self.is_whole else self.ppg.n_rows
        self.cells_are_recordings = (
            self.ppg.has_cells
            and self.abp is not None
            and Selection(self.ppg, self.fs, range(1)).signal().duration_s > LONGEST_SEGMENT_S
        )
        if n_labels > 1 and not is_vector and n_labels != self.n_rows:
            raise group.error(
                f"there are {n_labels:,} pressures for {self.n_rows:,} segments. Give one for each."
            )
        self.time_s = self._reading_times(n_labels) if self.has_readings else self._numbers("time_s")
        self.lengths = self._lengths()
        self.people = self.names("person")
        self.sex = self.names("sex")
        self.sexes = self._sexes()
        self.measures = [self._measure(key) for key in ("age", "height", "weight")]

    def names(self, key: str) -> values.Texts:
        """The name of each row; "" for all if the group has no such variable."""
        view = self.group.views.get(key)
        distinct, codes = values.Texts.of([""]) if view is None else values.texts(view, self.n_rows)
        if view is not None:
            self._check_shape(key, codes.shape)
            if key in ("subject", "recording") and "" in distinct:
                row = (codes == distinct.index("")).argmax()
                raise self.group.error(f"entry {row} of {view.variable.name} is empty. Fill it in.")
        return values.Texts(distinct, np.broadcast_to(codes, self.n_rows))

    def in_time_order(self, rows: Rows) -> Rows:
        """The rows, sorted if they have times."""
        if self.time_s is None or self.has_readings:
            return rows
        return compact(np.asarray(rows)[np.argsort(_at(self.time_s, rows), kind="stable")])

    def recording(self, rows: Rows, reading: str) -> Recording:
        """The recording of these rows, without its name and subject. `reading` names a pressure that all share."""
        first, notes = rows[0], tuple(self.notes)
        ppg = partial(as_ppg, self._wave(self.ppg, rows), self.settings.invert)
        reference: Callable[[], Reference]
        if self.abp is None:
            reference = partial(_from_labels, ppg, self._columns(rows, reading), notes)
        else:
            starts_s = self._starts_s(rows)
            reference = partial(_from_wave, ppg, self._wave(self.abp, rows), starts_s, notes)
        if self.settings.checks_next():
            reference = partial(_checked, reference, ppg, self.settings.invert)
        age, height, weight = (np.nan if each is None else each[first] for each in self.measures)
        person = self.people.at(first)
        return Recording(
            "",
            "",
            ppg,
            reference,
            demographics=values.demographics(age, self.sexes.get(self.sex.at(first)), height, weight),
            channels={"ecg": self._wave(self.ecg, rows)} if self.ecg else {},
            population=self.settings.population,
            person=(match[1] if (match := PERSON_NUMBER.fullmatch(person)) else person) or None,
        )

    def _wave(self, view: View, rows: Rows) -> Wave:
        selection = Selection(view, self.fs, None if self.is_whole else rows)
        if self.rows_are_samples or self.has_readings or self.cells_are_recordings:
            return selection.signal
        if self.lengths is None:
            return selection.segments
        return partial(_unpadded, selection, _at(self.lengths, rows))

    def _columns(self, rows: Rows, reading: str) -> dict[str, np.ndarray]:
        """The table of readings."""
        assert self.labels is not None
        times = {} if self.time_s is None else {"time_s": self.time_s}
        if self.has_readings:
            return self.labels | times
        spread = {
            name: np.broadcast_to(column, self.n_rows) for name, column in (self.labels | times).items()
        }
        columns = {name: _at(column, rows) for name, column in spread.items()}
        if len(self.labels["sbp"]) < self.n_rows:
            columns["reading"] = np.full(len(rows), reading)
        return columns

    def _starts_s(self, rows: Rows) -> np.ndarray | None:
        """When each segment starts. The samples of a continuous PPG must be evenly spaced instead."""
        if self.time_s is None or self.cells_are_recordings:
            return None
        time_s = _at(self.time_s, rows)
        if not self.rows_are_samples:
            return time_s
        uneven = ~(np.abs(np.diff(time_s) * self.fs - 1) < 0.9)
        if uneven.any() and self.group.views["time_s"].size > 1:
            raise self.group.error(
                f"the samples are not {1 / self.fs:g} s apart at {time_s[uneven.argmax()]:g} s. Fill gaps with "
                "NaN, or give each stretch its own `recording`."
            )
        return None

    def _reading_times(self, n_labels: int) -> np.ndarray:
        view = self.group.views.get("time_s")
        if view is None or view.shape != (n_labels,) or n_labels == self.ppg.size:
            raise self.group.error(
                f"the PPG is one vector, with {n_labels:,} pressures. Give it a row for each segment, or give "
                "each reading once, with its time in `time_s`."
            )
        return values.numbers(view)

    def _numbers(self, key: str) -> np.ndarray | None:
        """A number for each row."""
        if (view := self.group.views.get(key)) is None:
            return None
        found = np.atleast_1d(values.numbers(view))
        self._check_shape(key, found.shape)
        return np.broadcast_to(found, self.n_rows)

    def _check_shape(self, key: str, shape: tuple[int, ...]) -> None:
        if shape not in ((1,), (self.n_rows,)):
            rows = "samples" if self.rows_are_samples else "segments"
            raise self.group.error(
                f"{self.group.views[key]} should have one value, or one for each of the {self.n_rows:,} {rows}. "
                f"If it is not the {key}, add --data-option keys.{key}= to ignore it."
            )

    def _lengths(self) -> np.ndarray | None:
        """The length of each padded row. A single number is ignored, since it may count the rows."""
        view = self.group.views.get("n_samples")
        if len(self.ppg.shape) != 2 or view is None or view.size == 1:
            return None
        found = values.numbers(view)
        self._check_shape("n_samples", found.shape)
        if not ((found >= 0) & (found <= self.ppg.shape[1]) & (found % 1 == 0)).all():
            raise self.group.error(
                f"n_samples should count each segment's samples, up to {self.ppg.shape[1]:,}."
            )
        return found.astype(np.int64)

    def _ecg(self) -> View | None:
        view = self.group.views.get("ecg")
        found = view and layout.beside(self.group, view, self.ppg)
        if view and not found:
            self.notes.append(Note("the ECG is not read, since its shape is not that of the PPG", str(view)))
        return found

    def _sexes(self) -> dict[str, Literal["F", "M"] | None]:
        """The meaning of each name for a sex."""
        names = self.sex.distinct
        if known := values.sexes(names):
            return dict(zip(names, known, strict=True))
        self.notes.append(
            Note("sex is not read, since it is not written as F or M", f"found {', '.join(names[:4])}")
        )
        return {}

    def _measure(self, key: str) -> np.ndarray | None:
        found = self._numbers(key)
        if found is None or values.is_plausible(key, found):
            return found
        extremes = f"{np.nanmin(found):g} to {np.nanmax(found):g}"
        self.notes.append(Note(f"{key} is not read, since it cannot be in years, cm or kg", extremes))
        return None


def _at(column: np.ndarray, rows: Rows) -> np.ndarray:
    return column[slice(rows.start, rows.stop) if isinstance(rows, range) else rows]


def _unpadded(selection: Selection, lengths: np.ndarray) -> Segments:
    return replace(selection.segments(), lengths=lengths)


def _checked(reference: Callable[[], Reference], ppg: Wave, invert: bool) -> Reference:
    """The reference, with notes on the PPG's polarity and pulse rate. One reading serves both."""
    found, wave = reference(), ppg()
    slopes = slopes_of(wave)
    return replace(found, notes=(*found.notes, *slope_notes(slopes, invert), *rate_notes(slopes, wave.fs)))


def _from_labels(ppg: Wave, columns: dict[str, np.ndarray], notes: tuple[Note, ...]) -> Reference:
    """Readings of a continuous PPG are beats if they come as often as beats do."""
    found = from_labels(ppg, columns, None, notes)
    are_beats = "time_s" in columns and len(columns["time_s"]) > 1 and isinstance(ppg(), Signal)
    are_beats = are_beats and np.nanmedian(np.diff(np.sort(columns["time_s"]))) <= LONGEST_BEAT_S
    return replace(found, continuous=bool(are_beats))


def _from_wave(ppg: Wave, abp: Wave, starts_s: np.ndarray | None, notes: tuple[Note, ...]) -> Reference:
    try:
        found = from_wave(ppg, abp, None, notes)
    except InputError:
        wave = abp()
        start = wave.read(0, min(len(wave), 100)) if isinstance(wave, Segments) else wave.read(0, 1_000_000)
        start = start[np.isfinite(start)]
        if start.size and not 30 <= np.quantile(start, 0.99) <= 400:
            raise InputError(layout.not_mmhg("the arterial wave runs", start)) from None
        raise
    if starts_s is None:
        return found
    return replace(found, readings=found.readings.assign(time_s=starts_s[found.readings["segment"]]))
