"""The baselines that entries and stored runs are tested against."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from bpbench.errors import CheckFailed, Unsuitable
from bpbench.evaluate.losses import TestedRows
from bpbench.method_file import MethodSpec
from bpbench.methods.choosing import choose_methods
from bpbench.methods.resolved import bind
from bpbench.registry import Registry
from bpbench.result import MethodInfo, Result, TaskInfo
from bpbench.runner import Benchmark
from bpbench.scoring import tested_rows, untested, with_tests
from bpbench.tasks.task import Task

T = TypeVar("T")


def baseline_methods(plugins: Registry) -> list[MethodSpec]:
    return [method for method in choose_methods((), plugins) if method.baseline]


def rivals(method: MethodInfo, baselines: Iterable[tuple[MethodInfo, T]]) -> dict[str, T]:
    """Those of `baselines` that `method` is tested against, by name: all, or for a baseline the earlier ones."""
    return {
        other.name: value
        for other, value in sorted(baselines, key=lambda each: each[0].baseline_order)
        if not method.baseline or other.baseline_order < method.baseline_order
    }


@dataclass(frozen=True, eq=False)
class AnswerKey:
    """All that scoring needs of a task. Unlike the task, it can be sent to a worker."""

    task: TaskInfo
    samples: pd.DataFrame
    test_index: pd.DataFrame
    rows: TestedRows

    def score(self, method: MethodInfo, estimates: np.ndarray) -> Result:
        return untested(self.task, method, self.samples, self.test_index.assign(estimate=estimates))


class Baselines:
    """The installed baselines on one task. They are fitted when first needed, so a board need not hold them."""

    def __init__(self, task: Task, benchmark: Benchmark) -> None:
        self.task, self.benchmark = task, benchmark

    @cached_property
    def rows(self) -> TestedRows:
        return tested_rows(self.task.info, self.task.samples, self.task.test_index)

    @property
    def key(self) -> AnswerKey:
        return AnswerKey(self.task.info, self.task.samples, self.task.test_index, self.rows)

    def estimates(self, name: str) -> np.ndarray:
        for method, estimates in self._fitted:
            if method.name == name:
                return estimates
        raise CheckFailed(f"{name} is no baseline of this task")

    def test(self, result: Result, estimates: np.ndarray) -> Result:
        """`result` with its tests against the baselines, and its skill."""
        return with_tests(result, self.rows, estimates, rivals(result.method, self._fitted))

    @cached_property
    def _fitted(self) -> list[tuple[MethodInfo, np.ndarray]]:
        workspace, fitted = self.benchmark.workspace, []
        for method in baseline_methods(workspace.plugins):
            with suppress(Unsuitable):
                resolved = bind(method, self.task.cohort, workspace)
                fitted.append((resolved.info, self.benchmark.predict(resolved, self.task)[0]))
        return fitted
