"""Which readings calibrate which test samples, and the default way to use them: an offset."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bpbench.data.split import Split


@dataclass(frozen=True, eq=False)
class Calibration:
    """One calibration of one subject, as rows in time order: those `given`, and the `test` rows that follow.

    `spare` rows lie between the two. They stand in if a method can measure none of those given.
    """

    given: np.ndarray
    spare: np.ndarray
    test: np.ndarray


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each sample's place in its subject's time. Times can be compared where `clock` is the same."""

    subject: np.ndarray
    clock: np.ndarray
    reading: np.ndarray
    start_s: np.ndarray
    end_s: np.ndarray

    @classmethod
    def of(cls, samples: pd.DataFrame) -> Self:
        offset_s = samples["offset_s"].fillna(0)
        return cls(
            subject=samples["subject"].cat.codes.to_numpy(),
            clock=np.where(samples["offset_s"].isna(), samples["recording"].cat.codes, -1),
            reading=samples["reading"].to_numpy(),
            start_s=(offset_s + samples["start_s"]).to_numpy(),
            end_s=(offset_s + samples["end_s"]).to_numpy(),
        )

    def calibrations(self, split: Split) -> list[Calibration]:
        """Each run of a subject's calibration rows, with the test rows up to the next run.

        Test rows that come before any calibration form one with nothing given, which the split checks refuse.
        """
        rows = np.concatenate([split.calibration, split.test]).astype(np.int64)
        tested = np.arange(len(rows)) >= len(split.calibration)
        order = np.lexsort((tested, self.start_s[rows], self.subject[rows]))
        rows, tested = rows[order], tested[order]
        starts = 1 + np.flatnonzero((np.diff(self.subject[rows]) != 0) | (tested[:-1] & ~tested[1:]))
        unused = split.unused[~np.isin(self.reading[split.unused], self.reading[split.test])]
        unused = unused[np.lexsort((self.start_s[unused], self.subject[unused]))]
        owners = self.subject[unused]
        found = []
        for run, is_test in zip(np.split(rows, starts), np.split(tested, starts), strict=True):
            if not is_test.any():
                continue
            first, test = run[0], run[is_test]
            own = unused[slice(*np.searchsorted(owners, [self.subject[first], int(self.subject[first]) + 1]))]
            between = (self.start_s[own] >= self.start_s[first]) & (self.end_s[own] <= self.start_s[test[0]])
            found.append(
                Calibration(run[~is_test], own[between & (self.clock[own] == self.clock[first])], test)
            )
        return found

    def measurable(self, calibration: Calibration, estimates: np.ndarray) -> np.ndarray:
        """The given rows that have an estimate; if none has, as many readings from the first spare ones."""
        given, spare = (rows[_finite(estimates[rows])] for rows in (calibration.given, calibration.spare))
        if len(given):
            return given
        n_readings = len(np.unique(self.reading[calibration.given]))
        return spare[np.isin(self.reading[spare], pd.unique(self.reading[spare])[:n_readings])]

    def calibrated(
        self,
        calibrations: Sequence[Calibration],
        estimates: np.ndarray,
        adjust: Callable[[np.ndarray, np.ndarray], np.ndarray],
    ) -> np.ndarray:
        """Estimates for all rows, from `adjust(rows to calibrate on, test rows)`; NaN where there are none."""
        found = np.full(estimates.shape, np.nan)
        for calibration in calibrations:
            if len(rows := self.measurable(calibration, estimates)):
                test = np.sort(calibration.test)
                found[test] = adjust(np.sort(rows), test)
        return found

    def with_offsets(
        self, calibrations: Sequence[Calibration], estimates: np.ndarray, reference: np.ndarray
    ) -> np.ndarray:
        """Estimates less the mean error on their calibration. A constant becomes the calibration carried forward."""

        def shifted(rows: np.ndarray, test: np.ndarray) -> np.ndarray:
            return estimates[test] - (estimates[rows] - reference[rows]).mean(axis=0)

        return self.calibrated(calibrations, estimates, shifted)


def _finite(estimates: np.ndarray) -> np.ndarray:
    return np.isfinite(estimates) if estimates.ndim == 1 else np.isfinite(estimates).all(axis=1)
