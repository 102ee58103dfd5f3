"""Find the header row and its delimiter, and match its names to the columns that are wanted."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

Columns = Mapping[str, Iterable[str]]
HEADER_LINES = 200
DELIMITERS = "\t;,| "

_UNITS = "mm ?hg|kpa|bpm|hz|ms|msec|us|µs|ns|s|secs?|seconds|min|minutes|h|hours|cm|m|kg|lbs?|years|mg|g"
_BRACKETED = re.compile(r"(.*?)\s*[(\[{]([^()\[\]]*)[)\]}]\W*")
_SUFFIXED = re.compile(rf"(.+?)(?: in |[\s_,/.-]+)({_UNITS})\W*", re.IGNORECASE)
_UNIT_CELL = re.compile(
    rf"[(\[].*[)\]]|{_UNITS}|units?:?|[dmyhs]{{1,4}}([-./: ]+[dmyhs]{{1,4}})+|a\.?u\.?|[mµu]?v|%|1/min|"
    r"m/\(?s(2|\^2|²)\)?|kg/m(2|\^2|²)|y|yrs?|-+|no[_ ]?units?|(milli)?volts?|[nµu]a|counts|bool",
    re.IGNORECASE,
)


def name_key(name: str) -> str:
    """Reduce a name to the form in which names are compared.

    Parameters
    ----------
    name : str

    Returns
    -------
    str
        The name without case, accents, spaces or punctuation.

    Examples
    --------
    >>> name_key("Éveil "), name_key("NBP (Sys)")
    ('eveil', 'nbpsys')
    """
    return "".join(c for c in unicodedata.normalize("NFKD", name).casefold() if c.isalnum())


def split_unit(cell: str) -> tuple[str, str]:
    """A header's name and unit: `SBP (mmHg)` and `SBP_mmHg` give (`SBP`, `mmHg`)."""
    found = len(cell) < 200 and (_BRACKETED.fullmatch(cell) or _SUFFIXED.fullmatch(cell))
    return (found[1], found[2].strip()) if found else (cell, "")


def is_units_row(cells: Iterable[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return filled not in ([], ["-"]) and all(_UNIT_CELL.fullmatch(cell) for cell in filled)


@dataclass(frozen=True)
class Header:
    """A header row. `line` counts from 1, and `matches` gives the positions of each column's cells."""

    line: int
    delimiter: str
    cells: list[str]
    matches: dict[str, list[int]]

    @property
    def width(self) -> int:
        """The number of cells up to the last that has a name."""
        return _width(self.cells)


def alias_keys(columns: Columns) -> dict[str, list[str]]:
    """Each column's names, best first: its own leads, unless the aliases give it a place."""
    keys = {column: [name_key(name) for name in aliases] for column, aliases in columns.items()}
    return {c: names if name_key(c) in names else [name_key(c), *names] for c, names in keys.items()}


def match(cells: Sequence[str], wanted: Mapping[str, list[str]]) -> dict[str, list[int]]:
    """The positions of the cells that name each column. A cell serves one column, first choices first."""
    whole = [name_key(cell) for cell in cells]
    bare = [name_key(split_unit(cell)[0]) for cell in cells]
    known = {key for keys in wanted.values() for key in keys}
    places: dict[str, list[int]] = {}
    for position, (full, short) in enumerate(zip(whole, bare, strict=True)):
        # `NBP (Sys)` is a name of its own if anyone asks for it, and otherwise `NBP` with a unit.
        places.setdefault(full if full in known else short, []).append(position)
    places.pop("", None)
    for key, positions in places.items():
        # Beside a plain `ART`, `ART (Sys)` is another column; `ART (mmHg)` is the same one again.
        if any(whole[k] == key for k in positions):
            places[key] = [k for k in positions if whole[k] == key or is_units_row(split_unit(cells[k])[1:])]
    found = {column: places.pop(keys[0]) for column, keys in wanted.items() if keys[0] in places}
    for column, keys in wanted.items():
        if column not in found and (best := next((key for key in keys if key in places), None)):
            found[column] = places.pop(best)
    return found


def split_line(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def find_header(lines: list[str], columns: Columns, required: Sequence[str], delimiters: str) -> Header:
    """The first of the lines that name the most columns; it may name none."""
    wanted = alias_keys(columns)
    best, best_score = Header(0, ",", [], {}), (False, False, 0, False, 0, 0)
    for number, line in enumerate(lines, 1):
        if not re.search(r"[^\W\d_]", line):
            continue
        comment = _is_comment(line)
        for delimiter in delimiters:
            if delimiter not in line and delimiter != delimiters[0]:
                continue
            # Spaces part columns only as a last resort: `Start time` is one name.
            if delimiter == " " and re.search(r"[,;\t|]", line):
                continue
            cells = _join_units(split_line(line, " ")) if delimiter == " " else split_line(line, delimiter)
            if not (found := match(cells, wanted)):
                continue
            header, fits = Header(number, delimiter, cells, found), True
            # A comment or a title may use a column's name too. Unlike a header, it does not fit the rows.
            if comment or delimiter == " ":
                rows = [row for row in lines[number:] if row.strip() and not _is_comment(row)][:5]
                header = _uncommented(header, rows, wanted, delimiters) if comment else header
                fits = _fits(header, rows)
            complete = all(column in header.matches for column in required)
            width = 0 if delimiter == " " else len(cells)
            score = (complete, fits, len(header.matches), not comment, -number, width)
            if score > best_score:
                best, best_score = header, score
    return best


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//"))


def _width(cells: Sequence[str]) -> int:
    return max((k for k, cell in enumerate(cells, 1) if cell), default=0)


def _join_units(words: list[str]) -> list[str]:
    """The cells of a header that was split at spaces, in which `time (s)` is one."""
    cells: list[str] = []
    for word in words:
        if cells and re.fullmatch(r"\(.*\)|\[.*\]", word):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def _fits(header: Header, rows: list[str]) -> bool:
    """Whether most of these rows are as wide as the header."""
    split = (split_line(row, header.delimiter) for row in rows)
    return 2 * sum(_width(cells) <= header.width <= len(cells) for cells in split) >= len(rows)


def _uncommented(header: Header, rows: list[str], wanted: Mapping[str, list[str]], delimiters: str) -> Header:
    """A header written as a comment, as by `np.savetxt`. Its rows may have another delimiter than it has."""
    choices = [header]  # The mark may itself name a column, of row numbers.
    if header.delimiter == " " and not name_key(header.cells[0]):
        choices.append(replace(header, cells=header.cells[1:], matches=match(header.cells[1:], wanted)))
    for delimiter in (header.delimiter, *delimiters):
        # Under a header with spaces, the comma in `1,5 2,5` is a decimal mark.
        if delimiter == "," != header.delimiter and any(re.search(r"\d\s+[-\d]", row) for row in rows):
            continue
        for choice in reversed(choices):
            candidate = replace(choice, delimiter=delimiter)
            if candidate.width == _row_width(rows, delimiter):
                return candidate
    return choices[-1]


def _row_width(rows: list[str], delimiter: str) -> int:
    return max((_width(split_line(row, delimiter)) for row in rows), default=0)
