"""The command `bpbench compare`."""

from typing import Annotated, Any

from typer import Argument

import bpbench
from bpbench.cli.options import Json, RunTarget
from bpbench.cli.output import emit, grid, say
from bpbench.cli.tables import heading, number, p_value, show_method_labels


def compare(
    runs: Annotated[list[str], Argument(metavar="RUN", help="Two or more run ids, or names of methods.")],
    target: RunTarget = None,
    as_json: Json = False,
) -> None:
    """Test whether runs of one task really differ, over folds or over subjects."""
    emit(bpbench.compare(*runs, target=target), as_json, _show)


def _show(document: dict[str, Any]) -> None:
    tests = document["results"]
    heading(tests[0])
    scale, loss = (1, "MAE, in mmHg") if tests[0]["metric"] == "subject_mae" else (100, "error, in percent")
    rows = [
        (
            test["a"],
            test["b"],
            number(test["difference"] and scale * test["difference"]),
            " to ".join(number(scale * bound) for bound in test["ci"] or ()) or "-",
            p_value(test["p"]),
            p_value(test["p_holm"]),
            _better(test),
        )
        for test in tests
    ]
    grid(("A", "B", "A - B", "95% CI", "p", "p (Holm)", "Better"), rows, text=(0, 1))
    for reason in dict.fromkeys(test["reason"] for test in tests if test["reason"]):
        say(reason, "yellow")
    show_method_labels({test[side]: test[f"labels_{side}"] for test in tests for side in "ab"})
    say(f"Differences are in {loss}, on the same splits ({tests[0]['n_splits']}).", "dim")
    for name in dict.fromkeys(test["test"] for test in tests if test["test"]):
        say(f"By the {name}.", "dim")
    runs = {test[side]: test[f"run_{side}"] for test in tests for side in "ab"}
    say(
        f"Task {tests[0]['task'][:8]}: {', '.join(f'{name} {run[:6]}' for name, run in runs.items())}.", "dim"
    )
    say("--target chooses another target, such as dbp.", "dim")


def _better(test: dict[str, Any]) -> str:
    if test["p"] is None:
        return "-"
    if test["better"] is None:
        return "unclear"
    return "A" if test["difference"] < 0 else "B"
