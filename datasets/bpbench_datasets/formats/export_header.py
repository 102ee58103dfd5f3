"""What the header of a device's text export says, and how its numbers, times and cells are read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bpbench import InputError
from bpbench.tables import DateOrder, Times, read_table
from bpbench_datasets.formats.clock import moment

# A column that is not a signal has one of these among its names.
TIME, COUNTER, UNUSED = "time", "counter", ""
NUMBER = r"(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
SAMPLE = re.compile(rf"[-+]?{NUMBER}|nan", re.IGNORECASE)
_SECONDS_IN = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6, "min": 60.0}


@dataclass(frozen=True)
class Column:
    """A column's names, of which the first is shown, and its unit."""

    names: tuple[str, ...]
    unit: str = ""


@dataclass(frozen=True)
class Export:
    """What the first `n_lines` of a file say about the rows under them.

    `device` is empty for a bare column of numbers. With `remarks`, a row may end in a comment.
    """

    device: str
    n_lines: int
    delimiter: str
    columns: Sequence[Column]
    rate: float | None = None
    start: Times = field(default_factory=lambda: moment(None))
    remarks: bool = False


def stated_rate(lines: Sequence[str]) -> float | None:
    """The rate in a line such as `# Sampling rate: 125 Hz` or `fs = 125`."""
    name = r"sampl(?:e|ing)[ _]?(?:rate|frequency)|\bfs"
    pattern = rf"(?i)(?:{name})(?:[ _]?[(\[]?hz[)\]]?)?[\s:=,;]+({NUMBER})\s*(k?hz)?[\s,;]*$"
    found = next(filter(None, (re.search(pattern, line[:200]) for line in lines)), None)
    if found is None:
        return None
    return number(found[1]) * (1000 if (found[2] or "").lower() == "khz" else 1)


def number(text: str) -> float:
    """A header's number, with a decimal point or comma."""
    return float(text.replace(",", "."))


def rate_of(interval: str) -> float:
    """The rate for an interval such as `0.5 ms`."""
    value, unit = interval.split()
    return round(1 / (number(value) * _SECONDS_IN[unit]), 6)


def delimiter_of(row: str, choices: str = "\t;,") -> str:
    """The first of `choices` that the row has; a tab if it has one cell."""
    return next((mark for mark in choices if mark in row.strip(" ")), "\t")


def cells_of(row: str, delimiter: str) -> list[str]:
    """A row's cells, without empty ones at its end."""
    return [cell.strip(' "') for cell in row.rstrip(f"{delimiter} ").split(delimiter)]


def clock_time(text: str, date_order: DateOrder | None = None) -> Times:
    """A header's date and time. Where the date is in doubt, its time of day; failing that, no clock."""
    for written in (text, "".join(re.findall(r"\d\d?:\d\d.*", text)[:1])):
        try:
            times = read_table(f"time\n{written}".encode(), {"time": ()}).times("time", date_order=date_order)
        except InputError:
            continue
        if ":" in written and len(times.seconds) == 1 and np.isfinite(times.seconds[0]):
            return times
    return moment(None)
