"""The command `bpbench report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bpbench.cli.options import RunTarget
from bpbench.cli.output import say
from bpbench.errors import InputError


def report(
    run: Annotated[str, Argument(metavar="RUN", help="A run's id, or the name of a method.")],
    out: Annotated[Path | None, Option(metavar="FILE", help="Default: report-ID.html.")] = None,
    figures: Annotated[
        Path | None, Option(metavar="DIR", help="Also save the figures, as PDF and PNG.")
    ] = None,
    target: RunTarget = None,
) -> None:
    """Write one self-contained page with a run's verdicts and plots."""
    if out and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: a report is a web page. Name it .html; --figures DIR saves PDF figures.")

    from bpbench.leaderboard.stored_results import load_results
    from bpbench.pages.report import write_report
    from bpbench.registry import installed
    from bpbench.store import Store

    store = Store()
    ((stored, result),) = load_results(store, [run], target)
    datasets = filter(None, map(installed().datasets.get, result.task.settings.datasets))
    credit = "; ".join(dataset.credit for dataset in datasets if dataset.credit)
    out = out or Path(f"report-{stored.run_id[:8]}.html")
    write_report(result, store.tables(stored), out, figures, credit=credit)
    say(f"Wrote {out}: {', '.join([result.method.name, result.task.title, *result.labels])}.")
