"""Whether a method beats every predictor that needs no signal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bpbench.evaluate.arithmetic import Number
from bpbench.evaluate.losses import Losses, TestedRows
from bpbench.evaluate.significance import ALPHA, TIE, Test

# The baselines that skill is measured against, by the names of their methods.
MEAN, MEDIAN, NO_SIGNAL = "mean", "median", "no-signal"


@dataclass(frozen=True, kw_only=True)
class Skill:
    """Each finding is None where it cannot be tested, and `reason` then says why.

    `p` is given if the method beats no-signal. It is the largest of the tests behind that finding.
    """

    beats_constant: bool | None = None
    beats_no_signal: bool | None = None
    p: Number = None
    reason: str | None = None


def skill(
    rows: TestedRows,
    estimates: np.ndarray,
    against: Mapping[str, Test],
    baseline: str | None = None,
    alpha: float = ALPHA,
) -> Skill:
    """`against` has the method's test against each baseline. If it is one itself, `baseline` is its name.

    Every test must find it better, so their number needs no correction. A baseline that is fitted without a
    subject errs away from that subject, which favours any fixed guess. So an estimate of pressure must also do
    better than the best constant in hindsight.
    """
    if baseline in (MEAN, MEDIAN):
        return Skill(beats_constant=False, beats_no_signal=False, reason="It is a constant itself.")
    tests = (
        [rows.against_chance(estimates)]
        if rows.classify
        else [_named(against, MEAN), _named(against, MEDIAN)]
    )
    beats_constant, reason = _all_better(tests, alpha)
    if beats_constant and not rows.classify and not _beats_hindsight(rows, rows.losses(estimates)):
        beats_constant, reason = False, "A constant that is chosen with hindsight does as well."
    if baseline is not None:
        return Skill(
            beats_constant=beats_constant, beats_no_signal=False, reason=reason or "It uses no signal."
        )
    last = _named(against, NO_SIGNAL)
    if last.p is None or beats_constant is None:
        return Skill(beats_constant=beats_constant, reason=reason or last.reason)
    if beats_constant and last.finds_better(alpha):
        return Skill(
            beats_constant=True, beats_no_signal=True, p=max(each.p or 0.0 for each in (*tests, last))
        )
    return Skill(beats_constant=beats_constant, beats_no_signal=False, reason=reason)


def any_skill(tried: Sequence[Skill]) -> bool | None:
    """Whether one of several methods beats no-signal, with Bonferroni's allowance for their number.

    None if none was tested.
    """
    tested = [each for each in tried if each.beats_no_signal is not None]
    return any(each.p is not None and each.p * len(tested) < ALPHA for each in tested) if tested else None


def _named(against: Mapping[str, Test], name: str) -> Test:
    return against.get(name) or Test(difference=None, reason=f"The {name} baseline has not run on this task.")


def _all_better(tests: list[Test], alpha: float) -> tuple[bool | None, str | None]:
    """False if a test does not find the method better; otherwise None, with the reason, if one has no p."""
    if any(test.p is not None and not test.finds_better(alpha) for test in tests):
        return False, None
    for test in tests:
        if test.p is None:
            return None, test.reason
    return True, None


def _beats_hindsight(rows: TestedRows, losses: Losses) -> bool:
    return rows.score(losses) < rows.best_constant() - TIE
