"""Render a result with the templates, which a site may reuse."""

import base64
import io
import re
import warnings
from pathlib import Path

import jinja2
from matplotlib import rc_context
from matplotlib.figure import Figure

from bpbench.errors import InputError
from bpbench.evaluate import TARGETS
from bpbench.pages import plots
from bpbench.result import PredictionTables, Result, meaning

_FIGURE = re.compile(r"(?<=[:,] )[^:,]+ (-?\d+\.\d+) \(limit ([\d.]+)\)")


def environment(*loaders: jinja2.BaseLoader) -> jinja2.Environment:
    """The templates, after those of `loaders`.

    - `style.css` is the stylesheet.
    - `base.html` is a page with the blocks `title`, `head`, `style` and `body`.
    - `result.html` is the body for `result`. It shows aggregates only, unless it is also given `images` (a
      URL for each name of `figures`) or `notes` (the task's, which may name subjects). It may be given
      the dataset's `credit`.
    """
    templates = jinja2.Environment(
        loader=jinja2.ChoiceLoader([*loaders, jinja2.PackageLoader("bpbench.pages")]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"number": _number, "tally": _tally, "percent": _percent, "p_value": _p_value}
    templates.filters |= {"meaning": meaning, "baseline_name": plots.baseline_name, "failures": _failures}
    templates.globals["TARGETS"] = TARGETS
    return templates


def write_report(
    result: Result, record: PredictionTables, path: Path, figures: Path | None = None, credit: str = ""
) -> None:
    """Write the page to `path`, with the dataset's `credit`. Save each figure in `figures`, as PDF and PNG."""
    drawn = plots.figures(result, record)
    images = {
        name: "data:image/png;base64," + base64.b64encode(figure_png(figure)).decode()
        for name, figure in drawn.items()
    }
    page = (
        environment()
        .get_template("report.html")
        .render(result=result, images=images, notes=result.task.notes, credit=credit)
    )
    _write(path, page.encode())
    if figures is not None:
        for name, figure in drawn.items():
            for kind in ("pdf", "png"):
                _write(figures / f"{name}.{kind}", _rendered(figure, kind, dpi=300))


def figure_png(figure: Figure) -> bytes:
    """A figure at the resolution of a page."""
    return _rendered(figure, "png", dpi=170)


def _rendered(figure: Figure, kind: str, dpi: int) -> bytes:
    buffer = io.BytesIO()
    # Journals refuse Type 3 fonts. A name in a script that the font lacks is no fault of the user's.
    with rc_context({"pdf.fonttype": 42, "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()


def _write(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def _failures(sentence: str) -> list[str]:
    """A standard's reason in pieces, of which every second is a figure beyond its limit."""
    if " is not met: " not in sentence:
        return [sentence]
    excess = {found[0]: abs(float(found[1])) - float(found[2]) for found in _FIGURE.finditer(sentence)}
    # A figure that fails narrowly is rounded to its limit.
    failed = [text for text, by in excess.items() if by > 0 or by == max(excess.values())]
    return re.split(f"({'|'.join(map(re.escape, failed or [sentence]))})", sentence)


def _number(value: float | None, decimals: int = 2) -> str:
    return "n/a" if value is None else f"{value:z.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def _tally(value: float) -> str:
    """A count that is averaged over repeats need not be whole."""
    return f"{value:,.1f}".removesuffix(".0")


def _percent(fraction: float | None) -> str:
    return "n/a" if fraction is None else f"{_number(100 * fraction, 1)}%"


def _p_value(p: float | None) -> str:
    return "< 0.001" if p is not None and p < 0.001 else _number(p, 3)
