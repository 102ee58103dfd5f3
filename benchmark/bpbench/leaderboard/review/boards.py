"""Find the boards of a review, and say how to get the data that one lacks."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import bpbench
from bpbench.errors import InputError
from bpbench.execution.workspace import Workspace
from bpbench.leaderboard.board import BOARD, Board, NoData, locate, open_tasks
from bpbench.leaderboard.review.own_data import OwnBoard
from bpbench.tasks.datasets import Data
from bpbench.tasks.task import Task

FOLDER = "leaderboards"


@dataclass(frozen=True, kw_only=True)
class SkippedBoard:
    """A board whose data is not here. `reason` says where to put it, and `readme` is the board's own text."""

    board: str
    title: str
    credit: str
    reason: str
    readme: str

    @classmethod
    def of(cls, board: Board, error: NoData) -> "SkippedBoard":
        return cls(
            board=board.name,
            title=board.file.title,
            credit=board.file.credit,
            reason=str(error).replace(str(board.folder), "It", 1),
            readme=board.readme,
        )


def default_boards() -> Path:
    """./leaderboards if it holds a board, or else those in the wheel, or in the clone of an editable install."""
    package = Path(bpbench.__file__).parent
    for folder in (Path(FOLDER), package / FOLDER, package.parents[1] / FOLDER):
        if any(folder.glob(f"*/{BOARD}")):
            return folder
    raise InputError("This installation of bpbench has no boards. Give a folder of them with --boards.")


def board_folders(paths: Sequence[Path]) -> list[Path]:
    """The boards that these paths are or hold, each once. None is read, so a damaged one cannot hide the others."""
    by_name: dict[str, Path] = {}
    for folder in (each for path in paths for each in _boards_in(path)):
        if (first := by_name.setdefault(folder.resolve().name, folder)).resolve() != folder.resolve():
            raise InputError(f"The boards {first} and {folder} have the same name. Rename one folder.")
    return list(by_name.values())


def _boards_in(path: Path) -> list[Path]:
    if (path / BOARD).exists():
        return [path]
    if found := sorted(file.parent for file in path.glob(f"[!.]*/{BOARD}")):
        return found
    problem = "holds no board" if path.exists() else "does not exist"
    raise InputError(
        f"{path} {problem}. Give --boards a board, or a folder of boards. To review a method on data of your "
        "own, give --dataset and --data."
    )


class BoardData:
    """Opens the tasks of boards. A dataset that downloads itself may try that once.

    `data` is where the boards' data is, if it is not under BPBENCH_DATA.
    """

    def __init__(self, workspace: Workspace, data: Data) -> None:
        self.workspace, self.data = workspace, data
        self._failed_downloads: dict[str, str] = {}

    def lacking(self, board: Board, fetch: bool = True) -> NoData | None:
        """Why the board's data cannot be read here, if so. With `fetch`, data that downloads itself can."""
        try:
            locate(board, self.workspace, self.data, fetch)
        except NoData as error:
            return error
        return None

    def tasks(self, board: Board) -> dict[str, Task]:
        """By target. Raises `NoData` if the data is absent, or could not be downloaded."""
        if isinstance(board, OwnBoard):
            return board.tasks
        datasets = board.file.task.datasets
        failures = [self._failed_downloads[name] for name in datasets if name in self._failed_downloads]
        if failures and (absent := self.lacking(board, fetch=False)):
            raise NoData(f"{absent} {failures[0]}")
        try:
            return open_tasks(board, self.workspace, self.data, fetch=True)
        except NoData:
            raise
        except InputError as error:
            if not (absent := self.lacking(board, fetch=False)):
                raise
            known = self.workspace.plugins.datasets
            self._failed_downloads |= {name: str(error) for name in datasets if known[name].auto_fetch}
            raise NoData(f"{absent} {error}") from None
