"""A user's own data as two boards with no entries and no files: a strict one and a leaky one."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

from bpbench.execution.workspace import Workspace
from bpbench.leaderboard.board import Board, BoardFile, Pin
from bpbench.tasks.request import Request
from bpbench.tasks.task import Task, make_task, make_tasks, protocol_settings

log = logging.getLogger(__name__)

LEAKY_PROTOCOL = "segment-level"


@dataclass(frozen=True, eq=False)
class OwnBoard(Board):
    """Its `folder` only gives it a name."""

    tasks: dict[str, Task]

    def entry_folders(self) -> list[Path]:
        return []


def own_boards(request: Request, workspace: Workspace) -> list[OwnBoard]:
    strict = make_tasks(request, workspace)
    cohort, protocol = strict[0].cohort, workspace.plugins.protocols[LEAKY_PROTOCOL]
    samples = cohort.samples
    ranges = ", ".join(
        f"{name.upper()} {samples[name].min():.0f} to {samples[name].max():.0f}" for name in ("sbp", "dbp")
    )
    log.info(
        f"Your data has {samples['subject'].nunique():,} subjects and {len(samples):,} samples: {ranges} mmHg."
    )
    options = protocol_settings(protocol, request.settings.protocol_options)
    mixed = replace(
        cohort, settings=replace(cohort.settings, protocol=protocol.name, protocol_options=options)
    )
    leaky = [make_task(mixed, protocol, task.info.target) for task in strict]
    return [
        _board("strict", "subjects kept apart", strict, workspace),
        _board("leaky", "samples split at random", leaky, workspace),
    ]


def _board(kind: str, split: str, tasks: list[Task], workspace: Workspace) -> OwnBoard:
    first = tasks[0].info
    credits = [workspace.plugins.datasets[name].credit for name in first.settings.datasets]
    file = BoardFile(
        title=f"Your data ({first.dataset}), {split}",
        public=first.public,
        credit="; ".join(filter(None, credits)),
        task=first.settings,
        targets={task.info.target: Pin.of(task.info) for task in tasks},
    )
    return OwnBoard(Path(f"own-data-{kind}"), file, {task.info.target: task for task in tasks})
