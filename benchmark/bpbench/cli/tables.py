"""What the commands share of their tables. It imports the rest only when used, so that `--help` stays quick."""

from collections.abc import Iterable, Mapping
from typing import Any

from bpbench.cli.output import say

MARKS = "* beats a constant, + also beats no-signal, ! loses to the mean (p < 0.05)."


def number(value: float | None, digits: int = 2) -> str:
    return "-" if value is None else f"{value:z.{digits}f}"


def p_value(p: float | None) -> str:
    if p is None:
        return "-"
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def heading(entry: dict[str, Any]) -> None:
    """What a task is, and every warning that goes with its figures."""
    say(f"{entry['target']} on {entry['dataset']}, {entry['protocol']}", "bold")
    show_task_labels(entry["labels"])


def show_task_labels(labels: Iterable[str]) -> None:
    from bpbench.pages.labels import label

    for name in labels:
        if not label(name).of_method:
            say(": ".join(filter(None, (name.upper(), label(name).brief))), "bold yellow")


def show_method_labels(labels: Mapping[str, Iterable[str]]) -> None:
    """A line for each label that some of these methods have, with their names."""
    from bpbench.pages.labels import label

    methods: dict[str, list[str]] = {}
    for method, names in labels.items():
        for name in names:
            if label(name).of_method:
                methods.setdefault(name, []).append(method)
    for name, some in methods.items():
        say(f"{name.upper()} ({label(name).brief}): {', '.join(some)}", "yellow")


def show_results(document: dict[str, Any]) -> None:
    from bpbench.cli import result_tables

    result_tables.show_results(document)
