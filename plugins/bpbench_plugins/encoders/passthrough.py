"""The estimator `passthrough`, for a model that already gives pressures."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from bpbench import Context, InputError, Unsuitable

PLAUSIBLE_MMHG = (20.0, 300.0)
# Each target as a sum of SBP and DBP.
_SHARES = {"sbp": {"sbp": 1.0}, "dbp": {"dbp": 1.0}, "map": {"sbp": 1 / 3, "dbp": 2 / 3}}


@dataclass(kw_only=True, eq=False, repr=False)
class Passthrough(BaseEstimator):
    """Gives a column of the features as the estimate, unchanged. MAP is DBP plus a third of the pulse pressure.

    `sbp` and `dbp` are each a column's name, or its position from 0. If neither is set, they are the columns
    whose names end in ".sbp" and ".dbp", or else the first and second of two.
    """

    sbp: int | str | None = None
    dbp: int | str | None = None

    def fit(self, X: pd.DataFrame, y: np.ndarray, context: Context) -> Self:
        """Choose the columns. `y` serves only to tell which pressure the target is."""
        if context.relative or context.references is None:
            raise Unsuitable("passthrough gives absolute pressures only")
        target = next((name for name in _SHARES if np.array_equal(context.references[name], y)), None)
        if target is None:
            raise Unsuitable("passthrough cannot stand under a step that changes the target")
        positions = self._positions([str(name) for name in X.columns])
        if missing := [name for name in _SHARES[target] if name not in positions]:
            raise Unsuitable(f"passthrough has no column for {missing[0]}")
        _check_pressures({name: X.iloc[:, at] for name, at in positions.items()})
        self.positions_ = [positions[name] for name in _SHARES[target]]
        self.shares_ = np.array(list(_SHARES[target].values()))
        return self

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        return (X.iloc[:, self.positions_].to_numpy(float) * self.shares_).sum(axis=1)

    def _positions(self, columns: list[str]) -> dict[str, int]:
        given = {name: value for name, value in self.get_params().items() if value is not None}
        if given:
            return {name: _position(value, columns, name) for name, value in given.items()}
        endings = [column.rpartition(".")[2].lower() for column in columns]
        if named := {name: endings.index(name) for name in ("sbp", "dbp") if endings.count(name) == 1}:
            return named
        if len(columns) != 2:
            raise InputError(
                f"passthrough cannot tell which of {len(columns)} columns are the pressures. Set sbp or dbp, or "
                "both, to a column's name or position, as in sbp = 0."
            )
        return {"sbp": 0, "dbp": 1}


def _position(value: int | str, columns: list[str], setting: str) -> int:
    if isinstance(value, str):
        if value not in columns:
            raise InputError.unknown("column", value, columns[:50], f"passthrough, {setting}")
        return columns.index(value)
    if not 0 <= value < len(columns):
        raise InputError(
            f"passthrough: {setting} = {value}, but the columns go from 0 to {len(columns) - 1}."
        )
    return value


def _check_pressures(columns: dict[str, pd.Series]) -> None:
    """Refuse outputs that are not in mmHg, or in the other order. Either would be scored without complaint."""
    medians = {name: values.median() for name, values in columns.items()}
    for name, median in medians.items():
        if not PLAUSIBLE_MMHG[0] <= median <= PLAUSIBLE_MMHG[1]:
            raise InputError(
                f"passthrough: {columns[name].name} has a median of {median:.3g}, which is no {name.upper()} in "
                "mmHg. Export the model with its scaling undone, or use the estimator ridge."
            )
    if len(medians) == 2 and medians["sbp"] <= medians["dbp"]:
        raise InputError(
            f"passthrough: SBP ({columns['sbp'].name}) is mostly at or below DBP ({columns['dbp'].name}). Set sbp "
            "and dbp to the right columns, as in sbp = 1 and dbp = 0."
        )
