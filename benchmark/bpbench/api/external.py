"""`score`: evaluate predictions that were made anywhere."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bpbench.api.results import Results, results_of
from bpbench.data.prediction_file import read_predictions
from bpbench.documents import Document
from bpbench.errors import InputError
from bpbench.execution.cache import digest
from bpbench.execution.code_hashes import core_key, versions
from bpbench.execution.workspace import Workspace, open_workspace
from bpbench.methods.choosing import choose_methods
from bpbench.methods.resolved import contaminated
from bpbench.result import MethodInfo
from bpbench.runner import Benchmark
from bpbench.scoring import scored_alone
from bpbench.store import Tracker
from bpbench.tables import MissingColumns, Table
from bpbench.tasks.datasets import Data
from bpbench.tasks.exchange import estimates_for, read_estimates, read_task_file
from bpbench.tasks.request import Request, request, several
from bpbench.tasks.task import Task, make_tasks


def score(
    predictions: pd.DataFrame | str | Path,
    *,
    task_file: str | Path | None = None,
    name: str | None = None,
    inputs: Sequence[str] = (),
    pretraining: str = "",
    pretrained_on: str | Sequence[str] = (),
    targets: str | Sequence[str] = (),
    protocol: str | None = None,
    datasets: str | Sequence[str] | None = None,
    data: Data = None,
    unit: str | None = None,
    folds: int | None = None,
    repeats: int | None = None,
    seed: int | None = None,
    splits: str | Path | None = None,
    window_s: float | None = None,
    max_samples: int | None = None,
    one_subject_per_record: bool | None = None,
    data_options: Mapping[str, Any] | None = None,
    protocol_options: Mapping[str, Any] | None = None,
    jobs: int | None = None,
) -> Document:
    """Evaluate predictions that were made anywhere.

    With a task, they are checked against its samples and folds, and logged beside the baselines as an external
    run. With none, they are only scored.

    Parameters
    ----------
    predictions : DataFrame, str or Path
        In mmHg. With a task, the columns are `sample`, `repeat`, `fold`, and `sbp_pred` or the like. With
        none, they are `subject` and a pair such as `sbp_ref` and `sbp_pred`.
    task_file : str or Path, optional
        The task.json that `bpbench splits` wrote. Only `data`, `targets` and `splits` may be given with it.
    name : str, optional
        The method's name. By default, the file's.
    inputs : sequence of str
        What the method used, such as "ppg", "ecg" and "demographics".
    pretraining : str
        In words, the data that it was trained on beforehand.
    pretrained_on : str or sequence of str
        The names of those datasets. On their people, the result is labelled contaminated.
    targets : str or sequence of str
        By default, all that the table has.
    protocol, datasets, data, unit, folds, repeats, seed, splits, window_s : optional
        They name a task in place of `task_file`, as for `run`.
    max_samples, one_subject_per_record, data_options, protocol_options, jobs : optional
        As for `run`.

    Returns
    -------
    dict
        With a task, `Results`. With none, the scores of each target under `results`.

    Examples
    --------
    >>> table = pd.DataFrame({"subject": ["a", "b"], "sbp_ref": [120, 135], "sbp_pred": [124, 131]})
    >>> score(table)["results"][0]["mae"]
    4.0
    """
    options = {
        "protocol": protocol,
        "datasets": datasets,
        "data": data,
        "unit": unit,
        "folds": folds,
        "repeats": repeats,
        "seed": seed,
        "splits": splits,
        "window_s": window_s,
        "max_samples": max_samples,
        "one_subject_per_record": one_subject_per_record,
        "data_options": data_options,
        "protocol_options": protocol_options,
    }
    given: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
    source = predictions if isinstance(predictions, pd.DataFrame) else Path(predictions)
    if task_file is None and not given:
        return _score_alone(source, several(targets))
    table, present = read_estimates(source)
    asked, fingerprints = _named_task(task_file, given, several(targets) or tuple(present))
    method = MethodInfo(
        name=name or (source.stem if isinstance(source, Path) else "external"),
        key="",
        inputs=several(inputs),
        pretraining=pretraining or ", ".join(several(pretrained_on)),
        pretrained_on=several(pretrained_on),
        external=True,
    )
    with open_workspace(jobs) as workspace:
        if unknown := [each for each in method.inputs if each not in workspace.plugins.inputs]:
            raise InputError.unknown("input", unknown[0], workspace.plugins.inputs)
        if method.name in workspace.plugins.methods:
            raise InputError(
                f"An installed method is named {method.name!r}. Give these predictions another --name."
            )
        tasks = make_tasks(asked, workspace)
        for task in tasks:
            if fingerprints and fingerprints.get(task.info.target) != task.info.fingerprint:
                raise InputError(
                    f"{task_file} does not describe the {task.info.target} task that this data gives. Use the "
                    "data that it was exported from, or export again with `bpbench splits`."
                )
        return _log_beside_baselines(method, table, tasks, workspace)


def _score_alone(source: pd.DataFrame | Path, targets: Sequence[str]) -> Document:
    try:
        found = read_predictions(source)
    except MissingColumns as error:
        hint = "If it is the form from `bpbench splits`, add --task with the task.json beside it."
        raise InputError(f"{error} {hint}") from None
    if absent := [target for target in targets if target not in found]:
        raise InputError.unknown("target", absent[0], found, "among these predictions")
    return {"results": [scored_alone(*found[target], target) for target in targets or found]}


def _named_task(
    task_file: str | Path | None, options: dict[str, Any], targets: tuple[str, ...]
) -> tuple[Request, dict[str, str]]:
    """The task that options or a task file name, and the fingerprints that the file expects."""
    if task_file is None:
        return request(**options, targets=targets), {}
    if surplus := sorted(set(options) - {"data", "splits"}):
        raise InputError(f"{task_file} fixes the task. Leave out the options for {', '.join(surplus)}.")
    exported = read_task_file(Path(task_file))
    splits = {"splits": options["splits"]} if "splits" in options else {}
    settings = replace(exported.settings, protocol_options=exported.settings.protocol_options | splits)
    return Request(settings, options.get("data"), targets), exported.fingerprints


def _log_beside_baselines(
    method: MethodInfo, table: Table, tasks: list[Task], workspace: Workspace
) -> Results:
    estimates = [estimates_for(task, table) for task in tasks]
    tracker = Tracker()
    if any(not result.method.external for task in tasks for result in tracker.named(task.info, method.name)):
        raise InputError(
            f"A method that bpbench ran on this task is named {method.name!r}. Give another --name."
        )
    method = replace(
        method, contaminated=contaminated(method.pretrained_on, tasks[0].cohort, workspace.plugins)
    )
    benchmark = Benchmark(tasks, workspace, tracker)
    outcome = benchmark.run([each for each in choose_methods((), workspace.plugins) if each.baseline])
    for task, values in zip(tasks, estimates, strict=True):
        own, tables = replace(method, key=digest(values, core_key())), task.tables(values)
        result = replace(benchmark.score(own, task, tables), versions=versions((), ()))
        outcome.results.append(tracker.finished(task.info, own) or tracker.log_result(result, tables))
    return results_of(tasks, outcome, tracker.store)
