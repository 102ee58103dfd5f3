"""What a result's plots show. Each carries its method, its task and their warning labels."""

from dataclasses import replace

import numpy as np
import pandas as pd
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
from bpbench.pages.colours import BLUE, GREY, INK, ORANGE
from bpbench.pages.labels import baseline_name
from bpbench.pages.plots.shapes import Axis, Boxes, Panel, Plot, Series, Text
from bpbench.result import PredictionTables, Result

BLUES = ("#e3eef9", "#c7ddf1", "#a6c8e6", "#82b0d9", "#5f98cb", "#3e83be", BLUE, "#14507f")
SHADED_PHASES = {"sleep": "#e3e7f5", "exercise": "#fbe9d9"}
MOST_DOTS = 4000
DENSITY_CELLS = 60
MOST_TIMES = 400
LEAST_REACH_MMHG = 30


def plots_of(result: Result, tables: PredictionTables) -> dict[str, Plot]:
    """The plots that this result has data for, by name.

    They are `bland-altman`, `estimate-reference`, `time-course`, `dip` and `since-calibration` for a pressure,
    `roc` and `confusion` for a class, and `per-subject` for both. The time course names recordings.
    """
    target, scores = TARGETS[result.task.target], result.scores
    both = tables.samples, tables.predictions
    pairs = sample_table(*both)
    found: dict[str, Plot] = {}
    if pairs.empty:
        return found

    def add(name: str, *panels: Panel, one_repeat: bool = False) -> None:
        source = f"{_short(result.method.name, 60)}: {_short(result.task.title, 120)}"
        if one_repeat and scores.n_repeats > 1:
            source += f"; repeat 1 of {scores.n_repeats}"
        found[name] = Plot(panels, result.labels, source)

    baseline = baseline_name(target.name, result.task.calibrated).capitalize()
    if isinstance(scores, ClassScores):
        if len(curves := roc_curve(*both)):
            add("roc", _roc(curves, scores))
        add("confusion", _confusion(scores, target))
    else:
        add("bland-altman", _bland_altman(pairs, scores.bland_altman, target), one_repeat=True)
        add("estimate-reference", _against_reference(pairs, target.label), one_repeat=True)
    add("per-subject", _per_subject(subject_table(*both, target.name), target, baseline))
    if not target.classify:
        if examples := _examples(pairs):
            add("time-course", *_time_course(examples, target), one_repeat=True)
        if len(dips := dip_table(*both, target.name)):
            add("dip", _against_reference(dips, f"{target.label} dip"), one_repeat=True)
        if len(since := since_table(*both)) > 1:
            add("since-calibration", _since_calibration(since, target, baseline))
    return found


def _short(name: object, width: int) -> str:
    """One line of at most `width` characters. XML cannot hold control characters."""
    text = " ".join("".join(each if each.isprintable() else " " for each in str(name)).split())
    return text if len(text) <= width else f"{text[: width - 1]}…"


def _in_view(values: np.ndarray, anchor: np.ndarray) -> np.ndarray:
    """Which values set the axes: those near the range of `anchor`, or within their own outer fences (Tukey's)."""
    reach = max(np.ptp(anchor), LEAST_REACH_MMHG)
    low, high = np.quantile(values, [0.25, 0.75], method="nearest")
    fence = 3 * (high - low)
    near = (values >= anchor.min() - reach) & (values <= anchor.max() + reach)
    return near | ((values >= low - fence) & (values <= high + fence))


def _around(values: ArrayLike, label: str = "", least_margin: float = 1) -> Axis:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    margin = max(least_margin, 0.05 * (high - low))
    return Axis(low - margin, high + margin, label)


def _from_zero(values: ArrayLike, label: str) -> Axis:
    return Axis(0, 1.08 * float(np.nanmax(values)) or 1, label)


def _outside(inside: np.ndarray, what: str) -> str:
    count = int((~inside).sum())
    if not count:
        return ""
    return f"{count:,} of {len(inside):,} {what} {'lies' if count == 1 else 'lie'} outside the axes"


