"""Each task's ranked table, from MLflow or from boards, holding only what may be published."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from bpbench.errors import InputError
from bpbench.evaluate import TARGETS, corrected_t, fold_losses, ranked_metric
from bpbench.evaluate.significance import TIE
from bpbench.execution.cache import digest
from bpbench.execution.workspace import Workspace
from bpbench.leaderboard.board import Board, NoData, find_boards, open_tasks
from bpbench.leaderboard.files import slug
from bpbench.leaderboard.intake import passed
from bpbench.leaderboard.ranking import ALPHA, paired_tests
from bpbench.leaderboard.verify import check_board
from bpbench.result import PredictionTables, Result, TaskInfo
from bpbench.store import Store, current

log = logging.getLogger(__name__)

KINDS = ("strict", "calibrated", "leaky", "simulated")
# Of data that is not public, no figure is shown for a smaller part of the cohort.
FEWEST_SUBJECTS = 5
_FOLDERS = r"(?<![\w.])(?:[A-Za-z]:)?[/\\](?:[^\s/\\]+[/\\])+"


@dataclass(frozen=True, eq=False)
class Row:
    """`record` loads the tables behind its plots. `p_holm` is of the test against the leader."""

    result: Result
    losses: np.ndarray
    record: Callable[[], PredictionTables] | None
    rank: int | None = None
    p_holm: float | None = None

    @property
    def score(self) -> float:
        return float(self.result.scores[ranked_metric(self.result.task.target)])

    @property
    def tied(self) -> bool:
        """Whether it was tested against the leader, and could not be told from it."""
        return self.p_holm is not None and self.p_holm >= ALPHA


@dataclass(frozen=True, eq=False)
class Standing:
    """`rows` are best first, and the external ones last. `source` is equal for tasks on the same files."""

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
        return next((kind for kind in KINDS[:0:-1] if getattr(self.task, kind)), "strict")

    @property
    def native(self) -> list[Row]:
        return [row for row in self.rows if not row.result.method.external]

    @property
    def external(self) -> list[Row]:
        return [row for row in self.rows if row.result.method.external]

    @property
    def baselines(self) -> list[Row]:
        return _baselines(self.rows)


def standings(path: Path | None, workspace: Workspace, details: bool) -> list[Standing]:
    """The tasks of the boards under `path`, or else of MLflow. Private ones lose their `details` unless asked."""
    found = _from_mlflow(workspace) if path is None else _from_boards(path, workspace)
    found = [each if each.task.public or details else _aggregated(each) for each in found]
    order = list(TARGETS)
    return sorted(found, key=lambda each: (KINDS.index(each.kind), each.title, order.index(each.task.target)))


def _from_mlflow(workspace: Workspace) -> list[Standing]:
    store, found = Store(), []
    for runs in current(store.runs()).values():
        rows = []
        for run in runs.values():
            record = store.tables(run)
            losses = fold_losses(record.samples, record.predictions, run.target).to_numpy()
            rows.append(Row(store.result(run), losses, partial(store.tables, run)))
        task = rows[0].result.task
        protocol, known = task.settings.protocol, workspace.plugins.datasets
        credits = [known[name].credit for name in task.settings.datasets if name in known]
        found.append(
            Standing(
                task=_without_folders(task),
                title=f"{task.dataset}, {protocol}",
                credit="; ".join(filter(None, credits)),
                path=f"{slug(f'{task.dataset}-{protocol}')}-{task.fingerprint}/{task.target}",
                basis="mlflow",
                source=digest(sorted(record.samples["recording"].unique())),
                rows=_ranked(rows),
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
        by_target: dict[str, list[Row]] = {}
        for each in passed(check_board(board, None, tasks, workspace)):
            target = each.result.task.target
            record = (
                partial(tasks[target].tables, each.estimates)
                if tasks and each.estimates is not None
                else None
            )
            by_target.setdefault(target, []).append(Row(each.result, each.losses, record))
        found += [
            Standing(
                task=_without_folders(
                    replace(board.info(target), notes=tasks[target].info.notes if tasks else ())
                ),
                title=board.file.title,
                credit=board.file.credit,
                path=f"{slug(board.name)}/{target}",
                basis="recomputed" if tasks else "stored",
                source=digest(board.file.data),
                rows=_ranked(rows),
                board=board,
            )
            for target, rows in by_target.items()
        ]
    if not found:
        raise InputError(f"{path} has no entry to publish. `bpbench board run` writes some.")
    return found


def _ranked(rows: Sequence[Row]) -> list[Row]:
    """Rank the native rows, and test each against their leader and every row against the baselines."""
    baselines, tested = _baselines(rows), []
    for row in sorted(
        rows, key=lambda each: (each.score, not each.result.method.baseline, each.result.method.name)
    ):
        share = row.result.task.test_share
        earlier = baselines[: baselines.index(row)] if row in baselines else baselines
        against = {each.result.method.name: corrected_t(row.losses - each.losses, share) for each in earlier}
        tested.append(replace(row, result=replace(row.result, against=against)))
    native = [row for row in tested if not row.result.method.external]
    pairs = [(at, 0) for at in range(1, len(native))]
    tests = paired_tests([row.result for row in native], [pd.Series(row.losses) for row in native], pairs)
    return [
        replace(row, rank=1 + sum(other.score < row.score - TIE for other in native), p_holm=p)
        for row, p in zip(native, [None, *(test["p_holm"] for test in tests)], strict=False)
    ] + [row for row in tested if row.result.method.external]


def _baselines(rows: Sequence[Row]) -> list[Row]:
    """The training mean first."""
    found = [row for row in rows if row.result.method.baseline]
    return sorted(found, key=lambda row: (len(row.result.method.inputs), row.result.method.name))


def _without_folders(task: TaskInfo) -> TaskInfo:
    """A note on a skipped file may say where it lies on this machine."""
    return replace(task, notes=tuple(re.sub(_FOLDERS, "", note) for note in task.notes))


def _aggregated(standing: Standing) -> Standing:
    task = replace(standing.task, notes=())
    rows = [
        replace(row, record=None, result=replace(row.result, task=task, scores=_coarse(row.result.scores)))
        for row in standing.rows
    ]
    return replace(standing, task=task, rows=rows, aggregates_only=True)


def _coarse(scores: dict) -> dict:
    """The scores without those of a few people."""
    why = "It rests on too few people to be shown for data that is not public."

    def few(part: dict) -> bool:
        return 0 < min(part["n"], scores["n_subjects"]) < FEWEST_SUBJECTS

    coarse = scores | {"by": {kind: _large(strata) for kind, strata in scores["by"].items()}}
    if few(scores["dip"]):
        coarse["dip"] = {**dict.fromkeys(scores["dip"]), "reason": why}
    if scores["change"]:
        coarse["change"] = {k: part for k, part in scores["change"].items() if not few(part)} or None
        coarse["reasons"] = scores["reasons"] | ({} if coarse["change"] else {"change": why})
    return coarse


def _large(strata: dict) -> dict:
    """Drop small strata, and then more until they are enough that the rest and the total cannot reveal them."""
    kept, hidden = dict(strata), 0
    for name, part in sorted(strata.items(), key=lambda item: item[1]["n_subjects"]):
        if part["n_subjects"] < FEWEST_SUBJECTS or 0 < hidden < FEWEST_SUBJECTS:
            hidden += kept.pop(name)["n_subjects"]
    return kept
