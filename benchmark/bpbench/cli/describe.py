"""`bpbench data describe`: what a dataset gives and drops."""

import textwrap
from collections import defaultdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bpbench.cli.options import Jobs, Json, with_task
from bpbench.cli.output import console, emit, grid, say
from bpbench.cli.tables import number
from bpbench.errors import InputError

_WARNINGS = {
    "simulated": "says nothing of accuracy on people",
    "unknown identity": "each record is counted as a subject here. Protocols that keep subjects apart need a "
    "subjects.csv, or --one-subject-per-record.",
}


@with_task(without=("protocol", "targets", "folds", "repeats", "seed", "splits", "protocol_options"))
def describe(
    task: dict[str, Any],
    name: Annotated[str | None, Argument(metavar="DATASET", help="The same as --dataset.")] = None,
    recording: Annotated[
        str | None,
        Option(metavar="NAME", help="Which to draw. Default: one with a clock fault, or the first."),
    ] = None,
    at: Annotated[float | None, Option(metavar="SECONDS", help="The time of the close-up.")] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="PNG, PDF or SVG. Default: describe-DATASET.png.")
    ] = None,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Show what one dataset gives and drops, and draw a recording.

    The exit status is 2 if it gives no samples.
    """
    from bpbench.execution.workspace import open_workspace
    from bpbench.pages.describe.description import describe as description
    from bpbench.tasks.request import request

    names = list(dict.fromkeys([*([name] if name else []), *task.get("datasets", ())]))
    if len(names) > 1:
        raise InputError(f"This describes one dataset at a time. Choose from {', '.join(names)}.")
    task["datasets"] = names
    asked = request(**task)
    (dataset,) = asked.settings.datasets
    with open_workspace(jobs) as workspace:
        document = description(asked, workspace, plot or Path(f"describe-{dataset}.png"), recording, at)
    emit(document, as_json, _show)
    (entry,) = document["results"]
    if not entry["n_samples"]:
        why = (
            "Each recording's reason is listed" if entry["skipped"] else "It has no recordings; check --data"
        )
        raise InputError(f"Dataset {dataset} gives no samples. {why}.")


def _show(document: dict[str, Any]) -> None:
    (entry,) = document["results"]
    say(entry["dataset"], "bold")
    for label in entry["labels"]:
        _wrapped(": ".join(filter(None, (label.upper(), _WARNINGS.get(label)))), "bold yellow", "")
    if entry["n_samples"]:
        counts = (_count(entry[f"n_{each}s"], each) for each in ("subject", "recording", "reading", "sample"))
        say(f"{', '.join(counts)} ({entry['unit']})")
        say(f"{entry['hours']:,.2f} h of PPG with its gaps, {entry['sample_hours']:,.2f} h in samples")
        _people(entry)
        _iso(entry["iso81060_2"])
        _phases(entry["phases"])
        _section("Duplicate signals", [_duplicate(each) for each in entry["duplicates"]])
        _section("Dropped", [f"{reason}: {n:,}" for reason, n in entry["dropped"].items()])
    skipped = defaultdict(list)
    for each in entry["skipped"]:
        skipped[each["reason"]].append(each["name"])
    _section("Skipped recordings", [f"{', '.join(names)}: {reason}" for reason, names in skipped.items()])
    if entry["notes"]:
        _section("Notes", [f"{', '.join(each['recordings'])}: {each['note']}" for each in entry["notes"]])
    say()
    if plot := entry["plot"]:
        _wrapped(
            f"Wrote {plot['file']}: recording {plot['recording']}, close-up at {plot['at_s']:.0f} s.", hang=""
        )
        say("--recording NAME and --at SECONDS choose another; --json lists the recordings.", "dim")
    else:
        say("There is no plot, since no PPG can be read.")


def _people(entry: dict[str, Any]) -> None:
    spreads = {f"{name.upper()} (mmHg)": each for name, each in entry["pressures"].items()}
    keys = ("mean", "sd", "min", "median", "max")
    rows = [
        (name, f"{each['n']:,}", *(number(each[key], 1) for key in keys))
        for name, each in (spreads | {"Age (years)": entry["age"]}).items()
    ]
    say()
    grid(("", "N", "Mean", "SD", "Min", "Median", "Max"), rows)
    say("Sex: " + ", ".join(f"{n:,} {name}" for name, n in entry["sex"].items()))


def _iso(cohorts: dict[str, dict[str, Any]]) -> None:
    rows = [
        (name.upper(), *(f"{sign} {limit}: {found[key]:.1%}" for sign, limit, key in zip(
            ("<=", ">=", ">="), found["limits"], ("share_low", "share_high", "share_very_high"), strict=True
        )))
        for name, found in cohorts.items()
    ]  # fmt: skip
    say()
    grid(("Readings", "  Low (needs 5%)", "  High (needs 20%)", "  Very high (needs 5%)"), rows)
    unmet = list(dict.fromkeys(line for found in cohorts.values() for line in found["unmet"]))
    _section("Shortfalls against the ISO 81060-2 cohort", unmet)


def _phases(phases: list[dict[str, Any]]) -> None:
    if not phases:
        return _section("Phases", [])
    counts = ("n_subjects", "n_readings", "n_samples")
    rows = [
        (each["phase"], *(f"{each[key]:,}" for key in counts), number(each["sbp"], 1), number(each["dbp"], 1))
        for each in phases
    ]
    say()
    return grid(("Phase", "Subjects", "Readings", "Samples", "Mean SBP", "Mean DBP"), rows)


def _duplicate(same: dict[str, Any]) -> str:
    subjects = same["subjects"]
    whose = f"within subject {subjects[0]}"
    if len(subjects) > 1:
        whose = f"between subjects {' and '.join(subjects)}, who stay on one side of a split"
    return f"{' = '.join(same['recordings'])}: {whose}"


def _count(n: int, noun: str) -> str:
    return f"{n:,} {noun}" if n == 1 else f"{n:,} {noun}s"


def _section(title: str, lines: list[str]) -> None:
    say(f"\n{title}{'' if lines else ': none'}", "bold")
    for line in lines:
        _wrapped(f"- {line}")


def _wrapped(text: str, style: str = "", hang: str = "  ") -> None:
    """Paths and names stay whole, so that they can be copied."""
    width = console().width
    for line in textwrap.wrap(
        text, width, subsequent_indent=hang, break_long_words=False, break_on_hyphens=False
    ):
        say(line, style)
