"""The command `bpbench verify`."""

import logging
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit

from bpbench.cli.board import BoardData, Refit
from bpbench.cli.options import Jobs, Json, data_paths
from bpbench.cli.output import emit, say

log = logging.getLogger(__name__)


def verify(
    path: Annotated[Path, Argument(metavar="PATH", help="An entry, a board, or a folder of boards.")],
    refit: Refit = False,
    data: BoardData = None,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Check entries against the data. Exits with 1 if one is wrong, and with 2 if the data is absent."""
    from bpbench.execution.workspace import open_workspace
    from bpbench.leaderboard import intake

    with open_workspace(jobs) as workspace:
        document = intake.verify(path, workspace, data_paths(data), refit)
    emit(document, as_json, _show)
    problems: dict[str, list[str]] = {}
    for each in document["results"]:
        if not each["ok"]:
            problems.setdefault(each["problem"], []).append(each["entry"])
    for problem, entries in problems.items():
        log.error(f"{', '.join(entries)}: {problem}")
    for each in document["unchecked"]:
        log.error(each["reason"])
    raise Exit(1 if problems else 2 if document["unchecked"] else 0)


def _show(document: dict[str, Any]) -> None:
    from bpbench.pages.labels import label

    results = document["results"]
    for each in results:
        verdict = "ok    " if each["ok"] else "FAILED"
        marks = ["refitted"] if each["refitted"] else []
        marks += [name for name in each["labels"] if label(name).of_method]
        words = [verdict, each["entry"], *(f"({mark})" for mark in marks), *each["notes"]]
        say(" ".join(words), "" if each["ok"] else "bold red")
    if results:
        say(f"Verified {sum(each['ok'] for each in results)} of {len(results)}.")
    if trusted := sum(each["ok"] and not each["refitted"] for each in results):
        say(f"Not refitted: {trusted}. Only --refit shows that predictions came from the method.", "dim")
