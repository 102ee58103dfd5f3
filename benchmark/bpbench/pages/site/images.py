"""The plots of a site's entries. They are cached, so an entry that has not changed is not drawn again."""

from functools import cache
from importlib import metadata
from pathlib import Path

from bpbench.execution.cache import Cached, digest
from bpbench.execution.code_hashes import core_key
from bpbench.execution.workspace import Workspace
from bpbench.leaderboard.standings import Row, Standing
from bpbench.pages.plots.of_result import plots_of
from bpbench.pages.plots.svg import to_svg
from bpbench.result import PredictionTables, Result

# The cache's folder for plots.
KIND = "figures"


def images_of(standing: Standing, workspace: Workspace) -> dict[Row, dict[str, str]]:
    """Each plot as SVG, by name, for the rows that have their tables."""
    jobs = {row: (row.result, row.tables()) for row in standing.rows if row.tables}
    keys = [_key(*job) for job in jobs.values()]
    drawn = workspace.cached(KIND, keys, _draw, list(jobs.values()), f"Drawing {standing.task.title}", None)
    return {row: entry.facts for row, entry in zip(jobs, drawn, strict=True)}


def _draw(_: None, job: tuple[Result, PredictionTables]) -> Cached:
    return Cached({name: to_svg(plot) for name, plot in plots_of(*job).items()}, {})


def _key(result: Result, tables: PredictionTables) -> str:
    estimates = tables.predictions["estimate"].to_numpy(float)
    shown = [result.method.name, result.task.title, result.labels, list(tables.predictions)]
    return digest(_code_key(), result.task.fingerprint, shown, estimates)


@cache
def _code_key() -> str:
    pages = Path(__file__).parents[1]
    files = sorted([*pages.glob("*.py"), *pages.glob("plots/*.*")])
    sources = [file.read_text(encoding="utf-8") for file in files]
    return digest(core_key(), sources, metadata.version("matplotlib"))
