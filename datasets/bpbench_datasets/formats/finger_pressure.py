"""What is particular to Finapres devices: NOVA's files, status markers, and Physiocal."""

import re
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from bpbench import InputError, Note
from bpbench.tables import MissingColumns, Table, read_table
from bpbench_datasets.formats.cuff import COLUMNS, pressures

# One calibration takes a few beats. A longer stretch from ON to OFF only says that the feature was enabled.
MAX_CALIBRATION_S = 60.0
# NOVA's file of systolic pressures, or of a pressure wave.
_NOVA = re.compile(r"(?P<prefix>.*?)(?:(?P<site>re|fi)SYS|reBAP|fiAP)(?P<suffix>\.\w+)", re.IGNORECASE)
_STAMP = re.compile(r"(\d{4})-(\d\d)-(\d\d)_(\d\d)[-._]?(\d\d)[-._]?(\d\d)")
_PHYSIOCAL = re.compile(r"physiocal\W*(on|off)\b[\s,;]*", re.IGNORECASE)
# What a device writes among the user's markers: its calibrations, cuffs and height sensor, key presses,
# and readings such as 139/76.
_STATUS = re.compile(
    r"physiocal|bracal|armcuff|rtf\b|hcu\b|return.to.flow"
    r"|(arm cuff|level cal\w*|height\b[\w ]*|(finger ?)?cuff|error|warning|key)\s*[:=]"
    r"|height (null|correction|sensor)|(finger )?cuff switch|finger switch"
    r"|user marker\b|marker\W*\d*$|(mark |event )?key\W*\d*$|.*\b(key|button) ?press"
    r"|.*\b([7-9]\d|[12]\d\d) ?/ ?([3-9]\d|1[0-5]\d)\b(?!\s*(?!mmhg)[a-z])",
    re.IGNORECASE,
)


def nova_files(path: Path) -> dict[str, Path]:
    """The files of the NOVA export whose systolic or wave file is `path`, by content; empty for any other."""
    found = _NOVA.fullmatch(path.name)
    if not found:
        return {}
    prefix, site, suffix = found.groups()
    names = {"markers": [f"{prefix}Markers", "Markers"], "physiocal": [f"{prefix}PhysioCalActive"]}
    if site:
        names |= {"dbp": [f"{prefix}{site}DIA"], "map": [f"{prefix}{site}MAP"]}
    files = {"sbp" if site else "wave": path}
    for content, stems in names.items():
        candidates = (path.with_name(stem + suffix) for stem in stems)
        if file := next((file for file in candidates if file.is_file()), None):
            files[content] = file
    return files


def nova_start(path: Path) -> datetime | None:
    """When the export starts, which only its files' names tell."""
    found = _STAMP.search(path.name)
    try:
        return datetime.strptime("".join(found.groups()), "%Y%m%d%H%M%S") if found else None
    except ValueError:
        return None


def is_nova(path: Path) -> bool:
    """Whether the name is that of NOVA's pressures: in a file for each signal, or in its `Basic Nova` table."""
    return bool(_NOVA.fullmatch(path.name)) or path.stem.lower().endswith("basic nova")


def read_nova(files: dict[str, Path]) -> Table:
    """One table of `time`, `sbp`, `dbp` and perhaps `map`, joined on the time."""
    if "dbp" not in files:
        raise InputError(
            f"{files['sbp']}: no file of the same name with DIA for SYS is beside it. Export it."
        )
    joined = pd.DataFrame()
    for column in ("sbp", "dbp", "map"):
        if column not in files:
            continue
        table = _nova_signal(files[column], column)
        part = pd.DataFrame({"time (s)": table.times("time").seconds, column: pressures(table, column)})
        if column == "sbp":
            joined, lines = part, table.lines
        else:
            joined = joined.merge(part.drop_duplicates("time (s)"), on="time (s)", how="left")
    return read_table(joined, COLUMNS, name=str(files["sbp"]), lines=lines.tolist())


def nova_markers(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The markers' seconds from the start of the export, and their texts."""
    try:
        table = read_table(path, {"time": (), "label": ("marker",)}, ["time", "label"], ragged=True)
    except MissingColumns:
        return np.empty(0), np.empty(0, dtype=object)
    return table.times("time").seconds, table.text("label")


def nova_physiocal(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Seconds from the start of the export, and at each a flag that is 1 while Physiocal is active."""
    table = _nova_signal(path, "physiocal")
    return table.times("time").seconds, table.numbers("physiocal")


def _nova_signal(path: Path, column: str) -> Table:
    return read_table(path, {"time": (), column: COLUMNS[column]}, ["time", column])


def without_status(marker: str) -> str:
    """What the user wrote in a marker, without what the device did."""
    marker = _PHYSIOCAL.sub("", marker).strip()
    parts = [part.strip() for part in re.split("[,;]", marker[:500])]
    if not any(map(_STATUS.match, parts)):
        return marker
    # A status may itself hold a comma, with a figure after it: `BraCal: 120/75, -3`.
    return ", ".join(part for part in parts if not _STATUS.match(part) and re.search(r"[^\W\d]{3}", part))


def flagged(time_s: np.ndarray, flag_s: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """The times at which the latest of the flags is set."""
    known = np.isfinite(flag_s) & np.isfinite(flags)
    order = np.argsort(flag_s[known], kind="stable")
    n_before = np.searchsorted(flag_s[known][order], time_s + 1e-3)
    return np.append(False, flags[known][order] != 0)[n_before] & np.isfinite(time_s)


def calibrating(beats: pd.DataFrame, marker_s: np.ndarray, markers: np.ndarray) -> np.ndarray:
    """The beats, in time order, in which the markers show that the device calibrated itself."""
    time_s, held = beats["time_s"].to_numpy(), _held(beats)
    result = np.zeros(len(beats), dtype=bool)
    switches = sorted(
        (second, state.lower() == "off")
        for second, text in zip(marker_s, markers, strict=True)
        for state in _PHYSIOCAL.findall(text)
        if np.isfinite(second)
    )
    # If it is first switched off, it was enabled from the start.
    on = -np.inf if switches and switches[0][1] else None
    for second, off in [*switches, (np.inf, True)]:
        if not off and on is None:
            on = second
        elif off and on is not None:
            inside = (time_s >= on) & (time_s <= second)
            brief = np.isfinite(on) and min(second, time_s.max(initial=on)) - on <= MAX_CALIBRATION_S
            result |= inside if brief else inside & held
            on = None
    return result


def held_notes(beats: pd.DataFrame) -> tuple[Note, ...]:
    """A note if beats repeat as they do during Physiocal: in short runs, more often than singly."""
    edges = np.flatnonzero(np.diff(_held(beats), prepend=False, append=False))
    lengths = edges[1::2] - edges[::2]
    runs = lengths[(lengths >= 2) & (lengths <= 5)]
    if len(runs) < max(3, (lengths == 1).sum()) or lengths.sum() > len(beats) / 3:
        return ()
    summary = (
        "runs of beats repeat one pressure, as during Physiocal, and were kept since nothing marks them. "
        "To drop them, write `Physiocal ON` in the first row's marker"
    )
    return (Note(summary, f"{runs.sum()} of {len(beats)} beats"),)


def _held(beats: pd.DataFrame) -> np.ndarray:
    """The beats that repeat the SBP and DBP of the beat before."""
    return (beats[["sbp", "dbp"]].diff() == 0).all(axis=1).to_numpy()
