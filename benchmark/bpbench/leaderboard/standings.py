"""Each task's ranked table, from MLflow or from boards, holding only what may be published."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

from bpbench.errors import InputError
from bpbench.evaluate import ALPHA, TARGETS, Test
from bpbench.evaluate.losses import Design, Losses
from bpbench.evaluate.skill import any_skill
from bpbench.execution.cache import digest
from bpbench.execution.workspace import Workspace
from bpbench.leaderboard.baselines import rivals
from bpbench.leaderboard.board import Board, NoData, find_boards, open_tasks
from bpbench.leaderboard.files import slug
from bpbench.leaderboard.intake import passed
from bpbench.leaderboard.privacy import coarse, without_folders
from bpbench.leaderboard.ranking import paired_tests, rank_of, ranked
from bpbench.leaderboard.stored_results import stored_losses, up_to_date
from bpbench.leaderboard.verify import Checked, check_board
from bpbench.result import PredictionTables, Result, TaskInfo
from bpbench.store import Store, current
from bpbench.tasks.task import Task

log = logging.getLogger(__name__)

KINDS = ("strict", "calibrated", "leaky", "simulated")


@dataclass(frozen=True, eq=False)
class Row:
    """`tables` loads what its plots need. `test` is against the first in rank, and `p_holm` its corrected p."""

    result: Result
    losses: Losses
    tables: Callable[[], PredictionTables] | None
    rank: int | None = None
    test: Test | None = None
    p_holm: float | None = None

    @property
    def score(self) -> float:
        return self.result.scores.ranked or 0.0

    @property
    def tied(self) -> bool:
        """Whether it was tested against the first in rank, and could not be told from it."""
        return self.p_holm is not None and self.p_holm >= ALPHA


@dataclass(frozen=True, eq=False)
class Standing:
    """`rows` are best first, and those with no rank last. `source` is equal for tasks on the same files."""

    task: TaskInfo
    title: str
    credit: str
    path: str
    basis: Literal["mlflow", "recomputed", "stored"]
    source: str
    rows: list[Row]
    board: Board | None = None
    aggregates_only: bool = False

    @property
    def kind(self) -> str:
        """Its gravest warning."""
        if self.task.simulated:
            return "simulated"
        if self.task.leaky:
            return "leaky"
        return "calibrated" if self.task.calibrated else "strict"

    @property
    def ranked(self) -> list[Row]:
        return [row for row in self.rows if row.rank]

    @property
    def unranked(self) -> list[Row]:
        return [row for row in self.rows if not row.rank]

    @property
    def baselines(self) -> list[Row]:
        found = [row for row in self.rows if row.result.method.baseline]
        return sorted(found, key=lambda row: row.result.method.baseline_order)

    @property
    def leader(self) -> Row | None:
        """The first in rank. Where nothing shows skill, the order is chance, and there is no leader."""
        tried = [row.result.skill for row in self.ranked if not row.result.method.baseline]
        return self.ranked[0] if any_skill(tried) else None


def standings(path: Path | None, workspace: Workspace, details: bool) -> list[Standing]:
    """The tasks of the boards under `path`, or else of MLflow. Private ones lose their `details` unless asked."""
    found = _from_mlflow(workspace) if path is None else _from_boards(path, workspace)
    found = [each if each.task.public or details else aggregated(each) for each in found]
    order = list(TARGETS)
    return sorted(found, key=lambda each: (KINDS.index(each.kind), each.title, order.index(each.task.target)))


def _from_mlflow(workspace: Workspace) -> list[Standing]:
    store, found = Store(), []
    for runs in current(store.runs()).values():
        held = list(runs.values())
        results = up_to_date(store, [(run, store.result(run)) for run in held])
        task = results[0].task
        design, losses = stored_losses(store, task, held)
        rows = list(map(Row, results, losses, (partial(store.tables, run) for run in held)))
        protocol, known = task.settings.protocol, workspace.plugins.datasets
        credits = [known[name].credit for name in task.settings.datasets if name in known]
        found.append(
            Standing(
                task=without_folders(task),
                title=f"{task.dataset}, {protocol}",
                credit="; ".join(filter(None, credits)),
                path=f"{slug(f'{task.dataset}-{protocol}')}-{task.fingerprint}/{task.target}",
                basis="mlflow",
                source=digest(sorted(store.tables(held[0]).samples["recording"].unique())),
                rows=placed(rows, design),
            )
        )
    if not found:
        raise InputError(
            f"MLflow at {store.name} holds no run. Start with `bpbench run`, or give --from DIR."
        )
    return found


def _from_boards(path: Path, workspace: Workspace) -> list[Standing]:
    found = []
    for board, folders in find_boards(path):
        if folders is not None:
            raise InputError(f"{path} is only part of a board. Give --from {board.folder}.")
        try:
            tasks = open_tasks(board, workspace)
        except NoData as error:
            log.warning(f"{error} Its stored scores are published, marked as not recomputed.")
            tasks = None
        by_target: dict[str, list[Checked]] = {}
        for each in passed(check_board(board, None, tasks, workspace, test_all=True)):
            by_target.setdefault(each.result.task.target, []).append(each)
        found += [
            Standing(
                task=without_folders(
                    replace(board.info(target), notes=tasks[target].info.notes if tasks else ())
                ),
                title=board.file.title,
                credit=board.file.credit,
                path=f"{slug(board.name)}/{target}",
                basis="recomputed" if tasks else "stored",
                source=digest(board.file.data),
                rows=_recomputed_rows(entries, tasks[target]) if tasks else _stored_rows(entries),
                board=board,
            )
            for target, entries in by_target.items()
        ]
    if not found:
        raise InputError(f"{path} has no entry to publish. `bpbench board run` writes some.")
    return found


def _recomputed_rows(entries: Sequence[Checked], task: Task) -> list[Row]:
    rows = [
        Row(
            each.result, each.losses, None if each.estimates is None else partial(task.tables, each.estimates)
        )
        for each in entries
    ]
    return placed(rows, entries[0].design)


def _stored_rows(entries: Sequence[Checked]) -> list[Row]:
    """With no data, only the stored fold losses can be tested, and only if an entry says how to weigh them."""
    design = next((each.design for each in entries if each.design), None)
    if design and not design.folds_serve and not all(each.design for each in entries):
        design = None  # the fold losses of an outdated entry do not add up to its ranked score
    baselines = [(each.result.method, each.losses) for each in entries if each.result.method.baseline]
    rows = []
    for each in entries:
        others = rivals(each.result.method, baselines)
        against = (
            {name: design.test(each.losses, losses) for name, losses in others.items()} if design else {}
        )
        rows.append(Row(replace(each.result, against=against), each.losses, None))
    return placed(rows, design)


def placed(rows: Sequence[Row], design: Design | None) -> list[Row]:
    """The rows in order, with their ranks and their tests against the first."""
    by_name = {row.result.method.name: row for row in rows}
    results = ranked(row.result for row in rows)
    ordered = [replace(by_name[each.method.name], rank=rank_of(each, results)) for each in results]
    competing = [row for row in ordered if row.result.competes]
    if design:
        tests = paired_tests(design, [(row.losses, competing[0].losses) for row in competing[1:]])
        competing[1:] = [
            replace(row, test=test, p_holm=p) for row, (test, p) in zip(competing[1:], tests, strict=True)
        ]
    return competing + [row for row in ordered if not row.result.competes]


def aggregated(standing: Standing) -> Standing:
    """Without plots, notes and small groups, for data that is not public."""
    task = replace(standing.task, notes=())
    rows = [
        replace(row, tables=None, result=replace(row.result, task=task, scores=coarse(row.result.scores)))
        for row in standing.rows
    ]
    return replace(standing, task=task, rows=rows, aggregates_only=True)
