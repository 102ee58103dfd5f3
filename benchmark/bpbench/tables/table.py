"""A table's cells, converted column by column when they are asked for."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bpbench.errors import InputError
from bpbench.tables.header import name_key
from bpbench.tables.numbers import BadValue, parse_numbers, without_missing
from bpbench.tables.times import DAY_S, DateOrder, Times, from_numbers, from_text


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """The columns that `read_table` found, under the names that were asked for. Rows count from 0.

    Attributes
    ----------
    name : str
        What messages call it.
    lines : ndarray of int
        Each row's line in the file.
    headers, units : mapping of str to str
        Each column's name and unit, as the file has them.
    unused : tuple of str
        The headers of the other columns.
    notes : tuple of str
        What the user should be told about how it was read.

    Examples
    --------
    >>> from bpbench.tables import read_table
    >>> table = read_table(b"SYS (mmHg),pulse\\n120,61", {"sbp": ["sys"]})
    >>> len(table), "sbp" in table, table.units["sbp"], table.unused
    (1, True, 'mmHg', ('pulse',))
    """

    name: str
    _cells: Mapping[str, pa.ChunkedArray]
    lines: np.ndarray
    headers: Mapping[str, str]
    units: Mapping[str, str] = field(default_factory=dict)
    unused: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    _decimal_marks: str = "."
    _line_word: str = "line"

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self._cells

    def where(self, row: int, column: str | None = None) -> str:
        """Name the place of a row or a cell, to start a message with.

        Parameters
        ----------
        row : int
        column : str, optional

        Returns
        -------
        str

        Examples
        --------
        >>> from bpbench.tables import read_table
        >>> read_table(b"SYS\\n120", {"sbp": ["sys"]}, name="cuff.csv").where(0, "sbp")
        "cuff.csv, line 2, column 'SYS'"
        """
        place = f"{self.name}, {self._line_word} {self.lines[row]}"
        return f"{place}, column {self.headers[column]!r}" if column else place

    def take(self, rows: np.ndarray) -> Self:
        """Select rows.

        Parameters
        ----------
        rows : ndarray
            Their positions, or a mask.

        Returns
        -------
        Table

        Examples
        --------
        >>> from bpbench.tables import read_table
        >>> table = read_table(b"id,sbp\\na,120\\nb,131", {"id": [], "sbp": []})
        >>> table.take(table.text("id") == "b").numbers("sbp")
        array([131.])
        """
        positions = np.arange(len(self))[rows]
        cells = {column: values.take(positions) for column, values in self._cells.items()}
        return replace(self, _cells=cells, lines=self.lines[positions])

    def text(self, column: str, *, missing: bool = False) -> np.ndarray:
        """Read a column as text, trimmed but otherwise as written: `007` is not `7`.

        Parameters
        ----------
        column : str
        missing : bool
            Give "" for `NA` and the other spellings of a missing value.

        Returns
        -------
        ndarray of str

        Examples
        --------
        >>> from bpbench.tables import read_table
        >>> read_table(b"id\\n007\\nNA", {"id": []}).text("id", missing=True).tolist()
        ['007', '']
        """
        cells = without_missing(self._cells[column]) if missing else self._cells[column]
        coded = pc.fill_null(cells, "").combine_chunks().dictionary_encode()
        # `="007"` is how exports stop a spreadsheet from dropping the zeros.
        words = [re.sub(r'^="(.*)"$', r"\1", word) for word in coded.dictionary.to_pylist()]
        return np.array(words, dtype=object)[coded.indices.to_numpy()]

    def numbers(self, column: str) -> np.ndarray:
        """Read a column as numbers. Text that is no number and no missing value is an error.

        Parameters
        ----------
        column : str

        Returns
        -------
        ndarray of float
            With NaN for a missing value.

        Examples
        --------
        >>> from bpbench.tables import read_table
        >>> read_table(b"id;age\\na;41,5\\nb;n/a", {"age": []}).numbers("age")
        array([41.5,  nan])
        """
        with self._reporting(column):
            return parse_numbers(self._cells[column], self._decimal_marks)

    def pressures(self, column: str) -> np.ndarray:
        """Read a column as absolute pressures, without screening them. A column in kPa is an error.

        Parameters
        ----------
        column : str

        Returns
        -------
        ndarray of float
            In mmHg, with NaN for a missing value.

        Examples
        --------
        >>> from bpbench.tables import read_table
        >>> read_table(b"id,sbp\\na,120 mmHg", {"sbp": []}).pressures("sbp")
        array([120.])
        """
        with self._reporting(column):
            # No pressure is in the thousands, so either mark is decimal.
            values = parse_numbers(self._cells[column], ".,", unit="mm ?hg")
            positive = values[values > 0]
            unit = name_key(self.units.get(column, ""))
            low = positive.size > 0 and np.median(positive) > 4 and np.quantile(positive, 0.9) < 30
            if positive.size and (unit == "kpa" or (low and unit != "mmhg")):
                raise BadValue(
                    values > 0, "looks like kPa, as does its column. Multiply by 7.50062 to give mmHg."
                )
        return values

    def times(
        self,
        column: str,
        *,
        date: str | None = None,
        date_order: DateOrder | None = None,
        near: float | None = None,
    ) -> Times:
        """Read a column of dates with times, times of day, Unix times, Excel's serial days or elapsed times.

        Parameters
        ----------
        column : str
        date : str, optional
            A column that holds the dates apart. It is ignored if the table lacks it.
        date_order : {"dmy", "mdy"}, optional
            Decides where day and month could be swapped.
        near : float, optional
            Says that the rows come from one recording, made at about this time (seconds since 1970, or NaN
            if unknown). Without `date_order`, the order that puts them there, or on consecutive days, is taken.

        Returns
        -------
        Times

        Examples
        --------
        >>> from bpbench.tables import read_table
        >>> times = read_table(b"time\\n1:30 AM\\n02:00:00", {"time": []}).times("time")
        >>> times.kind, times.seconds.tolist()
        ('time-of-day', [5400.0, 7200.0])
        """
        times = self._times(column, date_order, near)
        if date is None or date not in self or times.kind in ("local", "utc"):
            return times
        days = self._times(date, date_order, near, dated=True)
        if np.isnan(days.seconds).all():
            return times
        if days.kind != "local":
            raise InputError(f"{self.where(0, date)}: expected a date. Write it like 2024-03-25.")
        seconds = times.seconds
        if times.kind == "elapsed":
            if self.units.get(column) or (seconds > 1).any():
                return times
            seconds = np.round(seconds * DAY_S, 3)  # Excel keeps a time as a fraction of a day.
        return Times(days.seconds // DAY_S * DAY_S + seconds, "local")

    def _times(self, column: str, order: DateOrder | None, near: float | None, dated: bool = False) -> Times:
        cells = self._cells[column]
        dated = dated or bool(re.search("date|datum", name_key(self.headers[column])))
        first = next(iter(pc.drop_null(without_missing(cells))[:1].to_pylist()), "0")
        numeric = re.fullmatch(r"[-+\u2212]?[\d.,' \u00a0\u202f]+([eE][-+]?\d+)?", first)
        calendar = re.fullmatch(r"\d{1,4}\. ?\d\d?\. ?(\d\d|\d{4})\.?", first)
        if numeric and not calendar and not (dated and re.fullmatch(r"(19|20)\d{6}", first)):
            in_ms = name_key(self.headers[column]).endswith("milliseconds")
            unit = self.units.get(column) or ("ms" if in_ms else "")
            # Seconds often have three decimals, in every row; thousands would leave the early rows bare.
            table = self
            if (
                unit.startswith("s")
                and pc.all(pc.match_substring_regex(without_missing(cells), "[.,]")).as_py()
            ):
                table = replace(self, _decimal_marks=".,")
            return from_numbers(table.numbers(column), unit, dated)
        with self._reporting(column):
            return from_text(cells, order, near)

    @contextmanager
    def _reporting(self, column: str) -> Iterator[None]:
        try:
            yield
        except BadValue as bad:
            value = self._cells[column][bad.row].as_py()
            # Prose in a column of numbers is a remark or a signature, and may name someone.
            prose = len(value) > 40 or len(re.findall(r"[^\W\d_]{3,}", value)) > 1
            shown = "the text" if prose else repr(value)
            raise InputError(f"{self.where(bad.row, column)}: {shown} {bad.problem}") from None
