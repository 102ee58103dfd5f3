"""A small audit with shuffled labels, on one task of a review."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from bpbench.errors import CheckFailed
from bpbench.evaluate import TARGETS
from bpbench.evaluate.skill import MEAN, MEDIAN
from bpbench.execution.workspace import Workspace
from bpbench.leaderboard.replication import shows_skill
from bpbench.leaderboard.review.placing import Placing
from bpbench.method_file import MethodSpec
from bpbench.result import Result, TaskSettings
from bpbench.runner import Benchmark
from bpbench.tasks.shuffle import with_shuffled_labels
from bpbench.tasks.task import make_task, protocol_settings

FOLDS, REPEATS = 5, 2


@dataclass(frozen=True)
class Audit:
    """The `result` with shuffled labels, on the data of `placing`. `skill` is None if the test cannot tell."""

    placing: Placing
    result: Result
    skill: bool | None


def to_audit(placings: Sequence[Placing]) -> Placing:
    """A strict task on a pressure if there is one. More subjects give the test more power."""
    return min(
        placings,
        key=lambda each: (
            each.standing.kind != "strict",
            TARGETS[each.task.info.target].classify,
            len(each.task.info.settings.datasets),
            -each.design.n_subjects,
        ),
    )


def audit(method: MethodSpec, methods: Sequence[MethodSpec], placing: Placing, workspace: Workspace) -> Audit:
    """Run `method`, and the constants among `methods`, on a strict split with shuffled labels. Nothing is logged."""
    cohort, protocol = placing.task.cohort, workspace.plugins.protocols[TaskSettings.protocol]
    folds = min(FOLDS, placing.design.n_subjects)
    options = protocol_settings(protocol, {"folds": folds, "repeats": REPEATS})
    settings = replace(cohort.settings, protocol=protocol.name, protocol_options=options)
    task = make_task(
        with_shuffled_labels(replace(cohort, settings=settings)), protocol, placing.task.info.target
    )
    benchmark = Benchmark([task], workspace, None, pinned=True)
    outcome = benchmark.run([each for each in methods if each.name in (MEAN, MEDIAN, method.name)])
    if outcome.omissions:
        raise CheckFailed(outcome.omissions[0].reason)
    result = next(each for each in outcome.results if each.method.name == method.name)
    return Audit(placing, result, shows_skill(method, result, task, benchmark))
