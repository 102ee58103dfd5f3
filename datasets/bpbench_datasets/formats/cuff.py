"""Read tables of pressures: ambulatory cuff exports, and what beat-to-beat exports share with them."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bpbench import InputError
from bpbench.tables import MissingColumns, Table, Times, read_table, read_text
from bpbench_datasets.formats.clock import DAY_S, STEP_BACK_S, Clock
from bpbench_datasets.formats.labels import DATE_NAMES, TIME_NAMES, read_named

OWNER_COLUMNS = {"subject": ("subject id", "participant", "id"), "visit": ()}
COLUMNS = {
    "sbp": (
        *("sys", "syst", "systole", "systolic", "systolic pressure", "systolic bp"),
        "systolic blood pressure",
        *("systolisch", "systolique", "pas", "resys", "fisys"),
    ),
    "dbp": (
        *("dia", "diast", "diastole", "diastolic", "diastolic pressure", "diastolic bp", "dias"),
        *("diastolic blood pressure", "diastolisch", "diastolique", "pad", "redia", "fidia"),
    ),
    "map": ("mean pressure", "mean arterial pressure", "mbp", "mad", "pam", "remap", "fimap"),
    "time": TIME_NAMES,
    "date": DATE_NAMES,
    "hour": (),
    "minute": (),
    "wake": ("awake",),
    "phase": (),
    "error": ("error code", "fehler", "fehlercode"),
    "marker": ("markers",),
    "physiocal": ("physiocal active",),
    **OWNER_COLUMNS,
}
_SPACELABS = ("hour", "minute", "sbp", "map", "dbp", "pulse", "error")


def read_pressures(path: Path, chosen: Mapping[str, str]) -> Table:
    """A table with `sbp`, `dbp` and those of `COLUMNS` that it has."""
    try:
        return read_named(path, COLUMNS, ["sbp", "dbp"], chosen)
    except MissingColumns as error:
        table = _spacelabs(path)
        if table is None:
            raise InputError(f"{error} Or give their names under `columns` in study.csv.") from None
        return table


def _spacelabs(path: Path) -> Table | None:
    """A Spacelabs text export, which has no header; None for any other file."""
    rows = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        cells = [cell.strip(' "') for cell in re.split("[,;\t]", line, maxsplit=7)]
        if len(cells) >= 6 and re.fullmatch(r"([01]?\d|2[0-3]):[0-5]?\d", ":".join(cells[:2])):
            rows[number] = [*cells, ""][:7]
    if not rows:
        return None
    frame = pd.DataFrame(list(rows.values()), columns=_SPACELABS)
    return read_table(frame, COLUMNS, name=str(path), lines=list(rows))


def own_rows(table: Table, subject: str, visit: str) -> Table:
    """The rows of one subject and visit, where a table serves several."""
    for column, wanted in (("subject", subject), ("visit", visit)):
        if column not in table or not wanted:
            continue
        values = table.text(column)
        # A single value may be the device's own code for the person.
        if column == "subject" and (len(set(values)) <= 1 or _numbers_rows(table, wanted)):
            continue
        if wanted not in values:
            raise InputError(
                f"{table.name} has no row whose {table.headers[column]!r} is {wanted!r}. Write it exactly as "
                "study.csv does, with any leading zeros."
            )
        table = table.take(values == wanted)
    return table


def _numbers_rows(table: Table, subject: str) -> bool:
    """Whether a bare `ID` column only counts the rows. In a diary, a row for each person is usual."""
    values = table.text("subject")
    if table.headers["subject"].lower() != "id" or "bedtime" in table or not values[0].isdecimal():
        return False
    counting = list(values) == [str(int(values[0][:18]) + k) for k in range(len(values))]
    if counting and subject in values:
        raise InputError(
            f"{table.name}: its column ID may name subjects or number the rows. Rename it `subject` or `row`."
        )
    return counting


def pressures(table: Table, column: str) -> np.ndarray:
    """A column in mmHg, with NaN where the device wrote nothing, 0, a negative number or a word."""
    values = np.full(len(table), np.nan)
    numeric = np.array([not text[:1].isalpha() for text in table.text(column)], dtype=bool)
    values[numeric] = table.take(numeric).pressures(column)
    return np.where(values > 0, values, np.nan)


def flagged(table: Table) -> np.ndarray:
    """The rows with an error code."""
    if "error" not in table:
        return np.zeros(len(table), dtype=bool)
    codes = table.text("error", missing=True)
    return np.array([not re.fullmatch(r"[0.,]*|ok|no|false", code.lower()) for code in codes], dtype=bool)


def seconds_from_start(table: Table, clock: Clock, offset_s: float) -> np.ndarray:
    """The time of each row, in a table written oldest or newest first."""
    times = _times(table, clock)
    steps = np.diff(times.seconds[np.isfinite(times.seconds)])
    if times.kind == "time-of-day":
        steps = (steps + DAY_S / 2) % DAY_S - DAY_S / 2
    direction = -1 if (steps < 0).sum() > (steps > 0).sum() else 1
    if times.kind == "time-of-day" and (direction * steps < -STEP_BACK_S).any():
        raise InputError(
            f"{table.name}: its times of day are out of order or over 12 hours apart, so their days are "
            "unknown. Put the rows in order, or add a date column."
        )
    oldest_first = replace(times, seconds=times.seconds[::direction])
    return clock.place(oldest_first, table.name, offset_s)[::direction]


def has_times(table: Table) -> bool:
    """Whether the table has a column for the time of day."""
    return "time" in table or "hour" in table


def _times(table: Table, clock: Clock) -> Times:
    if "time" in table:
        return clock.times(table, "time")
    days = clock.times(table, "date") if "date" in table else None
    if "hour" in table and "minute" in table:
        seconds = table.numbers("hour") * 3600 + table.numbers("minute") * 60
        return Times(seconds, "time-of-day") if days is None else Times(days.seconds + seconds, "local")
    if days is not None and (days.seconds % DAY_S > 0).any():
        return days
    raise InputError(f"{table.name} has no column `time`. Name it so, or under `columns` in study.csv.")
