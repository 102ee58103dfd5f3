"""The page of `bpbench report`, and its figures as files."""

import base64
from pathlib import Path

from bpbench.errors import InputError
from bpbench.pages.drawing import rendered
from bpbench.pages.environment import environment
from bpbench.pages.plots.of_result import plots_of
from bpbench.pages.plots.paper import to_figure
from bpbench.pages.plots.svg import to_svg
from bpbench.result import PredictionTables, Result


def write_report(
    result: Result, tables: PredictionTables, path: Path, figures: Path | None = None, credit: str = ""
) -> None:
    """Write the page to `path`, with the dataset's `credit`. Save each figure in `figures`, as PDF and PNG."""
    plots = plots_of(result, tables)
    images = {
        name: "data:image/svg+xml;base64," + base64.b64encode(to_svg(plot).encode()).decode()
        for name, plot in plots.items()
    }
    page = (
        environment()
        .get_template("report.html")
        .render(result=result, images=images, notes=result.task.notes, credit=credit)
    )
    _write(path, page.encode())
    if figures is not None:
        for name, plot in plots.items():
            figure = to_figure(plot)
            for kind in ("pdf", "png"):
                _write(figures / f"{name}.{kind}", rendered(figure, kind, dpi=300))


def _write(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
