"""Draw a plot as SVG, for pages. A site has hundreds, and matplotlib takes a tenth of a second for each."""

import textwrap
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import jinja2
import numpy as np

from bpbench.pages import colours
from bpbench.pages.plots.shapes import Boxes, Panel, Plot, Series

# The picture's size, and the places within it. Whole numbers of these units are fine enough for any screen.
WIDTH, HEIGHT, LEFT, RIGHT = 1000, 860, 135, 975
LINE = 32
FARTHEST = 100_000


@dataclass(frozen=True)
class Frame:
    """A panel in its place in the picture."""

    panel: Panel
    top: int
    bottom: int

    def x(self, values: np.ndarray | float) -> np.ndarray:
        return _scaled((values - self.panel.x.low) / (self.panel.x.high - self.panel.x.low), LEFT, RIGHT)

    def y(self, values: np.ndarray | float) -> np.ndarray:
        share = (values - self.panel.y.low) / (self.panel.y.high - self.panel.y.low)
        return _scaled(share, self.bottom, self.top)

    def runs(self, series: Series) -> list[str]:
        """The points of each unbroken part of a series."""
        known = np.isfinite(series.x) & np.isfinite(series.y)
        points = np.column_stack([self.x(series.x[known]), self.y(series.y[known])])
        breaks = np.flatnonzero(np.diff(np.flatnonzero(known)) > 1) + 1
        return [" ".join(f"{x},{y}" for x, y in run.tolist()) for run in np.split(points, breaks) if len(run)]

    def outline(self, boxes: Boxes) -> str:
        corners = np.column_stack([self.x(boxes.edges[:, :2]), self.y(boxes.edges[:, 2:])]).tolist()
        return "".join(f"M{left} {bottom}H{right}V{top}H{left}z" for left, right, bottom, top in corners)


def to_svg(plot: Plot) -> str:
    above = textwrap.wrap(" · ".join(plot.labels).upper(), 52)
    below = textwrap.wrap(plot.source, 80, max_lines=4)
    warnings = [panel.warning for panel in plot.panels if panel.warning]
    legend_y = LINE * (len(above) + len(warnings) + 1) + (16 if above else 0)
    first, last = legend_y + 16, HEIGHT - LINE * len(below) - 48
    edges = np.linspace(first, last, len(plot.panels) + 1).astype(int).tolist()
    frames = [
        Frame(panel, top + (LINE if panel.title else 0), bottom - 44)
        for panel, top, bottom in zip(plot.panels, edges, edges[1:], strict=False)
    ]
    places = {"above": above, "below": below, "warnings": warnings, "legend_y": legend_y, "frames": frames}
    return _template().render(plot=plot, **places)


def _scaled(share: np.ndarray | float, start: int, end: int) -> np.ndarray:
    return np.clip(start + share * (end - start), -FARTHEST, FARTHEST).round().astype(int)


@cache
def _template() -> jinja2.Template:
    templates = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    sizes = {"WIDTH": WIDTH, "HEIGHT": HEIGHT, "LEFT": LEFT, "RIGHT": RIGHT, "LINE": LINE}
    text = Path(__file__).with_name("plot.svg.jinja").read_text(encoding="utf-8")
    return templates.from_string(text, sizes | {"colours": colours})
