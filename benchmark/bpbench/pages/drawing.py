"""Figures in the style of the reports, which carry their labels wherever they are pasted."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from matplotlib import style
from matplotlib.figure import Figure

from bpbench.errors import InputError

PICTURES = (".png", ".pdf", ".svg")
BLUE, INK, GREY, ORANGE, RED = "#1f6fb2", "#1c2530", "#8a94a0", "#c8641b", "#b3261e"
STYLE = {
    "font.size": 9,
    "text.parse_math": False,  # Names are text, dollar signs and all.
    "pdf.fonttype": 42,  # Journals refuse Type 3 fonts.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "legend.frameon": False,
    "legend.fontsize": 8,
}
LINE_IN = 0.14


@contextmanager
def styled() -> Iterator[None]:
    """Draw and save in the reports' style. A name in a script that the font lacks is no fault of the user's."""
    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def labelled_figure(
    size_in: tuple[float, float], labels: Sequence[str], source: str, fixed_margins: bool = False
) -> Figure:
    """A figure with its warning `labels` above and its `source` below.

    Fixed margins suit one column of axes with a legend above it, and halve the time to draw.
    """
    width_in, height_in = size_in
    figure = Figure(figsize=size_in, layout=None if fixed_margins else "constrained")
    above = textwrap.wrap(" · ".join(labels).upper(), round(11 * width_in))
    below = textwrap.wrap(source, round(16 * width_in), max_lines=4)
    if above:
        box = {"facecolor": RED, "edgecolor": "none", "boxstyle": "round,pad=0.25"}
        figure.suptitle("\n".join(above), color="white", weight="bold", size=8.5, bbox=box)
    figure.supxlabel("\n".join(below), size=7.5, color="#59636e")
    if fixed_margins:
        top_in, bottom_in = 0.5 + LINE_IN * (len(above) + bool(above)), 0.55 + LINE_IN * len(below)
        sides = {"left": 0.7 / width_in, "right": 1 - 0.15 / width_in}
        figure.subplots_adjust(top=1 - top_in / height_in, bottom=bottom_in / height_in, hspace=0.7, **sides)
    return figure


def rendered(figure: Figure, kind: str, dpi: int) -> bytes:
    """The content of a file of this `kind`, such as "pdf"."""
    buffer = io.BytesIO()
    with styled():
        figure.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()


def check_picture(path: Path) -> None:
    if path.suffix.lower() not in PICTURES:
        raise InputError(f"Cannot draw in {path}. End its name with one of {', '.join(PICTURES)}.")


def save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(rendered(figure, path.suffix[1:].lower(), dpi=140))
