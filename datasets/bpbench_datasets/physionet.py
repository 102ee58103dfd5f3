"""Fetch excerpts of PPG and arterial pressure from PhysioNet's open MIMIC waveforms."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from http.client import HTTPException
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.error import HTTPError
from urllib.request import urlopen

import numpy as np
from rich.progress import MofNCompleteColumn

from bpbench import InputError
from bpbench_datasets.download import TIMEOUT_S, progress_bar
from bpbench_datasets.formats.wfdb_header import MAX_HEADER_BYTES, Header, read_header
from bpbench_datasets.formats.wfdb_record import ABP_NAMES, PPG_NAMES, Part, open_record, read_record
from bpbench_datasets.formats.wfdb_subjects import mimic_subject
from bpbench_datasets.wfdb_folder import check_channels, reference

URL = "https://physionet.org/files/mimic4wdb/0.1.0/"
MAX_MINUTES = 1440
MAX_FILE_BYTES = 1_000_000_000
SHORTEST_EXCERPT_S = 60.0
# FLAC never swells by more than its framing, and its last block must arrive whole.
FLAC_GROWTH, FLAC_SLACK_BYTES = 1.1, 1 << 18
# A line of a RECORDS file. With no dot or colon, it can name nothing outside the database or the folder.
ENTRY = re.compile(r"[-\w]{1,100}(/[-\w]{1,100}){0,5}/?", re.ASCII)
SEGMENT_NAME = re.compile(r"_(\d{4}|layout)$")


class _Unreachable(Exception):
    """The server failed, which unlike a faulty record must stop the download."""


def fetch(path: Path, *, subjects: int = 10, minutes: float = 10.0, url: str = URL) -> None:
    """Keep in `path` the first `subjects` subjects who have `minutes` of PPG with arterial pressure.

    Each is a folder of short records under `path/excerpts`. Subjects who are already there are not fetched
    again. `url` is a database whose RECORDS file lists a folder for each subject.
    """
    if subjects < 1 or not 1 <= minutes <= MAX_MINUTES:
        raise InputError(f"ask for at least 1 subject, and for 1 to {MAX_MINUTES} minutes of each.")
    if not url.startswith(("https://", "http://")):
        raise InputError(f"{url}: is not an http or https address.")
    url, excerpts, n_kept = url.rstrip("/") + "/", path.absolute() / "excerpts", 0
    try:
        with progress_bar(MofNCompleteColumn()) as bar:
            task = bar.add_task("Subjects", total=subjects)
            for folder in _listing(url):
                subject = mimic_subject(Path(folder, "RECORDS"))
                if subject and _keep_subject(f"{url}{folder}/", excerpts / subject, 60 * minutes):
                    n_kept += 1
                    bar.advance(task)
                if n_kept == subjects:
                    return
    except _Unreachable as error:
        raise InputError(
            f"{error}. {n_kept} of {subjects} subjects are in {excerpts}; run the command again to go on, "
            f"or download records from {url} into {path}."
        ) from None
    except OSError as error:
        raise InputError(
            f"{excerpts}: cannot be written ({error.strerror}). Choose another folder."
        ) from None
    raise InputError(
        f"{url} lists only {n_kept} subject(s) with {minutes:g} minutes of PPG and arterial pressure, "
        f"not {subjects}. Those found are in {excerpts}."
    )


def _keep_subject(url: str, target: Path, wanted_s: float) -> bool:
    """Fill `target` with excerpts that last `wanted_s` together, or leave it as it was."""
    if _kept_s(target) >= wanted_s - 1:
        return True
    with TemporaryDirectory() as scratch:
        ready = Path(scratch, "ready")
        ready.mkdir()
        left_s = wanted_s
        for folder, segment in _segments(url, Path(scratch)):
            left_s -= _excerpt(folder, segment, max(left_s, SHORTEST_EXCERPT_S), ready)
            if left_s < 1:
                target.mkdir(parents=True, exist_ok=True)
                # Signal files sort before their headers, so an interruption leaves no header without one.
                for file in sorted(ready.iterdir()):
                    partial = target / f".{file.name}"
                    partial.write_bytes(file.read_bytes())
                    partial.replace(target / file.name)
                return True
    return False


def _kept_s(folder: Path) -> float:
    try:
        return sum(read_record(file).signal(*PPG_NAMES).duration_s for file in folder.glob("[!.]*.hea"))
    except InputError:
        return 0.0


def _segments(url: str, scratch: Path) -> Iterator[tuple[str, Header]]:
    """A subject's segments that last long enough, each with the address of its folder."""
    seen: set[str] = set()
    # Records come before segments that are listed too, since only a record tells when its segments start.
    for entry in sorted(_listing(url), key=lambda entry: bool(SEGMENT_NAME.search(entry))):
        name = entry.rpartition("/")[2]
        folder = url + entry.removesuffix(name)
        record = _header(folder, name, scratch) if folder + name not in seen else None
        if record is None:
            continue
        parts = record.segments or ((name, record.n_frames or 0),)
        fresh = {part for part, _ in parts if folder + part not in seen}
        seen.update(folder + part for part in fresh)
        if record.segments and record.segments[0][1] == 0:
            layout = _header(folder, record.segments[0][0], scratch)
            if layout and not all(open_record(layout).has(*names) for names in (PPG_NAMES, ABP_NAMES)):
                continue
        first = 0
        for part, frames in parts:
            long_enough = part != "~" and frames / record.fs >= SHORTEST_EXCERPT_S
            if (
                long_enough
                and part in fresh
                and (segment := _header(folder, part, scratch))
                and not segment.segments
            ):
                start = record.start and record.start + timedelta(seconds=first / record.fs)
                yield folder, replace(segment, start=start)
            fresh.discard(part)
            first += frames


