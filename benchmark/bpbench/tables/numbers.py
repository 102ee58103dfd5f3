"""Parse numbers as people write them: with decimal commas, thousands marks, units and missing values."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

MISSING = pa.array(
    [
        *("", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "nat", "null", "none", "nil", "missing", "<na>"),
        *("-", "--", "---", "\u2013", "\u2014", ".", "?", "\\n", "n/d", "nd", "k.a.", "unknown"),
        *("#n/a", "#nv", "#value!", "#div/0!", "#num!", "#null!", "#ref!"),
    ]
)
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_GROUPED = r"^[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?$"
_OTHER = {".": ",", ",": "."}


class BadValue(Exception):
    """A cell that cannot be read, given as its row or the first in a mask. The table adds the place."""

    def __init__(self, rows: np.ndarray | int, problem: str) -> None:
        self.row = rows if isinstance(rows, int) else int(np.argmax(rows))
        self.problem = problem


def mask(values: pa.ChunkedArray) -> np.ndarray:
    """Arrow's booleans as a NumPy mask, in which null is false."""
    return np.asarray(pc.fill_null(values, False).to_numpy(zero_copy_only=False), dtype=bool)


def without_missing(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """The cells with null for every spelling of a missing value."""
    missing = pc.is_in(pc.ascii_lower(cells), value_set=MISSING)
    return pc.if_else(missing, None, cells) if pc.any(missing).as_py() else cells


def proven_marks(cells: Iterable[str]) -> str:
    """The decimal marks that some cell shows beyond doubt, as `0,5` does and `1,234` does not."""
    found = (re.fullmatch(r"[-+]?(\d+)([.,])(\d+)", cell) for cell in cells)
    return "".join({m[2] for m in found if m and (len(m[3]) != 3 or len(m[1]) > 3 or m[1][0] == "0")})


def parse_numbers(cells: pa.ChunkedArray, decimal_marks: str, unit: str = "") -> np.ndarray:
    """Floats, with NaN where missing. `decimal_marks` holds the marks that are decimal in `1.234`, `1,234`.

    `unit` is a pattern that may follow a number.
    """
    cells = without_missing(cells)
    values = _cast(cells) if "." in decimal_marks else None
    if values is None:
        cells = pc.replace_substring(cells, "\u2212", "-")
        if unit:
            cells = pc.replace_substring_regex(cells, rf"(?i)\s*({unit})$", "")
        gap = "[ '\u2019\u00a0\u202f\u2009]"
        spaced = pc.match_substring_regex(cells, rf"^[-+]?\d{{1,3}}({gap}\d{{3}})+([.,]\d*)?$")
        if pc.any(spaced).as_py():
            cells = pc.if_else(spaced, pc.replace_substring_regex(cells, gap, ""), cells)
        cells = _with_decimal_point(cells, decimal_marks)
        values = _cast(cells)
    if values is None:
        bad = mask(pc.invert(pc.match_substring_regex(cells, _NUMBER)))
        raise BadValue(bad, "is not a number. Correct it, or leave the cell empty.")
    if np.isinf(values).any():
        raise BadValue(np.isinf(values), "is not a finite number. Correct it, or leave the cell empty.")
    return values


def _cast(cells: pa.ChunkedArray) -> np.ndarray | None:
    try:
        return np.require(pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False), requirements="W")
    except pa.ArrowInvalid:
        return None


def _with_decimal_point(cells: pa.ChunkedArray, decimal_marks: str) -> pa.ChunkedArray:
    has = {mark: mask(pc.match_substring(cells, mark)) for mark in _OTHER}
    for mark, other in _OTHER.items():
        if not has[mark].any():
            continue
        grouped = mask(pc.match_substring_regex(cells, _GROUPED.format(mark=mark, other=other)))
        if (has[mark] & ~grouped).any():
            continue
        if (has[mark] & has[other]).any() or pc.max(pc.count_substring(cells, mark)).as_py() > 1:
            return pc.replace_substring(pc.replace_substring(cells, mark, ""), ",", ".")
        if mark not in decimal_marks or (has[other].any() and other not in decimal_marks):
            raise BadValue(
                has[mark],
                f"is ambiguous: {mark!r} may mark decimals or thousands. Save the table without "
                "thousands separators, as comma-separated text with decimal points, or as .xlsx.",
            )
    return pc.replace_substring(cells, ",", ".")