def _cloud(x: np.ndarray, y: np.ndarray, table: pd.DataFrame, frame: Panel) -> Panel:
    """`frame` with dots beneath its lines, or with their density where dots would hide one another."""
    inside = (x >= frame.x.low) & (x <= frame.x.high) & (y >= frame.y.low) & (y <= frame.y.high)
    frame = replace(frame, warning=_outside(inside, "points"))
    if len(x) > MOST_DOTS:
        return _density(x, y, frame)
    own = table["accepted"].to_numpy() if "accepted" in table else np.ones(len(x), bool)
    dots = [Series("dots", x[own], y[own], BLUE, opacity=0.8 if len(x) < 200 else 0.45)]
    if not own.all():
        dots.append(Series("crosses", x[~own], y[~own], ORANGE, "Abstained"))
    return replace(frame, series=[*dots, *frame.series])


def _density(x: np.ndarray, y: np.ndarray, frame: Panel) -> Panel:
    extent = [(axis.low, axis.high) for axis in (frame.x, frame.y)]
    counts, x_edges, y_edges = np.histogram2d(x, y, DENSITY_CELLS, extent)
    column, row = np.nonzero(counts)
    edges = np.column_stack([x_edges[column], x_edges[column + 1], y_edges[row], y_edges[row + 1]])
    shade = (len(BLUES) * np.log(counts[column, row]) / np.log(counts.max() + 1)).astype(int)
    return replace(
        frame,
        boxes=[Boxes(edges[shade == each], BLUES[each]) for each in np.unique(shade)],
        title=f"Darker cells hold more samples: up to {counts.max():,.0f}, on a log scale",
    )


def _bland_altman(pairs: pd.DataFrame, limits: BlandAltman, target: Target) -> Panel:
    reference, estimate = pairs["reference"].to_numpy(float), pairs["estimate"].to_numpy(float)
    mean, error = (estimate + reference) / 2, estimate - reference
    seen = _in_view(estimate, reference)
    # A wild estimate, in any repeat, widens the limits too. The legend still gives them.
    errors = _around(error[seen])
    reach = max((errors.high - errors.low) / 2, LEAST_REACH_MMHG)
    levels = [level for level in (limits.bias, limits.lower, limits.upper) if level is not None]
    near = [level for level in levels if errors.low - reach <= level <= errors.high + reach]
    x = _around(mean[seen], f"{target.label}, mean of estimate and reference (mmHg)")
    y = _around(np.append(error[seen], near), "Estimate \N{MINUS SIGN} reference (mmHg)")
    across, lines = np.array([x.low, x.high]), []
    if limits.bias is not None:
        lines.append(Series("line", across, np.full(2, limits.bias), INK, f"Bias {limits.bias:z.1f}"))
    if limits.lower is not None and limits.upper is not None:
        label = f"Limits {limits.lower:z.1f} to {limits.upper:z.1f}"
        if limits.lower < y.low or limits.upper > y.high:
            label += " (off the axes)"
        lines += [
            Series("dashed", across, np.full(2, each), INK, label) for each in (limits.lower, limits.upper)
        ]
    return _cloud(mean, error, pairs, Panel(x, y, lines))


def _against_reference(table: pd.DataFrame, label: str) -> Panel:
    reference, estimate = table["reference"].to_numpy(float), table["estimate"].to_numpy(float)
    shown = np.append(reference, estimate[_in_view(estimate, reference)])
    x, y = _around(shown, f"{label}, reference (mmHg)"), _around(shown, f"{label}, estimate (mmHg)")
    ends = np.array([x.low, x.high])
    return _cloud(reference, estimate, table, Panel(x, y, [Series("dashed", ends, ends, INK, "Identity")]))


def _per_subject(subjects: pd.DataFrame, target: Target, baseline: str) -> Panel:
    rank = np.arange(1, len(subjects) + 1)
    loss, naive = (np.sort(subjects[column].to_numpy(float)) for column in ("loss", "baseline_loss"))
    lines = [
        Series("marked" if len(rank) <= 60 else "line", rank, values, colour, label)
        for values, colour, label in ((loss, BLUE, "Method"), (naive, GREY, baseline))
        if np.isfinite(values).all()
    ]
    shown = np.append(loss[_in_view(loss, naive)], naive) if np.isfinite(naive).all() else loss
    x = _around(rank, "Subjects, from least to most error (each line sorted apart)", least_margin=0.5)
    y = _from_zero(shown, "Share misclassified" if target.classify else f"{target.label} MAE (mmHg)")
    return Panel(replace(x, whole=True), y, lines, warning=_outside(loss <= y.high, "subjects"))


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


