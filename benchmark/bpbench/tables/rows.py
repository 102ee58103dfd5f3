"""Cut the lines under a header into cells, and tell the data from the rest."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bpbench.errors import InputError
from bpbench.tables.header import Header, is_units_row, name_key, split_line
from bpbench.tables.numbers import mask

Cells = dict[int, pa.ChunkedArray]
MAX_LINE_BYTES = 1024**2
MAX_CELL_CHARACTERS = 131_072  # The csv module's own limit.
_WORD = re.compile(r"[^\W\d_]{2}")
_SUMMARIES = ("total", "grandtotal", "sum", "mean", "average", "median", "stdev", "summe", "mittelwert")
_REMARK = re.compile(r"(note|comment|remark|marker|region|event|kommentar|bemerkung|commentaire)s?|")


@dataclass(frozen=True)
class Body:
    """The rows under a header.

    `cells` holds the first column and those wanted, by position. `widths` gives the number of cells in each
    row, and is None if every row is as wide as the header.
    """

    cells: Cells
    lines: np.ndarray
    widths: np.ndarray | None = None

    def take(self, keep: np.ndarray) -> "Body":
        """The rows where the mask `keep` is true."""
        if keep.all():
            return self
        cells = {k: values.filter(pa.array(keep)) for k, values in self.cells.items()}
        return Body(cells, self.lines[keep], None if self.widths is None else self.widths[keep])


def check_line_lengths(data: bytes, name: str) -> None:
    """Refuse text with a line that no table has, before any time goes into parsing it."""
    start = 0
    while start + MAX_LINE_BYTES < len(data):
        end = data.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            line = data.count(b"\n", 0, start) + 1
            raise InputError(
                f"{name}, line {line}: the line is too long. The limits are 1 MiB for a line and "
                f"{MAX_CELL_CHARACTERS:,} characters for a cell. Write each sample or reading on its own line."
            )
        start = end + 1


def read_body(data: bytes, header: Header, name: str, ragged: bool) -> Body:
    """The rows under the header, with their cells trimmed."""
    start = 0
    for _ in range(header.line):
        start = data.find(b"\n", start) + 1 or len(data)
    positions = sorted({0, *(k for found in header.matches.values() for k in found)})
    body = _rectangle(data, start, header, positions) or _uneven(data, start, header, positions, name, ragged)
    for k in positions:
        body.cells[k] = pc.utf8_trim(body.cells[k], " \t\n\u00a0\u202f\u200b\ufeff")
    return body


def check_widths(body: Body, header: Header, name: str, allowed: bool) -> list[str]:
    """Refuse data rows whose cells may stand under the wrong names; or, if they are `allowed`, give a note."""
    if body.widths is None or not (narrow := body.widths < header.width).any():
        return []
    # An empty cell leaves no trace between spaces, so there even one narrow row is in doubt.
    if header.delimiter != " " and not narrow.all():
        return []
    which = "every row has" if narrow.all() else "the row has"
    problem = (
        f"{name}, line {body.lines[narrow.argmax()]}: {which} fewer cells than the header "
        f"({body.widths[narrow].max()}, not {header.width})"
    )
    lacking = header.cells[body.widths[narrow].min() if header.delimiter == " " else body.widths.max() :]
    if allowed or all(_REMARK.fullmatch(name_key(cell)) for cell in lacking):
        return [f"{problem}. The last columns were read as empty."]
    raise InputError(
        f"{problem}, so its columns are in doubt. Give each column one name and each row a cell for it; "
        "write NA for a missing value."
    )


def _rectangle(data: bytes, start: int, header: Header, positions: list[int]) -> Body | None:
    """Read quickly a body in which every line is one row as wide as the header; None for any other."""
    if header.delimiter == " " or data.find(f'{header.delimiter} "'.encode(), start) >= 0:
        return None
    try:
        body = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start:]),
            pyarrow.csv.ReadOptions(
                column_names=[str(k) for k in range(len(header.cells))], use_threads=False
            ),
            pyarrow.csv.ParseOptions(delimiter=header.delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                include_columns=[str(k) for k in positions],
                column_types={str(k): pa.string() for k in positions},
            ),
        )
    except pa.ArrowInvalid:
        return None
    if len(body) != data.count(b"\n", start) + (not data.endswith(b"\n")):
        return None
    return Body({k: body[str(k)] for k in positions}, np.arange(len(body), dtype=np.int32) + header.line + 1)


def _uneven(data: bytes, start: int, header: Header, positions: list[int], name: str, ragged: bool) -> Body:
    """Read a body row by row."""
    stream = io.BytesIO(data)
    stream.seek(start)
    text = io.TextIOWrapper(stream, encoding="utf-8", newline="")
    reader = csv.reader(text, delimiter=header.delimiter, skipinitialspace=True)
    width = len(header.cells)
    chunks: dict[int, list[pa.Array]] = {k: [] for k in positions}
    lines, widths = [np.empty(0, dtype=np.int32)], [np.empty(0, dtype=np.int32)]
    line = header.line + 1
    try:
        while True:
            rows, numbers, sizes = [], [], []
            for row in islice(reader, 20_000):
                following = header.line + reader.line_num + 1
                if following > line + 1 and any(_swallows_rows(cell, header) for cell in row):
                    raise InputError(f"{name}, line {line}: a quotation mark is never closed. Remove it.")
                # A space at the end of a line starts no cell.
                sizes.append(len(row) - (header.delimiter == " " and row[-1:] == [""]))
                if len(row) < width:
                    row += [""] * (width - len(row))
                elif len(row) > width and not ragged and not _ends_in_remark(row, width, positions):
                    raise InputError(
                        f"{name}, line {line}: {len(row)} cells under a header of {width}. Quote any cell "
                        f"that holds {header.delimiter!r}, or name every column."
                    )
                rows.append(row)
                numbers.append(line)
                line = following
            if not rows:
                break
            lines.append(np.array(numbers, dtype=np.int32))
            widths.append(np.array(sizes, dtype=np.int32))
            for k in positions:
                chunks[k].append(pa.array([row[k] for row in rows], pa.string()))
    except csv.Error:
        in_quotes = header.line + reader.line_num > line
        remedy = "Look for a quotation mark that is never closed" if in_quotes else "Shorten it"
        raise InputError(
            f"{name}, line {line}: a cell is longer than the limit of {MAX_CELL_CHARACTERS:,} characters. "
            f"{remedy}."
        ) from None
    cells = {k: pa.chunked_array(chunks[k], pa.string()) for k in positions}
    return Body(cells, np.concatenate(lines), np.concatenate(widths))


def _swallows_rows(cell: str, header: Header) -> bool:
    """Whether a quoted cell holds lines that look like whole rows, as those of a long remark do not."""
    full = max(len(header.cells) - 1, 1)
    return any(line.count(header.delimiter) >= full for line in cell.split("\n")[1:])


def _ends_in_remark(row: list[str], width: int, positions: list[int]) -> bool:
    """Whether a row's surplus is harmless, and no sign that its cells have slipped to the right."""
    if not "".join(row[width:]).strip() or row[0].startswith("# "):
        return True
    return positions[-1] < width - 1 and bool(_WORD.search(row[width - 1]))


