"""The command `bpbench publish`."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Option

from bpbench.cli.options import Jobs
from bpbench.cli.output import say

log = logging.getLogger(__name__)


def publish(
    out: Annotated[Path, Option(metavar="DIR", help="A new folder, or an earlier site to replace.")],
    source: Annotated[
        Path | None, Option("--from", metavar="DIR", help="A board, or a folder of boards. Default: MLflow.")
    ] = None,
    title: Annotated[str, Option(help="The site's heading.")] = "Blood pressure from PPG",
    details: Annotated[
        bool,
        Option(
            "--private-details", help="Also show plots, names and small strata of data that is not public."
        ),
    ] = False,
    jobs: Jobs = None,
) -> None:
    """Write the leaderboards as a static site, with exports."""
    from bpbench.execution.workspace import open_workspace
    from bpbench.leaderboard.standings import standings
    from bpbench.pages.site.build import check_destination, write_site

    check_destination(out)
    with open_workspace(jobs) as workspace:
        found = standings(source, workspace, details)
        write_site(found, out, title, workspace)
    if private := ", ".join(sorted({each.task.dataset for each in found if not each.task.public})):
        if details:
            log.warning(f"The site shows single subjects of {private}, which is not public.")
        else:
            log.info(f"The data of {private} is not public, so the site shows aggregates only.")
    say(f"Wrote {out / 'index.html'}. Tasks: {len(found)}. Entries: {sum(len(each.rows) for each in found)}.")
