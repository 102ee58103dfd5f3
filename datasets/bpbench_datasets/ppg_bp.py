"""The PPG-BP database (Liang et al. 2018), read in place from its zip file or its unzipped folder."""

import io
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from bpbench import Demographics, InputError, Recording, Reference, Signal, Skipped
from bpbench.tables import read_table
from bpbench_datasets.formats.demographics import DEMOGRAPHIC_COLUMNS, read_demographics
from bpbench_datasets.polarity import oriented, polarity_notes

URL = "https://ndownloader.figshare.com/files/9441097"
SHA256 = "52f6b576d9dd2769fdee5a9bb804ba74d973b49e81958c4a64ae6782f476c43e"
ARCHIVE = "PPG-BP Database.zip"
SHEET = "PPG-BP dataset.xlsx"
SEGMENT = re.compile(r"(\d+)_(\d+)\.txt")
COLUMNS = {
    "subject_ID": [],
    "sbp": ["Systolic Blood Pressure"],
    "dbp": ["Diastolic Blood Pressure"],
    **DEMOGRAPHIC_COLUMNS,
}
FS = 1000.0
SEGMENT_SAMPLES = 2100

# The archive is 1.5 MB and its largest member 30 kB.
MAX_ARCHIVE_BYTES = 100_000_000
MAX_MEMBER_BYTES = 2_000_000
ZIP_ERRORS = (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error)


@dataclass(frozen=True)
class _File:
    """A file on disk, or the `member` of the zip file at `path`."""

    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return f"{self.path}: {self.member}" if self.member else str(self.path)

    def read(self) -> bytes:
        try:
            with _archive(self.path).open(self.member) if self.member else self.path.open("rb") as stream:
                content = stream.read(MAX_MEMBER_BYTES + 1)
        except ZIP_ERRORS as error:
            raise InputError(f"{self}: cannot be read ({error}). Download it again from {URL}.") from error
        if len(content) > MAX_MEMBER_BYTES:
            raise InputError(
                f"{self}: holds over {MAX_MEMBER_BYTES:,} bytes, far more than any file of PPG-BP. "
                f"Download it again from {URL}."
            )
        return content


def load(path: Path, invert: bool = False) -> Iterator[Recording | Skipped]:
    """One recording for each segment file. A subject's three segments share one cuff reading."""
    sheet, segments = _locate(path.resolve())
    people, files_of = _people(sheet), defaultdict(list)
    for (subject, _), file in sorted(segments.items()):
        files_of[subject].append(file)
    for (subject, number), file in sorted(segments.items()):
        name = f"{subject}_{number}"
        if subject not in people:
            yield Skipped(name, f"{SHEET} has no pressures for subject {subject}")
            continue
        sbp, dbp, demographics = people[subject]
        yield Recording(
            name,
            str(subject),
            partial(_ppg, file, invert),
            partial(_reference, file, files_of[subject], sbp, dbp, invert),
            demographics=demographics,
            person=str(subject),
            files=tuple(dict.fromkeys((file.path, sheet.path))),
        )
    for subject in sorted(people.keys() - files_of.keys()):
        yield Skipped(str(subject), f"{SHEET} lists this subject, but there is no segment file")


def fetch(path: Path, url: str = URL) -> None:
    """Download the archive into the folder `path`, unless an intact copy is there."""
    import pooch
    from rich.progress import DownloadColumn

    from bpbench_datasets.download import TIMEOUT_S, PoochProgress, progress_bar

    pooch.get_logger().setLevel("WARNING")
    try:
        with progress_bar(DownloadColumn()) as bar:
            downloader = pooch.HTTPDownloader(progressbar=PoochProgress(bar, ARCHIVE), timeout=TIMEOUT_S)
            pooch.retrieve(url, f"sha256:{SHA256}", fname=ARCHIVE, path=path, downloader=downloader)
    except (OSError, ValueError) as error:
        problem = type(error).__name__ if isinstance(error, OSError) else "its checksum is wrong"
        raise InputError(
            f"PPG-BP could not be downloaded ({problem}). Get it from {url} and save it as {path / ARCHIVE}."
        ) from error