def _time_course(examples: dict[str, pd.DataFrame], target: Target) -> list[Panel]:
    longest_s = max(np.ptp(rows["time_s"]) for rows in examples.values())
    unit, unit_s = ("h", 3600) if longest_s > 3 * 3600 else ("min", 60)
    panels = []
    for at, (title, rows) in enumerate(examples.items()):
        points = rows.assign(time=rows["time_s"] / unit_s).sort_values("time")
        if len(points) > MOST_TIMES:
            title, points = f"{title}, averaged over time", _thinned(points)
        time, *values = (points[column].to_numpy(float) for column in ("time", "reference", "estimate"))
        x = _around(time, f"Time ({unit})" if at == len(examples) - 1 else "", least_margin=0.01)
        y = _around(values, f"{target.label} (mmHg)" if at == len(examples) // 2 else "")
        lines = [
            Series("marked" if np.isfinite(time).sum() <= 80 else "line", time, pressures, colour, label)
            for pressures, colour, label in zip(values, (INK, BLUE), ("Reference", "Estimate"), strict=True)
        ]
        bands = [
            Boxes(_stretches(time, during, y), colour, phase.title())
            for phase, colour in SHADED_PHASES.items()
            if (during := (points["phase"] == phase).to_numpy(bool, na_value=False)).any()
        ]
        panels.append(Panel(x, y, lines, bands, title=title))
    return panels


def _thinned(points: pd.DataFrame) -> pd.DataFrame:
    """The means in equal steps of time. An empty step is NaN, so a gap breaks the line."""
    steps = points.groupby(pd.cut(points["time"], MOST_TIMES, labels=False))
    means = steps.agg({"time": "mean", "reference": "mean", "estimate": "mean", "phase": "first"})
    return means.reindex(range(MOST_TIMES))


def _stretches(time: np.ndarray, during: np.ndarray, y: Axis) -> np.ndarray:
    """The edges of a box of full height for each run of points."""
    changes = np.flatnonzero(np.diff(during, prepend=False, append=False))
    return np.array([(time[start], time[end - 1], y.low, y.high) for start, end in changes.reshape(-1, 2)])


def _since_calibration(bands: pd.DataFrame, target: Target, baseline: str) -> Panel:
    minutes = bands["since_s"].to_numpy() / 60
    lines = [
        Series("marked", minutes, bands[column].to_numpy(), colour, label)
        for column, colour, label in (("loss", BLUE, "Method"), ("baseline_loss", GREY, baseline))
    ]
    y = _from_zero([line.y for line in lines], f"{target.label} MAE by subject (mmHg)")
    return Panel(_from_zero(minutes, "Time since calibration (min)"), y, lines)


def _roc(curves: pd.DataFrame, scores: ClassScores) -> Panel:
    repeats, auc = curves.groupby("repeat"), scores.auc
    label = f"Each repeat; mean AUC {auc:.3f}" if len(repeats) > 1 else f"AUC {auc:.3f}"
    rates = [curve[["false_positive_rate", "true_positive_rate"]].to_numpy(float).T for _, curve in repeats]
    lines = [Series("line", x, y, BLUE, label, opacity=max(0.3, 1 / len(repeats))) for x, y in rates]
    ends = np.array([0, 1])
    x, y = (_around(ends, name, least_margin=0) for name in ("1 \N{MINUS SIGN} specificity", "Sensitivity"))
    return Panel(x, y, [*lines, Series("dashed", ends, ends, INK, "Chance")])


def _confusion(scores: ClassScores, target: Target) -> Panel:
    cells = scores.confusion
    counts = np.array([[cells.fn, cells.tp], [cells.tn, cells.fp]])  # from the bottom up
    boxes, texts = [], []
    for (row, column), count in np.ndenumerate(counts):
        lines, share = [f"{count:,.1f}".removesuffix(".0")], 0
        if counts[row].any():
            share = count / counts[row].sum()
            lines.append(f"{share:.0%} of row")
        edges = np.array([[column - 0.5, column + 0.5, row - 0.5, row + 0.5]])
        boxes.append(Boxes(edges, BLUES[round(share * (len(BLUES) - 1))]))
        texts.append(Text(column, row, lines, "white" if share > 0.64 else INK))
    names = target.label.split(" vs ")
    x, y = Axis(-0.5, 1.5, "Estimated class", names), Axis(-0.5, 1.5, "Reference class", names[::-1])
    title = "Samples, mean of the repeats" if scores.n_repeats > 1 else "Samples"
    return Panel(x, y, boxes=boxes, texts=texts, title=title)
