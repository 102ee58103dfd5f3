"""LightGBM, under its own parameter names and defaults."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from lightgbm import LGBMClassifier, LGBMRegressor

from bpbench_plugins.estimators.learner import Learner


@dataclass(kw_only=True, eq=False, repr=False)
class LightGBM(Learner):
    """LightGBM's gradient-boosted trees. `bagging_fraction` takes effect only with a `bagging_freq` above 0."""

    takes_nan: ClassVar[bool] = True

    n_estimators: int = 100
    learning_rate: float = 0.1
    num_leaves: int = 31
    max_depth: int = -1
    min_child_samples: int = 20
    lambda_l1: float = 0.0
    lambda_l2: float = 0.0
    bagging_fraction: float = 1.0
    bagging_freq: int = 0
    feature_fraction: float = 1.0
    max_bin: int = 255

    def build(self, **settings: Any) -> Any:
        kind = LGBMClassifier if self.classify else LGBMRegressor
        # Left alone, LightGBM picks rows or columns by timing both, which can change the result.
        fixed = {"deterministic": True, "force_col_wise": True, "n_jobs": 1, "verbose": -1}
        return kind(**settings, **fixed, random_state=self.seed)

    def _estimates(self, values: np.ndarray) -> np.ndarray:
        model: Any = self.model_
        return model.booster_.predict(values, num_threads=1)