def _excerpt(url: str, segment: Header, wanted_s: float, ready: Path) -> float:
    """Write the start of a segment as a record in `ready`. Gives its duration, or 0 if it is of no use."""
    record = open_record(segment)
    frames = min(record.n_frames, math.ceil(wanted_s * segment.fs))
    if not frames or not (record.has(*PPG_NAMES) and record.has(*ABP_NAMES)):
        return 0.0
    parts = [replace(record.parts(*names)[0], n_frames=frames) for names in (PPG_NAMES, ABP_NAMES)]
    header = ready / f"{segment.path.stem}_excerpt.hea"
    try:
        for part in {part.file: part for part in parts}.values():
            size = part.channel.offset + FLAC_GROWTH * frames * part.frame_bytes + FLAC_SLACK_BYTES
            _download(url + part.channel.file, part.file, min(int(size), MAX_FILE_BYTES))
        check_channels(record, PPG_NAMES, ABP_NAMES)
        _write(header, parts, segment.start)
        reference(read_record(header), PPG_NAMES, ABP_NAMES)
    except InputError:
        header.unlink(missing_ok=True)
        header.with_suffix(".dat").unlink(missing_ok=True)
        return 0.0
    finally:
        for part in parts:
            part.file.unlink(missing_ok=True)
    return frames / segment.fs


def _write(header: Path, parts: list[Part], start: datetime | None) -> None:
    """Store the parts' own sample values in format 16, whose least value marks a gap."""
    frames, data = parts[0].n_frames, header.with_suffix(".dat")
    clock = f" {start:%H:%M:%S.%f %d/%m/%Y}" if start else ""
    lines, columns = [f"{header.stem} {len(parts)} {parts[0].header.fs} {frames}{clock}"], []
    for part in parts:
        channel, gain = part.channel, part.channel.gain or 200.0
        stored = np.round(part.read(0, frames) * gain + channel.baseline)
        if (np.abs(stored) > 32767).any():
            raise InputError(f"{part.file}: has more than 16 bits")
        column = np.nan_to_num(stored, nan=-32768).astype("<i2")
        columns.append(column.reshape(frames, channel.per_frame))
        lines.append(
            f"{data.name} 16x{channel.per_frame} {gain}({channel.baseline})/{channel.units} 16 0 "
            f"{column[0]} {column.sum(dtype=np.int16)} 0 {channel.name}"
        )
    np.hstack(columns).tofile(data)
    header.write_text("\n".join(lines) + "\n")


def _listing(url: str) -> list[str]:
    with TemporaryDirectory() as scratch:
        file = Path(scratch, "RECORDS")
        found = _download(url + file.name, file, MAX_HEADER_BYTES)
        lines = file.read_text(errors="replace").split() if found else []
    return list(dict.fromkeys(line.rstrip("/") for line in lines if ENTRY.fullmatch(line)))


def _header(url: str, name: str, scratch: Path) -> Header | None:
    file = scratch / f"{name}.hea"
    try:
        return read_header(file) if _download(url + file.name, file, MAX_HEADER_BYTES) else None
    except InputError:
        return None


def _download(url: str, file: Path, max_bytes: int) -> bool:
    """Save the first `max_bytes` at `url`. False if the server has no such file."""
    try:
        with urlopen(url, timeout=TIMEOUT_S) as response:
            promised = min(max_bytes, int(response.headers.get("Content-Length") or 0))
            content = response.read(max_bytes)
    except HTTPError as error:
        if error.code == 404:
            return False
        raise _Unreachable(f"{url} answered with status {error.code}") from None
    except (OSError, HTTPException, ValueError) as error:
        raise _Unreachable(f"{url} could not be reached ({getattr(error, 'reason', error)})") from None
    if len(content) < promised:
        raise _Unreachable(f"the download of {url} broke off")
    file.write_bytes(content)
    return True
