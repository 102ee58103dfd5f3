"""Rank the results of one task, and test their differences."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

from bpbench.errors import InputError
from bpbench.evaluate import Test, holm
from bpbench.evaluate.losses import Design, Losses
from bpbench.result import Result, TaskInfo


def ranked(results: Iterable[Result]) -> list[Result]:
    """Best first, and the contaminated ones after all others. A baseline wins a tie. All must be of one task."""
    results = list(results)
    require_one_task(results)

    def key(result: Result) -> tuple:
        method = result.method
        among_equals = (0, *method.baseline_order) if method.baseline else (1, 0, method.name)
        return method.contaminated, _score(result), among_equals

    return sorted(results, key=key)


def rank_of(result: Result, results: Iterable[Result]) -> int | None:
    """Its place among `results`, from 1. Equal scores share one."""
    if not result.competes:
        return None
    return 1 + sum(other.competes and _score(other) < _score(result) for other in results)


def paired_tests(design: Design, pairs: Iterable[tuple[Losses, Losses]]) -> list[tuple[Test, float | None]]:
    """The test of the first minus the second of each pair, and its p after Holm's correction."""
    tests = [design.test(first, second) for first, second in pairs]
    return list(zip(tests, holm(test.p for test in tests), strict=True))


def require_one_task(results: Sequence[Result]) -> None:
    for other in results[1:]:
        if other.task.fingerprint != results[0].task.fingerprint:
            raise InputError(
                f"{results[0].method.name} and {other.method.name} ran on different tasks, so they cannot be "
                f"compared. They differ in {'; '.join(differences(results[0].task, other.task))}. Run both with "
                "the same options on the same data."
            )


def differences(one: TaskInfo, other: TaskInfo) -> list[str]:
    """How two tasks differ: in their settings if so, and otherwise in their content."""
    first, second = _choices(one), _choices(other)
    found = [
        f"{name} ({first.get(name, 'not set')} against {second.get(name, 'not set')})"
        for name in first | second
        if first.get(name) != second.get(name)
    ]
    content = {
        "data": "the content of the data",
        "samples": "their samples or references",
        "splits": "their splits",
    }
    changed = [text for part, text in content.items() if one.parts.get(part) != other.parts.get(part)]
    return found or changed[:1] or ["their fingerprints"]


def _score(result: Result) -> float:
    """Rounded, since scores that are equal on paper may differ in their last bits."""
    return math.inf if result.scores.ranked is None else round(result.scores.ranked, 9)


def _choices(task: TaskInfo) -> dict[str, Any]:
    settings = asdict(task.settings)
    del settings["datasets"]
    options = {f"data option {name}": value for name, value in settings.pop("data_options").items()}
    options |= settings.pop("protocol_options")
    return {"dataset": task.dataset, "target": task.target, **settings, "unit": task.unit, **options}
