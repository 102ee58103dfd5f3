"""Read one recording once: its samples, the digests of its signals, and what was dropped."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from bpbench.data.pieces import signal_digest
from bpbench.data.recording import Recording, loaded
from bpbench.data.samples import OUTSIDE, cut, take, thinned
from bpbench.errors import InputError
from bpbench.execution.cache import Cached, digest


@dataclass(frozen=True)
class Cutting:
    """How to cut. With no `unit`, a cuff gives readings and a continuous reference gives windows."""

    unit: str | None
    window_s: float
    max_samples: int | None


def survey_key(dataset_key: str, cutting: Cutting, recording: Recording) -> str | None:
    """Changes when one of the recording's files does. One that lists no files is read every time."""
    if not recording.files:
        return None
    return digest(dataset_key, vars(cutting), recording.name, [_stamp(path) for path in recording.files])


def survey(cutting: Cutting, recording: Recording) -> Cached:
    """The columns of `cut` and facts about the recording, or just the fact `skipped`."""
    try:
        return _survey(cutting, recording)
    except InputError as error:
        return Cached({"skipped": str(error), "transient": _may_pass(error)}, {})
    except Exception as error:  # one bad record never stops a run
        return Cached({"skipped": f"{type(error).__name__}: {error}", "transient": True}, {})


def _survey(cutting: Cutting, recording: Recording) -> Cached:
    ppg, reference = loaded(recording.ppg), loaded(recording.reference)
    unit = cutting.unit or ("window" if reference.continuous else "reading")
    if reference.continuous and unit == "reading":
        raise InputError(
            "its reference is continuous, so it has no cuff readings. Use --unit window or beat."
        )
    samples, dropped = cut(ppg, reference, unit, cutting.window_s)
    notes = list(reference.notes)
    if 2 * dropped[OUTSIDE] > len(reference.readings):
        times = reference.readings["time_s"] / 3600
        notes.append(
            f"{dropped[OUTSIDE]} of {len(times)} readings miss the PPG: it lasts {ppg.duration_s / 3600:.2f} h, "
            f"and they lie {times.min():.2f} to {times.max():.2f} h from its start. Check the clocks of the "
            "two devices: the date, the start time, daylight saving and the clock offset."
        )
    n_samples = len(samples["start"])
    if not n_samples:
        counts = "; ".join(f"{count} {reason}" for reason, count in dropped.items()) or "no readings"
        raise InputError(" ".join([f"no sample is left ({counts}).", *notes]))
    acceleration = None if recording.acceleration is None else loaded(recording.acceleration)
    facts = {
        "unit": unit,
        "fs": ppg.fs,
        "duration_s": ppg.duration_s,
        "ppg": signal_digest(ppg),
        "acceleration": acceleration and [signal_digest(acceleration), acceleration.fs],
        "clock_s": reference.start and _seconds(reference.start),
        "n_samples": n_samples,
        "dropped": {reason: int(count) for reason, count in dropped.items()},
        "notes": notes,
    }
    return Cached(facts, take(samples, thinned(n_samples, cutting.max_samples, unit)))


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
