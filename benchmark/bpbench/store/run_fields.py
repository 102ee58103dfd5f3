"""How a result appears in MLflow: the name of its experiment, and its run's tags, metrics and parameters."""

import hashlib
import json
import re
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from bpbench.result import MethodInfo, Result, TaskInfo

TASK_TAG = "bpbench.task"
USED_TAG = "bpbench.used"
_SIZES_TAG = "bpbench.sizes"
_LONGEST_NAME = 250  # MLflow's limit on names and keys
_LONGEST_VALUE = 6000


@dataclass(frozen=True)
class Stored:
    """A finished run, as its tags describe it.

    The tasks of one `family` differ in their target alone. `sizes` has the size in bytes of each artifact;
    it is empty for a run of the first release.
    """

    run_id: str
    key: str
    fingerprint: str
    method: str
    target: str
    family: str
    used_ns: int
    sizes: tuple[tuple[str, int], ...] = ()


@dataclass(frozen=True)
class RunFields:
    """All that MLflow is told of a result, apart from its artifacts."""

    experiment: str
    name: str
    tags: dict[str, str]
    metrics: dict[str, float]
    parameters: dict[str, str]


def run_key(task: TaskInfo, method: MethodInfo) -> str:
    """Two runs with one key hold the same result."""
    return _hash([task.fingerprint, asdict(method)])


def describe(result: Result, sizes: Mapping[str, int]) -> RunFields:
    """The fields of a result whose artifacts have these sizes in bytes."""
    document = result.to_json()
    return RunFields(
        experiment=_experiment_name(result.task),
        name=result.method.name[:_LONGEST_NAME],
        tags=_tags(result) | {"bpbench.format": str(document["format"]), _SIZES_TAG: json.dumps(dict(sizes))},
        metrics=_metrics(document),
        parameters=_parameters(document),
    )


def from_tags(run_id: str, found: Mapping[str, str]) -> Stored | None:
    """The run with these tags, or None if bpbench did not log it or someone has spoiled them."""
    try:
        return Stored(
            run_id=run_id,
            fingerprint=found[TASK_TAG],
            **{name: found[f"bpbench.{name}"] for name in ("key", "method", "target", "family")},
            used_ns=int(found.get(USED_TAG, 0)),
            sizes=tuple(dict(json.loads(found.get(_SIZES_TAG, "{}"))).items()),
        )
    except (KeyError, TypeError, ValueError):
        return None


def _experiment_name(task: TaskInfo) -> str:
    ending = "".join(f" [{label}]" for label in task.labels) + f" {task.fingerprint}"
    room = _LONGEST_NAME - len(ending) - len(" (deleted 1234567890)")
    return task.title[:room] + ending


def _tags(result: Result) -> dict[str, str]:
    """The tags by which a run is found again."""
    task = result.task
    return {
        "bpbench.key": run_key(task, result.method),
        TASK_TAG: task.fingerprint,
        "bpbench.method": result.method.name,
        "bpbench.target": task.target,
        "bpbench.family": _hash([task.parts["data"], asdict(task.settings)])[:16],
        "bpbench.labels": ", ".join(result.labels),
        USED_TAG: str(time.time_ns()),
    }


def _metrics(document: Mapping[str, Any]) -> dict[str, float]:
    """The numbers of a result.json, except the scores of subgroups."""
    numbers = {key: value for key, value in document["scores"].items() if key != "by"}
    numbers |= {"against": document["against"], "cost_s": document["cost_s"]}
    return {key: float(value) for key, value in _flat(numbers).items() if isinstance(value, int | float)}


def _parameters(document: Mapping[str, Any]) -> dict[str, str]:
    """The settings and versions of a result.json."""
    task, method = document["task"], document["method"]
    settings = task["settings"] | {"unit": task["unit"], "target": task["target"]}
    settings |= {"method": method["name"], "inputs": method["inputs"], "version": document["versions"]}
    settings |= {key: json.dumps(value) for key, value in method["definition"].items()}
    return {key: str(value)[:_LONGEST_VALUE] for key, value in _flat(settings).items()}


def _hash(document: Any) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True, default=str).encode()).hexdigest()


def _flat(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested keys joined by dots, in the characters that MLflow allows. An interval has a low and a high."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        name = (prefix + re.sub(r"[^\w -]", "_", key)[:60])[:_LONGEST_NAME]
        if "ci" in key.split("_") and isinstance(value, list | tuple) and len(value) == 2:
            value = {"low": value[0], "high": value[1]}
        flat |= _flat(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
    return flat
