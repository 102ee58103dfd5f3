"""The artifacts of a run: a result and its tables, as files in a folder."""

import json
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import ValidationError

from bpbench.errors import InputError, check_format
from bpbench.result import FORMAT, PredictionTables, Result

RESULT = "result.json"
_TABLE_FILES = {table.name: f"{table.name}.parquet" for table in fields(PredictionTables)}


def write_folder(folder: Path, result: Result, tables: PredictionTables) -> None:
    for name, file in _TABLE_FILES.items():
        getattr(tables, name).to_parquet(folder / file, index=False, compression="zstd")
    text = json.dumps(result.to_json(), indent=1, allow_nan=False, default=str)
    (folder / RESULT).write_text(text, encoding="utf-8")


def read_result(folder: Path) -> Result:
    path = folder / RESULT
    try:
        document: Any = json.loads(path.read_text(encoding="utf-8"))
        check_format(document.get("format") if isinstance(document, dict) else None, FORMAT, path)
        return Result.from_json(document)
    except (OSError, ValueError) as error:
        found = "a key is missing or of the wrong kind" if isinstance(error, ValidationError) else error
        raise InputError(f"{path} cannot be read ({found}). Run the method again.") from None


def read_tables(folder: Path) -> PredictionTables:
    remedy = "Run the method again. If that reuses this run, first delete the run in `bpbench ui`."
    return PredictionTables(**_read_each(folder, pd.read_parquet, remedy))


def check_tables(folder: Path) -> None:
    """Notice a table that is missing or cut short, without reading it all."""
    _read_each(folder, pq.read_metadata, "Run the method again.")


def check_sizes(found: Mapping[str, int | None], logged: Mapping[str, int]) -> None:
    """Notice a table that is missing or cut short, from a store's list of files and their sizes in bytes."""
    for file in _TABLE_FILES.values():
        if file not in found:
            raise InputError(f"Its {file} is missing. Run the method again.")
        size = found[file]  # None where a store does not tell
        if size == 0 or (size is not None and size != logged.get(file, size)):
            raise InputError(f"Its {file} has changed since it was logged. Run the method again.")


def _read_each(folder: Path, read: Callable[[Path], Any], remedy: str) -> dict[str, Any]:
    try:
        return {name: read(folder / file) for name, file in _TABLE_FILES.items()}
    except (OSError, ValueError, pa.ArrowException) as error:
        raise InputError(f"The predictions in {folder} cannot be read ({error}). {remedy}") from None