def data_rows(
    body: Body, header: Header, head: list[str], name: str
) -> tuple[np.ndarray, dict[int, str], list[str]]:
    """A mask without blank rows, comments, repeated headers, units and footers; the units; and notes."""
    cells, lines = body.cells, body.lines
    filled = {k: mask(pc.not_equal(values, "")) for k, values in cells.items()}
    count = np.asarray(np.sum(list(filled.values()), axis=0, dtype=np.int16))
    repeated = _equal_rows(cells, header.cells)
    # An export in pages repeats the patient's details too.
    for line in head[: header.line - 1]:
        above = split_line(line, header.delimiter) + [""] * len(header.cells)
        if _WORD.search(above[0]):
            repeated |= _equal_rows(cells, above)
    hashed = mask(pc.starts_with(cells[0], "#"))
    comment = (hashed & (count == 1) & (len(cells) > 1)) | mask(pc.starts_with(cells[0], "# "))
    keep = (count > 0) & ~repeated & ~comment

    def row(index: int) -> dict[int, str]:
        return {k: values[index].as_py() for k, values in cells.items()}

    units: dict[int, str] = {}
    first = row(int(keep.argmax())) if keep.any() else {}
    if is_units_row(first.values()):
        units = {k: cell.strip("()[]- ") for k, cell in first.items()}
        keep &= ~_equal_rows(cells, first)
    notes = []
    # A footer is among the last rows, and is never the only one.
    for index in reversed(np.flatnonzero(keep)[1:][-20:]):
        label = row(index)[0]
        summary = name_key(label) in _SUMMARIES and pc.sum(pc.equal(cells[0], label)).as_py() == 1
        if len(cells) == 1 or not (summary or (count[index] == 1 and _WORD.search(label))):
            break
        keep[index] = False
        notes.append(f"{name}, line {lines[index]}: left out as a {'summary' if summary else 'footer'}.")
    return keep, units, notes


def _equal_rows(cells: Cells, row: Sequence[str] | dict[int, str]) -> np.ndarray:
    equal = mask(pc.equal(cells[0], row[0]))
    if equal.any():
        for k in cells:
            equal = equal & mask(pc.equal(cells[k], row[k]))
    return equal
