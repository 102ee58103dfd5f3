"""What a paper's method is worth: under its own split, under the strict one, and with shuffled labels."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from bpbench.documents import Document, result_keys, task_notes
from bpbench.errors import InputError
from bpbench.evaluate.skill import MEAN, MEDIAN, skill
from bpbench.execution.workspace import Workspace
from bpbench.leaderboard.ranking import ranked
from bpbench.method_file import MethodSpec
from bpbench.methods.choosing import choose_methods, find_method
from bpbench.methods.resolved import bind
from bpbench.result import Result, TaskSettings
from bpbench.runner import Benchmark, Omission
from bpbench.scoring import tested_rows
from bpbench.store import Tracker
from bpbench.tasks.request import request
from bpbench.tasks.shuffle import with_shuffled_labels
from bpbench.tasks.task import NoSuchTarget, Task, make_task, make_tasks

log = logging.getLogger(__name__)

# One shuffle can favour a method by chance, and this alarm accuses it of a leak.
SKILL_ALPHA = 0.01
SUSPECT_RATIO = 0.9


def replicate(
    name: str, options: dict[str, Any], grid: Mapping[str, list[Any]], workspace: Workspace
) -> Document:
    """Each entry of `results` has a `split`: "paper", "strict" or "shuffled". The last are not logged.

    Only they have `skill`, which here is one value: the finding of `shows_skill`. What other documents have
    under that key is in `skill_tests`.
    """
    named = find_method(name, workspace.plugins)
    methods = choose_methods([name], workspace.plugins, grid)
    audited = {method.name for method in methods if not method.baseline} or {named.name}
    own, strict = _tasks(named, options, workspace)
    protocol = workspace.plugins.protocols[TaskSettings.protocol]
    cohort = with_shuffled_labels(strict[0].cohort)
    shuffled = [make_task(cohort, protocol, task.info.target) for task in strict]

    tracker, by_name = Tracker(), {method.name: method for method in methods}
    entries, omissions = [], []
    for split, tasks in (("paper", own), ("strict", strict), ("shuffled", shuffled)):
        benchmark = Benchmark(tasks, workspace, None if split == "shuffled" else tracker)
        outcome = benchmark.run(methods)
        omissions += outcome.omissions
        for task in tasks:
            for result in ranked(each for each in outcome.results if each.task.target == task.info.target):
                entry: Document = result_keys(result) | {
                    "split": split,
                    "audited": result.method.name in audited,
                }
                entry["skill_tests"] = entry.pop("skill")
                if split == "shuffled":
                    entry["labels"].append("shuffled")
                    entry["skill"] = shows_skill(by_name[result.method.name], result, task, benchmark)
                    if entry["skill"] and entry["audited"]:
                        reason = "it beats the mean on shuffled labels, so references reach it somehow. Find the leak"
                        omissions.append(Omission(result.method.name, task.info.target, reason, failed=True))
                entries.append(entry)
    return {
        "paper": named.paper.model_dump(include={"citation", "doi", "reported"}),
        "results": entries,
        "omitted": [asdict(omission) for omission in omissions],
        "notes": task_notes(task.info for task in (*own, *strict)),
    }


def _tasks(
    method: MethodSpec, options: dict[str, Any], workspace: Workspace
) -> tuple[list[Task], list[Task]]:
    """The tasks under the paper's protocol, and the strict ones on the very same samples."""
    paper, common = method.paper, dict(options)
    protocol, settings = common.pop("protocol", None), common.pop("protocol_options", {})
    if protocol is None:
        if paper.protocol is None:
            raise InputError(
                f"{method.where} does not say how its paper split the data. Add protocol to its [paper] table, "
                "or give one here, such as --protocol segment-level."
            )
        protocol, settings = paper.protocol, paper.protocol_options | settings
    splits = common.pop("splits", None)
    common["unit"] = common.get("unit") or workspace.plugins.protocols[protocol].unit or paper.unit
    if paper.window_s:
        common.setdefault("window_s", paper.window_s)

    def both(targets: Sequence[str]) -> tuple[list[Task], list[Task]]:
        shared: dict[str, Any] = common | {"targets": targets}
        own = request(**shared, protocol=protocol, protocol_options=settings, splits=splits)
        return make_tasks(own, workspace), make_tasks(request(**shared), workspace)

    try:
        return both(options.get("targets") or paper.targets)
    except NoSuchTarget as error:
        if options.get("targets"):
            raise
        log.warning(f"The paper's targets do not suit this data, so the default ones are used. {error}")
        return both(())


def shows_skill(method: MethodSpec, result: Result, task: Task, benchmark: Benchmark) -> bool | None:
    """Whether it beats a constant at the audit's stricter level; None where it seems to, but the test cannot tell."""
    estimates, _ = benchmark.predict(bind(method, task.cohort, benchmark.workspace), task)
    rows = tested_rows(task.info, task.samples, task.test_index)
    baseline = method.name if method.baseline else None
    if skill(rows, estimates, result.against, baseline, SKILL_ALPHA).beats_constant:
        return True
    score = rows.score(rows.losses(estimates))
    gains = [-(test.difference or 0) for name, test in result.against.items() if name in (MEAN, MEDIAN)]
    seems_to = baseline is None and bool(gains) and score < SUSPECT_RATIO * (score + min(gains))
    if rows.classify:
        # With few subjects the majority of the others is often wrong, and a coin beats it.
        seems_to = seems_to and 0.5 + (rows.against_chance(estimates).difference or 0) < SUSPECT_RATIO * 0.5
    else:
        seems_to = seems_to and score < rows.best_constant()
    return None if seems_to else False
