"""Parse dates, times of day and elapsed times into seconds."""

import re
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bpbench.tables.header import name_key
from bpbench.tables.numbers import BadValue, mask, without_missing

DateOrder = Literal["dmy", "mdy"]
DAY_S = 86400.0
_SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "microseconds"), 1e-6),
    **dict.fromkeys(("min", "mins", "minutes"), 60.0),
    **dict.fromkeys(("h", "hours"), 3600.0),
    "ns": 1e-9,
}
_EXCEL_1970 = 25569
_MONTHS = (
    "jan janv|feb fev|mar mrz maer|apr avr abr|may mai mei|jun juin|jul juil|aug aou ago|sep|oct okt|nov|"
    "dec dez dic"
)
_CLOCK = (
    r"(?i)^(?:(?P<date>.*?)[ T,_]+)?(?P<h>\d{1,3}):(?P<m>[0-5]\d)"
    r"(?::(?P<s>[0-5]\d|60)(?:[.,_:](?P<f>\d+))?)?[\s\x{202f}\x{a0}]*(?:(?P<half>[ap])\.?m\.?|h|uhr)?"
    r"\s*(?P<zone>Z|(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?|UTC|GMT)?$"
)
_NOT_A_TIME = "is not a date or time. Write it like 2024-03-25 22:10:00 or 22:10:00."


@dataclass(frozen=True, eq=False)
class Times:
    """A column of times, as `Table.times` gives it.

    Parameters
    ----------
    seconds : ndarray
        With NaN where a time is missing.
    kind : {"elapsed", "time-of-day", "local", "utc"}
        What the seconds count from:

        - `elapsed`: the file's own zero;
        - `time-of-day`: midnight of a day that is not named, so they fall back at the next midnight;
        - `local`: 1970-01-01 00:00 on the wall clock;
        - `utc`: the same in UTC.
    utc_offset_s : float, optional
        The offset from UTC that the first row states. Unix times have none.

    Examples
    --------
    >>> from bpbench.tables import read_table
    >>> read_table(b"time\\n1970-01-01T02:00+01:00", {"time": []}).times("time")
    Times(seconds=array([3600.]), kind='utc', utc_offset_s=3600.0)
    """

    seconds: np.ndarray
    kind: Literal["elapsed", "time-of-day", "local", "utc"]
    utc_offset_s: float | None = None


def from_numbers(values: np.ndarray, unit: str, dated: bool) -> Times:
    """Elapsed times, Unix times or Excel's serial days. `dated` says that the header speaks of a date."""
    known = values[np.isfinite(values)]
    scale = _SECONDS_IN.get(name_key(unit))
    if not known.size:
        return Times(values, "elapsed")
    low, high = known.min(), known.max()
    for tick in (scale,) if scale else (1.0, 1e-3, 1e-6, 1e-9):
        if 6e8 < low * tick <= high * tick < 4.2e9:
            return Times(values * tick, "utc")
    serial = dated or (high - low < 90 and (known % 1 != 0).any())
    if scale is None and serial and _EXCEL_1970 < low <= high < 73050:
        return Times(np.round((values - _EXCEL_1970) * DAY_S, 3), "local")
    return Times(values * (scale or 1.0), "elapsed")


def from_text(cells: pa.ChunkedArray, order: DateOrder | None, near: float | None) -> Times:
    """Dates with times, or times of day."""
    cells = without_missing(cells)
    if (quick := _from_iso(cells)) is not None:
        return quick
    present = mask(pc.is_valid(cells))
    # Spreadsheets leave the time off a date at midnight.
    cells = pc.if_else(pc.match_substring(cells, ":"), cells, pc.binary_join_element_wise(cells, "0:00", " "))
    parts = pc.extract_regex(cells, _CLOCK)
    if (bad := present & mask(pc.is_null(parts))).any():
        raise BadValue(bad, _NOT_A_TIME)

    def number(field: str, prefix: str = "0") -> np.ndarray:
        digits = pc.binary_join_element_wise(prefix, pc.struct_field(parts, field), "")
        return pc.cast(digits, pa.float64()).to_numpy()

    def distinct(field: str) -> tuple[list[str], np.ndarray]:
        coded = pc.fill_null(pc.struct_field(parts, field), "").combine_chunks().dictionary_encode()
        return coded.dictionary.to_pylist(), coded.indices.to_numpy()

    hours = number("h")
    halves, codes = distinct("half")
    half = np.array([text.lower() for text in halves])[codes]
    dates, date_codes = distinct("date")
    dated = np.array([bool(text) for text in dates])[date_codes]
    if (bad := ((half != "") & (hours > 12)) | (dated & (hours > 24))).any():
        raise BadValue(bad, _NOT_A_TIME)
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "p"))
    seconds = hours * 3600 + number("m") * 60 + number("s") + number("f", "0.")
    if not dated.any():
        return Times(seconds, "time-of-day")
    if (bad := present & ~dated).any():
        raise BadValue(bad, "has no date, though other rows do. Write all rows the same way.")
    seconds += _days(dates, date_codes, order, near)[date_codes] * DAY_S
    zones, codes = distinct("zone")
    if not any(zones):
        return Times(seconds, "local")
    offsets = np.array([_offset_s(zone) for zone in zones])[codes]
    if (bad := present & np.isnan(offsets)).any():
        raise BadValue(bad, "has no UTC offset, though other rows do. Write all rows the same way.")
    return Times(seconds - offsets, "utc", float(offsets[present][0]))


