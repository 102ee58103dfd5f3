"""XGBoost, under its own parameter names and defaults."""

from dataclasses import dataclass
from typing import Any, ClassVar

from xgboost import XGBClassifier, XGBRegressor

from bpbench_plugins.estimators.learner import Learner


@dataclass(kw_only=True, eq=False, repr=False)
class XGBoost(Learner):
    """XGBoost's gradient-boosted trees."""

    takes_nan: ClassVar[bool] = True

    n_estimators: int = 100
    learning_rate: float = 0.3
    max_depth: int = 6
    min_child_weight: float = 1.0
    gamma: float = 0.0
    subsample: float = 1.0
    colsample_bytree: float = 1.0
    reg_alpha: float = 0.0
    reg_lambda: float = 1.0
    max_bin: int = 256

    def build(self, **settings: Any) -> Any:
        kind = XGBClassifier if self.classify else XGBRegressor
        return kind(**settings, random_state=self.seed, n_jobs=1, verbosity=0)
