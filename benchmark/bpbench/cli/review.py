"""The command `bpbench review`."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option, echo

import bpbench
from bpbench.cli.options import Device, Jobs, Json, Scheduler, Settings, assignments, with_task
from bpbench.cli.output import say


@with_task(without=("protocol", "splits", "protocol_options"))
def review(
    task: dict[str, Any],
    method: Annotated[str, Option(metavar="NAME_OR_FILE", help="The method to review.")],
    out: Annotated[
        Path, Option(metavar="DIR", help="The folder for review.html, review.md and review.tex.")
    ] = Path("review"),
    boards: Annotated[
        list[Path] | None,
        Option(
            metavar="DIR", help="A board, or a folder of them. Default: ./leaderboards, or bpbench's own."
        ),
    ] = None,
    settings: Settings = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    device: Device = "cpu",
    as_json: Json = False,
) -> None:
    """Run a method on every board whose data is here, and answer a referee's questions.

    With --dataset, it runs on that data instead, under a strict and a leaky split. The other options for the
    data and its splits need --dataset too.

    It changes no board. The exit status is 1 if a board, an entry or the audit failed, or if the method ran
    nowhere; what the answers are does not matter.
    """
    document = bpbench.review(
        method,
        boards,
        out,
        settings=assignments(settings),
        jobs=jobs,
        scheduler=scheduler,
        device=device,
        **task,
    )
    if as_json:
        echo(json.dumps(document, indent=1, allow_nan=False))
    else:
        _show(document)
    if not document["results"] or any(each["failed"] for each in document["omitted"]):
        raise Exit(1)


def _show(document: dict[str, Any]) -> None:
    from bpbench.pages.review.verdicts import NOT_SHOWN

    for answer in document["answers"].values():
        labels = f" [includes: {', '.join(answer['labels'])}]" if answer["labels"] else ""
        say(f"{answer['question']} {answer['verdict']}.{labels}", "bold")
        say(f"{answer['evidence']}\n")
    say(NOT_SHOWN)
    if document["skipped"]:
        names = ", ".join(each["board"] for each in document["skipped"])
        say(f"Skipped, since their data is not here: {names}. review.html says how to get it.")
    say(f"Wrote {document['files']['html']}, with review.md and review.tex beside it.")
