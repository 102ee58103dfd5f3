"""The amplified loss of Radha et al. 2019 (doi:10.1088/1361-6579/ab030e), section 3.3."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bpbench import Context
from bpbench_plugins.estimators.wrapper import Wrapper


@dataclass(kw_only=True, eq=False, repr=False)
class Amplify(Wrapper):
    """Weigh each sample by the distance of its systolic pressure from the training mean.

    A class target is left unweighted, since weights would distort its probabilities.
    """

    def fit(
        self, X: pd.DataFrame, y: np.ndarray, context: Context, sample_weight: np.ndarray | None = None
    ) -> Self:
        if not context.classify and context.references is not None:
            sbp = context.references["sbp"].to_numpy(dtype=float)
            # The floor keeps a fit possible when the pressures are all equal.
            distance = np.maximum(np.abs(sbp - sbp[context.training].mean()), 1e-6)
            distance /= distance[context.training].mean()
            sample_weight = distance if sample_weight is None else distance * sample_weight
        self.model_ = self.fitted(X, y, context, sample_weight)
        return self
