"""A board: a folder whose board.toml pins a task, with a folder of entries for each target."""

import logging
import shutil
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field

from bpbench import locations
from bpbench.errors import CheckFailed, InputError
from bpbench.evaluate import TARGETS
from bpbench.execution.workspace import Workspace
from bpbench.leaderboard.data_list import SUFFIX, OtherFiles, listed_folder
from bpbench.leaderboard.files import plain_file, refuse_paths, toml_text
from bpbench.leaderboard.ranking import differences
from bpbench.result import TaskInfo, TaskSettings
from bpbench.tasks.datasets import Data, paths_by_dataset
from bpbench.tasks.request import Request
from bpbench.tasks.task import Task, make_tasks
from bpbench.tomlfile import Model, read_toml, validated

log = logging.getLogger(__name__)

FORMAT = 1
BOARD = "board.toml"
README = "README.md"
MOST_REPEATS = 1000

Line = Annotated[str, Field(max_length=1000)]


class NoData(InputError):
    """A board's data, or the plugin that reads or splits it, is not on this machine."""


class Pin(Model):
    """The fields of a `TaskInfo` that the data decides."""

    fingerprint: str = Field(pattern=r"^[0-9a-f]{16}$")
    unit: Line
    leaky: bool
    calibrated: bool
    simulated: bool
    identity: Line
    n_splits: int
    test_share: float = Field(ge=0, allow_inf_nan=False)
    parts: dict[str, Line]

    @classmethod
    def of(cls, info: TaskInfo) -> Self:
        return cls(**{name: getattr(info, name) for name in cls.model_fields})


class BoardFile(Model):
    """`data` maps each dataset that reads files to its folder under BPBENCH_DATA."""

    title: Line
    public: bool = False
    credit: Line = ""
    data: dict[str, Line] = Field(default_factory=dict)
    task: TaskSettings
    targets: dict[str, Pin] = Field(min_length=1)


@dataclass(frozen=True, eq=False)
class Board:
    folder: Path
    file: BoardFile

    @property
    def name(self) -> str:
        return self.folder.resolve().name

    @property
    def splits(self) -> Path | None:
        """The split file of a fixed-split board."""
        name = self.file.task.protocol_options.get("splits")
        return None if name is None else self.folder / str(name)

    @property
    def readme(self) -> str:
        """Its author's text on where the data comes from, or "" if there is none."""
        path = self.folder / README
        if not path.exists():
            return ""
        return plain_file(path, 100_000).read_text("utf-8-sig", errors="replace").strip()

    def info(self, target: str) -> TaskInfo:
        """A target's task as the board states it."""
        return TaskInfo(
            settings=self.file.task,
            dataset="+".join(self.file.task.datasets),
            target=target,
            public=self.file.public,
            **self.file.targets[target].model_dump(),
        )

    def entry_folders(self) -> list[Path]:
        """Every folder that stands where an entry does, whatever it holds."""
        return [entry for target in _folders(self.folder) for entry in _folders(target)]


def create_board(
    folder: Path, request: Request, workspace: Workspace, title: str, public: bool | None, credit: str
) -> Board:
    """Pin the requested task in a new board. `public` and `credit` default to what the datasets declare."""
    if (folder / BOARD).exists():
        raise InputError(f"{folder} is a board already. Its task is fixed, so give a new folder.")
    tasks = make_tasks(request, workspace)
    infos = [task.info for task in tasks]
    settings = infos[0].settings
    datasets = [workspace.plugins.datasets[name] for name in settings.datasets]
    given = paths_by_dataset(datasets, request.data)
    document = {
        "format": FORMAT,
        "title": title or f"{infos[0].dataset}, {settings.protocol}",
        "public": infos[0].public if public is None else public,
        "credit": credit or "; ".join(each.credit for each in datasets if each.credit),
        "data": {each.name: _data_folder(each.name, given) for each in datasets if each.needs_files},
        "task": {name: value for name, value in asdict(settings).items() if value != {}},
    }
    for info in infos:
        document[f"targets.{info.target}"] = Pin.of(info).model_dump()
    refuse_paths(document["task"], folder)
    folder.mkdir(parents=True, exist_ok=True)
    if (source := tasks[0].split_file) and source.resolve() != (folder / source.name).resolve():
        shutil.copyfile(source.expanduser(), folder / source.name)
    (folder / BOARD).write_text(toml_text(document), encoding="utf-8", newline="\n")
    return read_board(folder)


def read_board(folder: Path) -> Board:
    path = folder / BOARD
    if not path.exists():
        raise InputError(f"{folder} is not a board: it has no {BOARD}. `bpbench board new` writes one.")
    file = validated(BoardFile, read_toml(plain_file(path, 100_000), FORMAT), path)
    refuse_paths([file.data, asdict(file.task)], path)
    for target in file.targets:
        if target not in TARGETS:
            raise InputError.unknown("target", target, TARGETS, str(path))
    repeats = file.task.protocol_options.get("repeats", 1)
    if not isinstance(repeats, int) or repeats > MOST_REPEATS:
        raise InputError(f"{path}: repeats is {repeats!r}. A board has at most {MOST_REPEATS}.")
    board = Board(folder, file)
    if board.splits is not None:
        if board.splits.parent != folder:
            raise InputError(f"{path}: the split file must lie beside it. Move it, and give its name alone.")
        plain_file(board.splits, 200_000_000)
    return board


