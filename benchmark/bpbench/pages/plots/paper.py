"""Draw a plot with matplotlib, for the PDF and PNG files that go into a paper."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from bpbench.pages.colours import RED
from bpbench.pages.drawing import labelled_figure, styled
from bpbench.pages.plots.shapes import Boxes, Panel, Plot, Series

STYLES: dict[str, dict[str, Any]] = {
    "line": {},
    "marked": {"marker": "o", "markersize": 3},
    "dashed": {"linestyle": "--"},
    "dots": {"linestyle": "", "marker": "o", "markersize": 3.5, "markeredgewidth": 0},
    "crosses": {"linestyle": "", "marker": "x", "markersize": 3.5, "markeredgewidth": 0.7},
}


def to_figure(plot: Plot) -> Figure:
    with styled():
        figure = labelled_figure((5, 4.3), plot.labels, plot.source)
        column = figure.subplots(len(plot.panels), squeeze=False)[:, 0]
        drawn: dict[Series | Boxes, Any] = {}
        for axes, panel in zip(column, plot.panels, strict=True):
            drawn |= _draw(axes, panel, plot.most_y_ticks)
        if plot.legend or plot.panels[0].warning:
            legend = column[0].legend(
                [drawn[shape] for shape in plot.legend],
                [shape.label for shape in plot.legend],
                title=plot.panels[0].warning,
                title_fontsize=8,
                alignment="left",
                loc="lower left",
                bbox_to_anchor=(0, 1),
                borderaxespad=1.4 if plot.panels[0].title else 0.2,
                ncols=4,
                columnspacing=1.2,
            )
            legend.get_title().set_color(RED)
    return figure


def _draw(axes: Axes, panel: Panel, most_y_ticks: int) -> dict[Series | Boxes, Any]:
    """The artist of each shape, for the legend."""
    drawn: dict[Series | Boxes, Any] = {}
    for boxes in panel.boxes:
        corners = boxes.edges[:, [[0, 2], [1, 2], [1, 3], [0, 3]]]
        drawn[boxes] = axes.add_collection(PolyCollection(list(corners), color=boxes.colour, linewidth=0.1))
    for each in panel.series:
        (drawn[each],) = axes.plot(
            each.x, each.y, color=each.colour, alpha=each.opacity, linewidth=1.1, **STYLES[each.style]
        )
    for text in panel.texts:
        axes.text(text.x, text.y, "\n".join(text.lines), ha="center", va="center", color=text.colour)
    x_ticks, y_ticks = panel.x.ticks(9), panel.y.ticks(most_y_ticks)
    axes.set_xticks(list(x_ticks), x_ticks.values())
    axes.set_yticks(list(y_ticks), y_ticks.values(), rotation=90 if panel.y.names else 0, va="center")
    axes.set(xlim=(panel.x.low, panel.x.high), xlabel=panel.x.label)
    axes.set(ylim=(panel.y.low, panel.y.high), ylabel=panel.y.label)
    axes.set_title(panel.title, size=8, pad=3)
    return drawn
