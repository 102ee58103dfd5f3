"""Figures in the style of the reports, which carry their labels wherever they are pasted."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure
from PIL import Image

from bpbench.errors import InputError
from bpbench.pages.colours import GREY, MUTED, RED

PAGE_DPI = 120
PICTURES = (".png", ".pdf", ".svg")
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


@contextmanager
def styled() -> Iterator[None]:
    """Draw and save in the reports' style. A name in a script that the font lacks is no fault of the user's."""
    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def labelled_figure(size_in: tuple[float, float], labels: Sequence[str], source: str) -> Figure:
    """A figure with its warning `labels` above and its `source` below."""
    width_in = size_in[0]
    figure = Figure(figsize=size_in, layout="constrained")
    above = textwrap.wrap(" · ".join(labels).upper(), round(11 * width_in))
    below = textwrap.wrap(source, round(16 * width_in), max_lines=4)
    if above:
        box = {"facecolor": RED, "edgecolor": "none", "boxstyle": "round,pad=0.25"}
        figure.suptitle("\n".join(above), color="white", weight="bold", size=8.5, bbox=box)
    figure.supxlabel("\n".join(below), size=7.5, color=MUTED)
    return figure


def rendered(figure: Figure, kind: str, dpi: int) -> bytes:
    """The content of a file of this `kind`, such as "pdf"."""
    buffer = io.BytesIO()
    with styled():
        figure.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()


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


def check_picture(path: Path) -> None:
    if path.suffix.lower() not in PICTURES:
        raise InputError(f"Cannot draw in {path}. End its name with one of {', '.join(PICTURES)}.")


def save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(rendered(figure, path.suffix[1:].lower(), dpi=140))
