"""Render a result with the templates, which a site may reuse."""

import base64
import io
from pathlib import Path

import jinja2
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from bpbench.errors import InputError
from bpbench.evaluate import TARGETS
from bpbench.evaluate.phases import change_name
from bpbench.evaluate.skill import MEAN
from bpbench.evaluate.verdicts import Graded, Outcome, Verdict
from bpbench.pages import plots
from bpbench.pages.drawing import rendered
from bpbench.pages.labels import baseline_name, label, meaning
from bpbench.result import PredictionTables, Result

PAGE_DPI = 120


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
    templates.filters |= {"meaning": meaning, "label": label, "chips": _chips}
    templates.globals |= {
        "TARGETS": TARGETS,
        "MEAN": MEAN,
        "DIP_CHANGE": change_name("wake", "sleep"),
        "baseline_name": baseline_name,
    }
    return templates


def write_report(
    result: Result, tables: PredictionTables, path: Path, figures: Path | None = None, credit: str = ""
) -> None:
    """Write the page to `path`, with the dataset's `credit`. Save each figure in `figures`, as PDF and PNG."""
    drawn = plots.figures(result, tables)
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
                _write(figures / f"{name}.{kind}", rendered(figure, kind, dpi=300))


def figure_png(figure: Figure) -> bytes:
    """A figure at the resolution of a page. A palette of 128 colours makes the file a third of the size."""
    buffer, size = io.BytesIO(), tuple(int(PAGE_DPI * inches) for inches in figure.get_size_inches())
    pixels = Image.frombuffer("RGBA", (size[0], size[1]), rendered(figure, "rgba", PAGE_DPI))
    reduced = pixels.convert("RGB").quantize(128, method=Image.Quantize.FASTOCTREE)
    # The background is averaged with the palest colours, and would show against a white page.
    palette = np.reshape(reduced.getpalette() or [], (-1, 3))
    reduced.putpalette(np.where(palette.min(axis=1, keepdims=True) > 250, 255, palette).ravel().tolist())
    reduced.save(buffer, "png")
    return buffer.getvalue()


def _write(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def _chips(verdict: Verdict, result: Result) -> list[tuple[str, str]]:
    """The text and the tone of each chip beside a standard's name.

    A pass that leakage, simulation, a narrow cohort or a calibration can explain is never green.
    """
    if verdict.verdict in (Outcome.MEETS, Outcome.A):
        explained = (
            result.task.leaky or result.task.simulated or result.method.contaminated or verdict.baseline_meets
        )
        return [(verdict.verdict, "" if explained or result.skill.beats_no_signal is False else "good")]
    if verdict.verdict != Outcome.INSUFFICIENT:
        return [(verdict.verdict, "bad" if verdict.verdict in (Outcome.FAILS, Outcome.D) else "")]
    chips = [(str(verdict.verdict), "doubt")]
    if any(check.met is False for check in verdict.checks.values()):
        chips.append((Outcome.FAILS, "bad"))
    if isinstance(verdict, Graded) and verdict.grade == "D":
        chips.append((Outcome.D, "bad"))
    return chips


def _number(value: float | None, decimals: int = 2) -> str:
    return "n/a" if value is None else f"{value:z.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def _tally(value: float) -> str:
    """A count that is averaged over repeats need not be whole."""
    return f"{value:,.1f}".removesuffix(".0")


def _percent(fraction: float | None) -> str:
    return "n/a" if fraction is None else f"{_number(100 * fraction, 1)}%"


def _p_value(p: float | None) -> str:
    return "< 0.001" if p is not None and p < 0.001 else _number(p, 3)
