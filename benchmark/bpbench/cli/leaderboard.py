from typing import Annotated

from typer import Option

from bpbench.cli.options import Json
from bpbench.cli.output import emit, say
from bpbench.cli.tables import show_results


def leaderboard(
    dataset: Annotated[str | None, Option(metavar="NAME", help="Only tasks on this dataset.")] = None,
    protocol: Annotated[str | None, Option(metavar="NAME", help="Only tasks with this protocol.")] = None,
    target: Annotated[str | None, Option(metavar="NAME", help="Only tasks with this target.")] = None,
    as_json: Json = False,
) -> None:
    """Rank what MLflow holds, task by task."""
    from bpbench.documents import result_keys
    from bpbench.leaderboard.ranking import ranked
    from bpbench.store import Store, current

    store = Store()
    tasks = current(store.runs()).values()
    boards = [board for runs in tasks if (board := ranked(filter(None, map(store.whole, runs.values()))))]
    boards.sort(key=lambda board: (board[0].task.labels, board[0].task.title))
    entries = [
        result_keys(result)
        for board in boards
        for result in board
        if dataset in (None, result.task.dataset, *result.task.settings.datasets)
        and protocol in (None, result.task.settings.protocol)
        and target in (None, result.task.target)
    ]
    if entries or as_json:
        emit({"results": entries}, as_json, show_results)
    else:
        say(f"MLflow at {store.name} holds no {'such ' if boards else ''}run. Start with `bpbench run`.")
