"""Place a method among the entries of one board, task by task."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bpbench.evaluate import ALPHA, Test
from bpbench.evaluate.losses import Design, TestedRows
from bpbench.evaluate.rmcorr import RmCorr
from bpbench.evaluate.skill import NO_SIGNAL
from bpbench.execution.cache import digest
from bpbench.execution.workspace import Workspace
from bpbench.leaderboard.board import Board
from bpbench.leaderboard.files import slug
from bpbench.leaderboard.ranking import paired_tests
from bpbench.leaderboard.review.following import partial_rmcorr
from bpbench.leaderboard.review.own_data import OwnBoard
from bpbench.leaderboard.standings import Row, Standing, aggregated, placed
from bpbench.leaderboard.verify import Checked, check_board
from bpbench.method_file import MethodSpec
from bpbench.methods.resolved import bind, windows_text
from bpbench.result import Result
from bpbench.runner import Benchmark, Omission
from bpbench.scoring import tested_rows
from bpbench.store import Tracker
from bpbench.tasks.task import Task


@dataclass(frozen=True)
class Comparison:
    """The reviewed method's ranked score minus another's. `p_holm` allows for all others on the task."""

    test: Test
    p_holm: float | None

    @property
    def differs(self) -> bool:
        return self.p_holm is not None and self.p_holm < ALPHA


@dataclass(frozen=True, eq=False, kw_only=True)
class Placing:
    """The reviewed method on one task of a board. `own` is its row of `standing`.

    `comparisons` is by the other method's name. `against_chance` is given for a class, and `following` where
    the task can show a person's changes. `windows` describes the method's input, if that is waveforms.
    """

    board: Board
    task: Task
    standing: Standing
    own: Row
    design: Design
    comparisons: dict[str, Comparison]
    against_chance: Test | None
    following: RmCorr | None
    windows: str

    @property
    def result(self) -> Result:
        return self.own.result

    @cached_property
    def across_datasets(self) -> bool:
        """Whether no split trains on a dataset that it tests."""
        dataset = self.task.samples["dataset"].cat.codes.to_numpy()
        return not any(
            np.intersect1d(dataset[split.test], dataset[split.train(len(dataset))]).size
            for split in self.task.splits
        )

    def row(self, name: str) -> Row | None:
        return next((row for row in self.standing.rows if row.result.method.name == name), None)


def place(
    method: MethodSpec,
    methods: Sequence[MethodSpec],
    board: Board,
    tasks: dict[str, Task],
    workspace: Workspace,
    tracker: Tracker,
) -> tuple[list[Placing], list[Omission]]:
    """Run `methods`, which are the baselines and `method`, and rank them with the board's other entries."""
    benchmark = Benchmark(list(tasks.values()), workspace, tracker, pinned=not isinstance(board, OwnBoard))
    outcome = benchmark.run(methods)
    by_name, omissions = {each.name: each for each in methods}, list(outcome.omissions)
    reviewed = [each.task.target for each in outcome.results if each.method.name == method.name]
    if method.baseline and not reviewed and not any(each.method == method.name for each in omissions):
        reason = "the data lacks its inputs"
        omissions += [Omission(method.name, target, reason, failed=False) for target in tasks]
    placings = []
    for target in reviewed:
        task = tasks[target]
        rows = tested_rows(task.info, task.samples, task.test_index)
        results = [each for each in outcome.results if each.task.target == target]
        bound = {
            each.method.name: bind(by_name[each.method.name], task.cohort, workspace) for each in results
        }
        estimates = {name: benchmark.predict(each, task)[0] for name, each in bound.items()}
        entries, refused = _entries(board, task, workspace, without=list(estimates))
        omissions += refused
        table = [Row(each, rows.losses(estimates[each.method.name]), None) for each in results]
        table += [Row(each.result, each.losses, None) for each in entries]
        windows = windows_text(bound[method.name].windows, task.cohort)
        placings.append(_placing(method.name, board, task, rows, table, estimates, windows))
    return placings, omissions


def _entries(
    board: Board, task: Task, workspace: Workspace, without: Sequence[str]
) -> tuple[list[Checked], list[Omission]]:
    """The task's entries that pass their checks, rescored, and those that do not."""
    target, taken = task.info.target, set(map(slug, without))
    folders = [
        each for each in board.entry_folders() if each.parent.name == target and each.name not in taken
    ]
    passed, refused = [], []
    for folder, outcome in check_board(board, folders, {target: task}, workspace, test_all=True):
        if isinstance(outcome, Checked):
            passed.append(replace(outcome, estimates=None))
        else:
            refused.append(Omission(folder.name, target, f"its entry was left out: {outcome}", failed=True))
    return passed, refused


def _placing(
    name: str,
    board: Board,
    task: Task,
    rows: TestedRows,
    table: list[Row],
    estimates: dict[str, np.ndarray],
    windows: str,
) -> Placing:
    standing = Standing(
        task=replace(task.info, public=board.file.public, notes=()),
        title=board.file.title,
        credit=board.file.credit,
        path=f"{slug(board.name)}-{task.info.target}",
        basis="recomputed",
        source=digest(board.file.data),
        rows=placed(table, rows.design),
        board=board,
    )
    if not board.file.public:
        standing = aggregated(standing)
    own = next(row for row in standing.rows if row.result.method.name == name)
    others = [row for row in standing.ranked if row is not own] if own.rank else []
    tests = paired_tests(rows.design, [(own.losses, row.losses) for row in others])
    no_signal = estimates.get(NO_SIGNAL, task.test_index["baseline"].to_numpy())
    return Placing(
        board=board,
        task=task,
        standing=standing,
        own=own,
        design=rows.design,
        comparisons={
            row.result.method.name: Comparison(*test) for row, test in zip(others, tests, strict=True)
        },
        against_chance=rows.against_chance(estimates[name]) if rows.classify else None,
        following=partial_rmcorr(task, estimates[name], no_signal),
        windows=windows,
    )
