"""Figures in the style of the reports, which carry their labels wherever they are pasted."""

import textwrap
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from matplotlib import style
from matplotlib.figure import Figure

from bpbench.errors import InputError
from bpbench.pages.plots import RED, STYLE

PICTURES = (".png", ".pdf", ".svg")


def styled() -> AbstractContextManager[None]:
    return style.context(["default", STYLE])


def labelled_figure(size_in: tuple[float, float], labels: Sequence[str], source: str) -> Figure:
    figure = Figure(figsize=size_in, layout="constrained")
    if labels:
        box = {"facecolor": RED, "edgecolor": "none", "boxstyle": "round,pad=0.25"}
        figure.suptitle(" · ".join(labels).upper(), color="white", weight="bold", size=8.5, bbox=box)
    width = round(15 * size_in[0])
    figure.supxlabel(textwrap.fill(source, width, max_lines=4), size=8, color="#59636e")
    return figure


def check_picture(path: Path) -> None:
    if path.suffix.lower() not in PICTURES:
        raise InputError(f"Cannot draw in {path}. End its name with one of {', '.join(PICTURES)}.")


def save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(path, dpi=140)
