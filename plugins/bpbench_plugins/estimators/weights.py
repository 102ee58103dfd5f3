"""The sample weights of Fleischhauer et al. 2022 (doi:10.3390/s22187037, section 3.4)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bpbench import Context, InputError
from bpbench_plugins.estimators.wrapper import Wrapper


@dataclass(kw_only=True, eq=False, repr=False)
class FavourLow(Wrapper):
    """Give the weight `weight`, and not 1, to training samples whose target exceeds half of the highest.

    Classes and relative targets have no such half and are left unweighted.
    """

    weight: float = 0.375

    def fit(
        self, X: pd.DataFrame, y: np.ndarray, context: Context, sample_weight: np.ndarray | None = None
    ) -> Self:
        if not self.weight > 0:
            raise InputError(f"favour-low: weight is {self.weight}. Give a number above 0.")
        if not (context.classify or context.relative):
            weights = np.where(y > np.max(y) / 2, self.weight, 1.0)
            sample_weight = weights if sample_weight is None else weights * sample_weight
        self.model_ = self.fitted(X, y, context, sample_weight)
        return self
