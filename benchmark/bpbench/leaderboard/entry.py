"""An entry: one method's result on one of a board's targets, as entry.json and predictions.parquet."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from bpbench.errors import InputError, check_format
from bpbench.evaluate import fold_losses, scores
from bpbench.execution.cache import digest
from bpbench.leaderboard.board import Board, Line
from bpbench.leaderboard.entry_table import read_table, table_digest, to_estimates, to_table, write_table
from bpbench.leaderboard.files import plain_file, refuse_paths, slug
from bpbench.method_file import MethodSpec
from bpbench.result import MethodInfo, Result, TaskInfo
from bpbench.tasks.task import Task
from bpbench.tomlfile import Model, validated

FORMAT = 1
ENTRY, PREDICTIONS = "entry.json", "predictions.parquet"
ABSENT = object()

Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Described(Model):
    """A `MethodInfo` without its key, which means something on one installation only."""

    name: str = Field(min_length=1, max_length=500)
    description: str = Field("", max_length=5000)
    inputs: tuple[Line, ...] = ()
    pretraining: Line = ""
    citation: Line = ""
    doi: Line = ""
    baseline: bool = False
    external: bool = False
    definition: dict[str, Any] = Field(default_factory=dict)
    refittable: bool = True
    files: dict[Line, Line] = Field(default_factory=dict)
    pretrained_on: tuple[Line, ...] = ()
    contaminated: bool = False
    looks_ahead: bool = False


class Entry(Model):
    """`task` is a fingerprint, and `predictions` a digest. `fold_losses` has the ranked loss of each split."""

    task: Line
    target: Line
    labels: list[Line]
    method: Described
    versions: dict[Line, Line]
    cost_s: dict[Line, Amount]
    predictions: Line
    scores: dict[str, Any]
    fold_losses: list[Amount]

    def result(self, task: TaskInfo) -> Result:
        method = MethodInfo(key=digest("entry", self.predictions), **self.method.model_dump())
        return Result(
            task=task, method=method, scores=self.scores, cost_s=self.cost_s, versions=self.versions
        )

    def to_method(self, where: object) -> MethodSpec:
        """The method to refit. It can name installed plugins, and nothing else."""
        method = self.method
        if surplus := set(method.definition) - {"extractors", "windows", "steps", "estimator"}:
            raise InputError(f"{where}: a definition has no key {min(surplus)!r}. Write the entry again.")
        return validated(MethodSpec, method.definition | {"name": method.name[:200]}, where)


def write_entry(board: Board, task: Task, result: Result, estimates: np.ndarray) -> tuple[Path, Result, bool]:
    """Gives the folder, the result of the rounded estimates, and whether anything had to be written.

    An entry that already says the same is left alone, with the versions and cost of its first run.
    """
    target = task.info.target
    refuse_paths(result.method.definition, result.method.name)
    table = to_table(task, estimates)
    predictions = task.test_index.assign(estimate=to_estimates(task, table))
    result = replace(result, scores=scores(task.samples, predictions, target))
    document = {
        "task": task.info.fingerprint,
        "target": target,
        "labels": result.labels,
        "method": {name: value for name, value in asdict(result.method).items() if name != "key"},
        "versions": dict(sorted(result.versions.items())),
        "cost_s": {name: round(value, 3) for name, value in result.cost_s.items()},
        "predictions": table_digest(table),
        "scores": _rounded(result.scores),
        "fold_losses": _rounded(fold_losses(task.samples, predictions, target).tolist()),
    }
    folder = board.folder / target / slug(result.method.name)
    entry = validated(Entry, document, folder)
    for path in (folder.parent, folder, folder / ENTRY, folder / PREDICTIONS):
        if path.is_symlink():
            raise InputError(f"{path} is a link. Remove it")
    if _holds(folder, entry):
        return folder, result, False
    folder.mkdir(parents=True, exist_ok=True)
    write_table(folder / PREDICTIONS, table, target)
    text = json.dumps({"format": FORMAT, **document}, indent=1, allow_nan=False)
    (folder / ENTRY).write_text(text + "\n", encoding="utf-8", newline="\n")
    return folder, result, True


def read_entry(folder: Path) -> Entry:
    path = folder / ENTRY
    for other in sorted(folder.glob("[!.]*")):
        if other.name not in (ENTRY, PREDICTIONS):
            raise InputError(f"{other} is no part of an entry. Remove it.")
    try:
        text = plain_file(path, 2_000_000).read_text(encoding="utf-8-sig")
        document = json.loads(
            text, parse_float=_finite, parse_constant=_finite, object_pairs_hook=_unrepeated
        )
        json.dumps(document, ensure_ascii=False).encode()  # half a surrogate pair could be written nowhere
        check_format(document.pop("format", None) if isinstance(document, dict) else None, FORMAT, path)
        entry = validated(Entry, document, path)
        refuse_paths(entry.method.definition, path)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} cannot be read ({error}). Write the entry again.") from None
    return entry


def read_predictions(folder: Path, target: str) -> pd.DataFrame:
    return read_table(folder / PREDICTIONS, target)


def mismatches(
    stored: Any, true: Any, keys: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], Any, Any]]:
    """Where two JSON documents differ by more than rounding: the keys and both values, or `ABSENT`."""
    if isinstance(stored, dict) and isinstance(true, dict):
        for key in true | stored:
            yield from mismatches(stored.get(key, ABSENT), true.get(key, ABSENT), (*keys, key))
    elif isinstance(stored, list) and isinstance(true, list) and len(stored) == len(true):
        for at, pair in enumerate(zip(stored, true, strict=True)):
            yield from mismatches(pair[0], pair[1], (*keys, str(at)))
    elif {type(stored), type(true)} <= {int, float}:
        if not true - (margin := 1e-9 + 1e-7 * abs(true)) <= stored <= true + margin:
            yield keys, stored, true
    elif type(stored) is not type(true) or stored != true:
        yield keys, stored, true


def _holds(folder: Path, entry: Entry) -> bool:
    try:
        old, content = read_entry(folder), table_digest(read_predictions(folder, entry.target))
    except InputError:
        return False
    documents = (each.model_dump(mode="json", exclude={"versions", "cost_s"}) for each in (old, entry))
    return content == entry.predictions and not any(mismatches(next(documents), next(documents)))


def _rounded(value: Any) -> Any:
    """Ten digits: the rest differs between machines."""
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_rounded(each) for each in value]
    return float(f"{value:.10g}") if isinstance(value, float) else value


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(f"{text} is not a finite number")
    return value


def _unrepeated(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Of a key given twice, a reviewer might read one value and bpbench the other."""
    if len(table := dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice")
    return table
