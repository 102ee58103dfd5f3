"""The nocturnal dip, and the change between any two phases. Both are taken within each recording."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from bpbench.evaluate.accuracy import combined
from bpbench.evaluate.arithmetic import Count, Figures, Number, average, explained, kappa, mean, ratio
from bpbench.evaluate.pairs import Pairs, Repeats

PHASES = ("wake", "sleep", "rest", "exercise", "recovery")
# They start at a dip of 0, 10 and 20% (Fagard 2009).
DIPPER_CLASSES = ("reverse", "non-dipper", "dipper", "extreme")
FEW = "An SD needs two recordings; r needs three, over which both sides vary."

# A mask of the sample table for each phase.
Phases = dict[str, np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Change:
    """Over `n` recordings: the mean `reference` and `estimate` of a change, and the errors of the estimate."""

    n: Count | None
    reference: Number = None
    estimate: Number = None
    mae: Number = None
    me: Number = None
    sd: Number = None
    rmse: Number = None
    r: Number = None
    reason: str | None


@dataclass(frozen=True, kw_only=True)
class DipperClasses:
    """`confusion` goes by the reference's class, and then the estimate's."""

    agreement: Number
    kappa: Number
    confusion: dict[str, dict[str, Count]]
    reason: str | None


@dataclass(frozen=True, kw_only=True)
class Dip(Change):
    percent: Change | None = None
    classes: DipperClasses | None = None


def phase_means(pairs: Pairs, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, ...]:
    """The codes of the recordings with readings in both phases, which are masks of the sample table.

    Then their means in each phase, as arrays of two rows: reference and estimate.
    """
    readings = pairs.readings
    size = readings.recording.max(initial=-1) + 1
    sums = []
    for phase in (first, second):
        part = readings.take(phase[readings.row])
        sums.append(
            np.array([np.bincount(part.recording, w, size) for w in (None, part.reference, part.estimate)])
        )
    both = np.flatnonzero(sums[0][0] * sums[1][0])
    return both, *(total[1:, both] / total[0, both] for total in sums)


def dip_percent(wake: np.ndarray, sleep: np.ndarray) -> np.ndarray:
    # Without rounding, 120 to 108 is a dip of just under 10%.
    return np.round(100 * (wake - sleep) / wake, 7)


def dipper_class(percent: np.ndarray) -> np.ndarray:
    """Positions in DIPPER_CLASSES."""
    return np.digitize(percent, (0, 10, 20))


def dip(repeats: Repeats, phases: Phases, relative: bool) -> Dip:
    each = _in_both(repeats, phases["wake"], phases["sleep"]) if {"wake", "sleep"} <= set(phases) else []
    if not each:
        return Dip(n=0, reason="No recording has both wake and sleep readings.")
    found = _compare(repeats, [(pairs, wake - sleep) for pairs, wake, sleep in each])
    if relative or any((wake <= 0).any() for _, wake, _ in each):
        reason = "A dip in percent, and so its class, needs absolute pressures above zero."
        return replace(Dip(**found), reason=f"{reason} {found['reason'] or ''}".strip())
    percents = [(pairs, dip_percent(wake, sleep)) for pairs, wake, sleep in each]
    classes = _classes([dipper_class(percent) for _, percent in percents])
    return Dip(**found, percent=Change(**_compare(repeats, percents)), classes=classes)


def changes(repeats: Repeats, phases: Phases) -> dict[str, Change]:
    """The error of the later phase's mean minus the earlier's, for each two phases that share a recording."""
    names = [*(name for name in PHASES if name in phases), *(name for name in phases if name not in PHASES)]
    found = {}
    for earlier, later in combinations(names, 2):
        if each := _in_both(repeats, phases[earlier], phases[later]):
            moves = [(pairs, after - before) for pairs, before, after in each]
            found[change_name(earlier, later)] = Change(**_compare(repeats, moves))
    return found


def change_name(earlier: str, later: str) -> str:
    return f"{earlier} to {later}"


def _in_both(
    repeats: Repeats, first: np.ndarray, second: np.ndarray
) -> list[tuple[Pairs, np.ndarray, np.ndarray]]:
    """Each repeat that has a recording with both phases, with its `phase_means`."""
    found = []
    for pairs in repeats:
        recordings, before, after = phase_means(pairs, first, second)
        if len(recordings):
            found.append((pairs, before, after))
    return found


def _compare(repeats: Repeats, moves: list[tuple[Pairs, np.ndarray]]) -> dict[str, Any]:
    """The fields of a `Change`. Each repeat's moves have a row for the reference and one for the estimate."""

    def one(pairs: Pairs, reference: np.ndarray, estimate: np.ndarray) -> Figures:
        r = pairs.correlation(reference, estimate)
        return {"n": len(reference), "reference": mean(reference), "estimate": mean(estimate), "r": r}

    errors = [estimate - reference for _, (reference, estimate) in moves]
    found = average(one(pairs, *both) for pairs, both in moves)
    if pool := repeats.must_pool(errors):
        reference, estimate = np.hstack([both for _, both in moves])
        found |= {"reference": mean(reference), "estimate": mean(estimate)}
    return explained(found | combined(errors, pool), FEW)


def _classes(each: list[np.ndarray]) -> DipperClasses:
    tables = [
        np.bincount(4 * reference + estimate, minlength=16).reshape(4, 4) for reference, estimate in each
    ]
    found = average(
        {"agreement": ratio(table.trace(), table.sum()), "kappa": kappa(table)} for table in tables
    )
    confusion = {
        name: average(dict(zip(DIPPER_CLASSES, table[at].tolist(), strict=True)) for table in tables)
        for at, name in enumerate(DIPPER_CLASSES)
    }
    return DipperClasses(**explained(found, "Kappa needs more than one class."), confusion=confusion)
