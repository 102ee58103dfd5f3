"""Results as tables that fit 80 columns."""

import textwrap
from collections.abc import Sequence
from itertools import groupby
from typing import Any

from bpbench.cli.output import console, grid, plain, say
from bpbench.cli.tables import MARKS, heading, number, p_value, show_method_labels
from bpbench.evaluate import ClassScores, PressureScores, ranked_metric
from bpbench.evaluate.skill import MEAN
from bpbench.pages import columns
from bpbench.pages.columns import Column, Line
from bpbench.pages.labels import label
from bpbench.pages.remarks import findings

_FIGURES_WIDTH = 59
_PRESSURE_LEGEND = (
    "MAE: in mmHg, averaged within subjects first. ME: mean error. MASE: pooled MAE\n"
    "over the mean's. ISO: criterion 1 of 81060-2, and no more."
)
_CLASS_LEGEND = (
    "In percent. Error is averaged within subjects first; mean is the majority class.\n"
    "Bal: balanced accuracy. To beat a constant, it must be above 50."
)
_CALIBRATED_LEGEND = "dr: the correlation of the changes from the calibration reading."


def marked_score(line: Line) -> str:
    """The ranked score with its `MARKS`, padded so that the digits of a column line up."""
    marks = columns.SKILL.cell(line).brief
    if not marks and MEAN in line.against and line.against[MEAN].finds_worse():
        marks = "!"
    return f"{columns.score_column(line).cell(line).brief}{marks:2}"


def show_results(document: dict[str, Any]) -> None:
    """A ranked table for each task."""
    legend: list[str] = []
    tests: list[str] = []
    for _, grouped in groupby(document["results"], key=lambda entry: entry["task"]):
        entries = list(grouped)
        first, lines = entries[0], [Line.of(entry) for entry in entries]
        heading(first)
        say(
            f"{first['n_subjects']:,} subjects, {first['n_samples']:,} samples ({first['unit']}), "
            f"{first['n_splits']} splits, task {first['task'][:8]}",
            "dim",
        )
        _show_task(lines)
        say()
        legend.append(_CLASS_LEGEND if isinstance(lines[0].scores, ClassScores) else _PRESSURE_LEGEND)
        if first["calibrated"]:
            legend.append(_CALIBRATED_LEGEND)
        tests += [test.test for line in lines for test in line.against.values() if test.test]
    if legend:
        legend += ["Cover: the share not abstained on; the rest gets the mean's estimate.", MARKS]
    if tests:
        legend.append(f"By the {' or the '.join(dict.fromkeys(tests))}.")
    if legend and not document.get("omitted"):
        legend.append("Next: bpbench report METHOD, bpbench compare METHOD METHOD, bpbench ui.")
    for text in dict.fromkeys(legend):
        say(text, "dim")


def show_scores(document: dict[str, Any]) -> None:
    """Predictions that belong to no task: one block for each target, with the verdicts."""
    for line in map(Line.of, document["results"]):
        scores = line.scores
        say(f"{scores.target}: {scores.n_subjects:,} subjects, {scores.n_samples:,} samples", "bold")
        if isinstance(scores, PressureScores):
            grid(("Score", "Value (mmHg)"), _score_rows(line, scores), text=(1,))
        for note in scores.notes:
            say(note, "yellow")
        say()
    say("bpbench did not see how these predictions were split, so it cannot say whether they leak.", "dim")


def _score_rows(line: Line, scores: PressureScores) -> list[tuple[str, str | None]]:
    limits, within = scores.bland_altman, scores.rmcorr
    rmcorr = within.reason if within.r is None else number(within.r)
    if within.ci_by_subject:
        low, high = map(number, within.ci_by_subject)
        rmcorr = f"{rmcorr} ({low} to {high}; p {p_value(within.p_by_subject)}, over subjects)"
    return [
        ("MAE by subject", f"{number(scores.subject_mae)} ({columns.INTERVAL.cell(line).brief})"),
        ("MAE, RMSE", f"{number(scores.mae)}, {number(scores.rmse)}"),
        ("Mean error, SD", f"{number(scores.me)}, {number(scores.sd)}"),
        ("Limits of agreement", limits.reason or f"{number(limits.lower)} to {number(limits.upper)}"),
        ("r", scores.reasons.get("r") or number(scores.r)),
        ("rmcorr", rmcorr),
        ("Dip error (MAE)", scores.dip.reason if scores.dip.mae is None else number(scores.dip.mae)),
        ("Coverage", columns.COVERAGE.cell(line).brief),
        *((name, f"{each.verdict}. {' '.join(each.reasons)}") for name, each in scores.standards.titled()),
    ]


