"""Write tables, values and types as Markdown, in the terms of a method file."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

_TYPES = {bool: "true or false", int: "integer", float: "number", str: "text", Path: "path", Any: "any"}
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table, or nothing if it has no rows."""
    body = [[_cell(text) for text in row] for row in rows]
    if not body:
        return ""
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *body])


def _cell(text: str) -> str:
    return re.sub(r"\s+", " ", text).replace("|", r"\|")


def code(*texts: str) -> str:
    """Each text as code, with commas between them."""
    return ", ".join(f"`{text}`" for text in texts)


def toml(value: Any) -> str:
    """A value on one line, as a method file has it."""
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_assignment(*each) for each in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml, value))}]"
    return json.dumps(value, ensure_ascii=False, default=str)


def assignments(settings: Mapping[str, Any]) -> list[str]:
    """Each setting as `key = value`. A table gives one for each of its keys, as in `space.alpha = [1, 10]`."""
    lines = []
    for name, value in settings.items():
        if isinstance(value, Mapping) and value:
            lines += [f"{_key(name)}.{_assignment(*each)}" for each in value.items()]
        else:
            lines.append(_assignment(name, value))
    return lines


def _assignment(name: str, value: Any) -> str:
    return f"{_key(name)} = {toml(value)}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name) else toml(name)


def type_in_words(annotation: Any) -> str:
    """Such as "integer > 0" or "list of text". None is left out, since a file cannot state it."""
    origin, arguments = get_origin(annotation) or annotation, get_args(annotation)
    if origin is Annotated:
        return f"{type_in_words(arguments[0])} {', '.join(_bounds(arguments[1:]))}".strip()
    if origin is Literal:
        return code(*map(toml, arguments))
    if origin in (Union, UnionType):
        return " or ".join(dict.fromkeys(type_in_words(each) for each in arguments if each is not NoneType))
    if origin in (list, tuple, Sequence):
        return f"list of {type_in_words(arguments[0])}" if arguments else "list"
    if origin in (dict, Mapping):
        return "table"
    return _TYPES.get(origin) or code(getattr(origin, "__name__", str(origin)))


def _bounds(constraints: Iterable[Any]) -> list[str]:
    """The limits among pydantic's constraints. A `Field` holds its own in `metadata`."""
    found = []
    for each in constraints:
        found += [f"{sign} {getattr(each, name):g}" for name, sign in _BOUNDS.items() if hasattr(each, name)]
        found += _bounds(getattr(each, "metadata", ()))
    return found
