"""Results in the shape that `--json` prints and the Python functions return. Scripts rely on these keys."""

from collections.abc import Iterable
from typing import Any

from bpbench.evaluate.arithmetic import as_json
from bpbench.result import Result, TaskInfo

Document = dict[str, Any]


def task_keys(task: TaskInfo) -> Document:
    return {
        "task": task.fingerprint,
        "dataset": task.dataset,
        "protocol": task.settings.protocol,
        "unit": task.unit,
        "target": task.target,
        "n_splits": task.n_splits,
        "leaky": task.leaky,
        "calibrated": task.calibrated,
        "simulated": task.simulated,
        "identity": task.identity,
        "labels": task.labels,
    }


def result_keys(result: Result) -> Document:
    method = result.method
    return {
        "run_id": result.run_id,
        "method": method.name,
        **task_keys(result.task),
        "labels": result.labels,
        "is_baseline": method.baseline,
        "external": method.external,
        "competes": result.competes,
        "inputs": list(method.inputs),
        "pretraining": method.pretraining,
        "pretrained_on": list(method.pretrained_on),
        "refittable": method.refittable and not method.external,
        "files": method.files,
        "outside_paper_target": result.outside_paper_target,
        **result.scores.to_json(),
        "notes": [*result.scores.notes, *result.notes],
        "against": as_json(result.against),
        "skill": as_json(result.skill),
        "cost_s": result.cost_s,
    }


def task_notes(tasks: Iterable[TaskInfo]) -> list[str]:
    return list(dict.fromkeys(note for task in tasks for note in task.notes))