def _show_task(lines: list[Line]) -> None:
    shown = _main_columns(lines[0])
    rows = [
        (_name(line), marked_score(line), *_cells(line, shown), (line.run_id or "-")[:6]) for line in lines
    ]
    score = f"{columns.score_column(lines[0]).brief}  "
    grid(("Method", score, *(column.brief for column in shown), "Run"), rows)
    for finding in findings(lines):
        say(textwrap.fill(finding, console().width), "yellow")
    show_method_labels({line.method: line.labels for line in lines})
    if others := [line.method for line in lines if line.outside_paper_target]:
        say(f"Run outside the paper's own target: {', '.join(others)}", "yellow")
    for note in dict.fromkeys(note for line in lines for note in line.scores.notes):
        say(note, "dim")
    _show_details(lines)
    _show_strata(lines, "dataset", "By dataset")
    _show_strata(lines, "since_calibration", "Since calibration")


def _main_columns(line: Line) -> list[Column]:
    if isinstance(line.scores, ClassScores):
        own = [
            columns.BALANCED,
            columns.AUC,
            columns.SENSITIVITY,
            columns.SPECIFICITY,
            columns.F1,
            columns.MCC,
        ]
        return [columns.INTERVAL, *own, columns.COVERAGE]
    # After calibration, a plain r is mostly the calibration's.
    r = columns.CHANGE_R if line.calibrated else columns.R
    return [columns.INTERVAL, columns.ME, columns.SD, r, columns.MASE, columns.COVERAGE, columns.ISO]


def _show_details(lines: list[Line]) -> None:
    """The scores of a pressure that this task has and the main table has no room for."""
    scores = [line.scores for line in lines if isinstance(line.scores, PressureScores)]
    if not scores:
        return
    shown = []
    if any(abs((each.mae or 0) - (each.subject_mae or 0)) >= 0.005 for each in scores):
        shown.append(columns.POOLED_MAE)
    if any((each.coverage or 0) < 0.99 for each in scores):
        shown.append(columns.COVERED_MAE)
    shown += [columns.RMCORR, columns.DIP]
    table = {
        column.brief: [column.cell(line).brief for line in lines]
        for column in shown
        if any(column.cell(line).order is not None for line in lines)
    }
    if scores[0].change and not scores[0].dip.n:
        # Of the changes between phases, the one in which the pressure moves most.
        change, _ = max(scores[0].change.items(), key=lambda item: abs(item[1].reference or 0))
        table[f"{plain(change)[:20]}\nMAE"] = [number((each.change or {})[change].mae) for each in scores]
    if table:
        say()
        grid(
            ("Also", *(f" {name}" for name in table)),
            list(zip(map(_name, lines), *table.values(), strict=True)),
        )


def _show_strata(lines: list[Line], kind: str, title: str) -> None:
    """The ranked score in each stratum of a kind, if there are several."""
    first = lines[0].scores
    names, metric = list(first.by.get(kind, ())), ranked_metric(first.target)
    scale, digits = (100, 1) if isinstance(first, ClassScores) else (1, 2)

    def cell(line: Line, name: str) -> str:
        value = getattr(line.scores.by.get(kind, {}).get(name), metric, None)
        return number(value and scale * value, digits)

    if len(names) > 1:
        say()
        headers = [
            textwrap.fill(plain(name), 8, break_long_words=False, break_on_hyphens=False) for name in names
        ]
        grid((title, *headers), [(_name(line), *(cell(line, name) for name in names)) for line in lines])


def _cells(line: Line, shown: Sequence[Column]) -> list[str]:
    return [column.cell(line).brief for column in shown]


def _name(line: Line) -> str:
    """With its gravest labels, and broken at hyphens to the room that the figures leave."""
    marks = [f"({name})" for name in line.labels if label(name).of_method and label(name).grave]
    width = max(12, console().width - _FIGURES_WIDTH)
    return textwrap.fill(" ".join([line.method, *marks]), width, subsequent_indent=" ")