def _locate(path: Path) -> tuple[_File, dict[tuple[int, int], _File]]:
    """The spreadsheet, and the segment files by subject and number. Unzipped files come before a zip."""
    if path.name in ("0_subject", SHEET):
        path = path.parent
    found = [file for depth in ("", "*/", "*/*/", "*/*/*/") for file in sorted(path.glob(depth + SHEET))]
    for sheet in found:
        files = [(file.name, _File(file)) for file in sorted((sheet.parent / "0_subject").glob("*.txt"))]
        if segments := _segments(files):
            return _File(sheet), segments
    zips = [path] if path.is_file() else sorted(path.glob("[!.]*.zip"), key=lambda zip: zip.name != ARCHIVE)
    for archive in zips:
        files = [(PurePosixPath(name).name, _File(archive, name)) for name in _archive(archive).namelist()]
        sheets = [file for name, file in files if name == SHEET]
        if sheets and (segments := _segments(files)):
            return sheets[0], segments
    raise InputError(
        f"{path}: found neither {ARCHIVE!r} nor {SHEET!r} beside a folder '0_subject'. "
        f"Run `bpbench data fetch ppg-bp`, or get the zip file from {URL} and put it there."
    )


def _segments(files: list[tuple[str, _File]]) -> dict[tuple[int, int], _File]:
    # The copies that macOS adds under __MACOSX start with "._", so they do not match.
    return {(int(m[1]), int(m[2])): file for name, file in files if (m := SEGMENT.fullmatch(name))}


def _archive(path: Path) -> zipfile.ZipFile:
    try:
        status = path.stat()
        if status.st_size > MAX_ARCHIVE_BYTES:
            raise InputError(f"{path}: is over {MAX_ARCHIVE_BYTES:,} bytes; PPG-BP is 1.5 MB. See {URL}.")
        return _opened(path, status.st_size, status.st_mtime_ns)
    except ZIP_ERRORS as error:
        raise InputError(
            f"{path}: is not a whole zip file ({error}). Download it again from {URL}."
        ) from error


@lru_cache(maxsize=1)
def _opened(path: Path, *stamp: int) -> zipfile.ZipFile:
    """Held in memory, so that the directory is parsed once and forked workers share no file position."""
    return zipfile.ZipFile(io.BytesIO(path.read_bytes()))


def _people(sheet: _File) -> dict[int, tuple[float, float, Demographics]]:
    """Each subject's systolic and diastolic pressure, and demographics."""
    table = read_table(sheet.read(), COLUMNS, required=list(COLUMNS), name=str(sheet))
    rows = zip(table.numbers("subject_ID"), table.pressures("sbp"), table.pressures("dbp"), strict=True)
    people = {}
    for row, ((subject, sbp, dbp), person) in enumerate(zip(rows, read_demographics(table), strict=True)):
        if subject in people or not subject.is_integer():
            raise InputError(f"{table.where(row, 'subject_ID')}: is empty or repeated. See {URL}.")
        if sbp > dbp > 0:
            people[int(subject)] = float(sbp), float(dbp), person
    return people


def _values(file: _File) -> np.ndarray:
    try:
        values = np.array(file.read().split(), dtype=float)
    except ValueError as error:
        raise InputError(f"{file}: holds text that is not a number. Download it again from {URL}.") from error
    if not len(values) or len(values) % SEGMENT_SAMPLES or not np.isfinite(values).all():
        raise InputError(
            f"{file}: has {np.isfinite(values).sum()} samples where a segment has {SEGMENT_SAMPLES}. "
            f"Download it again from {URL}."
        )
    return values


def _ppg(file: _File, invert: bool) -> Signal:
    values = _values(file)
    # 231_1 and 231_2 are two segments end to end; no beat or filter may cross the join.
    values[SEGMENT_SAMPLES::SEGMENT_SAMPLES] = np.nan
    return oriented(Signal.of(values, FS), invert)


def _reference(file: _File, same_subject: list[_File], sbp: float, dbp: float, invert: bool) -> Reference:
    ppg = _ppg(file, invert)
    end_s = ppg.duration_s
    row = {"time_s": end_s, "sbp": sbp, "dbp": dbp, "start_s": 0.0, "end_s": end_s, "reading": "cuff"}
    notes = polarity_notes(ppg, invert)
    # Two seconds can mislead, so the subject's other segments must agree.
    with suppress(InputError):
        if notes and not all(polarity_notes(_ppg(other, invert), invert) for other in same_subject):
            notes = ()
    return Reference(pd.DataFrame([row]), notes=notes)
