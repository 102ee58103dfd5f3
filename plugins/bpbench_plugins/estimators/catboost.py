"""CatBoost, under its own parameter names and defaults."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from catboost import CatBoostClassifier, CatBoostRegressor

from bpbench_plugins.estimators.learner import Learner


@dataclass(kw_only=True, eq=False, repr=False)
class CatBoost(Learner):
    """CatBoost's trees. Without `learning_rate` and `l2_leaf_reg`, it sets its rate from the data's size."""

    takes_nan: ClassVar[bool] = True

    iterations: int = 1000
    learning_rate: float | None = None
    depth: int = 6
    l2_leaf_reg: float | None = None
    rsm: float = 1.0
    border_count: int = 254

    def build(self, **settings: Any) -> Any:
        kind = CatBoostClassifier if self.classify else CatBoostRegressor
        return kind(**settings, random_seed=self.seed, thread_count=1, silent=True, allow_writing_files=False)

    def _estimates(self, values: np.ndarray) -> np.ndarray:
        model: Any = self.model_
        if self.classify:
            return model.predict_proba(values, thread_count=1)[:, 1]
        return model.predict(values, thread_count=1)
