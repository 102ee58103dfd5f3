"""Turn a method's predictions into a result, with its tests against the baselines."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bpbench.evaluate import corrected_t, fold_losses, scores
from bpbench.result import MethodInfo, PredictionTables, Result, TaskInfo


def scored(
    task: TaskInfo, method: MethodInfo, tables: PredictionTables, baselines: Mapping[str, np.ndarray]
) -> Result:
    """`baselines` has the estimates of each baseline to test against, in the rows of `tables.predictions`."""
    samples, predictions = tables.samples, tables.predictions
    losses = fold_losses(samples, predictions, task.target)
    against = {}
    for name, estimates in baselines.items():
        other = fold_losses(samples, predictions.assign(estimate=estimates), task.target)
        against[name] = corrected_t((losses - other).to_numpy(), task.test_share)
    return Result(task=task, method=method, scores=scores(samples, predictions, task.target), against=against)


def scored_alone(samples: pd.DataFrame, predictions: pd.DataFrame, target: str) -> dict[str, Any]:
    """The scores of predictions that belong to no task, as JSON."""
    return scores(samples, predictions, target)
