"""An entry's predictions as a small Parquet file that holds no reference.

Its columns are `sample`, `repeat`, `fold`, `estimate` (null where the method abstained) and `from_baseline`.
Where that is true, `estimate` is a difference from the baseline's prediction. The baseline is made of
references: after calibration it is the subject's own reading, so it is rebuilt from the data, never stored.
So is all of a baseline method's estimate on a calibrated task, which could give that reading away.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from bpbench.errors import CheckFailed, InputError
from bpbench.evaluate import TARGETS
from bpbench.evaluate.arithmetic import slope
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


def to_table(task: Task, estimates: np.ndarray, rebuilt: np.ndarray | None = None) -> pd.DataFrame:
    """The table to store for `estimates`, which has a value for each of the task's test rows.

    `rebuilt` has a baseline method's own estimates, from a new fit. Only the difference from them is stored.
    """
    if (np.abs(estimates) > LARGEST).any():
        raise InputError(f"it has an estimate of {np.nanmax(np.abs(estimates)):g}, which no entry can hold")
    baseline = _anchor(task, rebuilt)
    change = estimates - baseline
    all_rows = rebuilt is not None or (task.info.calibrated and _follows(estimates, baseline))
    from_baseline = (np.abs(change) < 1e-9) | all_rows
    values = np.round(np.where(from_baseline, change, estimates), decimals(task.info.target))
    table = _owed(task).assign(estimate=values, from_baseline=from_baseline)
    return table.sort_values(KEYS, ignore_index=True)


def to_estimates(task: Task, table: pd.DataFrame, rebuilt: np.ndarray | None = None) -> np.ndarray:
    """An estimate for each of the task's test rows. The table must hold exactly those."""
    owed = _owed(task)
    if len(twice := table[table.duplicated(KEYS)]):
        raise CheckFailed("sample {sample} is predicted twice in repeat {repeat}".format(**twice.iloc[0]))
    position = pd.MultiIndex.from_frame(table[KEYS]).get_indexer(pd.MultiIndex.from_frame(owed))
    if len(surplus := table.drop(index=position[position >= 0])):
        where = "{sample} in repeat {repeat}, fold {fold}".format(**surplus.iloc[0])
        raise CheckFailed(f"it comes from another split: the task does not test {where}")
    if len(lacking := owed[position < 0]):
        where = "{sample} in repeat {repeat}".format(**lacking.iloc[0])
        raise CheckFailed(f"it lacks {len(lacking):,} of {len(owed):,} predictions, such as {where}")
    rows = table.iloc[position]
    estimates = rows["estimate"].to_numpy() + np.where(rows["from_baseline"], _anchor(task, rebuilt), 0)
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


def _anchor(task: Task, rebuilt: np.ndarray | None) -> np.ndarray:
    """What the rows that are `from_baseline` differ from."""
    return task.test_index["baseline"].to_numpy() if rebuilt is None else rebuilt


def _follows(estimates: np.ndarray, calibration: np.ndarray) -> bool:
    """Whether the estimates take over half or more of the calibration reading.

    If so, their difference from it tells less about it than they do. If not, it tells more.
    """
    known = np.isfinite(estimates)
    return not known.any() or not slope(calibration[known], estimates[known]) < 0.5
