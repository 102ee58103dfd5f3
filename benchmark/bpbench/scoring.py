"""Turn a method's predictions into a result, with its tests against the baselines."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bpbench.evaluate import score_tables, scores
from bpbench.evaluate.arithmetic import as_json
from bpbench.evaluate.losses import TestedRows
from bpbench.evaluate.skill import MEDIAN, Skill, skill
from bpbench.result import MethodInfo, PredictionTables, Result, TaskInfo


def scored(
    task: TaskInfo, method: MethodInfo, tables: PredictionTables, baselines: Mapping[str, np.ndarray]
) -> Result:
    """`baselines` has the estimates of each baseline to test against, in the rows of `tables.predictions`."""
    samples, predictions = tables.samples, tables.predictions
    rows, estimates = tested_rows(task, samples, predictions), predictions["estimate"].to_numpy(float)
    return with_tests(untested(task, method, samples, predictions), rows, estimates, baselines)


def scored_alone(samples: pd.DataFrame, predictions: pd.DataFrame, target: str) -> dict[str, Any]:
    """The scores of predictions that belong to no task, as JSON."""
    no_tests = Skill(reason="These predictions come with no baseline.")
    return scores(samples, predictions, target) | {"skill": as_json(no_tests)}


def untested(task: TaskInfo, method: MethodInfo, samples: pd.DataFrame, predictions: pd.DataFrame) -> Result:
    """A result with its scores, but with no test against a baseline."""
    blind = method.baseline and not method.inputs and (not task.calibrated or method.name == MEDIAN)
    found = score_tables(samples, predictions, task.target, task.calibrated, blind)
    return Result(task=task, method=method, scores=found)


def tested_rows(task: TaskInfo, samples: pd.DataFrame, predictions: pd.DataFrame) -> TestedRows:
    return TestedRows(samples, predictions, task.target, task.test_share, task.leaky)


def with_tests(
    result: Result, rows: TestedRows, estimates: np.ndarray, baselines: Mapping[str, np.ndarray]
) -> Result:
    """`result` with the test of its `estimates` against each of `baselines`, and the skill that they show."""
    own = rows.losses(estimates)
    against = {name: rows.design.test(own, rows.losses(other)) for name, other in baselines.items()}
    baseline = result.method.name if result.method.baseline else None
    return replace(result, against=against, skill=skill(rows, estimates, against, baseline))
