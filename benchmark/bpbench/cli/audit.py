"""The command `bpbench audit`."""

from typing import Annotated, Any

from typer import Option

from bpbench.cli.options import Device, Jobs, Json, Scheduler, Settings, grids, with_task
from bpbench.cli.output import emit, grid, say
from bpbench.cli.tables import MARKS, show_method_labels, show_task_labels


@with_task()
def audit(
    task: dict[str, Any],
    method: Annotated[str, Option(metavar="NAME_OR_FILE", help="The method to audit.")],
    settings: Settings = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    device: Device = "cpu",
    as_json: Json = False,
) -> None:
    """Score a method under its paper's split, the strict one, and shuffled labels.

    The protocol, unit and targets default to the paper's. Skill on shuffled labels means a leak, and
    exit status 1.
    """
    from bpbench.execution.workspace import open_workspace
    from bpbench.leaderboard.replication import replicate

    with open_workspace(jobs, scheduler, device) as workspace:
        document = replicate(method, task, grids(settings), workspace)
    emit(document, as_json, _show)


def _show(document: dict[str, Any]) -> None:
    from bpbench.cli.result_tables import marked_score
    from bpbench.pages.columns import Line

    paper, entries = document["paper"], document["results"]
    if paper["citation"]:
        say(paper["citation"] + (f", doi:{paper['doi']}" if paper["doi"] else ""), "bold")
    if paper["reported"]:
        say(f"Reported on its own data: {paper['reported']}\n")
    for target in dict.fromkeys(entry["target"] for entry in entries):
        cells = {(entry["method"], entry["split"]): entry for entry in entries if entry["target"] == target}
        columns = {split: entry for (_, split), entry in cells.items()}
        first = next(iter(columns.values()))
        measure = "error in percent" if "subject_error" in first else "MAE in mmHg"
        say(f"{target} on {first['dataset']} ({first['unit']}), {measure}", "bold")
        show_task_labels(columns.get("strict", first)["labels"])
        titles = {"paper": "Paper's split", "strict": "Strict", "shuffled": "Labels shuffled"}
        headers = [
            f"{titles[split]}{', LEAKY' if entry['leaky'] else ''} \n{entry['protocol']} "
            for split, entry in columns.items()
        ]
        rows = [
            [
                method,
                *(
                    marked_score(Line.of(cells[method, split])) if (method, split) in cells else "-  "
                    for split in columns
                ),
            ]
            for method in dict.fromkeys(method for method, _ in cells)
        ]
        grid(("Method", *headers), rows)
        for entry in cells.values():
            if entry["audited"] and entry["split"] == "shuffled":
                say(f"With shuffled labels, {entry['method']} {_finding(entry['skill'])}.")
        show_method_labels({entry["method"]: entry["labels"] for entry in cells.values()})
        say()
    say(MARKS, "dim")


def _finding(skill: bool | None) -> str:
    if skill is None:
        return "does well, but with too few subjects to tell"
    return "shows SKILL" if skill else "shows no skill, as it should"
