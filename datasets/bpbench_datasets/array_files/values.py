"""The small variables of a file, such as labels and names, as plain numbers or texts."""

from collections.abc import Iterable
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from bpbench import Demographics, InputError
from bpbench.tables import name_key
from bpbench_datasets.array_files.names import Group
from bpbench_datasets.array_files.views import Rows, View, compact
from bpbench_datasets.formats.demographics import MEASURES, SEXES

MAX_VALUES = 200_000_000
SEX_CODES: dict[str, Literal["F", "M"] | None] = {str(ord("F")): "F", str(ord("M")): "M", "": None}


class Texts(NamedTuple):
    """A text for each row: the distinct ones, and each row's position among them."""

    distinct: list[str]
    codes: np.ndarray

    @classmethod
    def of(cls, texts: Iterable[str]) -> Self:
        """The texts of these rows."""
        positions: dict[str, int] = {}
        codes = np.array([positions.setdefault(text, len(positions)) for text in texts], dtype=np.int32)
        return cls(list(positions), codes)

    def at(self, row: int) -> str:
        """The text of one row."""
        return self.distinct[self.codes[row]]

    def all(self) -> np.ndarray:
        """The text of every row."""
        return np.array(self.distinct, dtype=object)[self.codes]


def numbers(view: View, rows: Rows | None = None) -> np.ndarray:
    """The values as floats. Cells of one size become the rows of an array, and an empty cell is NaN."""
    values = _take(view, rows)
    try:
        if values.dtype == object:
            found = [np.nan if each is None or each is pd.NA else each for each in values.ravel()]
            found = [np.squeeze(each) if np.size(each) else np.nan for each in found]
            return np.array(found, dtype=float).reshape(values.shape + np.shape(found[0] if found else 0))
        if values.dtype.kind in "fiuSU":
            return values.astype(float)
    except (ValueError, TypeError):
        pass
    raise InputError(
        f"{view.variable.path}: {view} should hold numbers, but holds text or arrays of mixed sizes."
    )


def texts(view: View, n_rows: int = 1, rows: Rows | None = None) -> Texts:
    """The values as trimmed texts, with "" where one is missing. The number 7.0 is "7".

    A name that was saved as the codes of its characters is recognised, unless it has one for each of `n_rows`.
    """
    values = _take(view, rows)
    if values.ndim > 1:
        raise InputError(f"{view.variable.path}: {view} should hold one name or number for each segment.")
    if (
        values.dtype == np.uint16
        and values.size not in (1, n_rows)
        and ((values >= 32) & (values < 127)).all()
    ):
        return Texts.of(["".join(map(chr, values.tolist()))])
    if values.dtype == object:
        return Texts.of(_text(view, each) for each in values.ravel())
    distinct, codes = np.unique(values.ravel(), return_inverse=True)
    found = Texts.of(_text(view, each) for each in distinct.tolist())
    return Texts(found.distinct, found.codes[codes])


def sampling_rate(group: Group, given: float | None) -> float:
    """The rate in Hz that the group states, or else the one that the user gave."""
    stated = np.unique(numbers(group.views["fs"])).tolist() if "fs" in group.views else []
    rates = stated if given is None else [given, *stated]
    if not rates:
        raise group.error("found no sampling rate. Give it in Hz, as in --data-option fs=125.")
    if not all(0 < rate < np.inf for rate in rates):
        raise group.error("the sampling rate is not a positive number. Correct fs.")
    if max(rates) > 1.0001 * min(rates):
        raise group.error(
            f"the sampling rate is given as both {min(rates):g} and {max(rates):g} Hz. To ignore the file's, add "
            "--data-option keys.fs= to --data-option fs=RATE."
        )
    return float(rates[0])


def rows_by_name(*names: Texts) -> dict[tuple[str, ...], Rows]:
    """The rows of each combination of names, in the file's order."""
    if not len(names[0].codes):
        return {}
    order = np.lexsort([each.codes for each in names])
    changes = np.any([np.diff(each.codes[order]) != 0 for each in names], axis=0)
    groups = np.split(order, np.flatnonzero(changes) + 1)
    return {tuple(each.at(rows[0]) for each in names): compact(rows) for rows in groups}


def sexes(names: Iterable[str]) -> list[Literal["F", "M"] | None] | None:
    """F, M or None for each name or character code. None in place of the list if any is something else."""
    known = SEXES | SEX_CODES
    keys = [name_key(name) for name in names]
    return [known[key] for key in keys] if set(keys) <= known.keys() else None


def is_plausible(measure: str, values: np.ndarray) -> bool:
    """Whether these can be an age in years, a height in cm or a weight in kg."""
    _, low, high = MEASURES[measure]
    return not ((values < low) | (values > high)).any()


def demographics(age: float, sex: Literal["F", "M"] | None, height: float, weight: float) -> Demographics:
    """A person, from numbers in which NaN is unknown."""
    known = [None if np.isnan(value) else float(value) for value in (age, height, weight)]
    return Demographics(known[0], sex, known[1], known[2])


def _take(view: View, rows: Rows | None) -> np.ndarray:
    if view.size > MAX_VALUES and rows is None:
        raise InputError(
            f"{view.variable.path}: {view} is too large: the limit is {MAX_VALUES:,} values. Split the file."
        )
    return view.take(rows)


def _text(view: View, value: object) -> str:
    if isinstance(value, np.ndarray):
        if value.size > 1 or value.dtype == object:
            raise InputError(
                f"{view.variable.path}: each cell of {view} should be one name or number. In MATLAB, save names "
                "with cellstr()."
            )
        value = value.flat[0] if value.size else ""
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return "" if pd.isna(value) else str(value).strip()
