"""The command `bpbench board`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from bpbench.cli.options import Device, Jobs, Json, Scheduler, Settings, data_paths, grids, with_task
from bpbench.cli.output import emit, say
from bpbench.cli.tables import show_results

app = Typer(no_args_is_help=True, help="Make and fill boards: leaderboards as files that anyone can verify.")

Folder = Annotated[Path, Argument(metavar="DIR", help="The board, such as leaderboards/ppg-bp-strict.")]
BoardData = Annotated[
    list[str] | None,
    Option("--data", metavar="PATH", help="The data, if not under BPBENCH_DATA; NAME=PATH when pooling."),
]
Refit = Annotated[bool, Option("--refit", help="Also fit each method again, and compare its predictions.")]


@app.command()
@with_task()
def new(
    task: dict[str, Any],
    folder: Folder,
    title: Annotated[str, Option(help="Its heading on the site.")] = "",
    public: Annotated[
        bool | None,
        Option("--public/--private", help="Whether the data is public. Default: as the dataset says."),
    ] = None,
    credit: Annotated[str, Option(help="Who made the data, and its licence.")] = "",
    jobs: Jobs = None,
) -> None:
    """Pin a task in DIR/board.toml."""
    from bpbench.execution.workspace import open_workspace
    from bpbench.leaderboard.board import BOARD, create_board
    from bpbench.tasks.request import request

    with open_workspace(jobs) as workspace:
        board = create_board(folder, request(**task), workspace, title, public, credit)
    for info in map(board.info, board.file.targets):
        say(f"{', '.join([info.title, *info.labels])}: task {info.fingerprint}")
    say(f"Wrote {folder / BOARD}. Next: bpbench board run {folder} --method NAME.")


@app.command()
def run(
    folder: Folder,
    methods: Annotated[
        list[str] | None, Option("--method", metavar="NAME_OR_FILE", help="Default: a few quick ones.")
    ] = None,
    targets: Annotated[
        list[str] | None, Option("--target", metavar="NAME", help="Default: all that the board pins.")
    ] = None,
    settings: Settings = None,
    data: BoardData = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    device: Device = "cpu",
    as_json: Json = False,
) -> None:
    """Run methods on a board's task, and write their entries and the baselines'."""
    from bpbench.execution.workspace import open_workspace
    from bpbench.leaderboard.board import read_board
    from bpbench.leaderboard.submit import run_methods

    board = read_board(folder)
    with open_workspace(jobs, scheduler, device) as workspace:
        document = run_methods(
            board, workspace, methods or (), grids(settings), targets or (), data_paths(data)
        )
    emit(document, as_json, _show)


@app.command()
def add(
    folder: Folder,
    runs: Annotated[list[str], Argument(metavar="RUN", help="Run ids, or names of methods.")],
    data: BoardData = None,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Write entries for runs that MLflow holds, such as those of `bpbench score`."""
    from bpbench.execution.workspace import open_workspace
    from bpbench.leaderboard.board import read_board
    from bpbench.leaderboard.submit import add_runs

    board = read_board(folder)
    with open_workspace(jobs) as workspace:
        document = add_runs(board, workspace, runs, data_paths(data))
    emit(document, as_json, _show)


@app.command("import")
def import_(
    path: Annotated[Path, Argument(metavar="PATH", help="An entry, a board, or a folder of boards.")],
    refit: Refit = False,
    data: BoardData = None,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Verify entries, and log them to MLflow beside your own runs."""
    from bpbench.execution.workspace import open_workspace
    from bpbench.leaderboard.intake import import_entries

    with open_workspace(jobs) as workspace:
        document = import_entries(path, workspace, data_paths(data), refit)
    emit(document, as_json, show_results)


@app.command()
def standings(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder of boards, such as leaderboards.")],
    jobs: Jobs = None,
) -> None:
    """Verify the boards, and write their standings into DIR/README.md. It needs the data of them all."""
    from bpbench.execution.workspace import open_workspace
    from bpbench.leaderboard.board import README, find_boards, locate
    from bpbench.leaderboard.standings import standings as read_standings
    from bpbench.pages.site.readme import standings_text, surroundings

    boards, path = find_boards(folder), folder / README
    before, after = surroundings(path)
    with open_workspace(jobs) as workspace:
        for board, _ in boards:
            locate(board, workspace, None, fetch=False)
        text = standings_text(read_standings(folder, workspace, details=False))
    path.write_text(before + text + after, encoding="utf-8", newline="\n")
    say(f"Wrote {path}. Boards: {len(boards)}.")


def _show(document: dict[str, Any]) -> None:
    show_results(document)
    changed = [each["entry"] for each in document["results"] if each["changed"]]
    for entry in changed:
        say(f"Wrote {entry}")
    if unchanged := len(document["results"]) - len(changed):
        say(f"Entries already up to date: {unchanged}.")
