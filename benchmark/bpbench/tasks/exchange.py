"""Methods that run elsewhere: export a task for them, and take their predictions back."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from bpbench.data.split import PARTS, Split
from bpbench.errors import InputError, check_format
from bpbench.evaluate import TARGETS
from bpbench.result import TaskSettings
from bpbench.spreadsheet import write_csv
from bpbench.tables import Table, read_table
from bpbench.tasks.notes import listed
from bpbench.tasks.task import Task

FORMAT = 1
_SAMPLE_COLUMNS = [
    "sample",
    "dataset",
    "subject",
    "group",
    "recording",
    "start_s",
    "end_s",
    "phase",
    "sex",
    "age",
    "segment",
]


@dataclass(frozen=True)
class TaskFile:
    """task.json: the settings of an export, and the fingerprint for each of its targets."""

    settings: TaskSettings
    fingerprints: dict[str, str]
    format: int = FORMAT


def export(tasks: Sequence[Task], folder: Path) -> list[Path]:
    """Write the samples, the folds, a form for the predictions, and task.json."""
    task = tasks[0]
    if not all(np.array_equal(task.rows, other.rows) for other in tasks):
        raise InputError("These targets use different samples. Export each with its own --target and --out.")
    paths = [folder / name for name in ("samples.csv", "splits.csv", "predictions.csv", "task.json")]
    for path in paths:
        if path.exists():
            raise InputError(f"{path} exists already. Give --out a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    references = {f"{_stem(each)}_ref": each.samples["reference"] for each in tasks}
    recordings = pd.DataFrame(
        [
            (each.fs, each.recording.demographics.height_cm, each.recording.demographics.weight_kg)
            for each in task.cohort.recordings
        ],
        index=[each.name for each in task.cohort.recordings],
        columns=["fs", "height_cm", "weight_kg"],
    )
    samples = task.samples.filter(_SAMPLE_COLUMNS).join(recordings.astype(float), on="recording")
    write_csv(paths[0], [samples.assign(**references)])
    write_csv(paths[1], _listed_splits(task))
    owed = _owed(task)
    form = owed[["repeat", "fold"]].assign(sample=task.samples["sample"].to_numpy()[owed["row"]])
    write_csv(paths[2], [form.assign(**{f"{_stem(each)}_pred": np.nan for each in tasks})])
    document = TaskFile(task.info.settings, {each.info.target: each.info.fingerprint for each in tasks})
    paths[3].write_text(json.dumps(asdict(document), indent=1, default=str) + "\n", encoding="utf-8")
    return paths


def read_task_file(path: Path) -> TaskFile:
    try:
        document = json.loads(path.read_text(encoding="utf-8-sig"))
        check_format(document.get("format") if isinstance(document, dict) else None, FORMAT, path)
        return TypeAdapter(TaskFile).validate_python(document)
    except (OSError, ValueError):
        raise InputError(
            f"{path} is not a task.json that can be read. `bpbench splits` writes one."
        ) from None


def read_estimates(source: Path | pd.DataFrame) -> tuple[Table, list[str]]:
    """A table of predictions by sample, and the targets that it has a column for."""
    columns: dict[str, list[str]] = {"sample": [], "repeat": [], "fold": []}
    columns |= {f"{target}_pred": [f"{target}_estimate"] for target in TARGETS}
    table = read_table(source, columns, required=["sample"])
    targets = [target for target in TARGETS if f"{target}_pred" in table]
    if not targets:
        raise InputError(f"{table.name} has no predictions. Add a column such as sbp_pred.")
    return table, targets


def estimates_for(task: Task, table: Table) -> np.ndarray:
    """An estimate for each of the task's test rows. The table must hold exactly the predictions that are owed."""
    column = f"{task.info.target}_pred"
    if column not in table:
        raise InputError(f"{table.name} has no column {_stem(task)}_pred. Add it, or leave out that target.")
    values = _values(task, table, column)
    owed, given = _owed(task), _given(task, table)
    keys = [name for name in ("row", "repeat", "fold") if name in given]
    if owed.duplicated(keys).any():
        raise InputError(
            f"{table.name}: the task asks for a sample more than once, so the file needs the columns repeat and "
            "fold. Fill in the predictions.csv that `bpbench splits` writes."
        )
    if (twice := given.duplicated().to_numpy()).any():
        raise InputError(
            f"{table.where(int(twice.argmax()))}: this sample was already given for this repeat. Keep one."
        )
    position = pd.MultiIndex.from_frame(owed[keys]).get_indexer(pd.MultiIndex.from_frame(given[keys]))
    if (position < 0).any():
        row = int(position.argmin())
        raise InputError(
            f"{table.where(row)}: the task does not test this sample in this repeat and fold, which count from 0. "
            "Use the folds that `bpbench splits` writes for the same options."
        )
    if len(absent := owed.drop(index=position).query("required")):
        raise InputError(
            f"{table.name} lacks {len(absent):,} of {owed['required'].sum():,} predictions, such as "
            f"{listed(task.samples['sample'].to_numpy()[absent['row']], 1)} in repeat {absent['repeat'].iloc[0]}. "
            "Add them; an empty value abstains."
        )
    owed["estimate"] = pd.Series(values, position)
    reference = task.samples["reference"].to_numpy()
    parts = []
    for split, (_, rows) in zip(task.splits, owed.groupby(["repeat", "fold"]), strict=True):
        by_sample = np.full(len(reference), np.nan)
        by_sample[rows["row"]] = rows["estimate"]
        if task.info.calibrated:
            by_sample = task.timeline.with_offsets(task.timeline.calibrations(split), by_sample, reference)
        parts.append(by_sample[split.test])
    return np.concatenate(parts)


