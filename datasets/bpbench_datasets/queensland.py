"""The full-data CSV files of the University of Queensland Vital Signs Dataset."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from bpbench import InputError, Recording, Reference, Signal
from bpbench.tables import Table, read_table
from bpbench_datasets.polarity import oriented, polarity_notes

FILE = re.compile(r"uq_vsd_case(\d+)_fulldata_\d+\.csv", re.IGNORECASE)
STEP_MS = 10
FS = 1000 / STEP_MS
MAX_HOURS = 48
TIME = "RelativeTimeMilliseconds"
CUFF = ("NBP (Sys)", "NBP (Dia)", "NBP (Mean)")
LINE = ("ART (Sys)", "ART (Dia)", "ART (Mean)")
VALUES = ("Pleth", "ART", *CUFF, *LINE)
COLUMNS: dict[str, list[str]] = {name: [] for name in (TIME, *VALUES)} | {
    "ART (Dia)": ["ART (Dias)"],
    "NBP (Dia)": ["NBP (Dias)"],
}

Case = dict[str, np.ndarray]


def load(
    path: Path, reference: Literal["auto", "cuff"] = "auto", invert: bool = False
) -> Iterator[Recording]:
    """A recording for each case. `auto` takes the arterial line where there is a usable one, else the cuff."""
    path = path.resolve()
    cases = defaultdict(list)
    for file in [path] if path.is_file() else sorted(path.rglob("*.[cC][sS][vV]")):
        if match := FILE.fullmatch(file.name):
            cases[f"case{int(match[1]):02}"].append(file)
    if not cases:
        raise InputError(
            f"{path}: found no file like uq_vsd_case01_fulldata_01.csv; trend files hold no waveform. Get the "
            "cases from https://outbox.eait.uq.edu.au/uqdliu3/uqvitalsignsdataset/ and unzip them there."
        )
    for name in sorted(cases):
        files = tuple(cases[name])
        ppg, pressures = partial(_ppg, files, invert), partial(_reference, files, reference, invert)
        yield Recording(name, name, ppg, pressures, person=str(int(name.removeprefix("case"))), files=files)


def _ppg(files: tuple[Path, ...], invert: bool) -> Signal:
    return oriented(Signal.of(_case(files)["Pleth"], FS), invert)


def _reference(files: tuple[Path, ...], kind: str, invert: bool) -> Reference:
    ppg = _ppg(files, invert)
    found, source = _best_reference(_case(files), ppg, kind)
    notes = (f"the reference is {source}",) if source else ()
    return replace(found, notes=(*notes, *found.notes, *polarity_notes(ppg, invert)))


def _best_reference(case: Case, ppg: Signal, kind: str) -> tuple[Reference, str]:
    """The reference, and its source where there was a choice."""
    from bpbench import arterial_reference  # slow to import, and a cached run needs none

    if kind == "cuff" or not any(np.isfinite(case[column]).any() for column in ("ART", LINE[0])):
        return _cuff(case), ""
    # The monitor's own figures are no better than its waveform, so they serve only where that is absent.
    with suppress(InputError):
        if np.isfinite(case["ART"]).any():
            return arterial_reference(ppg, Signal.of(case["ART"], FS)), "the arterial waveform"
        return _monitor(case, ppg), "the monitor's arterial figures, which are averaged over several beats"
    return _cuff(case), "the cuff, since the arterial line has no usable beats"


def _cuff(case: Case) -> Reference:
    """One reading for each held value, timed where it first shows."""
    values = np.column_stack([case[column] for column in CUFF])
    rows = np.flatnonzero(np.isfinite(values[:, :2]).all(axis=1))
    if not len(rows):
        raise InputError(f"no cuff reading: {CUFF[0]} and {CUFF[1]} are never filled together")
    # Sys alone shows while the cuff is at work, so what follows is a new reading even if it is the same.
    inflating = np.cumsum(np.isfinite(values[:, 0]) & np.isnan(values[:, 1]))[rows]
    changed = (np.abs(np.diff(values[rows], axis=0)) > 0).any(axis=1) | (np.diff(inflating) >= FS)
    starts = np.flatnonzero(np.append(True, changed))
    # A run of under a second is the three columns changing one after another.
    held = np.diff(starts, append=len(rows)) >= FS
    first = rows[starts[held]]
    # A value that shows as soon as the rows begin, or resume, was measured at some unknown earlier time.
    timed = (first > 0) & case["present"][first - 1]
    reference = _screened(first[timed], values)
    stale = {"cuff value measured outside the files": int((~timed).sum())}
    return replace(reference, dropped={**reference.dropped, **stale})


def _monitor(case: Case, ppg: Signal) -> Reference:
    """The arterial figures on display at each pulse of the PPG."""
    from bpbench.signal import find_beats

    peaks = find_beats(ppg.read(0, ppg.n_samples), FS)["peak"].to_numpy(np.int64)
    values = np.column_stack([case[column] for column in LINE])
    reference = _screened(peaks[np.isfinite(values[peaks, :2]).all(axis=1)], values)
    if reference.readings.empty:
        raise InputError("no usable arterial figures")
    return replace(reference, continuous=True)


def _screened(rows: np.ndarray, values: np.ndarray) -> Reference:
    table = pd.DataFrame(values[rows], columns=["sbp", "dbp", "map"]).assign(time_s=rows / FS)
    sound = table["sbp"].between(40, 280) & table["dbp"].between(20, 180)
    sound &= table["sbp"] - table["dbp"] >= 10
    table["map"] = table["map"].where(table["map"].between(table["dbp"], table["sbp"]))
    return Reference(
        table[sound].reset_index(drop=True), dropped={"impossible pressure": int((~sound).sum())}
    )


def _case(files: tuple[Path, ...]) -> Case:
    try:
        return _read_case(files, tuple((file.stat().st_size, file.stat().st_mtime_ns) for file in files))
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read ({error.strerror}).") from None


@lru_cache(maxsize=1)
def _read_case(files: tuple[Path, ...], stamps: tuple[tuple[int, int], ...]) -> Case:
    """Every column on one 10 ms grid, with NaN where a row or a file is missing, and the mask `present`."""
    pieces = sorted(((file, *_read_file(file)) for file in files), key=lambda piece: piece[1][0])
    origin = pieces[0][1][0]
    size = int(max(steps[-1] for _, steps, _ in pieces) - origin) + 1
    case = {column: np.full(size, np.nan) for column in VALUES} | {"present": np.zeros(size, dtype=bool)}
    for file, steps, values in pieces:
        if case["present"][steps - origin].sum() > FS:
            raise InputError(f"{file}: covers the same time as another file of its case. Remove the copy.")
        case["present"][steps - origin] = True
        for column, found in values.items():
            case[column][steps - origin] = found
    if np.isnan(case["Pleth"]).all():
        raise InputError(f"{files[0]}: the column Pleth is empty in every file of this case")
    return case


def _read_file(file: Path) -> tuple[np.ndarray, Case]:
    """The grid position and the values of each row."""
    table = read_table(file, COLUMNS, required=[TIME, "Pleth"], ragged=True)
    # A download that broke off ends within a row, whose last number may lack digits.
    if len(table) and not table.take(np.array([-1])).text("Pleth")[0]:
        table = table.take(np.arange(len(table) - 1))
    if len(table) < 2:
        raise InputError(f"{file}: has no rows of data. Download it again, or remove it.")
    return _steps(table), {column: table.numbers(column) for column in VALUES if column in table}


def _steps(table: Table) -> np.ndarray:
    steps = np.round(table.numbers(TIME) / STEP_MS)
    sound = (steps >= 0) & (steps <= MAX_HOURS * 3600 * FS) & np.append(True, np.diff(steps) > 0)
    if not sound.all():
        raise InputError(
            f"{table.where(int(sound.argmin()), TIME)}: expected a time after that of the row before, and "
            f"within {MAX_HOURS} hours. Download the file again."
        )
    if (step := np.median(np.diff(steps))) != 1:
        raise InputError(
            f"{table.name}: has a row every {step * STEP_MS:g} ms, not {STEP_MS}. Use the full-data files."
        )
    return steps.astype(np.int64)
