"""Models from scikit-learn, under its own parameter names."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from scipy.special import expit
from sklearn import ensemble, linear_model, svm, tree

from bpbench_plugins.estimators.learner import Learner


@dataclass(kw_only=True, eq=False, repr=False)
class Ridge(Learner):
    """Ridge regression on standardised features; logistic, with C = 1 / alpha, for a class target."""

    scales: ClassVar[bool] = True

    alpha: float = 1.0

    def build(self, **settings: Any) -> Any:
        if self.classify:
            return linear_model.LogisticRegression(C=1 / self.alpha if self.alpha else np.inf, max_iter=1000)
        return linear_model.Ridge(**settings)


@dataclass(kw_only=True, eq=False, repr=False)
class SVR(Learner):
    """A support vector machine on standardised features. `epsilon` is in mmHg."""

    scales: ClassVar[bool] = True

    kernel: Literal["rbf", "linear", "poly", "sigmoid"] = "rbf"
    C: float = 1.0
    epsilon: float = 0.1
    gamma: float | Literal["scale", "auto"] = "scale"
    degree: int = 3

    def build(self, **settings: Any) -> Any:
        if self.classify:
            del settings["epsilon"]
            return svm.SVC(**settings)
        return svm.SVR(**settings)

    def _estimates(self, values: np.ndarray) -> np.ndarray:
        # The library's own probabilities are calibrated on folds that ignore subjects.
        model: Any = self.model_
        return expit(model.decision_function(values)) if self.classify else model.predict(values)


@dataclass(kw_only=True, eq=False, repr=False)
class RandomForest(Learner):
    """A random forest. An integer `max_features` is a count, and a float a fraction."""

    n_estimators: int = 100
    max_depth: int | None = None
    min_samples_split: int = 2
    min_samples_leaf: int = 1
    max_features: int | float | Literal["sqrt", "log2"] = 1.0
    bootstrap: bool = True
    max_samples: int | float | None = None

    def build(self, **settings: Any) -> Any:
        kind = ensemble.RandomForestClassifier if self.classify else ensemble.RandomForestRegressor
        return kind(**settings, random_state=self.seed, n_jobs=1)


@dataclass(kw_only=True, eq=False, repr=False)
class DecisionTree(Learner):
    """One decision tree."""

    max_depth: int | None = None
    min_samples_leaf: int = 1

    def build(self, **settings: Any) -> Any:
        kind = tree.DecisionTreeClassifier if self.classify else tree.DecisionTreeRegressor
        return kind(**settings, random_state=self.seed)


@dataclass(kw_only=True, eq=False, repr=False)
class AdaBoost(Learner):
    """AdaBoost on shallow trees."""

    n_estimators: int = 50
    learning_rate: float = 1.0

    def build(self, **settings: Any) -> Any:
        kind = ensemble.AdaBoostClassifier if self.classify else ensemble.AdaBoostRegressor
        return kind(**settings, random_state=self.seed)


@dataclass(kw_only=True, eq=False, repr=False)
class GradientBoosting(Learner):
    """Gradient-boosted trees."""

    n_estimators: int = 100
    learning_rate: float = 0.1
    max_depth: int = 3
    subsample: float = 1.0
    max_features: int | float | Literal["sqrt", "log2"] = 1.0

    def build(self, **settings: Any) -> Any:
        kind = ensemble.GradientBoostingClassifier if self.classify else ensemble.GradientBoostingRegressor
        return kind(**settings, random_state=self.seed)
