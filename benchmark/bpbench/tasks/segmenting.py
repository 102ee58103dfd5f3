"""Read each recording once: its samples, the digests of its signals, and what was dropped."""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from bpbench.data.pieces import signal_digest
from bpbench.data.raw import RawSignals
from bpbench.data.recording import LazySignal, Note, Recording, Reference, channels_of, loaded
from bpbench.data.samples import OUTSIDE, Columns, cut, intervals, take, thinned
from bpbench.data.segment_samples import cut_segments, scan
from bpbench.data.signals import Segments, Signal
from bpbench.errors import InputError
from bpbench.execution.cache import Cached, digest

_CLOCKS = "most readings are outside the PPG. Check the clocks: date, start time, daylight saving and offset"


@dataclass(frozen=True)
class Cutting:
    """How to cut. With no `unit`, a continuous reference gives windows, and any other gives readings."""

    unit: str | None
    window_s: float
    max_samples: int | None


@dataclass(frozen=True, eq=False, kw_only=True)
class SegmentedRecording:
    """A recording with its samples. In a pool, `name` and `subject` start with the dataset's name.

    `n_samples` is their number before any cap. `files_key` changes with its files, and is None if it lists none.
    """

    dataset: str
    name: str
    subject: str
    population: str
    recording: Recording
    files_key: str | None
    columns: Columns
    unit: str
    fs: float
    duration_s: float
    ppg_digest: str
    acceleration_digest: list[Any] | None
    clock_s: float | None
    n_samples: int
    dropped: dict[str, int]
    notes: list[Note]
    clock_fault: bool
    n_segments: int | None = None

    @property
    def intervals(self) -> np.ndarray:
        return intervals(self.columns)

    @property
    def signals(self) -> RawSignals:
        return RawSignals.of(self.recording, self.fs)

    @cached_property
    def content(self) -> str:
        """A digest of its PPG, demographics and intervals, and of its acceleration, as fingerprints require."""
        person = self.recording.demographics
        numbers = [
            None if each is None else float(each) for each in (person.age, person.height_cm, person.weight_kg)
        ]
        return digest(self.ppg_digest, self.fs, self.acceleration_digest, numbers, person.sex, self.intervals)

    def capped(self, n: int) -> Self:
        return replace(self, columns=take(self.columns, thinned(len(self.intervals), n, self.unit)))


@dataclass(frozen=True)
class LeftOut:
    """A recording that gives no samples. `clock_fault` says that its readings miss its PPG."""

    name: str
    reason: Note
    clock_fault: bool = False


def files_key(dataset_key: str, recording: Recording) -> str | None:
    """Changes when one of the recording's files does. One that lists no files is read every time."""
    if not recording.files:
        return None
    return digest(dataset_key, recording.name, [_stamp(path) for path in recording.files])


def segment_recording(cutting: Cutting, recording: Recording) -> Cached:
    """The fields of a `SegmentedRecording` that take reading, or the fact `skipped`."""
    try:
        return _segmented(cutting, recording)
    except Exception as error:  # one bad record never stops a run
        return _failure(error)


def channel_digest(_: None, job: tuple[LazySignal, int | None]) -> Cached:
    """The `digest` of a channel, or the fact `skipped`. The job has the PPG's number of segments, if it is cut."""
    try:
        signal, n_segments = loaded(job[0]), job[1]
        if (len(signal) if isinstance(signal, Segments) else None) != n_segments:
            raise InputError("it is not cut into the same segments as the PPG")
        return Cached({"digest": _digest(signal)}, {})
    except Exception as error:
        return _failure(error)


def as_note(note: str | Note) -> Note:
    return note if isinstance(note, Note) else Note(note)


def _segmented(cutting: Cutting, recording: Recording) -> Cached:
    ppg, reference = loaded(recording.ppg), loaded(recording.reference)
    unit = cutting.unit or ("window" if reference.continuous else "reading")
    if reference.continuous and unit == "reading":
        raise InputError(
            "its reference is continuous, so it has no cuff readings. Use --unit window or beat."
        )
    if isinstance(ppg, Segments):
        samples, dropped, ppg_digest = cut_segments(ppg, reference, unit, cutting.window_s)
    else:
        (samples, dropped), ppg_digest = cut(ppg, reference, unit, cutting.window_s), ""
    clock_note = _clock_note(reference, dropped, ppg.duration_s)
    notes = [*map(as_note, reference.notes), *filter(None, [clock_note])]
    n_samples = len(samples["start"])
    if not n_samples:
        counts = "; ".join(f"{count} {reason}" for reason, count in dropped.items()) or "no readings"
        reason = Note("no sample is left", ". ".join([counts, *(str(note).rstrip(".") for note in notes)]))
        return Cached({"skipped": vars(reason), "clock_fault": bool(clock_note)}, {})
    acceleration = channels_of(recording).get("acceleration")
    facts = {
        "unit": unit,
        "fs": ppg.fs,
        "duration_s": ppg.duration_s,
        "ppg_digest": ppg_digest or _digest(ppg)[0],
        "acceleration_digest": None if acceleration is None else _digest(loaded(acceleration)),
        "clock_s": reference.start and _seconds(reference.start),
        "n_samples": n_samples,
        "dropped": {reason: int(count) for reason, count in dropped.items()},
        "notes": [vars(note) for note in notes],
        "clock_fault": bool(clock_note),
    }
    if isinstance(ppg, Segments):
        facts["n_segments"] = len(ppg)
    return Cached(facts, take(samples, thinned(n_samples, cutting.max_samples, unit)))


def _digest(signal: Signal | Segments) -> list[Any]:
    return [digest(scan(signal)[0]) if isinstance(signal, Segments) else signal_digest(signal), signal.fs]


def _clock_note(reference: Reference, dropped: Counter[str], duration_s: float) -> Note | None:
    if 2 * dropped[OUTSIDE] <= len(reference.readings):
        return None
    hours = reference.readings["time_s"] / 3600
    return Note(
        _CLOCKS,
        f"{dropped[OUTSIDE]} of {len(hours)} readings miss the PPG: it lasts {duration_s / 3600:.2f} h, and they "
        f"lie {hours.min():.2f} to {hours.max():.2f} h from its start",
    )


def _failure(error: Exception) -> Cached:
    if not isinstance(error, InputError):
        return Cached({"skipped": vars(Note(f"{type(error).__name__}: {error}"))}, {}, transient=True)
    reason = error.args[0] if error.args and isinstance(error.args[0], Note) else Note(str(error))
    return Cached({"skipped": vars(reason)}, {}, transient=_may_pass(error))


def _may_pass(error: BaseException | None) -> bool:
    """Whether it came from the disk or the memory, and so says nothing lasting about the recording."""
    return error is not None and (isinstance(error, OSError | MemoryError) or _may_pass(error.__context__))


def _seconds(moment: datetime) -> float:
    """Seconds on one scale, whatever the time zone of this machine."""
    return moment.timestamp() if moment.tzinfo else (moment - datetime(1970, 1, 1)).total_seconds()


def _stamp(path: Path) -> tuple[object, ...]:
    try:
        status = Path(path).stat()
    except OSError:
        return (str(path),)
    # The change time catches an edit that kept the size and restored the modification time.
    return str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns
