"""Results go to standard output, and everything else to standard error."""

import json
import logging
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_PREFIXES = {logging.ERROR: ("Error: ", "bold red"), logging.WARNING: ("Warning: ", "yellow")}


def console(stderr: bool = False) -> Console:
    """Users' text is never read as markup."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def plain(text: object) -> str:
    """Text from files, without the control characters that would steer a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", str(text))


def say(text: object = "", style: str = "") -> None:
    out = console()
    out.print(Text(plain(text), style=style), soft_wrap=not out.is_terminal)


class Messages(logging.Handler):
    """Shows each message once, however many tasks it concerns."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "for_python", False):
            return
        ours = record.name.startswith("bpbench")
        if (ours or record.levelno >= logging.WARNING) and record.getMessage() not in self._shown:
            self._shown.add(record.getMessage())
            prefix = _PREFIXES.get(record.levelno, ("Note: ", "cyan"))
            out = console(stderr=True)
            out.print(Text.assemble(prefix, plain(self.format(record))), soft_wrap=not out.is_terminal)


def grid(headers: Sequence[str], rows: Iterable[Sequence[object]], text: Sequence[int] = (0,)) -> None:
    """Print a table. The columns in `text` wrap; the others hold figures, and are never cut."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=0)
    for at, header in enumerate(headers):
        if at in text:
            table.add_column(header, overflow="fold")
        else:
            table.add_column(header, justify="right", no_wrap=True)
    for row in rows:
        table.add_row(
            *(
                Text(plain(cell) + (" " if at in text and at < len(row) - 1 else ""))
                for at, cell in enumerate(row)
            )
        )
    console().print(table)


def emit(document: dict[str, Any], as_json: bool, show: Callable[[dict[str, Any]], None]) -> None:
    """Print a document one way or the other, and exit with 1 if a method in it failed."""
    if as_json:
        json.dump(document, sys.stdout, indent=1, allow_nan=False)
        sys.stdout.write("\n")
    else:
        show(document)
    targets: dict[tuple[bool, str, str], list[str]] = {}
    for each in document.get("omitted", ()):
        targets.setdefault((each["failed"], each["method"], each["reason"]), []).append(each["target"])
    log = logging.getLogger(__name__)
    for (failed, method, reason), some in targets.items():
        outcome = "failed" if failed else "was skipped"
        message = f"{method} {outcome} for {', '.join(dict.fromkeys(some))}: {reason.rstrip('.')}."
        log.log(logging.ERROR if failed else logging.WARNING, message)
    if any(failed for failed, _, _ in targets):
        raise typer.Exit(1)
