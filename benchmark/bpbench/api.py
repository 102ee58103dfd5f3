"""`run`, `score` and `compare`. Each does what its command does, and returns what `--json` prints."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bpbench.documents import Document, result_keys, task_notes
from bpbench.errors import InputError
from bpbench.execution.cache import digest
from bpbench.execution.code_hashes import core_key, versions
from bpbench.execution.workspace import open_workspace
from bpbench.leaderboard.comparison import compare_runs
from bpbench.leaderboard.ranking import ranked
from bpbench.methods.resolved import choose_methods
from bpbench.plugin import INPUTS
from bpbench.result import MethodInfo
from bpbench.runner import Benchmark, Outcome
from bpbench.scoring import scored_alone
from bpbench.store import Tracker
from bpbench.tasks.datasets import Data
from bpbench.tasks.request import Request, request, several
from bpbench.tasks.task import Task, make_tasks


def run(
    protocol: str | None = None,
    *,
    methods: str | Path | Sequence[str | Path] = (),
    grid: Mapping[str, list[Any]] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **task: Any,
) -> Document:
    """Run methods and the baselines on a task, and log each result to MLflow.

    `task` takes the command's options: `datasets`, `data`, `targets`, `unit`, `folds`, `repeats`, `seed`,
    `splits`, `window_s`, `max_samples`, `one_subject_per_record`, `data_options` and `protocol_options`.
    `grid` maps "plugin.setting" to a list of values. With `jobs=0` all work stays in this process.

    Returns `results`, ranked within each target; `omitted`, the methods that were skipped or failed; and
    `notes`. Bad input raises `InputError`.
    """
    asked = request(protocol=protocol, **task)
    with open_workspace(jobs, scheduler) as workspace:
        chosen = choose_methods(several(methods), workspace.plugins, grid)
        tasks = make_tasks(asked, workspace)
        return _document(tasks, Benchmark(tasks, workspace, Tracker()).run(chosen))


def score(
    predictions: pd.DataFrame | str | Path,
    *,
    task_file: str | Path | None = None,
    name: str | None = None,
    inputs: Sequence[str] = (),
    pretraining: str = "",
    jobs: int | None = None,
    **task: Any,
) -> Document:
    """Evaluate predictions that were made anywhere.

    On their own they need `subject` and a pair of columns such as `sbp_ref` and `sbp_pred`, and nothing is
    logged. With a task, named by the `task_file` of `bpbench splits` or by the options of `run`, they need
    `sample`, `repeat` and `sbp_pred`. They are then checked against its samples and folds, and logged beside
    the baselines as an external run called `name`, with the `inputs` and `pretraining` that you declare.
    """
    source = predictions if isinstance(predictions, pd.DataFrame) else Path(predictions)
    if task_file is None and set(task) <= {"targets"}:
        from bpbench.data.prediction_file import read_predictions
        from bpbench.tables import MissingColumns

        try:
            found = read_predictions(source)
        except MissingColumns as error:
            hint = "If it is the form from `bpbench splits`, add --task with the task.json beside it."
            raise InputError(f"{error} {hint}") from None
        wanted = several(task.get("targets", ())) or tuple(found)
        for target in set(wanted) - set(found):
            raise InputError.unknown("target", target, found, "among these predictions")
        return {"results": [scored_alone(*found[target], target) for target in wanted]}

    from bpbench.tasks.exchange import estimates_for, read_estimates

    for each_input in set(several(inputs)) - set(INPUTS):
        raise InputError.unknown("input", each_input, INPUTS)
    table, targets = read_estimates(source)
    name = name or (source.stem if isinstance(source, Path) else "external")
    asked, fingerprints = _named_task(task_file, {**task, "targets": task.get("targets") or targets})
    with open_workspace(jobs) as workspace:
        if name in workspace.plugins.methods:
            raise InputError(f"An installed method is named {name!r}. Give these predictions another --name.")
        tasks = make_tasks(asked, workspace)
        for each in tasks:
            if fingerprints and fingerprints.get(each.info.target) != each.info.fingerprint:
                raise InputError(
                    f"{task_file} does not describe the {each.info.target} task that this data gives. Use the "
                    "data that it was exported from, or export again with `bpbench splits`."
                )
        estimates = [estimates_for(each, table) for each in tasks]
        tracker = Tracker()
        for each in tasks:
            if any(not result.method.external for result in tracker.named(each.info, name)):
                raise InputError(
                    f"A method that bpbench ran on this task is named {name!r}. Give another --name."
                )
        benchmark = Benchmark(tasks, workspace, tracker)
        outcome = benchmark.run([each for each in choose_methods((), workspace.plugins) if each.baseline])
        for each, values in zip(tasks, estimates, strict=True):
            method = MethodInfo(
                name=name,
                key=digest(values, core_key()),
                inputs=several(inputs),
                pretraining=pretraining,
                external=True,
            )
            record = each.tables(values)
            result = replace(benchmark.score(method, each, record), versions=versions((), ()))
            outcome.results.append(tracker.finished(each.info, method) or tracker.log_result(result, record))
        return _document(tasks, outcome)


def compare(*runs: str | Sequence[str], target: str | None = None) -> Document:
    """Test each pair of runs with the corrected resampled t-test, and correct for the number of pairs.

    A run is named by its id, or by its method, which means the most recent task that has them all.
    Each entry of `results` gives a minus b in the ranked loss, so a negative difference favours a.
    """
    names = [name for some in runs for name in several(some)]
    return compare_runs(names, target)


def _named_task(task_file: str | Path | None, options: dict[str, Any]) -> tuple[Request, dict[str, str]]:
    """The task that options or a task file name, and the fingerprints that the file expects."""
    from bpbench.tasks.exchange import read_task_file

    if task_file is None:
        return request(**options), {}
    if surplus := sorted(set(options) - {"data", "targets", "splits"}):
        raise InputError(f"{task_file} fixes the task. Leave out the options for {', '.join(surplus)}.")
    exported = read_task_file(Path(task_file))
    splits = {"splits": options["splits"]} if "splits" in options else {}
    settings = replace(exported.settings, protocol_options=exported.settings.protocol_options | splits)
    data: Data = options.get("data")
    return Request(settings, data, several(options["targets"])), exported.fingerprints


def _document(tasks: Sequence[Task], outcome: Outcome) -> Document:
    by_task = [[each for each in outcome.results if each.task.target == task.info.target] for task in tasks]
    return {
        "results": [result_keys(result) for results in by_task for result in ranked(results)],
        "omitted": [asdict(omission) for omission in outcome.omissions],
        "notes": task_notes(task.info for task in tasks),
    }
