"""The limits of the device standards, and the figures that they are held against.

They come from published tables and notes on the standards; docs/metrics.md says which.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bpbench.evaluate.accuracy import error_scores, sample_errors
from bpbench.evaluate.agreement import variance_components
from bpbench.evaluate.arithmetic import OVERFLOW, Figures, at_most, average, mean, means, number, ratio
from bpbench.evaluate.pairs import Pairs, Repeats
from bpbench.evaluate.verdicts import Check, Grade, Limit

# ISO 81060-2:2018, Table 1: the greatest SD of the subjects' mean errors, for mean errors of 0.0 to 5.0.
CRITERION2_SD = (
    *(6.95, 6.95, 6.95, 6.95, 6.93, 6.92, 6.91, 6.90, 6.89, 6.88),
    *(6.87, 6.86, 6.84, 6.82, 6.80, 6.78, 6.76, 6.73, 6.71, 6.68),
    *(6.65, 6.62, 6.58, 6.55, 6.51, 6.47, 6.43, 6.39, 6.34, 6.30),
    *(6.25, 6.20, 6.14, 6.09, 6.03, 5.97, 5.89, 5.83, 5.77, 5.70),
    *(5.64, 5.56, 5.49, 5.41, 5.33, 5.25, 5.16, 5.08, 5.01, 4.90),
    4.79,
)
IEEE_MAE: dict[Grade, int] = {"A": 5, "B": 6, "C": 7}
# The least percent of errors within 5, 10 and 15 mmHg.
BHS_PERCENT: dict[Grade, tuple[int, int, int]] = {"A": (60, 85, 95), "B": (50, 75, 90), "C": (40, 65, 85)}
WITHIN_MMHG = (5, 10, 15)
VETO = "Each repeat on its own fails it."


@dataclass(frozen=True, eq=False)
class Judged:
    """The figures of all repeats together, and of those repeats that may overrule a pass.

    Errors of opposite sign cancel between repeats, so together they can pass what each of them fails.
    """

    figures: Figures
    apart: list[Figures]

    @classmethod
    def of(cls, repeats: Repeats, tracking: list[Figures] | None = None) -> Self:
        """`tracking` has each repeat's figures of change tracking."""
        each = [_figures(pairs) for pairs in repeats]
        together = average(map(_figures, repeats.for_signed_errors) if repeats.pooled else each)
        together |= sample_errors(repeats)
        if tracking:
            together |= average(tracking)
            each = [figures | more for figures, more in zip(each, tracking, strict=True)]
        return cls(together, each if repeats.can_veto else [])

    def check(self, name: str) -> Check:
        found = _check(name, self.figures)
        return replace(found, met=False, reason=VETO) if found.met and self.each_fails(name) else found

    def each_fails(self, *names: str) -> bool:
        """Whether every repeat fails one or more of these checks."""
        failed = [any(_check(name, figures).met is False for name in names) for figures in self.apart]
        return bool(failed) and all(failed)

    @property
    def ieee_grade(self) -> Grade:
        return min(
            (grade for grade, mae in IEEE_MAE.items() if at_most(self.figures["mae"], mae)), default="D"
        )

    @property
    def bhs_grade(self) -> Grade:
        """No better than that of the best repeat."""
        return max(_bhs_grade(self.figures), min(map(_bhs_grade, self.apart), default="A"))


def criterion2_limit(me: float) -> float:
    """The table's limit for this mean error, rounded half up to 0.1 mmHg. NaN beyond the table."""
    tenths = np.floor(np.round(abs(me) * 10, 8) + 0.5)
    return CRITERION2_SD[int(tenths)] if tenths < len(CRITERION2_SD) else math.nan


def _figures(pairs: Pairs) -> Figures:
    offsets = means(pairs.error, pairs.subject) - mean(pairs.error)
    return {
        **error_scores(pairs.error),
        "subject_sd": math.sqrt(ratio((offsets**2).sum(), max(0, len(offsets) - 1))),
        "s_corr": variance_components(pairs)["sd"],
        **{f"within_{mmhg}": 100 * mean(at_most(np.abs(pairs.error), mmhg)) for mmhg in WITHIN_MMHG},
    }


def _check(name: str, figures: Figures) -> Check:
    """The check `name`, on one set of figures."""
    subject_sd_limit = criterion2_limit(figures["me"])
    checks: dict[str, tuple[str, list[tuple[str, str, float]]]] = {
        "criterion1": ("Criterion 1", [("mean error", "me", 5), ("SD", "sd", 8)]),
        "criterion2": ("Criterion 2", [("SD of the subjects' mean errors", "subject_sd", subject_sd_limit)]),
        "mae5_sd8": ("The rule", [("MAE", "mae", 5), ("SD", "sd", 8)]),
        "accuracy": ("Accuracy", [("mean error", "me", 6), ("corrected SD", "s_corr", 10)]),
        "tracking": (
            "Change tracking",
            [("median percent error", "p50", 25), ("85th percentile", "p85", 50)],
        ),
    }
    label, rules = checks[name]
    limits = {key: _limit(what, figures[key], limit) for what, key, limit in rules}
    outcomes = [each.met for each in limits.values()]
    reason = " ".join(dict.fromkeys(each.reason for each in limits.values() if each.reason))
    return Check(label, limits, None if None in outcomes else all(outcomes), reason or None)


def _limit(label: str, value: float, limit: float) -> Limit:
    if math.isnan(value):
        return Limit(label, None, number(limit), None, f"There are too few data for the {label}.")
    if math.isnan(limit):
        return Limit(label, number(value), None, False, "Its table has no limit for a mean error beyond 5.")
    return Limit(
        label, number(value), limit, bool(at_most(abs(value), limit)), OVERFLOW if math.isinf(value) else None
    )


def _bhs_grade(figures: Figures) -> Grade:
    percents = np.array([figures[f"within_{mmhg}"] for mmhg in WITHIN_MMHG])
    return min(
        (grade for grade, least in BHS_PERCENT.items() if at_most(least - percents, 0).all()), default="D"
    )
