"""Run methods on tasks. One that fails is marked so, and the others finish."""

import gc
import logging
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bpbench.data.split import Split
from bpbench.errors import InputError, Unsuitable
from bpbench.evaluate import TARGETS
from bpbench.execution.code_hashes import versions
from bpbench.execution.pool import WorkerDied
from bpbench.execution.progress import LONG_S
from bpbench.execution.workspace import Workspace
from bpbench.method_file import MethodSpec
from bpbench.methods.features import feature_keys
from bpbench.methods.folds import fit_key, fold_data, predict_splits
from bpbench.methods.forecast import forecast, worth_a_forecast
from bpbench.methods.inputs import Inputs, cohort_inputs
from bpbench.methods.resolved import ResolvedMethod, bind, windows_text
from bpbench.result import MethodInfo, PredictionTables, Result
from bpbench.scoring import scored
from bpbench.store import Tracker
from bpbench.tasks.task import Task

log = logging.getLogger(__name__)

LARGE_TASK = 200_000
# A worker's first fit also pays for imports, so a fit that is quicker than this is timed a second time.
SLOWER_THAN_IMPORTS_S = 20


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
    """Tasks of one cohort, and the methods that have run on them. Baselines must run first.

    The tasks are `pinned` if the user has no option that changes them.
    """

    def __init__(
        self, tasks: Sequence[Task], workspace: Workspace, tracker: Tracker | None, pinned: bool = False
    ) -> None:
        self.tasks, self.workspace, self.tracker, self.pinned = tasks, workspace, tracker, pinned
        self.outcome = Outcome()
        self._baselines: dict[Task, list[ResolvedMethod]] = {task: [] for task in tasks}
        self._baseline_estimates: dict[tuple[Task, str], np.ndarray] = {}
        self._last_inputs: tuple[object, Inputs, float] | None = None

    def run(self, methods: Sequence[MethodSpec]) -> Outcome:
        """Mistakes in any method's settings are raised before the first fit."""
        pairs = self._pairs(methods)
        if not all(self._fitted(method, task, task.splits[-1]) for method, task in pairs):
            # Starting the workers is as slow as opening MLflow, which is next.
            self.workspace.pool.warm_up([__name__, "sklearn.ensemble"])
        work = [(method, task, self._finished(method, task)) for method, task in pairs]
        work = [
            (method, task, result) for method, task, result in work if result or self._buildable(method, task)
        ]
        failed = self._forecast([(method, task) for method, task, result in work if not result])
        for method, task, result in work:
            if (method.info.name, task) in failed:
                continue
            try:
                self.outcome.results.append(result or self._compute(method, task))
            except Exception as error:
                self._omit(method.info.name, task, error)
            else:
                if method.info.baseline:
                    self._baselines[task].append(method)
        return self.outcome

    def predict(
        self, method: ResolvedMethod, task: Task, splits: Sequence[Split] | None = None
    ) -> tuple[np.ndarray, dict[str, float]]:
        """An estimate for each test row of the task, or of some of its splits, and what they cost."""
        inputs, features_s = self._inputs(method, task)
        data = fold_data(task, method, inputs, self.workspace.device)
        estimates, fits_s = predict_splits(task, data, splits or task.splits, self.workspace)
        return estimates, {"features": features_s, "fits": fits_s}

    def score(self, method: MethodInfo, task: Task, tables: PredictionTables) -> Result:
        """Score a method's predictions, and test them against the baselines that have run."""
        baselines, kept = {}, self._last_inputs
        for baseline in self._baselines[task]:
            name = baseline.info.name
            if (task, name) not in self._baseline_estimates:
                self._baseline_estimates[task, name] = self.predict(baseline, task)[0]
            baselines[name] = self._baseline_estimates[task, name]
        self._last_inputs = kept
        return scored(task.info, method, tables, baselines)

    def _forecast(self, pairs: Sequence[tuple[ResolvedMethod, Task]]) -> set[tuple[str, Task]]:
        """Make each method's first fits, and tell from their cost how long a long run will take.

        Returns the methods that failed in this, each with its task.
        """
        pool, failed = self.workspace.pool, set()
        workers = getattr(pool, "n_jobs", 1)  # 0 until they are needed
        if not (pairs and workers and pool.shares_disk and worth_a_forecast(pairs[0][1], workers)):
            return set()
        owed: dict[str, dict[str, tuple[ResolvedMethod, Task, Split]]] = {}
        for method, task in pairs:
            for split in task.splits:
                if not (method.info.baseline or self._fitted(method, task, split)):
                    owed.setdefault(method.info.name, {}).setdefault(
                        fit_key(task, method, split), (method, task, split)
                    )
        left_s: dict[str, float] = {}
        for at, (name, fits) in enumerate(owed.items(), 1):
            method, task, _ = next(iter(fits.values()))
            splits = [split for _, own, split in fits.values() if own is task]
            was_long = sum(left_s.values()) > LONG_S
            try:
                made, each_s = self._time_a_fit(method, task, splits, workers)
                left_s[name] = each_s * (len(fits) - made) / workers
            except Exception as error:
                self._omit(name, task, error)
                failed.add((name, task))
            if sum(left_s.values()) > LONG_S and (at == len(owed) or not was_long):
                log.info(forecast(left_s, None if self.pinned else task, complete=at == len(owed)))
        return failed

    def _time_a_fit(
        self, method: ResolvedMethod, task: Task, splits: Sequence[Split], workers: int
    ) -> tuple[int, float]:
        """How many fits this made, and the seconds for one."""
        for start in range(0, min(len(splits), 2 * workers), workers):
            batch = splits[start : start + workers]
            cost_s = self.predict(method, task, batch)[1]["fits"] * len(method.fitted_with(task.info.target))
            if cost_s / len(batch) > SLOWER_THAN_IMPORTS_S:
                break
        return start + len(batch), cost_s / len(batch)

    def _inputs(self, method: ResolvedMethod, task: Task) -> tuple[Inputs, float]:
        key = [part.key for part in method.extractors], method.windows, "phase" in method.info.inputs
        if self._last_inputs is None or self._last_inputs[0] != key:
            self._last_inputs = None  # frees the last table before the next is built
            self._last_inputs = key, *cohort_inputs(method, task.cohort, self.workspace)
        return self._last_inputs[1:]

    def _pairs(self, methods: Sequence[MethodSpec]) -> list[tuple[ResolvedMethod, Task]]:
        pairs = []
        for method in methods:
            try:
                resolved = bind(method, self.tasks[0].cohort, self.workspace)
            except Unsuitable as error:
                if method.baseline:
                    log.info(f"There is no {method.name} baseline: {error}.")
                    continue
                for task in self.tasks:
                    self._omit(method.name, task, error)
            else:
                if windows := windows_text(resolved.windows, self.tasks[0].cohort):
                    log.info(f"{method.name} gets {windows}.")
                pairs += [(resolved, task) for task in self.tasks]
        return pairs

    def _fitted(self, method: ResolvedMethod, task: Task, split: Split) -> bool:
        return self.workspace.cache.has("predictions", fit_key(task, method, split))

    def _finished(self, method: ResolvedMethod, task: Task) -> Result | None:
        return self.tracker.finished(task.info, method.info) if self.tracker else None

    def _buildable(self, method: ResolvedMethod, task: Task) -> bool:
        workspace = self.workspace
        # Settings that have given features before are sound, and need not be imported to show it.
        untried = tuple(
            part
            for part in method.extractors
            if not any(
                workspace.cache.has("features", key)
                for key in feature_keys(part, task.cohort, workspace).values()
            )
        )
        job = replace(method, extractors=untried), TARGETS[task.info.target].classify
        try:
            list(workspace.pool.map(_try_settings, [job]))
        except InputError:
            raise
        except Exception as error:
            self._omit(method.info.name, task, error)
            return False
        return True

    def _compute(self, method: ResolvedMethod, task: Task) -> Result:
        if len(task.test_index) > LARGE_TASK:
            gc.collect()  # the collector counts objects, not bytes, and would leave the last method's tables
        estimates, cost_s = self.predict(method, task)
        if method.info.baseline:
            self._baseline_estimates[task, method.info.name] = estimates
        tables = task.tables(estimates)
        used = versions(method.plugins, self.workspace.plugins.packages)
        result = replace(self.score(method.info, task, tables), cost_s=cost_s, versions=used)
        try:
            return self.tracker.log_result(result, tables) if self.tracker else result
        except InputError as error:  # the figures are still worth showing
            self._omit(method.info.name, task, error)
            return result

    def _omit(self, method: str, task: Task, error: Exception) -> None:
        plain = isinstance(error, Unsuitable | InputError | WorkerDied)
        reason = str(error) if plain else f"{type(error).__name__}: {error}{self._place(error)}"
        log.debug(f"{method} on {task.info.target}", exc_info=error)
        self.outcome.omissions.append(
            Omission(method, task.info.target, reason, not isinstance(error, Unsuitable))
        )

    def _place(self, error: Exception) -> str:
        """The innermost line of a plugin in the traceback."""
        here = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
        frames = [*here, *getattr(error, "frames", ())]
        own = [f"{file}, line {line}; " for file, line in frames if Path(file) in self.workspace.edited_ns]
        return f" ({''.join(own[-1:])}BPBENCH_DEBUG=1 shows the traceback)"


def _try_settings(method: ResolvedMethod, classify: bool) -> None:
    """Runs in a worker, which has to import these plugins anyway, and may crash in doing so."""
    from bpbench.methods.models import build_model

    for part in method.extractors:
        part.checked()
    build_model(method.models, classify, seed=0)
