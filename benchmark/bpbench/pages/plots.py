"""A result's figures. Each carries its method, its task and their warning labels wherever it is pasted."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bpbench.evaluate import (
    TARGETS,
    ClassScores,
    Target,
    dip_table,
    roc_curve,
    sample_table,
    since_table,
    subject_table,
)
from bpbench.evaluate.agreement import BlandAltman
from bpbench.pages.drawing import BLUE, GREY, INK, ORANGE, RED, labelled_figure, styled
from bpbench.pages.labels import baseline_name
from bpbench.result import PredictionTables, Result

DENSITY = LinearSegmentedColormap.from_list("density", ["#d9e8f6", BLUE])
SHADED_PHASES = {"sleep": "#e3e7f5", "exercise": "#fbe9d9"}
MOST_DOTS = 4000
MOST_TIMES = 400
LEAST_REACH_MMHG = 30


def figures(result: Result, tables: PredictionTables) -> dict[str, Figure]:
    """The figures that this result has data for, by name.

    They are `bland-altman`, `estimate-reference`, `time-course`, `dip` and `since-calibration` for a pressure,
    `roc` and `confusion` for a class, and `per-subject` for both. The time course names recordings.
    """
    target, scores = TARGETS[result.task.target], result.scores
    both = tables.samples, tables.predictions
    pairs = sample_table(*both)
    drawn: dict[str, Figure] = {}
    if pairs.empty:
        return drawn

    def new(name: str, one_repeat: bool = False) -> Figure:
        source = f"{_short(result.method.name, 60)}: {_short(result.task.title, 120)}"
        if one_repeat and scores.n_repeats > 1:
            source += f"; repeat 1 of {scores.n_repeats}"
        drawn[name] = labelled_figure((5, 4.3), result.labels, source, fixed_margins=True)
        return drawn[name]

    baseline = baseline_name(target.name, result.task.calibrated)
    with styled():
        if isinstance(scores, ClassScores):
            if len(curves := roc_curve(*both)):
                _roc(new("roc").subplots(), curves, scores)
            _confusion(new("confusion").subplots(), scores, target)
        else:
            _bland_altman(new("bland-altman", True).subplots(), pairs, scores.bland_altman, target)
            _against_reference(new("estimate-reference", True).subplots(), pairs, target.label)
        _per_subject(new("per-subject").subplots(), subject_table(*both, target.name), target, baseline)
        if not target.classify:
            if examples := _examples(pairs):
                _time_course(new("time-course", True), examples, target)
            if len(dips := dip_table(*both, target.name)):
                _against_reference(new("dip", True).subplots(), dips, f"{target.label} dip")
            if len(since := since_table(*both)) > 1:
                _since_calibration(new("since-calibration").subplots(), since, target, baseline)
    return drawn


def _short(name: object, width: int) -> str:
    text = " ".join(str(name).split())
    return text if len(text) <= width else f"{text[: width - 1]}…"


def _legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.2, columnspacing=1.2)


def _in_view(values: pd.Series, anchor: pd.Series) -> pd.Series:
    """Which values set the axes: those near the range of `anchor`, or within their own outer fences (Tukey's)."""
    reach = max(np.ptp(anchor), LEAST_REACH_MMHG)
    low, high = values.quantile([0.25, 0.75], interpolation="nearest")
    fence = 3 * (high - low)
    return values.between(anchor.min() - reach, anchor.max() + reach) | values.between(
        low - fence, high + fence
    )


def _span(values: ArrayLike) -> tuple[float, float]:
    low, high = float(np.min(values)), float(np.max(values))
    margin = max(1, 0.05 * (high - low))
    return low - margin, high + margin


def _say_outside(axes: Axes, outside: pd.Series, what: str) -> None:
    if count := int(outside.sum()):
        text = f"{count:,} of {len(outside):,} {what} {'lies' if count == 1 else 'lie'} outside the axes"
        axes.set_title(text, size=8, color=RED, pad=22)  # above the legend, where it hides no point


def _cloud(axes: Axes, x: pd.Series, y: pd.Series, table: pd.DataFrame, extent: tuple[float, ...]) -> None:
    """Dots, or their density where dots would hide one another. `extent` is left, right, bottom and top."""
    axes.set(xlim=extent[:2], ylim=extent[2:])
    _say_outside(axes, ~(x.between(*extent[:2]) & y.between(*extent[2:])), "points")
    if len(x) > MOST_DOTS:
        cells = axes.hexbin(
            x, y, gridsize=70, mincnt=1, cmap=DENSITY, linewidths=0.1, bins="log", extent=extent
        )
        bar = axes.figure.colorbar(cells, label="Samples", shrink=0.7, format="%g")
        bar.minorticks_off()
        return
    own = table["accepted"].to_numpy() if "accepted" in table else np.ones(len(x), bool)
    size, alpha = (22, 0.8) if len(x) < 200 else (9, 0.45)
    axes.scatter(x[own], y[own], s=size, color=BLUE, alpha=alpha, linewidths=0)
    if not own.all():
        axes.scatter(x[~own], y[~own], s=size, color=ORANGE, marker="x", linewidths=0.7, label="Abstained")


def _bland_altman(axes: Axes, pairs: pd.DataFrame, limits: BlandAltman, target: Target) -> None:
    mean, error = (pairs["estimate"] + pairs["reference"]) / 2, pairs["estimate"] - pairs["reference"]
    seen = _in_view(pairs["estimate"], pairs["reference"])
    # A wild estimate, in any repeat, widens the limits too. The legend still gives them.
    low, high = _span(error[seen])
    reach = max((high - low) / 2, LEAST_REACH_MMHG)
    levels = [level for level in (limits.bias, limits.lower, limits.upper) if level is not None]
    near = [level for level in levels if low - reach <= level <= high + reach]
    bottom, top = _span([*error[seen], *near])
    _cloud(axes, mean, error, pairs, (*_span(mean[seen]), bottom, top))
    if limits.bias is not None:
        axes.axhline(limits.bias, color=INK, lw=1, label=f"Bias {limits.bias:z.1f}")
    if limits.lower is not None and limits.upper is not None:
        label = f"Limits {limits.lower:z.1f} to {limits.upper:z.1f}"
        if limits.lower < bottom or limits.upper > top:
            label += " (off the axes)"
        axes.axhline(limits.lower, color=INK, lw=1, ls="--", label=label)
        axes.axhline(limits.upper, color=INK, lw=1, ls="--")
    axes.set_xlabel(f"{target.label}, mean of estimate and reference (mmHg)")
    axes.set_ylabel("Estimate \N{MINUS SIGN} reference (mmHg)")
    _legend(axes)


def _against_reference(axes: Axes, table: pd.DataFrame, label: str) -> None:
    seen = _in_view(table["estimate"], table["reference"])
    span = _span(np.concatenate([table["reference"], table["estimate"][seen]]))
    _cloud(axes, table["reference"], table["estimate"], table, (*span, *span))
    axes.plot(span, span, color=INK, lw=1, ls="--", label="Identity")
    axes.set(xlabel=f"{label}, reference (mmHg)", ylabel=f"{label}, estimate (mmHg)")
    _legend(axes)


def _per_subject(axes: Axes, subjects: pd.DataFrame, target: Target, baseline: str) -> None:
    rank = np.arange(1, len(subjects) + 1)
    marker = "o" if len(rank) <= 60 else None
    for column, colour, label in (("loss", BLUE, "Method"), ("baseline_loss", GREY, baseline.capitalize())):
        if subjects[column].notna().all():
            axes.plot(rank, np.sort(subjects[column]), color=colour, marker=marker, ms=3.5, label=label)
    axes.locator_params("x", integer=True, min_n_ticks=1)
    axes.set_ylim(bottom=0)
    loss, naive = subjects["loss"], subjects["baseline_loss"]
    if naive.notna().all() and not (seen := _in_view(loss, naive)).all():
        top = _span([*loss[seen], *naive])[1]
        axes.set_ylim(top=top)
        _say_outside(axes, loss > top, "subjects")
    axes.set_xlabel("Subjects, from least to most error (each line sorted apart)")
    axes.set_ylabel("Share misclassified" if target.classify else f"{target.label} MAE (mmHg)")
    _legend(axes)


def _examples(pairs: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The recordings with the least, median and greatest MAE, so that none is picked for its looks."""
    timed = pairs[pairs["time_s"].notna()]
    recordings = timed.assign(miss=(timed["estimate"] - timed["reference"]).abs()).groupby(
        "recording", observed=True
    )
    ranked = recordings["miss"].mean()[recordings["reading"].nunique() >= 3].sort_values(kind="stable")
    if len(ranked) >= 3:
        places = {"Best": 0, "Median": len(ranked) // 2, "Worst": -1}
    elif len(ranked) == 2:
        places = {"Better": 0, "Worse": 1}
    else:
        places = {"Only": 0} if len(ranked) else {}
    return {
        f"{word}: {_short(ranked.index[place], 32)} (MAE {ranked.iloc[place]:.1f})": recordings.get_group(
            ranked.index[place]
        )
        for word, place in places.items()
    }


def _time_course(figure: Figure, examples: dict[str, pd.DataFrame], target: Target) -> None:
    longest_s = max(np.ptp(rows["time_s"]) for rows in examples.values())
    unit, unit_s = ("h", 3600) if longest_s > 3 * 3600 else ("min", 60)
    panels = figure.subplots(len(examples), squeeze=False)[:, 0]
    handles: dict[str, Any] = {}
    for axes, (title, rows) in zip(panels, examples.items(), strict=True):
        rows = rows.assign(time=rows["time_s"] / unit_s).sort_values("time")
        thinned = len(rows) > MOST_TIMES
        step = pd.cut(rows["time"], MOST_TIMES, labels=False) if thinned else np.arange(len(rows))
        points = rows.groupby(step).agg(
            {"time": "mean", "reference": "mean", "estimate": "mean", "phase": "first"}
        )
        if thinned:
            points = points.reindex(range(MOST_TIMES))  # Empty steps break the line at gaps.
        marker = "o" if points["time"].count() <= 80 else None
        for column, colour in (("reference", INK), ("estimate", BLUE)):
            axes.plot(
                points["time"], points[column], color=colour, lw=1, marker=marker, ms=2, label=column.title()
            )
        for phase, colour in SHADED_PHASES.items():
            if (during := points["phase"] == phase).any():
                band = {"transform": axes.get_xaxis_transform(), "color": colour, "lw": 0, "zorder": 0}
                axes.fill_between(points["time"], 0, 1, where=during, label=phase.title(), **band)
        axes.set_title(f"{title}, averaged over time" if thinned else title, size=8, pad=3)
        handles |= {handle.get_label(): handle for handle in axes.get_legend_handles_labels()[0]}
    panels[0].legend(
        handles=handles.values(), loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=1.4
    )
    panels[len(panels) // 2].set_ylabel(f"{target.label} (mmHg)")
    panels[-1].set_xlabel(f"Time ({unit})")


def _since_calibration(axes: Axes, bands: pd.DataFrame, target: Target, baseline: str) -> None:
    for column, colour, label in (("loss", BLUE, "Method"), ("baseline_loss", GREY, baseline.capitalize())):
        axes.plot(bands["since_s"] / 60, bands[column], color=colour, marker="o", ms=3.5, label=label)
    axes.set(xlabel="Time since calibration (min)", ylabel=f"{target.label} MAE by subject (mmHg)")
    axes.set_xlim(left=0)
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    _legend(axes)


def _roc(axes: Axes, curves: pd.DataFrame, scores: ClassScores) -> None:
    repeats, auc = curves.groupby("repeat"), scores.auc
    label = f"Each repeat; mean AUC {auc:.3f}" if len(repeats) > 1 else f"AUC {auc:.3f}"
    for _, curve in repeats:
        rates = curve["false_positive_rate"], curve["true_positive_rate"]
        axes.plot(*rates, color=BLUE, lw=1.2, alpha=max(0.3, 1 / len(repeats)), label=label)
        label = ""
    axes.plot((0, 1), (0, 1), color=INK, lw=1, ls="--", label="Chance")
    axes.set(xlabel="1 \N{MINUS SIGN} specificity", ylabel="Sensitivity")
    _legend(axes)


def _confusion(axes: Axes, scores: ClassScores, target: Target) -> None:
    cells = scores.confusion
    counts = np.array([[cells.tn, cells.fp], [cells.fn, cells.tp]])
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-9)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (row, column), count in np.ndenumerate(counts):
        text = f"{count:,.1f}".removesuffix(".0")
        if counts[row].any():
            text += f"\n{shares[row, column]:.0%} of row"
        axes.text(
            column, row, text, ha="center", va="center", color="white" if shares[row, column] > 0.6 else INK
        )
    names = target.label.split(" vs ")
    axes.set_xticks((0, 1), names)
    axes.set_yticks((0, 1), names, rotation=90, va="center")
    axes.set(xlabel="Estimated class", ylabel="Reference class")
    axes.set_title("Samples, mean of the repeats" if scores.n_repeats > 1 else "Samples")
