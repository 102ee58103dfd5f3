"""The command `bpbench leaderboard`."""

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
    from bpbench.leaderboard.stored_results import up_to_date
    from bpbench.store import Store, current

    store = Store()
    tasks, boards = current(store.runs()).values(), []
    for runs in tasks:
        held = [
            (run, result)
            for run in runs.values()
            if (result := store.whole(run))
            and dataset in (None, result.task.dataset, *result.task.settings.datasets)
            and protocol in (None, result.task.settings.protocol)
            and target in (None, result.task.target)
        ]
        if held:
            boards.append(ranked(up_to_date(store, held)))
    boards.sort(key=lambda board: (board[0].task.labels, board[0].task.title))
    entries = [result_keys(result) for board in boards for result in board]
    if entries or as_json:
        emit({"results": entries}, as_json, show_results)
    else:
        say(f"MLflow at {store.name} holds no {'such ' if tasks else ''}run. Start with `bpbench run`.")
