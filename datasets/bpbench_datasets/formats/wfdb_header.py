"""Parse WFDB headers, as specified in header(5) of the WFDB Applications Guide.

The wfdb library is slow to import and passes over what it cannot parse, so that a damaged line yields a
wrong gain in silence. Headers are therefore checked here first. Messages never quote a header, whose text may
name the patient.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from bpbench import InputError

MAX_HEADER_BYTES = 10_000_000
MAX_FRAME_SAMPLES = 4096
MIN_RATE_HZ, MAX_RATE_HZ = 1e-6, 100_000
MAX_DAYS = 90
MAX_FRAMES = 2_000_000_000

# Names hold no slash or colon, so none can leave the record's folder or be taken for a URL.
NAME = r"[-\w]{1,200}"
DECIMAL = r"(?:\d{1,20}(?:\.\d{0,30})?|\.\d{1,30})"
NUMBER = rf"[-+]?{DECIMAL}(?:[eE][-+]?\d{{1,2}})?"
RECORD_LINE = re.compile(
    rf"{NAME}(?:/(?P<segments>\d{{1,9}}))?\s+(?P<signals>\d{{1,9}})"
    rf"(?:\s+(?P<fs>{NUMBER})(?:/{NUMBER}(?:\({NUMBER}\))?)?"
    r"(?:\s+(?P<frames>\d{1,18})(?:\s+(?P<time>[\d:.]+)(?:\s+(?P<date>[\d/]+))?)?)?)?"
)
SIGNAL_LINE = re.compile(
    rf"(?P<file>~|{NAME}(?:\.[-\w]{{1,40}}){{0,4}})\s+(?P<format>\d{{1,3}})"
    r"(?:x(?P<per_frame>[1-9]\d{0,8}))?(?::(?P<skew>\d{1,6}))?(?:\+(?P<offset>\d{1,12}))?"
    rf"(?:\s+(?P<gain>{NUMBER})(?:\((?P<baseline>-?\d{{1,15}})\))?(?:/(?P<units>\S*))?"
    r"(?:\s+\d+(?:\s+(?P<zero>-?\d{1,15})(?:\s+-?\d+(?:\s+-?\d+(?:\s+\d+(?:\s+(?P<name>.*))?)?)?)?)?)?)?"
)
SEGMENT_LINE = re.compile(rf"(?P<name>~|{NAME})\s+(?P<frames>\d{{1,18}})")


@dataclass(frozen=True)
class Channel:
    """One signal line. A value in `units` is (stored value - baseline) / gain; a gain of 0 is unknown."""

    name: str
    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: int
    units: str


@dataclass(frozen=True)
class Header:
    """A record lists either `channels` or `segments` (name and frames). `fs` is in frames a second.

    `n_frames` is None if the header leaves the length open. `start` needs a date and `time_of_day_s` none.
    `plain` is false for a valid header that the wfdb library would misread or refuse.
    """

    path: Path
    fs: float
    n_frames: int | None
    start: datetime | None
    channels: tuple[Channel, ...]
    segments: tuple[tuple[str, int], ...]
    comments: tuple[str, ...]
    time_of_day_s: float | None
    plain: bool


def read_header(path: Path) -> Header:
    """Parse and check the `.hea` file at `path`."""
    lines, comments = _lines(path)
    record = _match(RECORD_LINE, path, *lines[0], "record")
    expected = int(record["segments"] or record["signals"])
    kind = "segment" if record["segments"] else "signal"
    if len(lines) - 1 != expected:
        raise _damaged(path, f"announces {expected:,} {kind}s but lists {len(lines) - 1:,}")
    rows = [
        _match(SEGMENT_LINE if record["segments"] else SIGNAL_LINE, path, *row, kind) for row in lines[1:]
    ]
    fs = float(record["fs"] or 250)
    n_frames = int(record["frames"] or 0) or None
    channels: tuple[Channel, ...] = ()
    segments: tuple[tuple[str, int], ...] = ()
    if record["segments"]:
        segments = tuple((row["name"], int(row["frames"])) for row in rows)
        total = sum(frames for _, frames in segments)
        if n_frames not in (None, total):
            raise _damaged(path, f"announces {n_frames:,} frames but its segments hold {total:,}")
        n_frames = total
    else:
        channels = tuple(map(_channel, rows))
    _check_limits(path, fs, n_frames or 0, channels)
    time = _time_of_day(record["time"] or "")
    start = _start(record["date"] or "", time)
    plain = bool(n_frames and not segments and _is_plain(record, rows, time, start))
    time_of_day_s = None if time is None else time.total_seconds()
    return Header(path, fs, n_frames, start, channels, segments, comments, time_of_day_s, plain)


def plain_text(header: Header, files: Mapping[str, str], n_frames: int) -> str:
    """A header that the wfdb library reads rightly, for the signals in `files`, which renames each file."""
    channels = [channel for channel in header.channels if channel.file in files]
    lines = [f"record {len(channels)} 250 {n_frames}"]  # The rate plays no part in decoding.
    for each in channels:
        layout = f"{each.format}x{each.per_frame}:{each.skew}+{each.offset}"
        lines.append(
            f"{files[each.file]} {layout} {each.gain!r}({each.baseline})/NU 0 0 0 0 0 signal{len(lines)}"
        )
    return "\n".join(lines) + "\n"


def _is_plain(
    record: re.Match[str], signals: list[re.Match[str]], time: timedelta | None, start: datetime | None
) -> bool:
    """Whether every field is written in a way that the wfdb library knows."""
    rates = record.string[record.start("fs") : record.start("frames")]
    if re.search("[eE+]", rates) or (record["time"] and time is None) or (record["date"] and start is None):
        return False
    return not any(
        re.search(r"E|^\+", line["gain"] or "")
        or re.search(r"[^\w^?%/-]", line["units"] or "")
        or not re.fullmatch(r"~|[-\w]+(\.\w+)?", line["file"])
        for line in signals
    )


def _lines(path: Path) -> tuple[list[tuple[int, str]], tuple[str, ...]]:
    """The numbered lines that are not comments, and the comments."""
    try:
        if path.stat().st_size > MAX_HEADER_BYTES or not path.is_file():
            raise _damaged(path, f"is not a text file of at most {MAX_HEADER_BYTES:,} bytes")
        text = path.read_bytes().decode("ascii", errors="ignore")  # as the wfdb library decodes it
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    numbered = [(number, line.strip()) for number, line in enumerate(text.splitlines(), 1) if line.strip()]
    lines = [(number, line) for number, line in numbered if not line.startswith("#")]
    if not lines:
        raise _damaged(path, "has no record line")
    return lines, tuple(line.lstrip("# ") for _, line in numbered if line.startswith("#"))


def _match(pattern: re.Pattern[str], path: Path, number: int, line: str, kind: str) -> re.Match[str]:
    match = pattern.fullmatch(line)
    if not match:
        raise _damaged(path, f"line {number} is not a WFDB {kind} line")
    return match


def _channel(row: re.Match[str]) -> Channel:
    return Channel(
        name=(row["name"] or "").strip(" ,"),
        file=row["file"],
        format=int(row["format"]),
        per_frame=int(row["per_frame"] or 1),
        skew=int(row["skew"] or 0),
        offset=int(row["offset"] or 0),
        gain=float(row["gain"] or 0),
        baseline=int(row["baseline"] or row["zero"] or 0),
        units=row["units"] or "mV",
    )


def _check_limits(path: Path, fs: float, n_frames: int, channels: tuple[Channel, ...]) -> None:
    rate = fs * max((channel.per_frame for channel in channels), default=1)
    if not MIN_RATE_HZ <= rate <= MAX_RATE_HZ:
        raise _damaged(
            path, f"gives a rate of {rate:g} Hz, and the limits are {MIN_RATE_HZ:f} and {MAX_RATE_HZ:,}"
        )
    if (size := sum(channel.per_frame for channel in channels)) > MAX_FRAME_SAMPLES:
        raise _damaged(path, f"gives {size:,} samples a frame, and the limit is {MAX_FRAME_SAMPLES:,}")
    check_length(path, fs, n_frames)


def check_length(path: Path, fs: float, n_frames: int) -> None:
    """Refuse a record that is too long."""
    if (days := n_frames / fs / 86400) > MAX_DAYS:
        raise _damaged(path, f"gives a duration of {days:,.0f} days, and the limit is {MAX_DAYS}")
    if n_frames > MAX_FRAMES:
        raise _damaged(path, f"gives {n_frames:,} frames, and the limit is {MAX_FRAMES:,}")


def _time_of_day(text: str) -> timedelta | None:
    """The base time since midnight, if it is a valid one."""
    for layout in ("%H:%M:%S.%f", "%H:%M:%S", "%M:%S.%f", "%M:%S"):
        try:
            return datetime.strptime(text, layout) - datetime(1900, 1, 1)
        except ValueError:
            continue
    return None


def _start(date: str, time: timedelta | None) -> datetime | None:
    """The first sample's clock time, where the header gives both a valid date and a time."""
    try:
        return None if time is None else datetime.strptime(date, "%d/%m/%Y") + time
    except ValueError:
        return None


def _damaged(path: Path, problem: str) -> InputError:
    return InputError(f"{path}: {problem}. Correct the header, or copy it again from its source.")
