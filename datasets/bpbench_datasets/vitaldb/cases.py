"""Find the files of each VitalDB case, and make a recording of it."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from bpbench import InputError, Recording, Signal, Skipped
from bpbench_datasets.array_files import SUFFIXES, open_variables
from bpbench_datasets.array_files.names import find_groups
from bpbench_datasets.array_files.values import sampling_rate
from bpbench_datasets.array_files.views import Selection
from bpbench_datasets.folders import files_under
from bpbench_datasets.polarity import oriented
from bpbench_datasets.references import from_wave
from bpbench_datasets.vitaldb.tables import TRACK_ID, read_cases, read_tracks
from bpbench_datasets.vitaldb.tracks import TRACKS, check_vital_reader, column_names, csv_track, vital_track

CASE_TABLES = ("cases.csv", "cases.csv.gz", "cases", "clinical_data.csv", "clinical_data.csv.gz")
CSV_SUFFIXES = (".csv", ".csv.gz", ".csv.zip")
CASE_FOLDER = re.compile(r"(?:case(?:id)?[-_ ]?)?(\d{1,6})", re.IGNORECASE)
CASE_FILE = re.compile(rf"{CASE_FOLDER.pattern}[-_.]", re.IGNORECASE)
# What the recorder writes where it had no sample.
FILLERS = {"ppg": -198.25, "abp": -495.626, "ecg": -4.95626}

Waves = dict[str, Callable[[], Signal]]


def load(path: Path, fs: float | None = None, invert: bool = False) -> Iterator[Recording | Skipped]:
    """A recording for each case under `path`, named by its `caseid`. Its subject is the `subjectid`.

    `fs` is the rate in Hz of arrays that do not state one.
    """
    path = path.resolve()
    table = _case_table(path)
    patients = read_cases(table)
    files, unplaced = _files_by_case(path, table)
    if not files and not unplaced:
        raise InputError(
            f"{path}: found no signals. They should be named by case, like 13.vital, 13.npz or 13/pleth.csv. "
            "`bpbench data fetch vitaldb` downloads some."
        )
    yield from unplaced
    for case, own in sorted(files.items()):
        if own[0].suffix.lower() == ".vital":
            check_vital_reader()
        try:
            if case not in patients:
                raise InputError(f"{table.name} does not list this case")
            waves = _waves(own, fs)
        except InputError as error:
            yield Skipped(str(case), str(error))
            continue
        waves = {channel: partial(_prepared, wave, channel, invert) for channel, wave in waves.items()}
        subject, demographics = patients[case]
        yield Recording(
            str(case),
            str(subject),
            waves["ppg"],
            partial(from_wave, waves["ppg"], waves["abp"], invert),
            demographics=demographics,
            channels={"ecg": waves["ecg"]} if "ecg" in waves else {},
            person=str(subject),
            files=(*own, table),
        )


def _case_table(path: Path) -> Path:
    folder = path if path.is_dir() else path.parent
    for table in (each / name for each in (folder, *folder.parents[:2]) for name in CASE_TABLES):
        if table.is_file():
            return table
    raise InputError(
        f"{folder}: has no case table, which says who each case belongs to. Put PhysioNet's clinical_data.csv "
        "there, or save https://api.vitaldb.net/cases as cases.csv."
    )


def _files_by_case(path: Path, table: Path) -> tuple[dict[int, list[Path]], list[Skipped]]:
    """Each case's files in the first form that it has: .vital, CSV or arrays. Also the files of no case."""
    tracks = [file for file in files_under(path, CSV_SUFFIXES) if _may_be_wave(file)]
    listed = _cases_by_track(table.parent) if any(TRACK_ID.search(file.name) for file in tracks) else {}
    found: dict[int, list[Path]] = {}
    unplaced = []
    for form in (files_under(path, (".vital",)), tracks, files_under(path, SUFFIXES)):
        files = defaultdict(list)
        for file in form:
            try:
                files[_case_of(file, table.parent, listed)].append(file)
            except InputError as error:
                unplaced.append(Skipped(str(file.relative_to(table.parent)), str(error)))
        found = files | found
    return found, unplaced


def _case_of(file: Path, root: Path, listed: dict[str, int]) -> int:
    """The case that a file's track id, its name or its folder stands for."""
    track = TRACK_ID.search(file.name)
    if track and track[0] in listed:
        return listed[track[0]]
    in_folder = CASE_FOLDER.fullmatch(file.parent.name) if file.parent != root else None
    cases = sorted({int(match[1]) for match in (CASE_FILE.match(file.name), in_folder) if match})
    if len(cases) > 1:
        raise InputError(f"it could be of case {cases[0]} or {cases[1]}. Rename it or its folder.")
    if not cases:
        raise InputError(
            "its case is not known. Name it or its folder by the caseid, or add the list trks.csv."
        )
    return cases[0]


def _cases_by_track(folder: Path) -> dict[str, int]:
    """The case of each track id, from any track list in `folder`."""
    files = [file for file in sorted(folder.glob("[!.]*")) if file.name.endswith((*CSV_SUFFIXES, "trks"))]
    lists = [file for file in files if not TRACK_ID.search(file.name) and "tid" in column_names(file)]
    return {
        track: case for file in lists for case, own in read_tracks(file).items() for track in own.values()
    }


def _channel(file: Path) -> str | None:
    """Which of our channels a track's CSV file holds."""
    name = column_names(file)[-1]
    return next((channel for channel, track in TRACKS.items() if track == name), None)


def _may_be_wave(file: Path) -> bool:
    try:
        return _channel(file) is not None
    except InputError:
        return True


def _waves(files: list[Path], fs: float | None) -> Waves:
    """The one source of each channel among a case's files."""
    sources = defaultdict(list)
    for file in files:
        for channel, wave in _waves_in(file, fs).items():
            sources[channel].append((file, wave))
    for channel, found in sources.items():
        if len(found) > 1:
            raise InputError(f"{found[0][0]} and {found[1][0]} both hold its {channel}. Keep one.")
    for channel in ("ppg", "abp"):
        if channel not in sources:
            raise InputError(f"it has no track {TRACKS[channel]}, nor an array named {channel}")
    return {channel: found[0][1] for channel, found in sources.items()}


def _waves_in(file: Path, fs: float | None) -> Waves:
    if file.suffix.lower() == ".vital":
        return {channel: partial(vital_track, file, channel) for channel in TRACKS}
    if file.name.lower().endswith(CSV_SUFFIXES):
        channel = _channel(file)
        return {channel: partial(csv_track, file)} if channel else {}
    group = find_groups(open_variables(file), {}, str(file))[0]
    views = {channel: group.views[channel] for channel in TRACKS if channel in group.views}
    if any(len(view.shape) != 1 or view.has_cells for view in views.values()):
        raise group.error("a case's signals should be vectors. For segments, use --dataset arrays.")
    if len({view.shape for view in views.values()}) > 1:
        raise group.error("its signals differ in length, so they cannot share one rate and start.")
    rate = sampling_rate(group, fs)
    return {channel: Selection(view, rate).signal for channel, view in views.items()}


def _prepared(wave: Callable[[], Signal], channel: str, invert: bool) -> Signal:
    """The wave with gaps for its filler samples. Only a PPG is inverted."""
    signal, filler = wave(), FILLERS[channel]

    def read(start: int, stop: int) -> np.ndarray:
        values = signal.read(start, stop)
        return np.where(np.abs(values - filler) < 1e-5 * abs(filler), np.nan, values)

    return oriented(Signal(signal.fs, signal.n_samples, read), invert and channel == "ppg")
