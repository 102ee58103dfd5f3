"""Read the wanted columns of a table as text, leaving out the rows that are not data."""

import re
from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bpbench.errors import InputError
from bpbench.tables import header as headers
from bpbench.tables.decoding import Sheet, name_of, sheets
from bpbench.tables.header import Columns, Header, name_key, split_line, split_unit
from bpbench.tables.numbers import proven_marks
from bpbench.tables.rows import Cells, check_line_lengths, check_widths, data_rows, read_body
from bpbench.tables.table import Table


class MissingColumns(InputError):
    """The error for a file in which no header names the required columns. It may be in another layout.

    Examples
    --------
    >>> try:
    ...     read_table(b"a,b\\n1,2", {"sbp": []}, required=["sbp"])
    ... except MissingColumns as error:
    ...     print(error)
    the table has no column 'sbp'. Name the columns so in a header row.
    """


def read_table(
    source: Path | str | bytes | pd.DataFrame,
    columns: Columns,
    required: Sequence[str] = (),
    *,
    name: str = "",
    ragged: bool = False,
    short_rows: bool = False,
    lines: Sequence[int] | None = None,
) -> Table:
    """Read the wanted columns of a table.

    The header is the line that names the most of `columns`, in the first sheet that has all of `required`.

    Parameters
    ----------
    source : Path, str, bytes or DataFrame
        A text file or workbook, its content, or a table in memory.
    columns : mapping of str to list of str
        Each wanted column with its other names, best first. Case, spaces, punctuation and units in the
        header do not matter.
    required : list of str
        The columns that it must have.
    name : str
        What messages call it; by default, its path.
    ragged : bool
        Accept rows of any width, for a format that is known to have them. Otherwise a row may be wider than
        the header only if it ends in a remark that is not read.
    short_rows : bool
        Accept, with a note, a table whose rows all stop before the last column. Otherwise that is an error,
        since its cells may stand under the wrong names.
    lines : list of int, optional
        The lines of the file that a DataFrame's rows came from.

    Returns
    -------
    Table
        It may have no rows.

    Raises
    ------
    MissingColumns
        If it lacks a required column, or has none of `columns`.
    InputError
        For any other fault.

    Examples
    --------
    >>> text = b"Cuff export\\nTime;SYS (mmHg)\\n22:10;120\\n22:40;118"
    >>> table = read_table(text, {"sbp": ["sys"], "dbp": ["dia"]}, required=["sbp"])
    >>> table.pressures("sbp").tolist(), "dbp" in table
    ([120.0, 118.0], False)
    """
    name = name or name_of(source)
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, columns, required, name)
        return table if lines is None else replace(table, lines=np.array(lines), _line_word="line")
    closest = None
    for sheet in sheets(source, name):
        check_line_lengths(sheet.data, name)
        head = sheet.data[: 1 << 18].decode(errors="ignore").split("\n")[: headers.HEADER_LINES]
        declared = re.match(r'"?sep=(.)', head[0], re.IGNORECASE)
        delimiters = headers.DELIMITERS if sheet.title is None else ","
        if declared and declared[1] in delimiters:
            delimiters = declared[1]
        header = headers.find_header(head, columns, required, delimiters)
        if header.matches and all(column in header.matches for column in required):
            return _from_sheet(sheet, header, head, name, ragged, short_rows)
        if closest is None or len(header.matches) > len(closest.matches):
            closest = header
    assert closest is not None
    raise _missing(closest, columns, required, name)


def _missing(header: Header, columns: Columns, required: Sequence[str], name: str) -> MissingColumns:
    absent = [column for column in required or columns if column not in header.matches]
    used = {position for positions in header.matches.values() for position in positions}
    spare = {name_key(cell): cell for k, cell in enumerate(header.cells) if k not in used}
    wanted = []
    for column in absent[:6]:
        others = ", ".join(islice(columns[column], 4))
        # Only a near miss is quoted: the best line may be no header at all, but the patient's details.
        near = get_close_matches(name_key(column), spare, n=1, cutoff=0.8)
        if near:
            wanted.append(f"{column!r} (is {spare[near[0]]!r} a typo?)")
        else:
            wanted.append(f"{column!r} (or {others})" if others else repr(column))
    found = f" It has {', '.join(header.matches)}." if header.matches else ""
    return MissingColumns(
        f"{name} has no column {(' and no ' if required else ' or ').join(wanted)}.{found} "
        "Name the columns so in a header row."
    )


def _table(name: str, header: Header, cells: Cells, lines: np.ndarray) -> Table:
    for column, (first, *others) in header.matches.items():
        if any(not cells[first].equals(cells[other]) for other in others):
            places = " and ".join(str(position + 1) for position in (first, *others))
            raise InputError(f"{name}: columns {places} are each called {column!r}. Rename or delete one.")
    position = {column: positions[0] for column, positions in header.matches.items()}
    used = {k for positions in header.matches.values() for k in positions}
    return Table(
        name,
        {column: cells[k] for column, k in position.items()},
        lines,
        headers={column: header.cells[k] for column, k in position.items()},
        units={column: split_unit(header.cells[k])[1] for column, k in position.items()},
        unused=tuple(cell for k, cell in enumerate(header.cells) if cell and k not in used),
    )


def _from_frame(frame: pd.DataFrame, columns: Columns, required: Sequence[str], name: str) -> Table:
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [str(label).strip() for label in frame.columns]
    header = Header(0, ",", names, headers.match(names, headers.alias_keys(columns)))
    if not header.matches or any(column not in header.matches for column in required):
        raise _missing(header, columns, required, name)
    cells = {}
    for k in (k for positions in header.matches.values() for k in positions):
        series = frame.iloc[:, k]
        if series.dtype.kind == "m":
            series = series.dt.total_seconds()
        try:
            text = pc.cast(pa.array(series, from_pandas=True), pa.string())
        except (pa.ArrowException, OverflowError):
            text = pa.array([str(value) for value in series.astype(object).where(series.notna(), "")])
        cells[k] = pc.utf8_trim_whitespace(
            pc.fill_null(pa.chunked_array(text if hasattr(text, "chunks") else [text]), "")
        )
    return replace(_table(name, header, cells, np.arange(len(frame))), _line_word="row")


def _from_sheet(
    sheet: Sheet, header: Header, head: list[str], name: str, ragged: bool, short_rows: bool
) -> Table:
    if len(header.cells) == 1 and sheet.title is None:
        header = replace(header, delimiter="\t")  # In a single column, a comma is a decimal mark.
    body = read_body(sheet.data, header, name, ragged)
    keep, units, notes = data_rows(body, header, head, name)
    body = body.take(keep)
    notes += check_widths(body, header, name, allowed=ragged or short_rows)
    table = _table(name, header, body.cells, body.lines)
    marks = proven_marks(cell for line in head[header.line :] for cell in split_line(line, header.delimiter))
    if sheet.title is not None or header.delimiter == ",":
        marks += "."
    return replace(
        table,
        units={
            column: unit or units.get(header.matches[column][0], "") for column, unit in table.units.items()
        },
        notes=(*sheet.notes, *notes),
        _decimal_marks=marks or ("," if header.delimiter == ";" else "."),
        _line_word="line" if sheet.title is None else "row",
    )