def _from_iso(cells: pa.ChunkedArray) -> Times | None:
    """ISO times by Arrow's own parser, which is twenty times quicker than the pattern; None for others."""
    first = next((cell for cell in cells[:100].to_pylist() if cell), "")
    time_only = first[2:3] == ":"
    if time_only:
        cells = pc.binary_join_element_wise("1970-01-01", cells, " ")
    elif first[4:5] != "-":
        return None
    try:
        stamps = pc.cast(pc.replace_substring(cells, ",", "."), pa.timestamp("us"))
    except pa.ArrowInvalid:
        return None
    micros = pc.cast(stamps, pa.int64()).to_numpy()
    return Times(micros / 1e6, "time-of-day" if time_only else "local")


def _offset_s(zone: str) -> float:
    if not zone:
        return np.nan
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return (-1 if "-" in zone else 1) * (int(digits[:2]) * 3600 + int(digits[2:]) * 60)


def _days(dates: list[str], codes: np.ndarray, order: DateOrder | None, near: float | None) -> np.ndarray:
    """Days since 1970 for each distinct date, in the one order of day and month that suits them all."""
    written = np.array([bool(text) for text in dates])
    orders: list[DateOrder] = [order] if order else ["dmy", "mdy"]
    readings = [np.array([_day(text, each) for text in dates]) for each in orders]
    valid = [days for days in readings if not np.isnan(days[written]).any()]
    if not valid:
        closest = min(readings, key=lambda days: np.isnan(days).sum())
        problem = f"is not a date in the order {order}. Check the date order." if order else _NOT_A_TIME
        raise BadValue((np.isnan(closest) & written)[codes], problem)
    differ = written & (valid[0] != valid[-1])
    # No country writes month.day.year with dots.
    if not differ.any() or all(re.search(r"\d\. ?\d+\. ?\d", dates[k]) for k in np.flatnonzero(differ)):
        return valid[0]
    if near is not None:
        close = [days for days in valid if (abs(days - near // DAY_S) <= 1).any()]
        daily = [days for days in close or valid if (np.diff(np.unique(days[written])) == 1).all()]
        for fitting in (close, daily):
            if len(fitting) == 1:
                return fitting[0]
    raise BadValue(
        differ[codes],
        "is ambiguous: the day or the month may come first. Write dates like 2024-03-25, or in a study "
        "set `date order` to dmy or mdy.",
    )


def _day(text: str, order: DateOrder) -> float:
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    numbers = re.findall(r"\d+", text)
    words = [name_key(word) for word in re.findall(r"[^\W\d_]{3,}", text)]
    months = [
        str(k)
        for word in words
        for k, names in enumerate(_MONTHS.split("|"), 1)
        if word.startswith(tuple(names.split()))
    ]
    if months and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        month = months[-1]
    elif len(numbers) != 3:
        return np.nan
    elif len(numbers[0]) == 4:
        year, month, day = numbers
    else:
        day, month, year = numbers if order == "dmy" else (numbers[1], numbers[0], numbers[2])
    if len(year) == 2:
        year = ("19" if year >= "85" else "20") + year
    try:
        return (date(int(year), int(month), int(day)) - date(1970, 1, 1)).days if len(year) == 4 else np.nan
    except (ValueError, OverflowError):
        return np.nan
