"""Standings as CSV, JSON, Markdown and LaTeX. Each carries the labels, and keeps users' text as text."""

import json
import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from bpbench.documents import result_keys, task_keys
from bpbench.evaluate import TARGETS
from bpbench.leaderboard.standings import Row, Standing
from bpbench.pages.columns import COST, Column, Line, empty_columns, table_columns
from bpbench.pages.labels import meaning
from bpbench.pages.remarks import findings, legend, method_notes, named
from bpbench.spreadsheet import write_csv

FORMAT = 1
BASES = {
    "mlflow": "The scores are those of the runs in MLflow, recomputed where an earlier release made them.",
    "recomputed": "Every score was recomputed from the entry's predictions and the data.",
    "stored": "The data was not at hand, so these are the entries' stored scores. They were not recomputed.",
}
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


@lru_cache(1024)
def line_of(row: Row) -> Line:
    return Line.of_result(row.result)


def write_data(folder: Path, standings: Sequence[Standing]) -> None:
    """results.csv and results.json, with an entry for each method on each task."""
    flat, whole = [], []
    for standing in standings:
        for row in standing.rows:
            result, place = row.result, _place(standing, row)
            method = {"method": result.method.name, "labels": ", ".join(result.labels)}
            flags = {"is_baseline": result.method.baseline, "external": result.method.external}
            flat.append(
                {
                    **method,
                    **task_keys(result.task),
                    **method,
                    **flags,
                    **place,
                    **line_of(row).figures,
                }
            )
            whole.append(result_keys(result) | place | {"versions": result.versions})
    write_csv(folder / "results.csv", [pd.DataFrame(flat).astype({"rank": "Int64"})])
    text = json.dumps({"format": FORMAT, "results": whole}, allow_nan=False)
    (folder / "results.json").write_text(text + "\n", encoding="utf-8")


def markdown(standing: Standing, bold: str | None = None) -> str:
    """The table, with the name of the method `bold` in bold."""
    columns = table_columns(line_of(standing.rows[0]))
    header, *rows = ([markdown_text(cell) for cell in row] for row in _grid(standing, columns))
    for row, cells in zip(standing.rows, rows, strict=True):
        if row.result.method.name == bold:
            cells[1] = f"**{cells[1]}**"
    rule = _alignments(columns, "---", "--:")
    table = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
    warnings = [
        f"**{label.upper()}.** {meaning(label)}" for label in map(markdown_text, standing.task.labels)
    ]
    return (
        "\n\n".join(
            [f"### {markdown_text(_title(standing))}", *warnings, table, markdown_text(_notes(standing))]
        )
        + "\n"
    )


def latex(standing: Standing, bold: str | None = None) -> str:
    """As `markdown`, without the time and the empty columns. With graphicx, it shrinks to the page's width."""
    every = [line_of(row) for row in standing.rows]
    left_out = {COST.header, *empty_columns(every)}
    columns = [column for column in table_columns(every[0]) if column.header not in left_out]
    header, *rows = _grid(standing, columns)
    warnings = [
        rf"\textbf{{{latex_text(label.upper())}.}} {latex_text(meaning(label))}"
        for label in standing.task.labels
    ]
    lines = []
    for row, texts in zip(standing.rows, rows, strict=True):
        cells = list(map(latex_text, texts))
        if row.result.method.name == bold:
            cells[1] = rf"\textbf{{{cells[1]}}}"
        lines.append(" & ".join(cells) + r" \\")
    if standing.ranked and standing.unranked:
        lines.insert(len(standing.ranked), r"\hline")
    stacked = (r"\shortstack{" + r"\\".join(map(latex_text, name.split())) + "}" for name in header)
    return "\n".join(
        [
            r"\begin{table*}",
            r"\centering\scriptsize\setlength{\tabcolsep}{2pt}",
            rf"\caption{{{' '.join([latex_text(_title(standing)) + '.', *warnings])}}}",
            r"\sbox0{\ignorespaces",
            rf"\begin{{tabular}}{{{''.join(_alignments(columns, 'l', 'r'))}}}",
            r"\hline",
            " & ".join(stacked) + r" \\",
            r"\hline",
            *lines,
            r"\hline",
            r"\end{tabular}}",
            r"\ifdefined\resizebox\ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi",
            r"\usebox0\par\smallskip",
            rf"\parbox{{\linewidth}}{{{latex_text(_notes(standing))}}}",
            r"\end{table*}",
            "",
        ]
    )


def tie_note(standing: Standing) -> str | None:
    """What the mark for a tie with the leader means, if a row has it."""
    tests = sorted({str(row.test.test) for row in standing.rows if row.tied and row.test})
    if not (standing.leader and tests):
        return None
    return f"The {' or '.join(tests)}, with Holm's correction, cannot tell it from the leader (p of 0.05 or more)."


def _place(standing: Standing, row: Row) -> dict[str, Any]:
    return {
        "rank": row.rank,
        "tied_with_leader": None if row.p_holm is None else row.tied,
        "p_holm": row.p_holm,
        "basis": standing.basis,
        "is_leader": row is standing.leader,
    }


def _title(standing: Standing) -> str:
    return f"{standing.title}: {TARGETS[standing.task.target].label}"


def _alignments(columns: Sequence[Column], left: str, right: str) -> list[str]:
    """For the rank, the method and each column."""
    return [right, left, *(left if column.words else right for column in columns)]


def _grid(standing: Standing, columns: Sequence[Column]) -> list[list[str]]:
    """The header, then the rows. A row that is copied alone keeps its labels."""
    rows = [["Rank", "Method", *(column.header for column in columns)]]
    for row in standing.rows:
        line, mark = line_of(row), "\N{DAGGER}" if standing.leader and row.tied else ""
        rows.append([f"{row.rank or ''}{mark}", named(line), *(column.cell(line).text for column in columns)])
    return rows


def _notes(standing: Standing) -> str:
    task, lines = standing.task, [line_of(row) for row in standing.rows]
    notes = [
        f"Protocol {task.settings.protocol}, {lines[0].scores.n_subjects:,} subjects, task {task.fingerprint}."
    ]
    notes += [*findings(lines), *legend(lines[0]), *method_notes(lines)]
    if tied := tie_note(standing):
        notes.append(f"\N{DAGGER} {tied}")
    if standing.credit:
        notes.append(f"Data: {standing.credit.rstrip('.')}.")
    return " ".join([*notes, BASES[standing.basis]])


def _one_line(text: str) -> str:
    return re.sub(r"[\s\x00-\x1f\x7f-\x9f]+", " ", text)


def markdown_text(text: str) -> str:
    """`text` on one line, with nothing that Markdown would read as markup."""
    escaped = re.sub(r"([\\`*_\[\]|~$#@]|:(?=\S)|(?<=www)\.)", r"\\\1", _one_line(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def latex_text(text: str) -> str:
    """`text` on one line, with nothing that LaTeX would read as a command."""
    if re.fullmatch(r"-[\d.]+", text):
        return f"${text}$"
    return re.sub(r"([-'])(?=\1)", r"\1{}", _one_line(text).translate(str.maketrans(_LATEX)))
