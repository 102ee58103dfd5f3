"""The commands `plugins list`, `plugins new` and `plugins check`."""

import os
import shlex
import sys
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from subprocess import list2cmdline
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer, echo

from bpbench.cli.options import Json
from bpbench.cli.output import emit, grid, plain, say

app = Typer(no_args_is_help=True, help="List, create and check plugins.")


@app.command("list")
def list_plugins(as_json: Json = False) -> None:
    """List the installed datasets, extractors, estimators, methods and protocols."""
    from bpbench.plugin import Plugin, unmet
    from bpbench.registry import KINDS, installed

    registry = installed()
    entries = [
        {
            "kind": kind.removesuffix("s"),
            "name": name,
            "description": item.description,
            "plugin": registry.origins[kind, name],
            "unavailable": unmet(item) if isinstance(item, Plugin) else None,
        }
        for kind in KINDS
        for name, item in getattr(registry, kind).items()
    ]
    emit({"results": entries, "problems": registry.problems}, as_json, _show_list)


def _show_list(document: dict[str, Any]) -> None:
    for kind in dict.fromkeys(entry["kind"] for entry in document["results"]):
        rows = [
            (
                entry["name"],
                entry["description"] + (f" ({entry['unavailable']})" if entry["unavailable"] else ""),
            )
            for entry in document["results"]
            if entry["kind"] == kind
        ]
        grid((f"{kind.capitalize()}s", ""), rows, text=(0, 1))
        say()


@app.command()
def new(
    name: Annotated[str, Argument(metavar="NAME", help="Such as smith2026 or my-pulse.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="A new or empty folder. Default: ./NAME.")] = None,
    network: Annotated[
        bool, Option("--network", help="Start from a PyTorch network, not an extractor.")
    ] = False,
) -> None:
    """Write a plugin package with an extractor or a network, a method and a test."""
    from bpbench.authoring.scaffold import write_package
    from bpbench.registry import installed

    folder = (out or Path(name)).expanduser()
    paths = write_package(name, folder, installed(), network)
    for path in paths:
        say(f"Wrote {path}")
    # pip takes a bare word for a project on an index. This interpreter is the one that has bpbench.
    place = str(folder) if folder.is_absolute() else f".{os.sep}{folder}"
    quoted = list2cmdline if os.name == "nt" else shlex.join
    say(f"\nPut your {'network' if network else 'features'} in {paths[0]}. Then:")
    for command in (
        quoted([sys.executable, "-m", "pip", "install", "-e", place]),
        f"bpbench plugins check {name}",
        f"bpbench run --method {name} --dataset ppg-bp",
    ):
        echo(f"  {plain(command)}")  # never wrapped, so that it can be pasted


@app.command()
def check(
    names: Annotated[
        list[str] | None,
        Argument(metavar="NAME", help="A plugin, a method file or an entry point. Default: everything."),
    ] = None,
    data: Annotated[Path | None, Option(metavar="PATH", help="The files of the dataset to check.")] = None,
    as_json: Json = False,
) -> None:
    """Run the conformance suite, and exit with 1 if a check fails."""
    from bpbench.authoring import suite
    from bpbench.registry import installed

    findings = suite.check(names or [], installed(), data)
    emit({"results": [asdict(each) for each in findings]}, as_json, _show_findings)
    if any(each.status == "failed" for each in findings):
        raise Exit(1)


def _show_findings(document: dict[str, Any]) -> None:
    by_plugin: dict[str, list[dict[str, str]]] = {}
    for entry in document["results"]:
        by_plugin.setdefault(f"{entry['kind']} {entry['name']}", []).append(entry)
    for plugin, entries in by_plugin.items():
        say(f"{plugin}: {_tally(entries)}")
        checks: dict[tuple[str, str], list[str]] = {}
        for entry in entries:
            if entry["status"] != "passed":
                checks.setdefault((entry["status"], entry["message"]), []).append(entry["check"])
        for (status, message), names in checks.items():
            say(f"  {status} ({', '.join(names)}): {message}", "red" if status == "failed" else "dim")
    say(f"\nIn all: {_tally(document['results'])}.", "bold")


def _tally(entries: list[dict[str, str]]) -> str:
    counts = Counter(entry["status"] for entry in entries)
    return ", ".join(
        f"{counts[status]} {status}" for status in ("failed", "passed", "skipped") if counts[status]
    )
