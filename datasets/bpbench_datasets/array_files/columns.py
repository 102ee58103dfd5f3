"""Variables from the columns of a Parquet file, and from a mapping or a DataFrame in memory."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from bpbench_datasets.array_files.copies import Packed, copies_folder
from bpbench_datasets.array_files.variables import PIECE_BYTES, InMemory, Variable, cells

MEMORY = Path("data")
# Columns like `ppg_0`, `ppg_1` and so on are the samples of a segment, if there are this many.
MIN_NUMBERED = 10
NUMBERED = re.compile(r"(.*?)[-_ .]?(\d+)")


@dataclass(frozen=True, eq=False)
class _Columns(Packed):
    """One column, or several side by side. A list in each row is a cell."""

    columns: tuple[str, ...]
    batch_rows: int

    def pieces(self) -> Iterator[np.ndarray]:
        with parquet.ParquetFile(self.path, buffer_size=1 << 20, pre_buffer=False) as file:
            for batch in file.iter_batches(self.batch_rows, columns=self.columns, use_threads=False):
                values = [_values(batch[name]) for name in self.columns]
                yield (values[0] if len(values) == 1 else np.column_stack(values)).astype(
                    self.dtype, copy=False
                )


def parquet_variables(path: Path) -> list[Variable]:
    """The columns of a Parquet file."""
    with parquet.ParquetFile(path) as file:
        schema, metadata = file.schema_arrow, file.metadata
    counts, complete = defaultdict[str, int](int), defaultdict[str, bool](lambda: True)
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for chunk in map(group.column, range(group.num_columns)):
            name = chunk.path_in_schema.partition(".list.")[0]
            counts[name] += chunk.num_values
            complete[name] &= chunk.is_stats_set and chunk.statistics.null_count == 0
    found: list[Variable] = []
    for name, columns in _side_by_side(schema.names).items():
        types = [schema.field(column).type for column in columns]
        dtype = np.result_type(
            *(_dtype(kind, complete[each]) for kind, each in zip(types, columns, strict=True))
        )
        shape = (metadata.num_rows, len(columns)) if len(columns) > 1 else (metadata.num_rows,)
        n_bytes = sum(counts[column] for column in columns) * dtype.itemsize
        folder = copies_folder(n_bytes) if dtype.kind != "O" or _is_list(types[0]) else None
        batch_rows = max(1, PIECE_BYTES * metadata.num_rows // max(1, n_bytes))
        found.append(_Columns(path, name, shape, dtype, folder, "C", tuple(columns), batch_rows))
    return found


def memory_variables(data: Mapping[str, Any] | pd.DataFrame) -> dict[str, Variable]:
    """The entries of a mapping, or the columns and the named index of a DataFrame. Arrays are not copied."""
    if isinstance(data, pd.DataFrame):
        frame = data.reset_index([name for name in data.index.names if name and name not in data] or None)
        frame = frame.rename(columns=str)
        named = _side_by_side(list(frame.columns))
        data = {name: frame[columns if len(columns) > 1 else columns[0]] for name, columns in named.items()}
    return {str(name): InMemory.of(MEMORY, str(name), _array(value)) for name, value in data.items()}


def _array(value: Any) -> np.ndarray:
    try:
        return np.asarray(value)
    except ValueError:  # its rows differ in length
        return cells(list(value))


def _side_by_side(names: list[str]) -> dict[str, list[str]]:
    """The columns of each variable. Numbered columns without a name make the variable `X`."""
    numbered = defaultdict(list)
    for name in names:
        if match := NUMBERED.fullmatch(name):
            numbered[match[1] or "X"].append((int(match[2]), name))
    wide = {
        stem: [name for _, name in sorted(columns)]
        for stem, columns in numbered.items()
        if len(columns) >= MIN_NUMBERED and stem not in names
    }
    taken = {name for columns in wide.values() for name in columns}
    return {name: [name] for name in names if name not in taken} | wide


def _is_list(kind: pa.DataType) -> bool:
    tests = (pa.types.is_list, pa.types.is_large_list, pa.types.is_fixed_size_list)
    return any(test(kind) for test in tests) and _dtype(kind.value_type, complete=False).kind == "f"


def _dtype(kind: pa.DataType, complete: bool) -> np.dtype:
    """The NumPy type of a column. Whole numbers need a float if any may be missing."""
    if pa.types.is_floating(kind) or (pa.types.is_integer(kind) and complete):
        return np.dtype(kind.to_pandas_dtype())
    return np.dtype(float if pa.types.is_integer(kind) else object)


def _values(column: pa.Array) -> np.ndarray:
    if not _is_list(column.type):
        return column.to_numpy(zero_copy_only=False)
    dtype = np.float32 if pa.types.is_float32(column.type.value_type) else np.float64
    numbers = column.flatten().to_numpy(zero_copy_only=False).astype(dtype, copy=False)
    stops = np.cumsum(column.value_lengths().fill_null(0).to_numpy())
    return cells(list(np.split(numbers, stops[:-1])))
