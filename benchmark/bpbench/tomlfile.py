"""Read a TOML file that a person wrote, into a model that refuses what it does not know."""

import codecs
import re
import reprlib
import tomllib
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from bpbench.errors import InputError, check_format

MAX_BYTES = 1024**2
MAX_DEPTH = 20
# A key of very many parts, on which the parser's time grows with the square of their number.
_ENDLESS_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){100}""")


class Model(BaseModel):
    """The base of what a TOML file is read into: it is frozen, and refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True)


M = TypeVar("M", bound=BaseModel)


def read_toml(path: Path, known_format: int) -> dict[str, Any]:
    """The file's tables, without `format`, which is checked here and is 1 where it is left out."""
    text = _text(path)
    too_deep = InputError(
        f"{path}: its lists or tables are nested too deeply; the limit is {MAX_DEPTH} levels. Flatten them."
    )
    if _ENDLESS_KEY.search(text):
        raise too_deep
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f'{path}: {error}. Correct the TOML there; text needs "straight quotes".') from None
    except ValueError:
        raise InputError(f"{path}: a number has thousands of digits. Correct it.") from None
    if _deeper_than(tables, MAX_DEPTH):
        raise too_deep
    check_format(tables.pop("format", 1), known_format, path)
    return tables


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is larger than 1 MiB, the limit for a TOML file. Check the path.")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8. Save the file as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _deeper_than(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_deeper_than(each, levels - 1) for each in inner)


def validated(model: type[M], tables: dict[str, Any], where: object) -> M:
    """`tables` as a `model`, or an `InputError` that names the key at fault."""
    try:
        return model.model_validate(tables)
    except ValidationError as error:
        # A misspelt key is also reported as a missing one; the misspelling is the more useful to know.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    keys = [key for key in first["loc"] if isinstance(key, str)]
    if first["type"] == "extra_forbidden":
        place = f"{where}, in {'.'.join(keys[:-1])}" if keys[:-1] else str(where)
        raise InputError.unknown("key", keys[-1], _keys(model, keys[:-1]), place)
    if first["type"] == "missing":
        raise InputError(f"{where}: {'.'.join(keys)} is missing. Add it.")
    raise InputError(
        f"{where}: {'.'.join(keys)} = {reprlib.repr(first['input'])} does not fit. {first['msg']}."
    )


def _keys(annotation: Any, path: list[str]) -> list[str]:
    """The keys of the model that is found by following `path` from `annotation`."""
    if not (isinstance(annotation, type) and issubclass(annotation, BaseModel)):
        return [key for inner in get_args(annotation) for key in _keys(inner, path)]
    if not path:
        return list(annotation.model_fields)
    field = annotation.model_fields.get(path[0])
    return _keys(field.annotation if field else annotation, path[1:])
