"""Results as MLflow holds them, recomputed from their predictions where an earlier release scored them."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bpbench import registry
from bpbench.evaluate import SCORING, TARGETS
from bpbench.evaluate.arithmetic import weighted_median
from bpbench.evaluate.losses import Design, Losses
from bpbench.evaluate.skill import MEDIAN
from bpbench.evaluate.subjects import ranked_weights
from bpbench.execution.code_hashes import plugin_files
from bpbench.leaderboard.baselines import rivals
from bpbench.leaderboard.claims import completed, used_plugins
from bpbench.leaderboard.entry_scores import correction_note
from bpbench.result import MethodInfo, PredictionTables, Result, TaskInfo
from bpbench.scoring import scored, tested_rows
from bpbench.store import Store, Stored, current, find_runs

log = logging.getLogger(__name__)


def load_results(store: Store, names: Sequence[str], target: str | None) -> list[tuple[Stored, Result]]:
    """The run that each name means, as `find_runs` has it, with its result."""
    runs = find_runs(store, names, target)
    found = list(zip(runs, up_to_date(store, [(run, store.result(run)) for run in runs]), strict=True))
    for name, (run, result) in zip(names, found, strict=True):
        if name == run.method and _changed(result.method, run.used_ns):
            log.warning(f"{name} has changed since run {run.run_id[:6]}, which is used here. Run it again.")
    return found


def up_to_date(store: Store, held: Iterable[tuple[Stored, Result]]) -> list[Result]:
    """The results under today's rules of scoring. Nothing in the store is changed."""
    plugins, results = registry.installed(), []
    baselines: dict[str, list[tuple[MethodInfo, np.ndarray]]] = {}
    for run, stored in held:
        if stored.scores.scoring >= SCORING:
            results.append(stored)
            continue
        task, tables = stored.task, store.tables(run)
        if run.fingerprint not in baselines:
            baselines[run.fingerprint] = _baselines(store, run, tables)
        method = completed(stored.method, task, plugins)
        new = scored(task, method, tables, rivals(method, baselines[run.fingerprint]))
        note = correction_note(stored.scores.to_json(), new.scores)
        results.append(
            replace(new, notes=(note,), cost_s=stored.cost_s, versions=stored.versions, run_id=run.run_id)
        )
    return results


def stored_losses(store: Store, task: TaskInfo, runs: Sequence[Stored]) -> tuple[Design, list[Losses]]:
    """What is needed to test runs of one task against each other."""
    first = store.tables(runs[0])
    rows = tested_rows(task, first.samples, first.predictions)
    return rows.design, [rows.losses(_estimates(store, run)) for run in runs]


def _estimates(store: Store, run: Stored) -> np.ndarray:
    return store.tables(run).predictions["estimate"].to_numpy(float)


def _baselines(store: Store, run: Stored, tables: PredictionTables) -> list[tuple[MethodInfo, np.ndarray]]:
    """The estimates of the baselines that have run on this run's task, and of the median in any case."""
    installed, found = registry.installed().methods, []
    for name, other in current(store.runs(run.fingerprint))[run.fingerprint].items():
        if name in installed and installed[name].baseline and (result := store.whole(other)):
            found.append((result.method, _estimates(store, other)))
    if not TARGETS[run.target].classify and all(method.name != MEDIAN for method, _ in found):
        found.append((MethodInfo(name=MEDIAN, key="", baseline=True), _training_medians(tables)))
    return found


def _training_medians(tables: PredictionTables) -> np.ndarray:
    """What the median baseline would have estimated. It needs no data but the references and the splits."""
    reference, subject = (
        tables.samples["reference"].to_numpy(float),
        pd.factorize(tables.samples["subject"])[0],
    )
    set_aside = tables.splits.groupby(["repeat", "fold"]).indices
    medians = np.empty(len(tables.predictions))
    for split, rows in tables.predictions.groupby(["repeat", "fold"]).indices.items():
        train = np.delete(np.arange(len(reference)), tables.splits["row"].to_numpy()[set_aside[split]])
        medians[rows] = weighted_median(reference[train], ranked_weights(subject[train]))
    return medians


def _changed(method: MethodInfo, since_ns: int) -> bool:
    """Whether an installed method, or the source of a plugin, is no longer what ran."""
    plugins = registry.installed()
    installed = plugins.methods.get(method.name)
    if installed and method.definition and installed.definition != method.definition:
        return True
    files = (
        path for plugin in used_plugins(method, plugins) for path in plugin_files(plugin, plugins.packages)
    )
    return any(path.stat().st_mtime_ns > since_ns for path in files)
