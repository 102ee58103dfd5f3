"""What the files of boards, entries and sites share: safe names, cautious reading, and TOML to write."""

import json
import re
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from bpbench.errors import InputError
from bpbench.execution.cache import digest

_RESERVED = r"con|prn|aux|nul|com\d|lpt\d"  # by Windows
_ESCAPING = r"^([/\\]|~[\w.-]*[/\\]|[A-Za-z]:[/\\])|(^|[/\\])\.\.([/\\]|$)"


def slug(name: str) -> str:
    """A folder name that is safe everywhere. Where it is not the name itself, a digest keeps it unique."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    short = re.sub(r"[^a-z0-9]+", "-", letters)[:48].strip("-")
    if short == name and not re.fullmatch(_RESERVED, short):
        return short
    return f"{short or 'x'}--{digest(name)[:10]}"


def plain_file(path: Path, most_bytes: int) -> Path:
    """`path`, if it is an ordinary file of a sane size. A link could lead anywhere on this machine."""
    if path.is_symlink():
        raise InputError(f"{path} is a link. Put the file itself there.")
    if not path.is_file():
        raise InputError(f"{path} is missing. Restore it.")
    if (size := path.stat().st_size) > most_bytes:
        raise InputError(f"{path} has {size:,} bytes, and at most {most_bytes:,} are read. Write it again.")
    return path


def refuse_paths(settings: Any, where: object) -> None:
    """Settings travel to other machines, so none may be a path that is absolute or leads upwards."""
    for text in _texts(settings):
        if re.search(_ESCAPING, text):
            raise InputError(f"{where}: {text!r} is a path outside its folder. Use a plain, relative name.")


def toml_text(document: Mapping[str, Any]) -> str:
    """A TOML file. Tables and lists of tables at the top get headers, which are written as given.

    tomli-w puts each item of a list on a line of its own, and cannot write one value for a command line.
    """
    top, sections = [], []
    for key, value in document.items():
        if isinstance(value, Mapping):
            sections += ["", f"[{key}]", *_assignments(value)] if value else []
        elif isinstance(value, list) and value and all(isinstance(each, Mapping) for each in value):
            sections += [line for each in value for line in ("", f"[[{key}]]", *_assignments(each))]
        else:
            top += _assignments({key: value})
    return "\n".join([*top, *sections, ""])


def toml_value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_assignments(value))} }}" if value else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, int | float):
        return str(value).lower()
    return json.dumps(str(value), ensure_ascii=False).replace("\x7f", r"\u007f")


def _assignments(table: Mapping[str, Any]) -> list[str]:
    """TOML has no null: what is None is left to its default."""
    return [
        f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else toml_value(key)} = {toml_value(value)}"
        for key, value in table.items()
        if value is not None
    ]


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str | Path):
        yield str(value)
    elif isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(each)
