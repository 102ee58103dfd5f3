"""All the scores of one result, typed, and their JSON."""

import json
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Self

from pydantic import TypeAdapter

from bpbench.evaluate.accuracy import Errors, FromCalibration
from bpbench.evaluate.agreement import BlandAltman, PerUnit, Spread
from bpbench.evaluate.arithmetic import Count, Interval, Number, as_json
from bpbench.evaluate.classes import ClassErrors, Classification
from bpbench.evaluate.phases import Change, Dip
from bpbench.evaluate.rmcorr import RmCorr
from bpbench.evaluate.targets import TARGETS
from bpbench.evaluate.verdicts import Standards

# The version of the rules of scoring. `first_rules` has what differed in version 1.
SCORING = 2
NOT_A_PRESSURE = "This target is a class, not a pressure."


@dataclass(frozen=True, kw_only=True)
class Part:
    """Some of the tested samples. The counts are those of one repeat, on average."""

    n_subjects: Count
    n_readings: Count
    n_samples: Count
    reason: str | None


@dataclass(frozen=True, kw_only=True)
class Stratum(Errors, Part):
    pass


@dataclass(frozen=True, kw_only=True)
class Accepted(Stratum):
    r: Number


@dataclass(frozen=True, kw_only=True)
class Baseline(Errors):
    reason: str | None


@dataclass(frozen=True, kw_only=True)
class ClassStratum(ClassErrors, Part):
    pass


@dataclass(frozen=True, kw_only=True)
class AcceptedClasses(Classification, Part):
    pass


@dataclass(frozen=True, kw_only=True)
class Majority(Classification):
    reason: str | None


@dataclass(frozen=True, kw_only=True)
class Tested:
    """What was tested. `reasons` says why each score that is None is so. Nothing names a subject."""

    target: str
    scoring: int = 1
    n_subjects: int
    n_recordings: int
    n_readings: int
    n_samples: int
    n_repeats: int
    coverage: Number
    notes: tuple[str, ...]
    reasons: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Pressures(Errors):
    """The scores that only a pressure has."""

    subject_mae_ci: Interval
    r: Number
    mase: Number
    baseline: Baseline | None
    rmcorr: RmCorr
    bland_altman: BlandAltman
    spread: Spread | None
    per_subject: PerUnit | None
    per_recording: PerUnit | None
    dip: Dip
    change: dict[str, Change] | None
    from_calibration: FromCalibration | None = None
    standards: Standards

    @classmethod
    def undefined(cls, reason: str) -> Self:
        blank: dict[str, Any] = dict.fromkeys(cls.__dataclass_fields__)
        blank |= {"rmcorr": RmCorr(reason=reason), "bland_altman": BlandAltman(reason=reason)}
        blank |= {"dip": Dip(n=0, reason=reason), "standards": Standards.not_applicable(reason)}
        return cls(**blank)


@dataclass(frozen=True, kw_only=True)
class PressureScores(Pressures, Tested):
    accepted: Accepted
    by: dict[str, dict[str, Stratum]]

    @property
    def ranked(self) -> Number:
        return self.subject_mae

    @property
    def ranked_ci(self) -> Interval:
        return self.subject_mae_ci

    def to_json(self) -> dict[str, Any]:
        return dict(as_json(self))


@dataclass(frozen=True, kw_only=True)
class ClassScores(Classification, Tested):
    subject_error_ci: Interval
    majority: Majority | None
    accepted: AcceptedClasses
    by: dict[str, dict[str, ClassStratum]]

    @property
    def ranked(self) -> Number:
        return self.subject_error

    @property
    def ranked_ci(self) -> Interval:
        return self.subject_error_ci

    def to_json(self) -> dict[str, Any]:
        """With the keys of a pressure too, all null, since scripts may expect them of any result."""
        blank = as_json(Pressures.undefined(NOT_A_PRESSURE))
        reasons = {key: NOT_A_PRESSURE for key, value in blank.items() if value is None}
        return {**as_json(self), **blank, "reasons": reasons | self.reasons}


Scores = PressureScores | ClassScores


def read_scores(document: Any) -> Scores:
    """The scores in a JSON document of any release. Raises `ValueError` if one is missing or of the wrong kind."""
    target = document.get("target") if isinstance(document, dict) else None
    if not isinstance(target, str) or target not in TARGETS:
        raise ValueError("the scores name no known target")
    adapter = _adapter(ClassScores if TARGETS[target].classify else PressureScores)
    found: Scores = adapter.validate_json(json.dumps(document, allow_nan=False), strict=True)
    return found


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
