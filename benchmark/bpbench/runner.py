"""Run methods on tasks. One that fails is marked so, and the others finish."""

import gc
import logging
import re
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bpbench.errors import InputError, Unsuitable
from bpbench.evaluate import TARGETS
from bpbench.execution.code_hashes import versions
from bpbench.execution.pool import WorkerDied
from bpbench.execution.workspace import Workspace
from bpbench.method_file import MethodSpec
from bpbench.methods.features import Features, extract, feature_key
from bpbench.methods.folds import fit_key, predict_splits
from bpbench.methods.resolved import ResolvedMethod, bind, build_model
from bpbench.result import MethodInfo, PredictionTables, Result
from bpbench.scoring import scored
from bpbench.store import Tracker
from bpbench.tasks.task import Task

log = logging.getLogger(__name__)

LARGE_TASK = 200_000


@dataclass(frozen=True)
class Omission:
    """A method that has no stored result for a target: it `failed`, or was skipped as unsuitable."""

    method: str
    target: str
    reason: str
    failed: bool


@dataclass(frozen=True)
class Outcome:
    results: list[Result] = field(default_factory=list)
    omissions: list[Omission] = field(default_factory=list)


class Benchmark:
    """Tasks of one cohort, and the methods that have run on them. Baselines must run first."""

    def __init__(self, tasks: Sequence[Task], workspace: Workspace, tracker: Tracker | None) -> None:
        self.tasks, self.workspace, self.tracker = tasks, workspace, tracker
        self.outcome = Outcome()
        self._baselines: dict[Task, dict[str, np.ndarray]] = {task: {} for task in tasks}
        self._features: tuple[list[str], Features] | None = None

    def run(self, methods: Sequence[MethodSpec]) -> Outcome:
        """Mistakes in any method's settings are raised before the first fit."""
        pairs, has = self._pairs(methods), self.workspace.cache.has
        if not all(has("predictions", fit_key(task, recipe, task.splits[-1])) for recipe, task in pairs):
            self.workspace.pool.warm_up(
                [__name__, "sklearn.ensemble"]
            )  # as slow as opening MLflow, which is next
        work = [(recipe, task, self._finished(recipe, task)) for recipe, task in pairs]
        work = [each for each in work if each[2] or self._buildable(*each[:2])]
        for recipe, task, result in work:
            try:
                self.outcome.results.append(result or self._compute(recipe, task))
            except Exception as error:
                self._omit(recipe.info.name, task, error)
            else:
                if recipe.info.baseline:
                    self._baselines[task][recipe.info.name] = self.predict(recipe, task)[0]
        return self.outcome

    def predict(self, recipe: ResolvedMethod, task: Task) -> tuple[np.ndarray, dict[str, float]]:
        """An estimate for each of the task's test rows, and what they cost."""
        keys = [part.key for part in recipe.extractors]
        if self._features is None or self._features[0] != keys:
            self._features = None  # frees the last table before the next is built
            self._features = keys, extract(task.cohort, recipe.extractors, self.workspace)
        features = self._features[1]
        estimates, fits_s = predict_splits(task, recipe, features, self.workspace)
        return estimates, {"features": features.cost_s, "fits": fits_s}

    def score(self, method: MethodInfo, task: Task, record: PredictionTables) -> Result:
        """Score a record, and test it against the baselines that have run."""
        return scored(task.info, method, record, self._baselines[task])

    def _pairs(self, methods: Sequence[MethodSpec]) -> list[tuple[ResolvedMethod, Task]]:
        pairs = []
        for method in methods:
            try:
                recipe = bind(method, self.tasks[0].cohort, self.workspace)
            except Unsuitable as error:
                if method.baseline:
                    log.info(f"There is no {method.name} baseline: {error}.")
                    continue
                for task in self.tasks:
                    self._omit(method.name, task, error)
            else:
                pairs += [(recipe, task) for task in self.tasks]
        return pairs

    def _finished(self, recipe: ResolvedMethod, task: Task) -> Result | None:
        return self.tracker.finished(task.info, recipe.info) if self.tracker else None

    def _buildable(self, recipe: ResolvedMethod, task: Task) -> bool:
        try:
            # Settings that have given features before are sound, and need not be imported to show it.
            first, has = task.cohort.members[0], self.workspace.cache.has
            untried = tuple(
                part for part in recipe.extractors if not has("features", feature_key(part, first))
            )
            job = replace(recipe, extractors=untried), TARGETS[task.info.target].classify
            list(self.workspace.pool.map(_try_settings, [job]))
        except InputError:
            raise
        except Exception as error:
            self._omit(recipe.info.name, task, error)
            return False
        return True

    def _compute(self, recipe: ResolvedMethod, task: Task) -> Result:
        if len(task.test_index) > LARGE_TASK:
            gc.collect()  # the collector counts objects, not bytes, and would leave the last method's tables
        estimates, cost_s = self.predict(recipe, task)
        record = task.tables(estimates)
        plugins = [part.plugin for part in recipe.extractors] + [part.plugin for part in recipe.models]
        used = versions(plugins, self.workspace.plugins.packages)
        result = replace(self.score(recipe.info, task, record), cost_s=cost_s, versions=used)
        try:
            return self.tracker.log_result(result, record) if self.tracker else result
        except InputError as error:  # the figures are still worth showing
            self._omit(recipe.info.name, task, error)
            return result

    def _omit(self, method: str, task: Task, error: Exception) -> None:
        plain = isinstance(error, Unsuitable | InputError | WorkerDied)
        reason = str(error) if plain else f"{type(error).__name__}: {error}{self._place(error)}"
        log.debug(f"{method} on {task.info.target}", exc_info=error)
        self.outcome.omissions.append(
            Omission(method, task.info.target, reason, not isinstance(error, Unsuitable))
        )

    def _place(self, error: Exception) -> str:
        """The innermost line of a plugin in the traceback. A worker's own frames come to us as text."""
        frames = re.findall(r'File "(.+)", line (\d+)', "".join(traceback.format_exception(error)))
        own = [f"{file}, line {line}; " for file, line in frames if Path(file) in self.workspace.edited_ns]
        return f" ({''.join(own[-1:])}BPBENCH_DEBUG=1 shows the traceback)"


def _try_settings(recipe: ResolvedMethod, classify: bool) -> None:
    """Runs in a worker, which has to import these plugins anyway, and may crash in doing so."""
    for part in recipe.extractors:
        part.checked()
    build_model(recipe.models, classify, seed=0)
