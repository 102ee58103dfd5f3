"""An explanation as a table of values and one self-contained page."""

import base64
from pathlib import Path

import jinja2
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from bpbench.pages.colours import BLUE, GREY, INK, ORANGE
from bpbench.pages.drawing import figure_png, labelled_figure, styled
from bpbench.pages.environment import environment
from bpbench.pages.explain.explanation import Explanation
from bpbench.spreadsheet import write_csv

Groups = dict[str, np.ndarray]

LOW_HIGH = LinearSegmentedColormap.from_list("low-high", [BLUE, "#a58bb8", "#d6336c"]).with_extremes(bad=GREY)
COLOURS = (BLUE, ORANGE, "#2b8a5e", "#8455b5", INK, GREY)
TITLES = {
    "overall": "Overall",
    "dataset": "By dataset",
    "error": "By size of error",
    "estimate": "By estimate",
}


def write_explanation(explanation: Explanation, folder: Path) -> dict[str, str]:
    """Write `shap.csv` and `explain.html`, and give their paths."""
    folder.mkdir(parents=True, exist_ok=True)
    values, page = folder / "shap.csv", folder / "explain.html"
    samples = explanation.samples.assign(labels=", ".join(explanation.labels))
    tables = samples, explanation.shap.add_prefix("shap:"), explanation.features.add_prefix("value:")
    write_csv(values, [pd.concat(tables, axis=1)])
    sections = {
        TITLES[name]: {
            kind: "data:image/png;base64," + base64.b64encode(figure_png(figure)).decode()
            for kind, figure in drawn.items()
        }
        for name, drawn in figures(explanation).items()
    }
    template = environment(jinja2.PackageLoader("bpbench.pages.explain")).get_template("explain.html")
    page.write_text(template.render(explanation=explanation, sections=sections), encoding="utf-8")
    return {"page": str(page), "values": str(values)}


def figures(explanation: Explanation) -> dict[str, dict[str, Figure]]:
    """`ranking`, `beeswarm` and `dependence`, overall and for each way of grouping that gives several groups."""
    result, order = explanation.result, explanation.importance().index
    source = f"{result.method.name}: {result.task.title}; {len(explanation.samples):,} held-out samples"
    groupings = {name: groups for name, groups in explanation.groups.items() if len(groups) > 1}
    drawn = {}
    with styled():
        for name, groups in {"overall": {"": np.arange(len(explanation.samples))}, **groupings}.items():
            prefix = {"error": "Error ", "estimate": "Estimate "}.get(name, "")
            groups = {f"{prefix}{group} (n = {len(rows):,})": rows for group, rows in groups.items()}
            top = list(order[: 15 if name == "overall" else 8])
            shown = top[: 6 if name == "overall" else 3]
            heights = {
                "ranking": 1.3 + len(top) * (0.14 + 0.08 * len(groups)),
                "beeswarm": 1.5 + 0.3 * len(top),
                "dependence": 0.9 + 2.2 * -(-len(shown) // 3),
            }
            own = {
                kind: labelled_figure((9, each), explanation.labels, source) for kind, each in heights.items()
            }
            _ranking(own["ranking"].subplots(), explanation, groups, top)
            _beeswarm(own["beeswarm"], explanation, groups, top)
            _dependence(own["dependence"], explanation, groups, shown)
            drawn[name] = own
    return drawn


def _short(name: str, width: int = 44) -> str:
    """Long names differ at their ends."""
    return name if len(name) <= width else f"{name[: width // 2]}…{name[1 - width // 2 :]}"


def _ranking(axes: Axes, explanation: Explanation, groups: Groups, top: list[str]) -> None:
    height = 0.8 / len(groups)
    for at, (label, rows) in enumerate(groups.items()):
        places = np.arange(len(top)) - 0.4 + (at + 0.5) * height
        axes.barh(
            places, explanation.importance(rows)[top], height, color=COLOURS[at % len(COLOURS)], label=label
        )
    axes.set_yticks(range(len(top)), map(_short, top))
    axes.set(ylim=(len(top) - 0.5, -0.5), xlabel=f"Mean absolute SHAP value ({explanation.unit})")
    if len(groups) > 1:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, columnspacing=1, handlelength=1)


def _beeswarm(figure: Figure, explanation: Explanation, groups: Groups, top: list[str]) -> None:
    panels = figure.subplots(1, len(groups), sharex=True, sharey=True, squeeze=False)[0]
    features, values = explanation.features[top], explanation.shap[top]
    ranks = (features.rank() - 0.5) / features.count()
    for axes, (label, rows) in zip(panels, groups.items(), strict=True):
        axes.axvline(0, color=GREY, lw=0.8, zorder=0)
        for place, name in enumerate(top):
            x = values[name].to_numpy()[rows]
            colours = LOW_HIGH(ranks[name].to_numpy()[rows])
            axes.scatter(x, place + _swarm(x, np.ptp(values.to_numpy())), c=colours, s=8, lw=0, alpha=0.85)
        axes.set_xlabel(f"SHAP value ({explanation.unit})")
        axes.set_title(label.replace(" (n =", "\n(n =") if len(groups) > 1 else "", size=8)
    panels[0].set_yticks(range(len(top)), map(_short, top))
    panels[0].set_ylim(len(top) - 0.5, -0.5)
    bar = figure.colorbar(ScalarMappable(cmap=LOW_HIGH), ax=panels, aspect=40, pad=0.02)
    bar.set_ticks([0, 1], labels=["Low", "High"])
    bar.set_label("Feature", labelpad=-12)


def _swarm(x: np.ndarray, span: float) -> np.ndarray:
    """Offsets that pile up dots of nearly one value, on alternate sides."""
    turn = pd.Series(x).groupby(np.round(80 * x / (span or 1))).cumcount().to_numpy()
    offsets = (turn + 1) // 2 * (-1.0) ** turn
    return 0.4 * offsets / max(5, np.abs(offsets).max())


def _dependence(figure: Figure, explanation: Explanation, groups: Groups, top: list[str]) -> None:
    for place, name in enumerate(top):
        axes = figure.add_subplot(-(-len(top) // 3), min(3, len(top)), place + 1)
        axes.axhline(0, color=GREY, lw=0.8, zorder=0)
        x, y = explanation.features[name].to_numpy(), explanation.shap[name].to_numpy()
        for at, (label, rows) in enumerate(groups.items()):
            axes.scatter(
                x[rows], y[rows], color=COLOURS[at % len(COLOURS)], s=9, lw=0, alpha=0.6, label=label
            )
        missing = np.isnan(x).sum()
        axes.set_xlabel(_short(name, 40) + (f"\n({missing:,} missing, not drawn)" if missing else ""), size=8)
        axes.set_ylabel(f"SHAP value ({explanation.unit})" if place % 3 == 0 else "")
        axes.locator_params("x", nbins=5)
    if len(groups) > 1:
        legend = figure.axes[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, markerscale=2)
        # In the layout, its width would squeeze the first panel; an empty title keeps its room.
        legend.set_in_layout(False)
        figure.axes[0].set_title(" \n" * -(-len(groups) // 3), size=8)
