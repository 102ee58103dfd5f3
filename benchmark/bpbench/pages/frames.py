"""The results of a document as a DataFrame, and as HTML for a notebook."""

from collections.abc import Mapping, Sequence
from html import escape
from itertools import groupby
from typing import Any

import pandas as pd

from bpbench.evaluate import TARGETS
from bpbench.pages.columns import Line, empty_columns, table_columns
from bpbench.pages.labels import label, meaning
from bpbench.pages.remarks import findings, legend, method_notes, named

_TASK_KEYS = ("dataset", "protocol", "task", "run_id")


def results_frame(entries: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """A row for each entry, in their order, with the unrounded values and the names of the CSV export."""
    rows = [
        {
            "method": line.method,
            "target": line.scores.target,
            **line.figures,
            "labels": ", ".join(line.labels),
            "is_baseline": line.is_baseline,
            **{key: entry.get(key) for key in _TASK_KEYS},
        }
        for entry, line in zip(entries, map(Line.of, entries), strict=True)
    ]
    return pd.DataFrame(rows)


def results_html(entries: Sequence[Mapping[str, Any]]) -> str:
    """A table for each task, with its labels and findings."""
    tasks = groupby(entries, key=lambda entry: (entry.get("task"), entry["target"]))
    return "\n".join(_task_html(list(some)) for _, some in tasks) or "<p>No results.</p>"


def _task_html(entries: list[Mapping[str, Any]]) -> str:
    lines, first = [Line.of(entry) for entry in entries], entries[0]
    title = TARGETS[first["target"]].label
    if "dataset" in first:
        title += f" on {first['dataset']}, {first['protocol']}"
    warnings = [f"{name.upper()}. {meaning(name)}" for name in lines[0].labels if not label(name).of_method]
    empty = empty_columns(lines)
    columns = [column for column in table_columns(lines[0]) if column.header not in empty]
    cells = {column.header: [column.cell(line).text for line in lines] for column in columns}
    table = pd.DataFrame({"Method": list(map(named, lines)), **cells})
    notes = dict.fromkeys([*method_notes(lines), *(note for line in lines for note in line.scores.notes)])
    parts = [
        f"<h4>{escape(title)}</h4>",
        *(f"<p><b>{escape(text)}</b></p>" for text in warnings),
        table.to_html(index=False, border=0, escape=True),
        *(f"<p>{escape(text)}</p>" for text in findings(lines)),
        f"<p><small>{escape(' '.join([*legend(lines[0]), *notes]))}</small></p>",
    ]
    # Without these classes, Jupyter would read a dollar sign in a name as mathematics.
    return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"
