"""`bpbench splits`: export a task for an outside program."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bpbench.cli.options import Jobs, with_task
from bpbench.cli.output import say


@with_task()
def splits(
    task: dict[str, Any],
    out: Annotated[Path, Option(metavar="DIR", help="Where to write.")] = Path("splits"),
    jobs: Jobs = None,
) -> None:
    """Export a task's samples and folds, for a method in MATLAB, R or anything else."""
    from bpbench.execution.workspace import open_workspace
    from bpbench.tasks.exchange import export
    from bpbench.tasks.request import request
    from bpbench.tasks.task import make_tasks

    with open_workspace(jobs) as workspace:
        tasks = make_tasks(request(**task), workspace)
    samples, folds, predictions, task_file = export(tasks, out)
    info = tasks[0].info
    labels = "".join(f" ({label})" for label in info.labels)
    say(
        f"Wrote {len(tasks[0].samples):,} samples to {samples}, and {info.n_splits} splits to {folds}{labels}."
    )
    say(f"Fill in {predictions}, then run:")
    same = " (with the same --data and --splits)" if {"data", "splits"} & set(task) else ""
    say(f"  bpbench score {predictions} --task {task_file} --name NAME --input ppg{same}")
