"""An entry's predictions as a small Parquet file that holds no reference.

Its columns are `sample`, `repeat`, `fold`, `estimate` (null where the method abstained) and `from_baseline`.
Where that is true, `estimate` is a difference from the baseline's prediction. The baseline is made of
references: after calibration it is the subject's own reading, so it is rebuilt from the data, never stored.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from bpbench.errors import CheckFailed, InputError
from bpbench.evaluate import TARGETS
from bpbench.execution.cache import digest
from bpbench.leaderboard.files import plain_file
from bpbench.tasks.task import Task

KEYS = ["sample", "repeat", "fold"]
MOST_ROWS = 50_000_000
MOST_BYTES = 500_000_000
LARGEST = 1e11


def decimals(target: str) -> int:
    """Pressures are kept to 0.001 mmHg, and probabilities to a millionth."""
    return 6 if TARGETS[target].classify else 3


def to_table(task: Task, estimates: np.ndarray) -> pd.DataFrame:
    """The table to store for `estimates`, which has a value for each of the task's test rows."""
    if (np.abs(estimates) > LARGEST).any():
        raise InputError(f"it has an estimate of {np.nanmax(np.abs(estimates)):g}, which no entry can hold")
    change = estimates - task.test_index["baseline"].to_numpy()
    from_baseline = (np.abs(change) < 1e-9) | task.info.calibrated
    values = np.round(np.where(from_baseline, change, estimates), decimals(task.info.target))
    table = _owed(task).assign(estimate=values, from_baseline=from_baseline)
    return table.sort_values(KEYS, ignore_index=True)


def to_estimates(task: Task, table: pd.DataFrame) -> np.ndarray:
    """An estimate for each of the task's test rows. The table must hold exactly those."""
    owed = _owed(task)
    for sample, repeat, _ in table[table.duplicated(KEYS)][KEYS].head(1).itertuples(index=False):
        raise CheckFailed(f"sample {sample} is predicted twice in repeat {repeat}")
    position = pd.MultiIndex.from_frame(table[KEYS]).get_indexer(pd.MultiIndex.from_frame(owed))
    for sample, repeat, fold in table.drop(index=position[position >= 0])[KEYS].head(1).itertuples(False):
        raise CheckFailed(
            f"it comes from another split: the task does not test {sample} in repeat {repeat}, fold {fold}"
        )
    for sample, repeat, _ in owed[position < 0].head(1).itertuples(index=False):
        raise CheckFailed(
            f"it lacks {(position < 0).sum():,} of {len(owed):,} predictions, such as {sample} in repeat {repeat}"
        )
    rows = table.iloc[position]
    estimates = (
        rows["estimate"].to_numpy()
        + rows["from_baseline"].to_numpy() * task.test_index["baseline"].to_numpy()
    )
    if TARGETS[task.info.target].classify and (np.abs(estimates - 0.5) > 0.5 + 2e-6).any():
        raise CheckFailed("it has a probability outside 0 to 1")
    return estimates


def table_digest(table: pd.DataFrame) -> str:
    """Of the content, since the bytes of a Parquet file depend on the library's release."""
    codes, names = pd.factorize(table["sample"])
    values = np.nan_to_num(table["estimate"].to_numpy(), nan=-np.inf) + 0.0
    return digest(
        list(names), codes, values, *(table[name].to_numpy() for name in (*KEYS[1:], "from_baseline"))
    )


def write_table(path: Path, table: pd.DataFrame, target: str) -> None:
    columns = {
        "sample": pa.array(table["sample"].tolist(), pa.string()),
        "repeat": pa.array(table["repeat"], pa.int32()),
        "fold": pa.array(table["fold"], pa.int32()),
        "estimate": pa.array(table["estimate"]).cast(pa.decimal128(18, decimals(target))),
        "from_baseline": pa.array(table["from_baseline"]),
    }
    pq.write_table(
        pa.table(columns),
        path,
        compression="zstd",
        compression_level=19,
        use_dictionary=["repeat", "fold"],
        column_encoding={"estimate": "BYTE_STREAM_SPLIT"},
        store_decimal_as_integer=True,
        store_schema=False,
        write_statistics=False,
    )


def read_table(path: Path, target: str) -> pd.DataFrame:
    kinds = {"repeat": pa.int32(), "fold": pa.int32(), "estimate": pa.float64(), "from_baseline": pa.bool_()}
    try:
        with pq.ParquetFile(plain_file(path, MOST_BYTES), read_dictionary=["sample"]) as file:
            facts = file.metadata
            unpacked = sum(facts.row_group(at).total_byte_size for at in range(facts.num_row_groups))
            if facts.num_rows > MOST_ROWS or unpacked > MOST_BYTES:
                raise ValueError("it is too large")
            if sorted(file.schema_arrow.names) != sorted(["sample", *kinds]):
                raise ValueError(f"its columns should be sample, {', '.join(kinds)}")
            stored = file.read()
        if any(stored[name].null_count for name in (*KEYS, "from_baseline")):
            raise ValueError("a cell other than an estimate is empty")
        table = pd.DataFrame({name: stored[name].cast(kind).to_numpy() for name, kind in kinds.items()})
        names = stored["sample"].to_pandas().astype("category")
        if names.cat.categories.str.len().max() > 1000 or (table["estimate"].abs() > LARGEST).any():
            raise ValueError("a name or an estimate is too large")
    except (pa.ArrowException, OSError, ValueError, KeyError, AttributeError) as error:
        raise InputError(f"{path} cannot be read ({error}). Write the entry again.") from None
    table["estimate"] = np.round(table["estimate"].to_numpy(), decimals(target))
    return table.assign(sample=names.astype(str)).sort_values(KEYS, ignore_index=True)


def _owed(task: Task) -> pd.DataFrame:
    names = task.samples["sample"].iloc[task.test_index["row"]].reset_index(drop=True)
    return task.test_index.assign(sample=names)[KEYS]
