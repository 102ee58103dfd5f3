"""Choosing an estimator's settings on inner folds."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from hashlib import sha256
from typing import Any, Literal, Self

import numpy as np
import optuna
import pandas as pd
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from sklearn.model_selection import ParameterGrid

from bpbench import Context, InputError
from bpbench_plugins.estimators.wrapper import Wrapper, with_own_checkpoints

_NOT_SETTINGS = ("seed", "classify", "estimator", "steps")
_RANGE_KEYS = ("low", "high", "log", "step")


def tune(
    estimator: Any,
    *,
    space: dict[str, Any] | None = None,
    search: Literal["random", "tpe"] = "random",
    budget: int = 10,
    folds: int = 3,
    seed: int = 0,
) -> "Tuned":
    """Try `budget` points of `space` on `folds` inner folds, then refit `estimator` with the best.

    `space` maps a setting to a list of values or to {low, high, log, step}; integer bounds mean integers.
    """
    if not space:
        raise InputError("tune: `space` is empty. Name a setting and its values: space.alpha = [0.1, 1, 10]")
    if budget < 1 or folds < 2:
        raise InputError(f"tune: found budget {budget} and folds {folds}; they must be at least 1 and 2.")
    for name, values in space.items():
        _address(estimator, name)
        _distribution(name, values)
    return Tuned(estimator=estimator, space=space, search=search, budget=budget, folds=folds, seed=seed)


@dataclass(kw_only=True, eq=False, repr=False)
class Tuned(Wrapper):
    """An estimator with the best of several settings.

    After `fit`, `trials_` holds each point tried with its loss, and `best_` the winning point.
    """

    space: dict[str, Any]
    search: str
    budget: int
    folds: int
    seed: int

    def fit(
        self, X: pd.DataFrame, y: np.ndarray, context: Context, sample_weight: np.ndarray | None = None
    ) -> Self:
        y = np.asarray(y, dtype=float)
        folds = context.folds(self.folds)

        def fitted(point: dict[str, Any], rows: np.ndarray, part: str) -> Any:
            settings = {_address(self.estimator, name): value for name, value in point.items()}
            own = with_own_checkpoints(context, f"{sha256(repr(point).encode()).hexdigest()[:12]}-{part}")
            return self.fitted(X, y, own, sample_weight, rows, settings)

        def loss(point: dict[str, Any]) -> float:
            errors = []
            for fold, (train, held) in enumerate(folds):
                estimates = context.take(held).predict(fitted(point, train, str(fold)), X.iloc[held])
                # As in the ranked score, an abstention counts as the training mean.
                errors.append(np.where(np.isfinite(estimates), estimates, y[train].mean()) - y[held])
            error = np.concatenate(errors)
            return float(np.mean(error**2 if context.classify else np.abs(error)))

        self.trials_ = self._search(loss)
        self.best_ = min(self.trials_, key=lambda trial: trial[1])[0]
        self.model_ = fitted(self.best_, context.training, "final")
        return self

    def _search(self, loss: Callable[[dict[str, Any]], float]) -> list[tuple[dict[str, Any], float]]:
        distributions = {name: _distribution(name, values) for name, values in self.space.items()}
        lists = {name: values for name, values in self.space.items() if isinstance(values, list)}
        if len(lists) == len(self.space) and math.prod(map(len, lists.values())) <= self.budget:
            return [(point, loss(point)) for point in ParameterGrid(lists)]
        seed = self.seed % 2**32
        sampler = (
            # Optuna's ten random trials to begin with would use up a small budget.
            optuna.samplers.TPESampler(seed=seed, n_startup_trials=min(10, math.ceil(self.budget / 2)))
            if self.search == "tpe"
            else optuna.samplers.RandomSampler(seed=seed)
        )
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        study = optuna.create_study(sampler=sampler)
        trials: dict[str, tuple[dict[str, Any], float]] = {}
        for _ in range(self.budget):
            trial = study.ask(distributions)
            point = {name: lists[name][at] if name in lists else at for name, at in trial.params.items()}
            if repr(point) not in trials:
                trials[repr(point)] = point, loss(point)
            study.tell(trial, trials[repr(point)][1])
        return list(trials.values())


def _address(estimator: Any, name: str) -> str:
    """scikit-learn's path to the setting `name`. Where several parts have one, the innermost is meant."""
    paths = {path: path.rpartition("__")[2] for path in estimator.get_params()}
    paths = {path: last for path, last in paths.items() if last not in _NOT_SETTINGS}
    found = [path for path, last in paths.items() if name in (path, last)]
    if not found:
        raise InputError.unknown("setting", name, set(paths.values()), "tune.space")
    return sorted(found, key=lambda path: path.count("__"))[-1]


def _distribution(name: str, values: Any) -> Any:
    """Optuna's form of one entry of `space`. A list is searched by position, so it may hold anything."""
    where = f"tune.space.{name}"
    if isinstance(values, list) and values:
        return CategoricalDistribution(range(len(values)))
    if isinstance(values, dict):
        if unknown := values.keys() - set(_RANGE_KEYS):
            raise InputError.unknown("key", min(unknown), _RANGE_KEYS, where)
        bounds = {type(values.get("low")), type(values.get("high"))}
        if bounds <= {int, float} and isinstance(values.get("log", False), bool):
            try:
                return (IntDistribution if bounds == {int} else FloatDistribution)(**values)
            except (TypeError, ValueError) as error:
                raise InputError(f"{where}: found {values}, but {error}") from None
    raise InputError(f"{where}: found {values!r}. Give a list of values, or {{ low = 1, high = 10 }}.")
