"""Hold each split to what its protocol claims, and find out whether it leaks."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from bpbench.data.split import PARTS, Split
from bpbench.errors import CheckFailed
from bpbench.plugin import Protocol
from bpbench.tasks.calibration import Timeline
from bpbench.tasks.notes import listed


@dataclass(frozen=True)
class CheckedSplits:
    """Splits in order, with sorted rows.

    `crossing` names the subjects who are on both sides of some split. `divided` names the groups that are
    on both sides, as those subjects' are, and as one is whose members share only a signal.
    """

    splits: tuple[Split, ...]
    crossing: list[str]
    divided: list[str]


def check_splits(samples: pd.DataFrame, splits: list[Split], protocol: Protocol) -> CheckedSplits:
    """Raise `CheckFailed` on the first breach."""
    if not splits:
        raise CheckFailed(f"Protocol {protocol.name} gave no split. Correct the protocol.")
    n = len(samples)
    sound: list[Split] = []
    crossing: set[str] = set()
    divided: set[str] = set()
    tested: dict[int, np.ndarray] = {}
    for split in sorted(splits, key=lambda each: (each.repeat, each.fold)):
        try:
            split = _well_formed(split, n)
            if sound and (sound[-1].repeat, sound[-1].fold) == (split.repeat, split.fold):
                raise CheckFailed("there are two such folds")
            seen = tested.setdefault(split.repeat, np.zeros(n, dtype=bool))
            if seen[split.test].any():
                raise CheckFailed("it tests a sample that another fold of this repeat tests")
            seen[split.test] = True
            known = np.concatenate([split.train(n), split.validation])
            held_out = np.concatenate([split.test, split.calibration])
            crossing.update(_on_both_sides(samples["subject"], known, held_out))
            divided.update(_on_both_sides(samples["group"], known, held_out))
            _check_claims(samples, split, protocol, known, held_out)
        except CheckFailed as breach:
            raise CheckFailed(
                f"Protocol {protocol.name} was stopped at repeat {split.repeat}, fold {split.fold}: {breach}. "
                "Correct the protocol or what it claims."
            ) from None
        sound.append(split)
    for repeat, seen in tested.items():
        if "all-tested" in protocol.claims and not seen.all():
            raise CheckFailed(
                f"Protocol {protocol.name} claims all-tested, but repeat {repeat} never tests "
                f"{listed(samples['sample'][~seen])}. Correct the protocol or what it claims."
            )
    return CheckedSplits(tuple(sound), sorted(crossing), sorted(divided))


def _well_formed(split: Split, n: int) -> Split:
    parts = {part: np.asarray(getattr(split, part)) for part in PARTS}
    for part, rows in parts.items():
        if rows.size and (rows.ndim != 1 or rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= n):
            raise CheckFailed(f"its {part} part is not a list of row positions from 0 to {n - 1}")
        parts[part] = np.sort(rows.astype(np.int32).reshape(-1))
    uses = np.bincount(np.concatenate(list(parts.values())), minlength=n)
    if uses.max() > 1:
        raise CheckFailed("it names a sample twice")
    if not len(parts["test"]) or uses.all():
        raise CheckFailed("it has no test samples or no training samples")
    return replace(split, repeat=int(split.repeat), fold=int(split.fold), **parts)


def _on_both_sides(column: pd.Series, one: np.ndarray, other: np.ndarray) -> list[str]:
    codes, names = column.cat.codes.to_numpy(), column.cat.categories
    first, second = (np.bincount(codes[rows], minlength=len(names)) > 0 for rows in (one, other))
    return list(names[first & second])


def _check_claims(
    samples: pd.DataFrame, split: Split, protocol: Protocol, known: np.ndarray, held_out: np.ndarray
) -> None:
    if "subjects-apart" in protocol.claims:
        for one, other in combinations((split.train(len(samples)), split.validation, held_out), 2):
            if both := _on_both_sides(samples["group"], one, other):
                raise CheckFailed(
                    f"it claims subjects-apart, but has subject {listed(both)}, or a copy of their signal, "
                    "on both sides"
                )
    if "datasets-apart" in protocol.claims and (both := _on_both_sides(samples["dataset"], known, held_out)):
        raise CheckFailed(f"it claims datasets-apart, but has {listed(both)} on both sides")
    if "calibrated" not in protocol.claims:
        if len(split.calibration):
            raise CheckFailed("it gives calibration readings, but does not claim calibrated")
        return
    timeline = Timeline.of(samples)
    if np.isin(timeline.reading[split.test], timeline.reading[split.calibration]).any():
        raise CheckFailed("it tests a reading that it also calibrates on")
    too_early = [
        each.test[0]
        for each in timeline.calibrations(split)
        if not len(each.given) or timeline.start_s[each.test[0]] < timeline.end_s[each.given].max()
    ]
    if too_early:
        subjects = listed(samples["subject"].iloc[too_early].unique())
        raise CheckFailed(f"it claims calibrated, but tests subject {subjects} with no earlier calibration")
