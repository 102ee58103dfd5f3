"""Read age, sex, height and weight from the columns of a table."""

from typing import Literal

import numpy as np

from bpbench import Demographics, InputError
from bpbench.tables import Table, name_key

DEMOGRAPHIC_COLUMNS: dict[str, tuple[str, ...]] = {"age": (), "sex": ("gender",), "height": (), "weight": ()}
SEXES: dict[str, Literal["F", "M"] | None] = {
    **dict.fromkeys(("f", "female", "woman", "w", "weiblich", "femme"), "F"),
    **dict.fromkeys(("m", "male", "man", "mannlich", "homme"), "M"),
    **dict.fromkeys(("x", "other", "diverse"), None),
}

# For each column: its factors to the first unit, by the unit in the header, and its limits.
MEASURES: dict[str, tuple[dict[str, float], float, float]] = {
    "age": (dict.fromkeys(("years", "year", "y", "yr", "yrs"), 1), 0, 120),
    "height": ({"cm": 1, "m": 100, "in": 2.54}, 20, 280),
    "weight": ({"kg": 1, "lb": 0.45359237, "lbs": 0.45359237}, 0.2, 700),
}


def read_demographics(table: Table) -> list[Demographics]:
    """Each row's demographics, from a table read with `DEMOGRAPHIC_COLUMNS`. Any of those may be absent."""
    age, height, weight = (_measure(table, column) for column in MEASURES)
    sexes = table.text("sex", missing=True) if "sex" in table else [""] * len(table)
    for row, sex in enumerate(sexes):
        if sex and name_key(sex) not in SEXES:
            raise InputError(f"{table.where(row, 'sex')}: found {sex!r}. Write F or M, or leave it empty.")
    return list(map(Demographics, age, (SEXES.get(name_key(sex)) for sex in sexes), height, weight))


def _measure(table: Table, column: str) -> list[float | None]:
    if column not in table:
        return [None] * len(table)
    factors, low, high = MEASURES[column]
    default = next(iter(factors))
    unit = name_key(table.units.get(column, "")) or default
    if unit not in factors:
        raise InputError.unknown(f"unit of {column}", unit, factors, table.name)
    values = table.numbers(column) * factors[unit]
    if (wrong := (values < low) | (values > high)).any():
        raise InputError(
            f"{table.where(int(wrong.argmax()), column)}: {values[wrong][0]:g} {default} is outside "
            f"{low:g} to {high:g}. Correct it, or name its unit in the header, in brackets."
        )
    return [None if np.isnan(value) else value for value in values.tolist()]
