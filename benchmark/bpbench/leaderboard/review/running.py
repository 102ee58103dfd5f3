"""Review a method: one board after another, and then the audit. A board that fails does not stop the rest."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bpbench.errors import CheckFailed, InputError
from bpbench.evaluate import TARGETS
from bpbench.execution.workspace import Workspace
from bpbench.leaderboard.board import Board, NoData, read_board
from bpbench.leaderboard.review.audit import FOLDS, REPEATS, Audit, audit, to_audit
from bpbench.leaderboard.review.boards import BoardData, SkippedBoard
from bpbench.leaderboard.review.own_data import own_boards
from bpbench.leaderboard.review.placing import Placing, place
from bpbench.leaderboard.standings import KINDS
from bpbench.method_file import MethodSpec
from bpbench.methods.choosing import choose_methods, find_method
from bpbench.methods.python_method import Method
from bpbench.runner import Omission
from bpbench.store import Tracker
from bpbench.tasks.datasets import Data
from bpbench.tasks.request import Request

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BoardOmission(Omission):
    """What a review lacks on a board. `target` is empty where it concerns the whole board."""

    board: str


@dataclass(eq=False)
class Review:
    """All that was found of `method`. `audit` is None if it did not run."""

    method: MethodSpec
    placings: list[Placing] = field(default_factory=list)
    skipped: list[SkippedBoard] = field(default_factory=list)
    omissions: list[BoardOmission] = field(default_factory=list)
    audit: Audit | None = None

    def fail(self, board: str, reason: str, target: str = "") -> None:
        self.omissions.append(BoardOmission(self.method.name, target, reason, True, board))

    @contextmanager
    def surviving(self, board: str, target: str = "", prefix: str = "") -> Iterator[None]:
        """Record any error as a failure on this board, and go on."""
        try:
            yield
        except Exception as error:  # a plugin may raise anything
            log.debug(f"On {board}", exc_info=error)
            plain = isinstance(error, InputError | CheckFailed)
            self.fail(
                board, f"{prefix}{error}" if plain else f"{prefix}{type(error).__name__}: {error}", target
            )


def run_review(
    given: str | Path | Method,
    grid: Mapping[str, Any],
    folders: Sequence[Path],
    board_data: Data,
    own_data: Request | None,
    workspace: Workspace,
) -> Review:
    """Raises `InputError` for a mistake in the method, which is one that stops it on every board."""
    method, methods = _chosen(given, grid, workspace)
    review, data = Review(method), BoardData(workspace, board_data)
    boards: list[Board] = [*own_boards(own_data, workspace)] if own_data else []
    for folder in folders:
        with review.surviving(folder.resolve().name):
            board = read_board(folder)
            if absent := data.lacking(board):
                review.skipped.append(SkippedBoard.of(board, absent))
            else:
                boards.append(board)
    if boards:
        log.info(_plan(method, boards, len(review.skipped)))

    tracker, mistakes = Tracker(), []
    for number, board in enumerate(boards, 1):
        log.info(f"Board {number} of {len(boards)}: {board.name}.")
        tasks = None
        with review.surviving(board.name):
            try:
                tasks = data.tasks(board)
                placings, omissions = place(method, methods, board, tasks, workspace, tracker)
            except NoData as absent_after_all:
                review.skipped.append(SkippedBoard.of(board, absent_after_all))
                continue
            except InputError as error:
                if tasks:  # the board is sound, so the method is at fault
                    mistakes.append(error)
                raise
            review.placings += placings
            review.omissions += [BoardOmission(**vars(each), board=board.name) for each in omissions]
    if mistakes and not review.placings:
        raise mistakes[0]
    review.placings.sort(key=_order)
    if review.placings:
        _audit(review, methods, workspace)
    return review


def _chosen(
    given: str | Path | Method, grid: Mapping[str, Any], workspace: Workspace
) -> tuple[MethodSpec, list[MethodSpec]]:
    """The method with its settings, and all to run: the baselines and it."""
    methods = choose_methods([given], workspace.plugins, grid)
    own = [each for each in methods if not each.baseline] or [find_method(given, workspace.plugins)]
    if len(own) > 1:
        raise InputError(
            f"{own[0].where} has a grid of {len(own)} methods, and a review is of one. Give each setting of "
            "the grid one value, with --set PLUGIN.SETTING=VALUE."
        )
    return own[0], methods


def _plan(method: MethodSpec, boards: Sequence[Board], n_skipped: int) -> str:
    pins = [pin for board in boards for pin in board.file.targets.values()]
    fits = sum(pin.n_splits for pin in pins) + FOLDS * REPEATS
    entries = sum(len(list(board.folder.glob("*/*/"))) for board in boards)
    again = f", and {entries:,} entries to score again" if entries else ""
    skipped = f" Boards that lack their data: {n_skipped}." if n_skipped else ""
    return (
        f"Reviewing {method.name} on {', '.join(board.name for board in boards)}. That is up to {fits:,} fits "
        f"of it{again}. Finished fits are kept.{skipped}"
    )


def _audit(review: Review, methods: Sequence[MethodSpec], workspace: Workspace) -> None:
    placing = to_audit(review.placings)
    board, target = placing.board.name, placing.task.info.target
    log.info(f"The audit with shuffled labels, on the data of {board}.")
    with review.surviving(board, target, "the audit did not run: "):
        review.audit = audit(review.method, methods, placing, workspace)
    if review.audit and review.audit.skill:
        reason = "it beats a constant on shuffled labels, so references reach it somehow. Find the leak"
        review.fail(board, reason, target)


def _order(placing: Placing) -> tuple[Any, ...]:
    target = placing.task.info.target
    return (
        KINDS.index(placing.standing.kind),
        placing.across_datasets,
        TARGETS[target].classify,
        placing.board.name,
        list(TARGETS).index(target),
    )
