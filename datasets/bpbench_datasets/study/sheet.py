"""Read study.csv, which has a row for each recording of a lab's own study."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import tzinfo
from difflib import get_close_matches
from pathlib import Path
from typing import TypeVar

import numpy as np

from bpbench import Demographics, InputError
from bpbench.tables import DateOrder, Table, Times, name_key, read_table
from bpbench_datasets.formats.clock import MAX_DURATION_S, parse_zone
from bpbench_datasets.formats.demographics import DEMOGRAPHIC_COLUMNS, read_demographics
from bpbench_datasets.formats.timed_signal import MAX_RATE_HZ

T = TypeVar("T")
FORMAT = 1
MIN_RATE_HZ = 20
COLUMNS: dict[str, tuple[str, ...]] = {
    "subject": ("subject id", "participant"),
    "ppg": ("ppg file",),
    "reference": ("reference file",),
    "phases": ("phases file", "phase", "hypnogram", "diary"),
    **DEMOGRAPHIC_COLUMNS,
    "rate": ("sampling rate", "fs"),
    "start": ("start time",),
    "clock offset": ("offset",),
    **dict.fromkeys(("recording", "channel", "phases offset", "acceleration", "invert"), ()),
    **dict.fromkeys(("date order", "time zone", "columns", "visit", "simulated", "format"), ()),
}
REFERENCE_KEYS = ("time", "date", "sbp", "dbp", "map", "wake")
PHASES_KEYS = ("start", "end", "duration", "phase")
SIGNAL_KEYS = ("ppg time", "x", "y", "z", "ecg", "abp")
YES_NO = {
    **dict.fromkeys(("yes", "y", "true", "1", "ja", "wahr", "oui", "vrai"), True),
    **dict.fromkeys(("no", "n", "false", "0", "nein", "falsch", "non", "faux"), False),
}
_ORDERS: dict[str, DateOrder] = {"dmy": "dmy", "mdy": "mdy"}
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "min": 60.0, "minutes": 60.0, "h": 3600.0}
# For each number: its bounds, and the units that a header may give, the default first.
_NUMBERS = {
    "rate": (MIN_RATE_HZ, MAX_RATE_HZ, {"hz": 1.0, "khz": 1000.0}),
    "clock offset": (-MAX_DURATION_S, MAX_DURATION_S, _SECONDS),
    "phases offset": (-MAX_DURATION_S, MAX_DURATION_S, _SECONDS),
}


@dataclass(frozen=True, kw_only=True)
class Row:
    """One recording, with absolute paths. `sheet` is study.csv itself, and `notes` are about it."""

    sheet: Path
    name: str
    subject: str
    ppg: Path
    reference: Path
    phases: Path | None
    acceleration: Path | None
    demographics: Demographics
    channel: str
    invert: bool
    rate: float | None
    start: Times | None
    clock_offset_s: float
    phases_offset_s: float
    date_order: DateOrder | None
    time_zone: tzinfo | None
    columns: Mapping[str, str]
    visit: str
    simulated: bool
    notes: tuple[str, ...]

    def chosen(self, keys: tuple[str, ...]) -> dict[str, str]:
        """The user's own column names, for one kind of file."""
        return {key: name for key, name in self.columns.items() if key in keys}


def read_sheet(path: Path, defaults: Mapping[str, str]) -> list[Row]:
    """The rows of the study in the folder, or the file, `path`. `defaults` fills empty cells, by column."""
    path = path.absolute()
    if path.is_dir():
        found = [file for file in path.iterdir() if re.fullmatch(r"(?i)study\.(csv|tsv|xlsx?)", file.name)]
        if len(found) != 1:
            raise InputError(
                f"{path} must hold one study.csv (or study.xlsx) with the columns subject, ppg, reference "
                f"and phases, and has {len(found)}. `bpbench data simulate` writes an example."
            )
        path = found[0]
    table = read_table(path, COLUMNS, ["subject", "ppg", "reference"], short_rows=True)
    if not len(table):
        raise InputError(f"{path} lists no recording. Add a row for each.")
    notes = (*table.notes, *_unused(table))
    people = read_demographics(table)
    rows = [_Cells(table, index, defaults).row(path, person, notes) for index, person in enumerate(people)]
    recordings = Counter(row.subject for row in rows)
    names: dict[str, int] = {}
    for index, row in enumerate(rows):
        name = row.name or (row.subject if recordings[row.subject] == 1 else _long_name(row, rows))
        if names.setdefault(name, index) != index:
            raise InputError(
                f"{table.where(index)}: recording {name!r} is also on line {table.lines[names[name]]}. "
                "Delete one, or name them apart in a `recording` column."
            )
        rows[index] = replace(row, name=name)
    return rows


def _long_name(row: Row, rows: list[Row]) -> str:
    """A name for one of a subject's several recordings: with its file's name, and its folder's if needed."""
    alike = sum(other.subject == row.subject and other.ppg.stem == row.ppg.stem for other in rows)
    folder = f"{row.ppg.parent.name}-" if alike > 1 else ""
    return f"{row.subject}-{folder}{row.ppg.stem}"