def _stem(task: Task) -> str:
    """The target's name as MATLAB and R can use it for a column."""
    return task.info.target.replace("-", "_")


def _owed(task: Task) -> pd.DataFrame:
    """The test samples of each split, and the calibration samples, since bpbench applies the calibration.

    The spare ones, which stand in where a method abstains on a calibration, are not `required`.
    """

    def rows_of(split: Split) -> pd.DataFrame:
        required = np.union1d(split.test, split.calibration)
        spare = [each.spare for each in task.timeline.calibrations(split)] if task.info.calibrated else []
        rows = np.unique(np.concatenate([required, *spare])).astype(np.int64)
        columns = {"row": rows, "repeat": split.repeat, "fold": split.fold}
        return pd.DataFrame(columns).assign(required=np.isin(rows, required))

    return pd.concat(map(rows_of, task.splits), ignore_index=True)


def _listed_splits(task: Task) -> Iterator[pd.DataFrame]:
    for split in task.splits:
        parts = np.full(len(task.samples), "train", dtype=object)
        for part in PARTS:
            parts[getattr(split, part)] = part
        columns = {
            "repeat": split.repeat,
            "fold": split.fold,
            "sample": task.samples["sample"],
            "part": parts,
        }
        yield pd.DataFrame(columns).assign(format=FORMAT)


def _given(task: Task, table: Table) -> pd.DataFrame:
    names, known = table.text("sample"), pd.Index(task.samples["sample"])
    rows = known.get_indexer(names)
    rows[rows < 0] = known.get_indexer([name.removeprefix("'") for name in names[rows < 0]])
    if (rows < 0).any():
        row = int(rows.argmin())
        raise InputError(
            f"{table.where(row, 'sample')}: the task has no sample {names[row]!r}; its names look like "
            f"{known[0]!r}. Give the same task options as to `bpbench splits`."
        )
    given = pd.DataFrame({"row": rows})
    for column in ("repeat", "fold"):
        if column in table:
            numbers = table.numbers(column)
            given[column] = np.where(numbers % 1 == 0, numbers, -1).clip(-1, 2**31).astype(np.int64)
    return given


def _values(task: Task, table: Table, column: str) -> np.ndarray:
    target = TARGETS[task.info.target]
    values = table.numbers(column) if target.classify or target.relative else table.pressures(column)
    if np.isnan(values).all():
        raise InputError(
            f"{table.name}: the column {table.headers[column]!r} is empty. Fill it in or remove it."
        )
    wrong = np.isinf(values) | (target.classify & (np.abs(values - 0.5) > 0.5))
    if wrong.any():
        row = int(wrong.argmax())
        expected = (
            "the probability of the higher class, from 0 to 1" if target.classify else "a finite number"
        )
        raise InputError(f"{table.where(row, column)}: found {values[row]:g}. Give {expected}.")
    return values
