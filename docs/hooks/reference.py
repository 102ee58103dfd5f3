"""Fill the pages of docs/reference/ from the code, so that they are never out of date.

A line `<!-- generated: NAME -->` stands for a list. Text between `<!-- source only -->` and the end of its
paragraph is for those who read the Markdown, which lacks that list.
"""

import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from typing import Any

from typer.main import get_command

import plugin_reference
from bpbench import hookspecs
from bpbench.cli import app
from markup import code, table


def on_page_markdown(markdown: str, **_: object) -> str:
    markdown = re.sub(r"(?s)<!-- source only -->.*?\n\n", "", markdown)
    return re.sub(r"(?m)^<!-- generated: (\w+) -->$", lambda line: "\n\n".join(_LISTS[line[1]]()), markdown)


def _python() -> Iterator[str]:
    for name in ("bpbench", "bpbench.signal", "bpbench.tables"):
        module = import_module(name)
        yield f"## `{name}`"
        if name != "bpbench":
            yield _documented(name, show_root_heading=False, show_root_toc_entry=False, members=False)
        # Functions come first, since most users need only those.
        for member in sorted(module.__all__, key=lambda each: (each[0].isupper(), each)):
            kind = type(getattr(module, member))
            if kind.__module__.startswith("bpbench."):  # an instance, which its class describes
                address = f"{kind.__module__}.{kind.__name__}"
                yield f"### `{member}` {{ #{name}.{member} }}"
                yield _documented(address, show_root_heading=False, show_root_toc_entry=False, members=False)
            else:
                yield _documented(f"{name}.{member}")
    yield "## Hooks"
    yield inspect.getdoc(hookspecs) or ""
    for name, hook in inspect.getmembers(hookspecs, inspect.isfunction):
        if hasattr(hook, "bpbench_spec"):
            yield _documented(f"bpbench.hookspecs.{name}", show_signature_annotations=True)


def _documented(address: str, **options: bool) -> str:
    """The lines that make mkdocstrings show an object."""
    return f"::: {address}\n    options: {options}"


def _commands() -> Iterator[str]:
    return _command(get_command(app), ["bpbench"])


def _command(command: Any, words: list[str]) -> Iterator[str]:
    name = " ".join(words)
    context = command.context_class(command, info_name=name)
    yield f"{'#' * max(len(words), 2)} {name}"
    yield _as_markdown(inspect.cleandoc(command.help or ""))
    yield f"```text\n{' '.join([name, *command.collect_usage_pieces(context)])}\n```"
    rows = []
    for parameter in command.params:
        if record := parameter.get_help_record(context):
            repeats = " May be repeated." if parameter.multiple else ""
            rows.append((code(record[0]), _as_markdown(record[1]) + repeats))
    yield table(("Argument or option", "Meaning"), rows)
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from _command(subcommand, [*words, word])


def _as_markdown(help_text: str) -> str:
    """Show each flag as code, unless it is in code already."""
    return re.sub(r"`[^`]*`|(--\w[\w-]*)", lambda found: code(found[1]) if found[1] else found[0], help_text)


_LISTS = {
    "commands": _commands,
    "python": _python,
    "datasets": plugin_reference.datasets,
    "extractors": plugin_reference.extractors,
    "estimators": plugin_reference.estimators,
    "steps": plugin_reference.steps,
    "protocols": plugin_reference.protocols,
    "methods": plugin_reference.methods,
}