def _unused(table: Table) -> list[str]:
    """A note on the columns that mean nothing here. One that looks like a misspelling is an error."""
    absent = {name_key(column): column for column in COLUMNS if column not in table}
    for header in table.unused:
        if near := get_close_matches(name_key(re.sub(r"[(\[].*", "", header)), absent, n=1, cutoff=0.8):
            raise InputError(
                f"{table.name}: unknown column {header!r}. Did you mean {absent[near[0]]!r}? "
                "If not, rename it."
            )
    if not table.unused:
        return []
    return [f"{Path(table.name).name}: columns not used: {', '.join(table.unused)}."]


class _Cells:
    """One row's cells, each checked as it is read."""

    def __init__(self, table: Table, index: int, defaults: Mapping[str, str]) -> None:
        self.table, self.index, self.defaults = table, index, defaults
        self.one = table.take(np.array([index]))

    def row(self, sheet: Path, person: Demographics, notes: tuple[str, ...]) -> Row:
        if self.text("format") not in ("", str(FORMAT), f"{FORMAT}.0"):
            raise self.error("format", f"is not format {FORMAT}, which this version reads. Upgrade bpbench.")
        subject, ppg, reference = (
            self.one.text("subject")[0],
            self.file("ppg", sheet),
            self.file("reference", sheet),
        )
        if not subject or ppg is None or reference is None:
            raise InputError(
                f"{self.table.where(self.index)}: subject, ppg and reference are all needed. Fill them in, "
                "or delete the row."
            )
        return Row(
            sheet=sheet,
            name=self.text("recording"),
            subject=subject,
            ppg=ppg,
            reference=reference,
            phases=self.file("phases", sheet),
            acceleration=self.file("acceleration", sheet),
            demographics=person,
            channel=self.text("channel"),
            invert=bool(self.choice("invert", YES_NO, "yes or no")),
            rate=self.number("rate"),
            start=self.start(),
            clock_offset_s=self.number("clock offset") or 0.0,
            phases_offset_s=self.number("phases offset") or 0.0,
            date_order=self.choice("date order", _ORDERS, "dmy or mdy"),
            time_zone=self.zone(),
            columns=self.columns(),
            visit=self.text("visit"),
            simulated=bool(self.choice("simulated", YES_NO, "yes or no")),
            notes=notes,
        )

    def text(self, column: str) -> str:
        written = self.one.text(column, missing=True)[0] if column in self.table else ""
        return written or self.defaults.get(column, "")

    def error(self, column: str, problem: str) -> InputError:
        place = self.table.where(self.index, column) if column in self.table else f"The setting {column!r}"
        return InputError(f"{place}: {self.text(column)!r} {problem}")

    def file(self, column: str, sheet: Path) -> Path | None:
        name = self.text(column).replace("\\", "/")
        if len(name.encode()) > 1000 or any(len(part.encode()) > 240 for part in name.split("/")):
            raise InputError(f"{self.table.where(self.index, column)}: too long for a file name. Correct it.")
        return sheet.parent / name if name else None

    def choice(self, column: str, options: Mapping[str, T], remedy: str) -> T | None:
        if self.text(column) and name_key(self.text(column)) not in options:
            raise self.error(column, f"is not understood. Write {remedy}.")
        return options.get(name_key(self.text(column)))

    def number(self, column: str) -> float | None:
        if not self.text(column):
            return None
        low, high, units = _NUMBERS[column]
        default, unit = next(iter(units)), name_key(self.table.units[column])
        if unit and unit not in units:
            raise self.error(column, f"is in an unknown unit. Give it in {default}.")
        value = float(self.table.numbers(column)[self.index]) * units[unit or default]
        if not low <= value <= high:
            raise self.error(
                column, f"is not between {low:,.0f} and {high:,.0f} {default}. Check it and its unit."
            )
        return value

    def start(self) -> Times | None:
        if not self.text("start"):
            return None
        order = self.choice("date order", _ORDERS, "dmy or mdy")
        try:
            start = self.one.times("start", date_order=order)
        except InputError:
            # The other rows may settle the order of day and month.
            dated = np.array([bool(re.search(r"\d[-/]\d", text)) for text in self.table.text("start")])
            if not dated[self.index]:
                raise
            starts = self.table.take(dated).times("start", date_order=order)
            start = replace(starts, seconds=starts.seconds[[dated[: self.index].sum()]])
        if start.kind == "elapsed" or (
            start.kind == "local" and re.fullmatch(r"\d+\D+\d+\D+\d+", self.text("start"))
        ):
            raise self.error("start", "has no time of day. Write it like 2024-03-25 22:10:00 or 22:10:00.")
        return start

    def zone(self) -> tzinfo | None:
        zone = parse_zone(self.text("time zone")) if self.text("time zone") else None
        if self.text("time zone") and zone is None:
            raise self.error("time zone", "is no time zone. Write it like Europe/Berlin or UTC+01:00.")
        return zone

    def columns(self) -> dict[str, str]:
        keys = {name_key(key): key for key in (*REFERENCE_KEYS, *PHASES_KEYS, *SIGNAL_KEYS)}
        pairs = [pair.partition("=") for pair in re.split("[;|]", self.text("columns")) if pair.strip()]
        if any(name_key(key) not in keys or not name_key(name) or "=" in name for key, _, name in pairs):
            raise self.error(
                "columns", f"is not like `sbp=Upper; time=Taken`, with {', '.join(keys.values())}."
            )
        return {keys[name_key(key)]: name.strip() for key, _, name in pairs}
