"""Fit a method and predict on each split of a task."""

import shutil
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from bpbench.data.split import Split
from bpbench.execution.cache import Cached, digest
from bpbench.execution.progress import report_epochs
from bpbench.execution.workspace import Workspace
from bpbench.methods.fitted import FittedMethod, Labels, fit_method
from bpbench.methods.inputs import Inputs
from bpbench.methods.resolved import ResolvedMethod
from bpbench.tasks.calibration import Timeline
from bpbench.tasks.task import Task, split_digest


@dataclass(frozen=True, eq=False)
class FoldData:
    """What a worker needs for any fold of one method on one task. A calibrated task has a `timeline`."""

    method: ResolvedMethod
    inputs: Inputs
    labels: Labels
    timeline: Timeline | None
    seed: int
    device: str


def fold_data(task: Task, method: ResolvedMethod, inputs: Inputs, device: str = "cpu") -> FoldData:
    """`inputs` are those of the task's whole cohort."""
    labels = Labels.of(task.samples, method.fitted_with(task.info.target), task.grouped)
    if roles := task.calibration_roles:
        labels = replace(labels, calibration=roles[0], calibrates=roles[1])
    return FoldData(
        method=method,
        inputs=inputs if len(task.rows) == len(inputs) else inputs.take(task.rows),
        labels=labels,
        timeline=task.timeline if task.info.calibrated else None,
        seed=task.info.settings.seed,
        device=device,
    )


def fit_key(task: Task, method: ResolvedMethod, split: Split) -> str:
    """Without the digest of all splits, so that ten repeats can reuse the fits of the first two."""
    return digest(method.info.key, task.data_key, method.fitted_with(task.info.target), split_digest(split))


def predict_splits(
    task: Task, data: FoldData, splits: Sequence[Split], workspace: Workspace
) -> tuple[np.ndarray, float]:
    """An estimate for each test row of these splits, and this target's share of the processor time of the fits."""
    keys, targets = [fit_key(task, data.method, split) for split in splits], data.labels.targets
    folders = [workspace.cache.checkpoints(key) for key in keys] if workspace.pool.shares_disk else []
    jobs = list(zip_longest(splits, folders))
    label = f"Fitting {data.method.info.name}, {' and '.join(targets)}"
    results = workspace.cached("predictions", keys, _fit_and_predict, jobs, label, data, folders)
    column = targets.index(task.info.target)
    estimates = np.concatenate([result.arrays["estimates"][:, column] for result in results])
    return estimates, sum(result.facts["cost_s"] for result in results) / len(targets)


def fit_split(data: FoldData, split: Split, checkpoints: Path | None = None) -> FittedMethod:
    resumable: dict[str, Any] = {}
    if checkpoints:
        resumable = {"checkpoints": checkpoints, "progress": partial(report_epochs, checkpoints)}
    rows, seed = split.train(len(data.inputs)), int(digest(data.seed, split.repeat, split.fold)[:7], 16)
    return fit_method(
        data.method,
        data.inputs,
        data.labels,
        rows,
        seed,
        validation=split.validation,
        device=data.device,
        **resumable,
    )


def predict_split(data: FoldData, split: Split, fitted: FittedMethod) -> tuple[np.ndarray, np.ndarray]:
    """Estimates for all rows, before and after calibration. They are NaN outside the fold."""
    inputs, y = data.inputs, data.labels.y
    raw = np.full(y.shape, np.nan)
    rows = np.union1d(split.test, split.calibration)
    raw[rows] = fitted.predict(inputs.take(rows))
    if data.timeline is None:
        return raw, raw
    calibrations = data.timeline.calibrations(split)
    if spare := [each.spare for each in calibrations if np.isnan(raw[each.given]).any(axis=1).all()]:
        rows = np.sort(np.concatenate(spare))
        raw[rows] = fitted.predict(inputs.take(rows))
    if not fitted.adapts:
        return raw, data.timeline.with_offsets(calibrations, raw, y)

    def adapted(given: np.ndarray, test: np.ndarray) -> np.ndarray:
        return fitted.adapt(inputs.take(given), np.asarray(y[given])).predict(inputs.take(test))

    return raw, data.timeline.calibrated(calibrations, raw, adapted)


def _fit_and_predict(data: FoldData, job: tuple[Split, Path | None]) -> Cached:
    split, checkpoints = job
    for part in data.method.models:
        part.checked()  # imports it, which is no part of its cost
    began = time.thread_time()
    _, estimates = predict_split(data, split, fit_split(data, split, checkpoints))
    cost_s = time.thread_time() - began
    if checkpoints:
        shutil.rmtree(checkpoints, ignore_errors=True)
    return Cached({"cost_s": cost_s}, {"estimates": estimates[split.test]})
