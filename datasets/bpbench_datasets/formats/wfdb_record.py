"""The channels of a WFDB record, as signals that are read piece by piece.

record = read_record(path)            # headers only
ppg = record.signal(*PPG_NAMES)       # NaN in gaps and where a file is missing or cut short
"""

import shutil
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bpbench import InputError, Note, Signal
from bpbench_datasets.formats.wfdb_header import Channel, Header, check_length, plain_text, read_header

PPG_NAMES = ("PLETH", "PPG", "PLETH R", "PLETH L", "PLETHr", "PLETHl")
ABP_NAMES = ("ABP", "ART")
ECG_NAMES = (
    *("II", "MLII", "ECG II", "ECG", "EKG", "I", "III", "ECG I", "ECG1"),
    *("V", "V5", "V1", "AVF", "AVR", "AVL", "MCL", "MCL1"),
)

# Bits that a sample takes on disk, by format; for FLAC, before compression. Format 8 is left out: it stores
# differences, and the wfdb library gets them wrong unless it reads from the first sample.
BITS = {16: 16, 24: 24, 32: 32, 61: 16, 80: 8, 160: 16, 212: 12, 310: 32 / 3, 311: 32 / 3}
FLAC_BITS = {508: 8, 516: 16, 524: 24}
MAX_READ_SAMPLES = 4_000_000


@dataclass(frozen=True)
class Part:
    """One channel of one segment, which covers `n_frames` of the record from `first_frame`."""

    header: Header
    index: int
    first_frame: int
    n_frames: int

    @property
    def channel(self) -> Channel:
        return self.header.channels[self.index]

    @property
    def file(self) -> Path:
        return self.header.path.with_name(self.channel.file)

    @property
    def frame_bytes(self) -> float:
        """The uncompressed size of a frame of this channel's file."""
        bits = (BITS | FLAC_BITS).get(self.channel.format)
        if bits is None:
            raise InputError(
                f"{self.header.path}: storage format {self.channel.format} is not supported. "
                "Convert the record to format 16."
            )
        return bits / 8 * sum(c.per_frame for c in self.header.channels if c.file == self.channel.file)

    def stored_frames(self) -> int:
        """How many of the frames are on disk."""
        frame_bytes = self.frame_bytes
        if not self.file.is_file():
            return 0
        if self.channel.format not in FLAC_BITS:
            stored = int((self.file.stat().st_size - self.channel.offset) / frame_bytes + 1e-6)
            return self.n_frames if stored >= self.n_frames else max(0, stored - self.channel.skew)
        if not self._unreadable(self.n_frames - 1):
            return self.n_frames
        return bisect_left(range(self.n_frames), True, key=self._unreadable)

    def _unreadable(self, frame: int) -> bool:
        try:
            self.read(frame, frame + 1)
        except InputError:
            return True
        return False

    def read(self, start: int, stop: int) -> np.ndarray:
        """The samples of frames `start` to `stop` of the segment, in physical units."""
        import wfdb

        try:
            with self._for_library() as (record_path, index):
                record = wfdb.rdrecord(str(record_path), start, stop, [index], smooth_frames=False)
            size = (stop - start) * self.channel.per_frame
            return record.e_p_signal[0][:size].reshape(size)
        except Exception as error:  # the library raises every kind, and may quote the header
            raise InputError(
                f"{self.file}: cannot be decoded from {start / self.header.fs:.0f} s on, as "
                f"{self.header.path.name} describes it ({type(error).__name__}). Copy both again from their "
                "source."
            ) from None

    @contextmanager
    def _for_library(self) -> Iterator[tuple[Path, int]]:
        """The record and channel to give the wfdb library: its own, or a stand-in with a plainer header."""
        if self.header.plain:
            yield self.header.path.with_suffix(""), self.index
            return
        with TemporaryDirectory() as folder:
            record, name = Path(folder, "record"), self.channel.file
            n_frames = self.header.n_frames or self.n_frames
            record.with_suffix(".hea").write_text(plain_text(self.header, {name: "record.dat"}, n_frames))
            try:
                record.with_suffix(".dat").symlink_to(self.file.absolute())
            except OSError:  # Windows allows links only to some users.
                shutil.copyfile(self.file, record.with_suffix(".dat"))
            yield record, sum(channel.file == name for channel in self.header.channels[: self.index])


