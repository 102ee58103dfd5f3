"""A result and its record as files in a folder: the artifacts of a run."""

import json
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq
from pydantic import ValidationError

from bpbench.errors import InputError, check_format
from bpbench.result import FORMAT, PredictionTables, Result

RESULT = "result.json"


def write_folder(folder: Path, result: Result, record: PredictionTables) -> None:
    for table in fields(record):
        getattr(record, table.name).to_parquet(
            folder / f"{table.name}.parquet", index=False, compression="zstd"
        )
    text = json.dumps(result.to_json(), indent=1, allow_nan=False, default=str)
    (folder / RESULT).write_text(text, encoding="utf-8")


def read_result(path: Path) -> Result:
    try:
        document: Any = json.loads(path.read_text(encoding="utf-8"))
        check_format(document.get("format") if isinstance(document, dict) else None, FORMAT, path)
        return Result.from_json(document)
    except (OSError, ValueError) as error:
        found = "a key is missing or of the wrong kind" if isinstance(error, ValidationError) else error
        raise InputError(f"{path} cannot be read ({found}). Run the method again.") from None


def read_record(folder: Path) -> PredictionTables:
    return PredictionTables(**_tables(folder, pd.read_parquet))


def check_record(folder: Path) -> None:
    """Notice a table that is missing or cut short, without reading it all."""
    _tables(folder, pq.read_metadata)


def _tables(folder: Path, read: Callable[[Path], Any]) -> dict[str, Any]:
    try:
        return {table.name: read(folder / f"{table.name}.parquet") for table in fields(PredictionTables)}
    except (OSError, ValueError) as error:
        raise InputError(
            f"The predictions in {folder} cannot be read ({error}). Run the method again."
        ) from None