def find_boards(path: Path) -> list[tuple[Board, list[Path] | None]]:
    """The boards that `path` is, holds or lies in, with the entries that it means (None for all)."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Give an entry, a board or a folder of boards.")
    path = path.parent if path.is_file() else path
    if (path / BOARD).exists():
        return [(read_board(path), None)]
    whole = path if len(path.parts) > 2 and ".." not in path.parts else path.resolve()
    for parent in whole.parents[:2]:
        if (parent / BOARD).exists():
            board = read_board(parent)
            return [(board, [each for each in board.entry_folders() if each.is_relative_to(whole)])]
    if not any(path.glob(f"*/{BOARD}")):
        raise InputError(f"{path} holds no board, and lies in none. An entry belongs in BOARD/TARGET/.")
    return [(read_board(folder), None) for folder in _folders(path)]


def open_tasks(board: Board, workspace: Workspace, data: Data = None, fetch: bool = False) -> dict[str, Task]:
    """Rebuild the board's tasks from the data, by target. They must be the very ones that it pins."""
    settings = board.file.task
    if board.splits is not None:
        settings = replace(settings, protocol_options=settings.protocol_options | {"splits": board.splits})
    request = Request(settings, locate(board, workspace, data, fetch), tuple(board.file.targets))
    notes = logging.getLogger(make_tasks.__module__)
    level = notes.level
    notes.setLevel(logging.WARNING)  # whoever made the board has read them
    try:
        tasks = {task.info.target: task for task in make_tasks(request, workspace)}
    finally:
        notes.setLevel(level)
    for target, task in tasks.items():
        pinned = board.info(target)
        if pinned.fingerprint != task.info.fingerprint:
            raise CheckFailed(
                f"{board.folder / BOARD} pins the {target} task {pinned.fingerprint}, but its settings and this "
                f"data give {task.info.fingerprint}. They differ in {'; '.join(_changes(pinned, task.info))}. "
                "Use the board's own data, settings and split."
            )
        for name in Pin.model_fields:
            if (stated := getattr(pinned, name)) != (true := getattr(task.info, name)):
                raise CheckFailed(
                    f"{board.folder / BOARD} says that {name} is {stated} for {target}, but it is {true}."
                )
    return tasks


def _changes(pinned: TaskInfo, found: TaskInfo) -> list[str]:
    named = [
        f"{part} ({pinned.parts.get(part)} against {found.parts[part]})"
        for part in ("unit", "protocol", "seed")
        if pinned.parts.get(part) != found.parts[part]
    ]
    return named or differences(replace(pinned, settings=found.settings), found)


def locate(board: Board, workspace: Workspace, data: Data, fetch: bool) -> Data:
    """Where the board's data is. Raises `NoData` if it is not here, and will not be fetched.

    Where the board lists its files, a folder with other files under that name is not its data.
    """
    plugins, settings = workspace.plugins, board.file.task
    lacking = [name for name in settings.datasets if name not in plugins.datasets]
    if settings.protocol not in plugins.protocols:
        lacking.append(settings.protocol)
    if lacking:
        raise NoData(f"{board.folder} needs the plugin {lacking[0]!r}. Install the package that has it.")
    datasets = [plugins.datasets[name] for name in settings.datasets]
    copies = workspace.cache.folder / "samples" / "listed-files"  # so that clearing the cache removes them
    paths: dict[str, Any] = paths_by_dataset(datasets, data)
    for dataset in (each for each in datasets if each.needs_files):
        folder = board.file.data.get(dataset.name, dataset.name)
        path = paths.get(dataset.name, locations.data_root() / folder)
        listing = board.folder / f"{dataset.name}{SUFFIX}"
        usual = dataset.fetch is not None and path == locations.data_root() / dataset.name
        source = f" {board.folder / README} says where to get it." if board.readme else ""
        if not locations.is_present(path):
            if fetch and usual and dataset.auto_fetch:
                continue
            if usual and not listing.exists():  # a download may give other files than the listed ones
                source = f" `bpbench data fetch {dataset.name}` downloads it."
            raise NoData(
                f"{board.folder} needs its {dataset.name} data in {path}. Set BPBENCH_DATA to the folder that "
                f"holds {folder}.{source}"
            )
        try:
            paths[dataset.name] = listed_folder(listing, path, copies) if listing.exists() else path
        except OtherFiles as error:
            raise NoData(
                f"{board.folder} was made from other {dataset.name} data than that in {path}. {error}{source}"
            ) from None
    return paths or None


def _data_folder(dataset: str, given: dict[str, Any]) -> str:
    if dataset not in given:
        return dataset
    path, root = given[dataset], locations.data_root()
    if not isinstance(path, Path):
        raise InputError(
            f"A board finds its data again in files. Save the arrays of {dataset}, and give their path."
        )
    for inner, outer in ((path, root), (path.resolve(), root.resolve())):
        if outer in inner.parents and ".." not in inner.parts:
            return inner.relative_to(outer).as_posix()
    name = path.resolve().name
    log.info(
        f"The board will look for {dataset} in $BPBENCH_DATA/{name}. Put it there, or give --data again."
    )
    return name


def _folders(parent: Path) -> list[Path]:
    found = sorted(each for each in parent.iterdir() if each.is_dir() and not each.name.startswith("."))
    for each in found:
        if each.is_symlink():
            raise InputError(f"{each} is a link. Put the folder itself there.")
    return found
