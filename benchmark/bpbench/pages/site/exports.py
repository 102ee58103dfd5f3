"""Standings as CSV, JSON, Markdown and LaTeX. Each carries the labels, and keeps users' text as text."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bpbench.documents import result_keys, task_keys
from bpbench.evaluate import TARGETS
from bpbench.leaderboard.standings import Row, Standing
from bpbench.pages.columns import cells, figures, remarks
from bpbench.result import meaning
from bpbench.spreadsheet import write_csv

FORMAT = 1
BASES = {
    "mlflow": "The scores are as recorded when each method was run.",
    "recomputed": "Every score was recomputed from the entry's predictions and the data.",
    "stored": "The data was not at hand, so these are the entries' stored scores. They were not recomputed.",
}
TIED = "The corrected resampled t-test, with Holm's correction, cannot tell it from the leader (p of 0.05 or more)."
_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{char: f"{{{char}}}" for char in "[]*`"},  # they start arguments or ligatures
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\N{DAGGER}": r"\dag{}",
}


def write_data(folder: Path, standings: Sequence[Standing]) -> None:
    """results.csv and results.json, with an entry for each method on each task."""
    flat, whole = [], []
    for standing in standings:
        for row in standing.rows:
            result, place = row.result, _place(standing, row)
            method = {"method": result.method.name, "labels": ", ".join(result.labels)}
            flags = {"is_baseline": result.method.baseline, "external": result.method.external}
            flat.append({**method, **task_keys(result.task), **method, **flags, **place, **figures(result)})
            whole.append(result_keys(result) | place | {"versions": result.versions})
    write_csv(folder / "results.csv", [pd.DataFrame(flat).astype({"rank": "Int64"})])
    text = json.dumps({"format": FORMAT, "results": whole}, indent=1, allow_nan=False)
    (folder / "results.json").write_text(text + "\n", encoding="utf-8")


def markdown(standing: Standing) -> str:
    header, *rows = ([_markdown(cell) for cell in row] for row in _grid(standing))
    rule = ["---" if at in (1, len(header) - 2) else "--:" for at in range(len(header))]
    table = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
    warnings = [f"**{label.upper()}.** {meaning(label)}" for label in map(_markdown, standing.task.labels)]
    return (
        "\n\n".join([f"### {_markdown(_title(standing))}", *warnings, table, _markdown(_notes(standing))])
        + "\n"
    )


def latex(standing: Standing) -> str:
    header, *rows = _grid(standing)
    warnings = [
        rf"\textbf{{{_latex(label.upper())}.}} {_latex(meaning(label))}" for label in standing.task.labels
    ]
    lines = [" & ".join(map(_latex, row)) + r" \\" for row in rows]
    if standing.native and standing.external:
        lines.insert(len(standing.native), r"\hline")
    stacked = (r"\shortstack{" + r"\\".join(map(_latex, name.split())) + "}" for name in header)
    return "\n".join(
        [
            r"\begin{table*}",
            r"\centering\scriptsize\setlength{\tabcolsep}{2pt}",
            rf"\caption{{{' '.join([_latex(_title(standing)) + '.', *warnings, _latex(_notes(standing))])}}}",
            rf"\begin{{tabular}}{{rl{'r' * (len(header) - 4)}lr}}",
            r"\hline",
            " & ".join(stacked) + r" \\",
            r"\hline",
            *lines,
            r"\hline",
            r"\end{tabular}",
            r"\end{table*}",
            "",
        ]
    )


def _place(standing: Standing, row: Row) -> dict[str, Any]:
    tied = None if row.p_holm is None else row.tied
    return {"rank": row.rank, "tied_with_leader": tied, "p_holm": row.p_holm, "basis": standing.basis}


def _title(standing: Standing) -> str:
    return f"{standing.title}: {TARGETS[standing.task.target].label}"


def _grid(standing: Standing) -> list[list[str]]:
    """The header, then the rows. A row that is copied alone keeps its labels."""
    rows = [["Rank", "Method", *cells(standing.rows[0].result)]]
    for row in standing.rows:
        method = row.result.method
        marks = [*(["baseline"] * method.baseline), *(each for each in row.result.labels if " " not in each)]
        name = method.name + f" ({', '.join(marks)})" * bool(marks)
        rank = f"{row.rank or ''}" + "\N{DAGGER}" * row.tied
        rows.append([rank, name, *(cell.text for cell in cells(row.result).values())])
    return rows


def _notes(standing: Standing) -> str:
    task, first = standing.task, standing.rows[0].result
    notes = [
        f"Protocol {task.settings.protocol}, {first.scores['n_subjects']:,} subjects, task {task.fingerprint}."
    ]
    notes += remarks(first)
    notes += [f"\N{DAGGER} {TIED}"] * any(row.tied for row in standing.rows)
    notes += [f"External entries have no rank. {meaning('external')}"] * bool(standing.external)
    notes += [f"Data: {standing.credit.rstrip('.')}."] * bool(standing.credit)
    return " ".join([*notes, BASES[standing.basis]])


def _one_line(text: str) -> str:
    return re.sub(r"[\s\x00-\x1f\x7f-\x9f]+", " ", text)


def _markdown(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]|~$#@]|:(?=\S)|(?<=www)\.)", r"\\\1", _one_line(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _latex(text: str) -> str:
    if re.fullmatch(r"-[\d.]+", text):
        return f"${text}$"
    return re.sub(r"([-'])(?=\1)", r"\1{}", _one_line(text).translate(str.maketrans(_LATEX)))
