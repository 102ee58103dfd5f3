"""The running median of Fleischhauer et al. 2022 (doi:10.3390/s22187037, section 3.4), on estimates only."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bpbench import Context, InputError
from bpbench_plugins.estimators.wrapper import Wrapper


@dataclass(kw_only=True, eq=False, repr=False)
class RunningMedian(Wrapper):
    """The median of `beats` estimates centred on each one, and of fewer near the ends of a run.

    A run ends with its recording, or where the next estimate is over `max_gap_s` away. By default that
    leaves cuff readings and 10 s windows as they are. An abstention stays one, and takes no part.
    """

    beats: int = 11
    max_gap_s: float = 8.0

    def fit(
        self, X: pd.DataFrame, y: np.ndarray, context: Context, sample_weight: np.ndarray | None = None
    ) -> Self:
        if self.beats < 1 or self.beats % 2 == 0:
            raise InputError(f"running-median: beats is {self.beats}. Give an odd number, such as 11.")
        self.model_ = self.fitted(X, y, context, sample_weight)
        return self

    def predict(self, X: pd.DataFrame, context: Context) -> np.ndarray:
        estimates = context.predict(self.model_, X)
        if context.joint:
            return np.column_stack([self._smoothed(column, context) for column in estimates.T])
        return self._smoothed(estimates, context)

    def _smoothed(self, estimates: np.ndarray, context: Context) -> np.ndarray:
        estimates = estimates.copy()
        rows = np.lexsort((context.time_s, context.recording))
        rows = rows[~np.isnan(estimates[rows])]
        recording = context.recording[rows]
        ends = (recording[1:] != recording[:-1]) | (np.diff(context.time_s[rows]) > self.max_gap_s)
        # Half a window of NaN between runs keeps them apart in one pass of the median.
        place = np.arange(len(rows))
        place[1:] += self.beats // 2 * np.cumsum(ends)
        spaced = np.full(place.max(initial=0) + 1, np.nan)
        spaced[place] = estimates[rows]
        medians = pd.Series(spaced).rolling(self.beats, center=True, min_periods=1).median()
        estimates[rows] = medians.to_numpy()[place]
        return estimates
