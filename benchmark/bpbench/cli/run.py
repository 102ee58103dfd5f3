"""`bpbench run`: run methods beside the baselines."""

from typing import Annotated, Any

from typer import Option

import bpbench
from bpbench.cli.options import Device, Jobs, Json, Scheduler, Settings, grids, with_task
from bpbench.cli.output import emit
from bpbench.cli.tables import show_results


@with_task()
def run(
    task: dict[str, Any],
    methods: Annotated[
        list[str] | None,
        Option(
            "--method",
            metavar="NAME_OR_FILE",
            help="Repeat it for more; see `bpbench plugins list`. Default: a few quick ones.",
        ),
    ] = None,
    settings: Settings = None,
    grid: Annotated[
        list[str] | None, Option(metavar="PLUGIN.SETTING=A,B,C", help="Make a run for each value.")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    device: Device = "cpu",
    as_json: Json = False,
) -> None:
    """Run methods beside the baselines, on the same audited splits.

    The protocol defaults to strict-subject. Repeat --dataset to pool several, and --target for more targets.
    """
    document = bpbench.run(
        methods=methods or (),
        grid=grids(settings, grid),
        jobs=jobs,
        scheduler=scheduler,
        device=device,
        **task,
    )
    emit(document, as_json, show_results)
