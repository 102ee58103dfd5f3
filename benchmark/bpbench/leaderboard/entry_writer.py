"""Write a result as an entry of a board."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bpbench.errors import CheckFailed, InputError
from bpbench.evaluate.arithmetic import as_json
from bpbench.leaderboard.baselines import Baselines
from bpbench.leaderboard.board import Board
from bpbench.leaderboard.claims import is_namesake
from bpbench.leaderboard.entry import ENTRY, FORMAT, PREDICTIONS, Entry, read_entry, read_predictions
from bpbench.leaderboard.entry_scores import check_scores, check_skill, folds_of
from bpbench.leaderboard.entry_table import table_digest, to_estimates, to_table, write_table
from bpbench.leaderboard.files import refuse_paths, slug
from bpbench.registry import Registry
from bpbench.result import Result
from bpbench.tomlfile import validated

# What the first release knew of a method.
_FIRST_METHOD_KEYS = {"name", "inputs", "pretraining", "baseline", "external", "definition"}


def write_entry(
    board: Board, baselines: Baselines, result: Result, estimates: np.ndarray
) -> tuple[Path, Result, bool]:
    """Gives the folder, the result of the rounded estimates, and whether anything had to be written.

    An entry that already says the same is left alone, with the versions and cost of its first run.
    """
    task, method = baselines.task, result.method
    refuse_paths([method.definition, list(method.files)], method.name)
    rebuilt = baselines.estimates(method.name) if method.baseline and task.info.calibrated else None
    table = to_table(task, estimates, rebuilt)
    rounded = to_estimates(task, table, rebuilt)
    scores = baselines.key.score(method, rounded).scores
    result = baselines.test(replace(result, scores=scores), rounded)
    document = {
        "task": task.info.fingerprint,
        "target": task.info.target,
        "labels": result.labels,
        "method": {name: value for name, value in as_json(method).items() if name != "key"},
        "versions": dict(sorted(result.versions.items())),
        "cost_s": {name: round(value, 3) for name, value in result.cost_s.items()},
        "predictions": table_digest(table),
        "rebuilt": rebuilt is not None,
        "scores": _rounded(scores.to_json()),
        "skill": _rounded(as_json(result.skill)),
        "fold_losses": _rounded(baselines.rows.losses(rounded).folds.tolist()),
        "folds": _rounded(folds_of(baselines.rows.design).model_dump()),
    }
    folder = board.folder / task.info.target / slug(method.name)
    entry = validated(Entry, document, folder)
    for path in (folder.parent, folder, folder / ENTRY, folder / PREDICTIONS):
        if path.is_symlink():
            raise InputError(f"{path} is a link. Remove it")
    if _holds_namesake(folder, baselines.benchmark.workspace.plugins):
        raise InputError(
            f"{folder} holds an earlier method that has the name of the built-in {method.name}. Move it out of "
            "the board, and run that method again under another name."
        )
    if _holds(folder, entry, result, rounded, baselines):
        return folder, result, False
    folder.mkdir(parents=True, exist_ok=True)
    write_table(folder / PREDICTIONS, table, task.info.target)
    text = json.dumps({"format": FORMAT, **document}, indent=1, allow_nan=False)
    (folder / ENTRY).write_text(text + "\n", encoding="utf-8", newline="\n")
    return folder, result, True


def _holds_namesake(folder: Path, plugins: Registry) -> bool:
    try:
        return is_namesake(read_entry(folder), plugins)
    except (InputError, CheckFailed):
        return False


def _holds(folder: Path, new: Entry, result: Result, estimates: np.ndarray, baselines: Baselines) -> bool:
    """Whether `folder` has a sound entry of the same method and predictions, under whichever rules of scoring."""
    try:
        old, content = read_entry(folder), table_digest(read_predictions(folder, new.target))
        reworded = check_scores(old, result, estimates, baselines.key)
        check_skill(old, result)
    except (InputError, CheckFailed):
        return False
    keys: dict[str, Any] = dict.fromkeys(("task", "target", "predictions", "rebuilt"), True)
    keys["method"] = _FIRST_METHOD_KEYS if old.outdated else True
    return (
        not reworded
        and content == new.predictions
        and old.labels == [*result.task.labels, *old.claimed.labels]
        and old.model_dump(mode="json", include=keys) == new.model_dump(mode="json", include=keys)
    )


def _rounded(value: Any) -> Any:
    """Ten digits: the rest differs between machines."""
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_rounded(each) for each in value]
    return float(f"{value:.10g}") if isinstance(value, float) else value