@dataclass(frozen=True)
class Record:
    """A single- or multi-segment record. `segments` holds (header, first frame, frames) for those at hand.

    `lost` holds the frames of each segment whose header is missing or unusable.
    """

    header: Header
    n_frames: int
    segments: tuple[tuple[Header, int, int], ...]
    lost: tuple[int, ...] = ()

    @property
    def start(self) -> datetime | None:
        return self.header.start

    @property
    def channels(self) -> tuple[str, ...]:
        """The name of every channel that some segment lists."""
        return tuple(dict.fromkeys(c.name for header, _, _ in self.segments for c in header.channels))

    def has(self, *names: str) -> bool:
        return any(_index(header, names) is not None for header, _, _ in self.segments)

    def ecg_lead(self) -> tuple[str, ...]:
        """The name of one ECG lead, or none: the first of `ECG_NAMES` that is nearly as complete as any."""
        frames = {
            name: sum(part.n_frames for part in self.parts(name)) for name in ECG_NAMES if self.has(name)
        }
        enough = 0.9 * max(frames.values(), default=0)
        return tuple(name for name in ECG_NAMES if frames.get(name) and frames[name] >= enough)[:1]

    def parts(self, *names: str) -> list[Part]:
        """From each segment, the channel with the first of `names` that it has, whatever its case."""
        return [
            Part(header, index, first, frames)
            for header, first, frames in self.segments
            if frames and (index := _index(header, names)) is not None
        ]

    def files(self, *names: str) -> tuple[Path, ...]:
        """The headers, and the signal files at hand of the channels `names` (by default, of all)."""
        headers = [self.header.path, *(header.path for header, _, _ in self.segments)]
        signals = [part.file for name in names or self.channels for part in self.parts(name)]
        return tuple(file for file in dict.fromkeys(headers + signals) if file.is_file())

    def signal(self, *names: str) -> Signal:
        """The channel called by one of `names`, on the time axis of the whole record."""
        parts = self.parts(*names)
        if not parts:
            raise InputError(
                f"{self.header.path}: no samples of a channel {' or '.join(names)}. "
                f"Its channels are: {', '.join(self.channels) or 'none'}."
            )
        per_frame = parts[0].channel.per_frame
        if any(part.channel.per_frame != per_frame for part in parts):
            raise InputError(
                f"{self.header.path}: the rate of {names[0]} changes between segments. Split the record."
            )
        stored = [(part, frames) for part in parts if (frames := part.stored_frames())]
        if not stored:
            raise InputError(f"{parts[0].file}: is missing or holds no readable sample. Copy it again.")
        n_samples = self.n_frames * per_frame
        return Signal(self.header.fs * per_frame, n_samples, partial(_read, stored, per_frame, n_samples))

    def notes(self, *names: str) -> tuple[Note, ...]:
        """What is absent of the channel `names` because files are."""
        absent = [part.n_frames - part.stored_frames() for part in self.parts(*names)]
        counts = {
            "segment headers are missing or damaged": self.lost,
            f"{names[0]} signal files are missing or cut short": tuple(frames for frames in absent if frames),
        }
        return tuple(
            Note(
                f"{what}, and were read as gaps",
                f"{len(frames)} file(s), {sum(frames) / self.header.fs / 60:,.1f} min",
            )
            for what, frames in counts.items()
            if frames
        )


def read_record(path: Path) -> Record:
    """Read the headers of the record at `path`, given with or without `.hea`."""
    path = path.absolute()
    return open_record(read_header(path if path.suffix == ".hea" else path.with_name(path.name + ".hea")))


def open_record(header: Header) -> Record:
    """The record that `header` describes."""
    if "::" in str(header.path):
        raise InputError(f"{header.path}: the wfdb library takes a path with '::' for a URL. Rename it.")
    if not header.segments:
        n_frames = header.n_frames if header.n_frames is not None else _frames_on_disk(header)
        check_length(header.path, header.fs, n_frames)
        return Record(header, n_frames, ((header, 0, n_frames),))
    segments, lost, first = [], [], 0
    for name, frames in header.segments:
        if name != "~":
            if segment := _segment(header, name):
                segments.append((segment, first, min(frames, segment.n_frames or frames)))
            elif frames:
                lost.append(frames)
        first += frames
    return Record(header, first, tuple(segments), tuple(lost))


def _segment(record: Header, name: str) -> Header | None:
    try:
        header = read_header(record.path.with_name(f"{name}.hea"))
    except InputError:
        return None
    return header if header.fs == record.fs and not header.segments else None


def _frames_on_disk(header: Header) -> int:
    """The length of a record whose header leaves it open."""
    part = Part(header, 0, 0, 2**62)
    if not header.channels or part.channel.format not in BITS:
        return 0
    return part.stored_frames()


def _index(header: Header, names: Iterable[str]) -> int | None:
    present = [channel.name.casefold() for channel in header.channels]
    wanted = (name.strip(" ,").casefold() for name in names)
    return next((present.index(name) for name in wanted if name in present), None)


def _read(
    stored: list[tuple[Part, int]], per_frame: int, n_samples: int, start: int, stop: int
) -> np.ndarray:
    start, stop = int(start), int(min(stop, n_samples))
    first, last = start // per_frame, -(-stop // per_frame)
    values = np.full(max(0, last - first) * per_frame, np.nan)
    at = max(0, bisect_right(stored, first, key=lambda item: item[0].first_frame) - 1)
    for part, frames in stored[at:]:
        if part.first_frame >= last:
            break
        # The library decodes every channel of the file, so a wide record is read in short steps.
        step = MAX_READ_SAMPLES // sum(channel.per_frame for channel in part.header.channels)
        end = min(last, part.first_frame + frames)
        for a in range(max(first, part.first_frame), end, step):
            b = min(a + step, end)
            piece = part.read(a - part.first_frame, b - part.first_frame)
            values[(a - first) * per_frame : (b - first) * per_frame] = piece
    return values[start - first * per_frame : stop - first * per_frame]
