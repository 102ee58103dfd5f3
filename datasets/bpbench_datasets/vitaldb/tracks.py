"""The waveforms of a VitalDB case, from the API's CSV files or from a .vital file."""

import gzip
import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import IO

import numpy as np

from bpbench import InputError, Signal
from bpbench_datasets.array_files.variables import damaged, reading

TRACKS = {"ppg": "SNUADC/PLETH", "abp": "SNUADC/ART", "ecg": "SNUADC/ECG_II"}
MAX_HOURS = 48
MAX_SAMPLES = MAX_HOURS * 3600 * 500
MAX_TABLE_BYTES = 200_000_000
MAX_VITAL_BYTES = 4_000_000_000


@contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes] | gzip.GzipFile]:
    """A file's content. Its first bytes say whether it is compressed, since browsers unpack without renaming."""
    with reading(path), path.open("rb") as file:
        magic = file.read(4)
        file.seek(0)
        if not magic:
            raise InputError(f"{path}: is empty. Download it again.")
        if magic.startswith(b"\x1f\x8b"):
            yield gzip.GzipFile(fileobj=file)
        elif magic == b"PK\x03\x04":
            archive = zipfile.ZipFile(file)
            yield archive.open(max(archive.infolist(), key=lambda member: member.file_size))
        else:
            yield file


def table_bytes(path: Path) -> bytes:
    """The content of the case table or the track list."""
    with unpacked(path) as stream:
        content = stream.read(MAX_TABLE_BYTES + 1)
    if len(content) > MAX_TABLE_BYTES:
        raise InputError(f"{path}: holds over {MAX_TABLE_BYTES:,} bytes, far more than any table of VitalDB.")
    return content


def column_names(path: Path) -> list[str]:
    """The names in the first line of a CSV file."""
    with unpacked(path) as stream:
        return [
            name.strip('"')
            for name in stream.readline(4096).decode("utf-8-sig", "replace").strip().split(",")
        ]


def csv_track(path: Path) -> Signal:
    """A waveform as the API gives it: a row for each sample, with a time in only the first two and the last."""
    with reading(path):
        status = path.stat()
    return _signal(*_csv_track(path, status.st_size, status.st_mtime_ns))


def vital_track(path: Path, channel: str) -> Signal:
    """The waveform "ppg", "abp" or "ecg" of a .vital file."""
    with reading(path):
        status = path.stat()
    tracks = _vital_tracks(path, status.st_size, status.st_mtime_ns)
    if channel not in tracks:
        raise InputError(f"it has no track {TRACKS[channel]}")
    return _signal(*tracks[channel])


def check_vital_reader() -> None:
    """Say what to install, if .vital files cannot be read here."""
    if find_spec("vitaldb") is None:
        raise InputError(
            "Reading .vital files needs `pip install vitaldb`, which bpbench's 'vitaldb' extra includes."
        )


def _signal(values: np.ndarray, fs: float) -> Signal:
    return Signal(fs, len(values), lambda start, stop: values[start:stop].astype(float))


@lru_cache(maxsize=3)
def _csv_track(path: Path, *stamp: int) -> tuple[np.ndarray, float]:
    from pyarrow import csv, float32, float64

    names = csv.ReadOptions(column_names=["time", "value"], skip_rows=1, use_threads=False)
    types = csv.ConvertOptions(column_types={"time": float64(), "value": float32()})
    pieces, times, n = [], [], 0
    with unpacked(path) as stream:
        for batch in csv.open_csv(stream, names, convert_options=types):
            pieces.append(batch["value"].to_numpy(zero_copy_only=False))
            times += batch["time"].drop_null()[:4].to_pylist()
            if (n := n + len(batch)) > MAX_SAMPLES:
                raise InputError(
                    f"{path}: has over {MAX_SAMPLES:,} rows, which is {MAX_HOURS} hours at 500 Hz."
                )
    if len(times) > 3 or (len(times) > 1 and not (times[0] == 0 < times[1])):
        raise InputError(
            f"{path}: is not a waveform as VitalDB's API gives it, with a time in only three rows: 0, the "
            "interval and the end. Download it again, or save it as arrays."
        )
    if len(times) < 3 or abs(n * times[1] - times[2]) > 1:
        raise damaged(path, f"its {n:,} rows do not end with the time that they last")
    return np.concatenate(pieces), round(1 / times[1], 3)


@lru_cache(maxsize=1)
def _vital_tracks(path: Path, *stamp: int) -> dict[str, tuple[np.ndarray, float]]:
    from vitaldb import VitalFile

    _check_whole(path)
    # The library prints its errors, and takes an absolute path for a local file.
    with reading(path), redirect_stdout(io.StringIO()) as printed:
        file = VitalFile(str(path.resolve()), list(TRACKS.values()))
        if printed.getvalue():
            raise damaged(path, printed.getvalue())
        waves = {channel: file.trks[name] for channel, name in TRACKS.items() if name in file.trks}
        waves = {channel: track for channel, track in waves.items() if track.recs and track.srate > 0}
        if any((file.dtend - file.dtstart) * track.srate > MAX_SAMPLES for track in waves.values()):
            raise InputError(f"{path}: lasts over {MAX_HOURS} hours at 500 Hz, far longer than any case.")
        return {
            channel: (np.asarray(file.get_track_samples(track.dtname, 1 / track.srate)), float(track.srate))
            for channel, track in waves.items()
        }


def _check_whole(path: Path) -> None:
    """The library would take a truncated file for a short case."""
    with unpacked(path) as stream:
        if not isinstance(stream, gzip.GzipFile) or stream.read(4) != b"VITA":
            raise InputError(f"{path}: is not a .vital file. Download it again.")
        while stream.read(1 << 24):
            if stream.tell() > MAX_VITAL_BYTES:
                raise InputError(f"{path}: holds over {MAX_VITAL_BYTES:,} bytes, far more than any case.")
