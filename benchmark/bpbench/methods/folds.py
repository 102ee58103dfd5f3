"""Fit and predict on each split. This is the one place where an estimator meets references."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bpbench.data.context import Context
from bpbench.data.samples import PRESSURES
from bpbench.data.split import Split, shuffled
from bpbench.evaluate import TARGETS, target_values
from bpbench.execution.cache import Cached, digest
from bpbench.execution.workspace import Workspace
from bpbench.methods.features import Features
from bpbench.methods.resolved import ConfiguredPlugin, ResolvedMethod, build_model
from bpbench.plugin import Estimator
from bpbench.tasks.task import Task, calibrated, split_digest


@dataclass(frozen=True, eq=False)
class FoldData:
    """What a worker needs for any fold of one method on one task. Every array has a row for each sample."""

    models: tuple[ConfiguredPlugin[Estimator], ...]
    classify: bool
    relative: bool
    seed: int
    columns: list[str]
    X: np.ndarray
    usable: np.ndarray
    y: np.ndarray
    references: np.ndarray
    subject: np.ndarray
    group: np.ndarray
    recording: np.ndarray
    time_s: np.ndarray
    phase: np.ndarray

    def table(self, rows: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(np.asarray(self.X[rows]), columns=self.columns, copy=False)

    def context(self, rows: np.ndarray, split: Split, **for_training: Any) -> Context:
        return Context(
            recording=np.asarray(self.recording[rows]),
            time_s=np.asarray(self.time_s[rows]),
            phase=np.asarray(self.phase[rows]),
            classify=self.classify,
            relative=self.relative,
            seed=int(digest(self.seed, split.repeat, split.fold)[:7], 16),
            **for_training,
        )


def pose(task: Task, recipe: ResolvedMethod, features: Features) -> FoldData:
    samples, target = task.samples, TARGETS[task.info.target]
    form = "-relative" if target.relative else ""
    whole = len(task.rows) == len(features.values)
    phased = "phase" in recipe.info.inputs
    return FoldData(
        models=recipe.models,
        classify=target.classify,
        relative=target.relative,
        seed=task.info.settings.seed,
        columns=features.columns,
        X=features.values if whole else features.values[task.rows],
        usable=features.usable[task.rows],
        y=samples["reference"].to_numpy(int if target.classify else float),
        references=np.column_stack([target_values(samples, name + form) for name in PRESSURES]),
        subject=samples["subject"].cat.codes.to_numpy(),
        group=_opaque(samples["group"]) if task.grouped else np.arange(len(samples)),
        recording=_opaque(samples["recording"]),
        time_s=samples["time_s"].to_numpy(),
        phase=samples["phase"].to_numpy(str) if phased else np.full(len(samples), ""),
    )


def fit_key(task: Task, recipe: ResolvedMethod, split: Split) -> str:
    """Without the digest of all splits, so that ten repeats can reuse the fits of the first two."""
    return digest(recipe.info.key, task.info.parts | {"splits": None}, task.grouped, split_digest(split))


def predict_splits(
    task: Task, recipe: ResolvedMethod, features: Features, workspace: Workspace
) -> tuple[np.ndarray, float]:
    """An estimate for each of the task's test rows, and the processor time of the fits."""
    entries = workspace.entries(
        "predictions",
        [fit_key(task, recipe, split) for split in task.splits],
        predict_split,
        task.splits,
        f"Fitting {recipe.info.name}, {task.info.target}",
        pose(task, recipe, features),
    )
    estimates = np.concatenate([entry.arrays["estimate"] for entry in entries])
    return estimates, sum(entry.facts["cost_s"] for entry in entries)


def fit_split(problem: FoldData, split: Split) -> Any:
    """The model fitted on a split, or None where there is nothing to learn from."""
    rows = split.train(len(problem.y))
    if any(part.plugin.validates for part in problem.models):
        rows = np.union1d(rows, split.validation)
    rows = rows[problem.usable[rows]]
    if not len(rows) or (problem.classify and np.ptp(problem.y[rows]) == 0):
        return None
    context = problem.context(
        rows,
        split,
        references=pd.DataFrame(np.asarray(problem.references[rows]), columns=PRESSURES),
        groups=np.asarray(problem.group[rows]),
        validation=np.isin(rows, split.validation),
    )
    model = build_model(problem.models, problem.classify, context.seed)
    return context.fit(model, problem.table(rows), np.asarray(problem.y[rows]))


def predict_split(problem: FoldData, split: Split) -> Cached:
    for part in problem.models:
        part.checked()  # imports it, which is no part of its cost
    began = time.thread_time()
    model = fit_split(problem, split)
    estimates = np.full(len(problem.y), np.nan)
    rows = np.union1d(split.test, split.calibration)
    rows = rows[problem.usable[rows]]
    if model is not None and len(rows):
        predicted = problem.context(rows, split).predict(model, problem.table(rows))
        if len(predicted) != len(rows):
            raise ValueError(f"the estimator gave {len(predicted)} estimates for {len(rows)} samples")
        if np.isinf(predicted).any() or (problem.classify and (np.abs(predicted - 0.5) > 0.5 + 1e-6).any()):
            raise ValueError("the estimator gave an infinite estimate, or a probability outside 0 to 1")
        estimates[rows] = predicted
    estimate = calibrated(estimates, problem.y, problem.subject, split)
    return Cached({"cost_s": time.thread_time() - began}, {"estimate": estimate})


def _opaque(column: pd.Series) -> np.ndarray:
    """Integers that tell values apart, and say nothing of their names or order."""
    names = column.cat.categories
    return np.argsort(names.get_indexer(shuffled(names, "opaque")))[column.cat.codes.to_numpy()]
