"""The typed verdicts of the device standards, with the checks behind them."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal, Self

from bpbench.evaluate.arithmetic import Number
from bpbench.evaluate.change_tracking import Tracking
from bpbench.evaluate.iso_cohort import IsoCohort

Grade = Literal["A", "B", "C", "D"]


class Outcome(StrEnum):
    MEETS = "meets the limits"
    FAILS = "outside the limits"
    INSUFFICIENT = "cohort insufficient"
    NOT_APPLICABLE = "not applicable"
    A = "grade A"
    B = "grade B"
    C = "grade C"
    D = "grade D"


@dataclass(frozen=True)
class Limit:
    """A figure whose size may be at most `limit`. `reason` says why any of its fields is None."""

    label: str
    value: Number
    limit: Number
    met: bool | None
    reason: str | None = None

    def __str__(self) -> str:
        value = "n/a" if self.value is None else f"{self.value:.2f}"
        return f"{self.label} {value} ({'no limit' if self.limit is None else f'limit {self.limit:g}'})"


@dataclass(frozen=True)
class Check:
    """A criterion of a standard. `reason` adds what the figures of its limits do not show."""

    label: str
    limits: dict[str, Limit]
    met: bool | None
    reason: str | None = None

    @property
    def finding(self) -> str:
        if self.met is None:
            return f"{self.label} cannot be judged"
        return f"{self.label} is met" if self.met else f"{self.label} is not met"

    def __str__(self) -> str:
        figures = f"{self.finding}: {', '.join(map(str, self.limits.values()))}."
        return f"{figures} {self.reason}" if self.reason else figures


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """`reasons` is all that it says in words: a sentence for each of its `checks`, and its `notes`."""

    verdict: Outcome
    checks: dict[str, Check] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    reasons: tuple[str, ...]
    reason: str | None
    baseline_meets: bool | None = None


@dataclass(frozen=True, kw_only=True)
class Iso2(Verdict):
    criterion1: bool | None = None
    criterion2: bool | None = None
    subject_sd: Number = None
    subject_sd_limit: Number = None
    cohort: IsoCohort | None = None


@dataclass(frozen=True, kw_only=True)
class PapersRule(Verdict):
    met: bool | None = None


@dataclass(frozen=True, kw_only=True)
class Iso3(Verdict):
    accuracy: bool | None = None
    tracking: bool | None = None
    s_corr: Number = None
    icc: Number = None
    n_independent: Number = None
    changes: Tracking | None = None


@dataclass(frozen=True, kw_only=True)
class Graded(Verdict):
    grade: Grade | None = None


@dataclass(frozen=True, kw_only=True)
class Bhs(Graded):
    within_5: Number = None
    within_10: Number = None
    within_15: Number = None


@dataclass(frozen=True)
class Standards:
    iso81060_2: Iso2
    mae5_sd8: PapersRule
    iso81060_3: Iso3
    ieee1708: Graded
    bhs: Bhs

    @classmethod
    def not_applicable(cls, reason: str) -> Self:
        blank: dict = {
            "verdict": Outcome.NOT_APPLICABLE,
            "notes": (reason,),
            "reasons": (reason,),
            "reason": reason,
        }
        return cls(Iso2(**blank), PapersRule(**blank), Iso3(**blank), Graded(**blank), Bhs(**blank))

    def titled(self) -> list[tuple[str, Verdict]]:
        return [
            ("ISO 81060-2:2018", self.iso81060_2),
            ("ISO 81060-3:2022", self.iso81060_3),
            ("MAE <= 5, SD <= 8", self.mae5_sd8),
            ("IEEE 1708-2014", self.ieee1708),
            ("BHS", self.bhs),
        ]
