"""Hold the numbers in an entry against those that its predictions give."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bpbench.errors import CheckFailed
from bpbench.evaluate import Scores, read_scores
from bpbench.evaluate.first_rules import LATER_KEYS, first_fold_losses, first_interval, first_scores
from bpbench.evaluate.losses import Design
from bpbench.leaderboard.baselines import AnswerKey
from bpbench.leaderboard.entry import Entry, Folds
from bpbench.result import Result

ABSENT = object()
# Releases reword what stands under these keys.
_PROSE = {"reason", "reasons", "notes", "label"}
# A p-value moves with the last bits of the baselines' fits, which differ between machines.
P_TOLERANCE = 0.01

Mismatch = tuple[tuple[str, ...], Any, Any]


def mismatches(stored: Any, true: Any, keys: tuple[str, ...] = ()) -> Iterator[Mismatch]:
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


def correction_note(stored: dict[str, Any], true: Scores) -> str:
    """What to say of scores that were stored under version 1 of the rules, and are now recomputed."""
    changed = dict.fromkeys(
        keys[0]
        for keys, given, _ in mismatches(stored, true.to_json())
        if given is not ABSENT and not (_PROSE | LATER_KEYS) & set(keys)
    )
    corrected = f" That corrects {', '.join(changed)}." if changed else ""
    return f"Scored by an earlier release, and recomputed from its predictions.{corrected}"


def folds_of(design: Design) -> Folds:
    weights = design.fold_weights.clip(max=1)  # the sum for a single fold may be rounded up
    return Folds(serve=design.folds_serve, n_subjects=design.n_subjects, weights=weights.tolist())


def stored_scores(entry: Entry, n_splits: int) -> Scores:
    """The entry's own scores, for when there is no data. Only their presence and their kinds can be checked."""
    try:
        found = read_scores(entry.scores)
    except (ValueError, OverflowError):
        found = None
    whole = entry.outdated or (entry.skill and entry.folds and len(entry.folds.weights) == n_splits)
    if not (found and found.target == entry.target and found.ranked is not None and whole):
        raise CheckFailed("its scores are incomplete, or of the wrong kind")
    if len(entry.fold_losses) != n_splits:
        raise CheckFailed(f"it has {len(entry.fold_losses)} fold_losses for {n_splits} splits")
    return found


def check_scores(entry: Entry, result: Result, estimates: np.ndarray, key: AnswerKey) -> list[str]:
    """Raise `CheckFailed` unless the entry's numbers are right under its own rules; give notes on its text.

    `result` is recomputed from `estimates`.
    """
    if entry.outdated:
        _check_outdated(entry, result, key.samples, key.test_index.assign(estimate=estimates))
        return []
    differences = list(mismatches(entry.scores, result.scores.to_json()))
    _refuse([each for each in differences if not _is_prose(each)])
    _check_fold_losses(entry, key.rows.losses(estimates).folds)
    if not entry.folds or any(mismatches(entry.folds.model_dump(), folds_of(key.rows.design).model_dump())):
        raise CheckFailed("its folds are not those of the task")
    return [
        f"The text of {'.'.join(keys)} is not what this release writes." for keys, _, _ in differences[:1]
    ]


def check_skill(entry: Entry, result: Result) -> None:
    """`result` must have its tests, unless the entry is outdated and so claims no skill."""
    if entry.outdated:
        return
    given, true = entry.skill, result.skill
    if not (
        given
        and replace(given, p=true.p, reason=true.reason) == true
        and (given.p is None) == (true.p is None)
        and np.isclose(given.p or 0, true.p or 0, rtol=P_TOLERANCE, atol=1e-9)
    ):
        raise CheckFailed("its skill is not what its predictions give")


def _check_outdated(entry: Entry, result: Result, samples: pd.DataFrame, predictions: pd.DataFrame) -> None:
    if entry.skill or entry.folds:
        raise CheckFailed("it lacks scores (scoring). Write it again")

    def wrong(true: Scores) -> list[Mismatch]:
        found = mismatches(entry.scores, true.to_json())
        return [each for each in found if not _is_prose(each) and not _came_later(each)]

    # Most entries differ from today's scores in the interval alone, which saves scoring them twice.
    if wrong(first_interval(result.scores, samples, predictions)):
        _refuse(wrong(first_scores(samples, predictions, entry.target)))
    _check_fold_losses(entry, first_fold_losses(samples, predictions, entry.target))


def _is_prose(mismatch: Mismatch) -> bool:
    return bool(_PROSE & set(mismatch[0]))


def _came_later(mismatch: Mismatch) -> bool:
    keys, given, true = mismatch
    return given is ABSENT and (true is None or keys[-1] in LATER_KEYS)


def _refuse(wrong: list[Mismatch]) -> None:
    if not wrong:
        return
    if lacking := [".".join(keys) for keys, given, _ in wrong if given is ABSENT]:
        raise CheckFailed(f"it lacks scores ({', '.join(lacking[:5])}). Write it again")
    keys, given, true = wrong[0]
    if true is ABSENT:
        raise CheckFailed(f"it has a score {'.'.join(keys)} that this bpbench does not compute")
    raise CheckFailed(f"its score {'.'.join(keys)} is {given!r:.80}, but its predictions give {true!r:.80}")


def _check_fold_losses(entry: Entry, true: np.ndarray) -> None:
    if any(mismatches(entry.fold_losses, true.tolist())):
        raise CheckFailed("its fold_losses are not those that its predictions give")
