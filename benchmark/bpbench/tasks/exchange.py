"""Methods that run elsewhere: export a task for them, and take their predictions back."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from bpbench.errors import InputError, check_format
from bpbench.evaluate import TARGETS
from bpbench.result import TaskSettings
from bpbench.spreadsheet import write_csv
from bpbench.tables import Table, read_table
from bpbench.tasks.cohort import listed
from bpbench.tasks.split_checks import PARTS
from bpbench.tasks.task import Task, calibrated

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
        {"fs": member.survey.facts["fs"], "height_cm": person.height_cm, "weight_kg": person.weight_kg}
        for member in task.cohort.members
        for person in [member.recording.demographics]
    ).set_axis([member.name for member in task.cohort.members])
    samples = task.samples[_SAMPLE_COLUMNS].join(recordings.astype(float), on="recording")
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
    for row in np.flatnonzero(given.duplicated())[:1]:
        raise InputError(f"{table.where(row)}: this sample was already given for this repeat. Keep one.")
    position = pd.MultiIndex.from_frame(owed[keys]).get_indexer(pd.MultiIndex.from_frame(given[keys]))
    for row in np.flatnonzero(position < 0)[:1]:
        raise InputError(
            f"{table.where(row)}: the task does not test this sample in this repeat and fold, which count from 0. "
            "Use the folds that `bpbench splits` writes for the same options."
        )
    if len(position) < len(owed):
        absent = owed.drop(index=position)
        raise InputError(
            f"{table.name} lacks {len(absent):,} of {len(owed):,} predictions, such as "
            f"{listed(task.samples['sample'].to_numpy()[absent['row']], 1)} in repeat {absent['repeat'].iloc[0]}. "
            "Add them; an empty value abstains."
        )
    owed["estimate"] = values[np.argsort(position)]
    reference, subject = task.samples["reference"].to_numpy(), task.samples["subject"].cat.codes.to_numpy()
    parts = []
    for split, (_, rows) in zip(task.splits, owed.groupby(["repeat", "fold"]), strict=True):
        by_sample = np.full(len(reference), np.nan)
        by_sample[rows["row"]] = rows["estimate"]
        parts.append(calibrated(by_sample, reference, subject, split))
    return np.concatenate(parts)


def _stem(task: Task) -> str:
    """The target's name as MATLAB and R can use it for a column."""
    return task.info.target.replace("-", "_")


def _owed(task: Task) -> pd.DataFrame:
    """The test samples of each split, and the calibration samples, since bpbench applies the calibration."""
    tables = [
        pd.DataFrame(
            {"row": np.union1d(split.test, split.calibration), "repeat": split.repeat, "fold": split.fold}
        )
        for split in task.splits
    ]
    return pd.concat(tables, ignore_index=True).astype(np.int64)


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
    for row in np.flatnonzero(rows < 0)[:1]:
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
    for row in np.flatnonzero(wrong)[:1]:
        expected = (
            "the probability of the higher class, from 0 to 1" if target.classify else "a finite number"
        )
        raise InputError(f"{table.where(row, column)}: found {values[row]:g}. Give {expected}.")
    return values
