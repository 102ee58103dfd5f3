"""The command `bpbench score`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bpbench
from bpbench.cli.options import Jobs, Json, with_task
from bpbench.cli.output import emit


@with_task()
def score(
    task: dict[str, Any],
    file: Annotated[Path, Argument(metavar="FILE", help="Predictions as CSV, TSV or Excel.")],
    task_file: Annotated[
        Path | None, Option("--task", metavar="FILE", help="The task.json that `bpbench splits` wrote.")
    ] = None,
    name: Annotated[str | None, Option(help="The method's name. Default: the file's.")] = None,
    inputs: Annotated[
        list[str] | None, Option("--input", metavar="NAME", help="What the method used: ppg, demographics...")
    ] = None,
    pretraining: Annotated[str, Option(help="The data that it was trained on beforehand.")] = "",
    pretrained_on: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A dataset that it was trained on beforehand. Repeat it for more."),
    ] = None,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Evaluate predictions made anywhere.

    FILE has the columns subject, sbp_ref, sbp_pred, dbp_ref and dbp_pred (either pair is enough), and
    optionally recording, time and phase. With a task, it is the predictions.csv of `bpbench splits`, filled
    in; it is checked against the task's samples and folds, and logged as an external run.
    """
    from bpbench.cli.result_tables import show_results, show_scores

    document = bpbench.score(
        file,
        task_file=task_file,
        name=name,
        inputs=inputs or (),
        pretraining=pretraining,
        pretrained_on=pretrained_on or (),
        jobs=jobs,
        **task,
    )
    emit(document, as_json, show_results if "run_id" in document["results"][0] else show_scores)
