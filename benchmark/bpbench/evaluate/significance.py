"""Tests of a paired difference, over folds or over subjects. docs/statistics.md has their false alarms and power."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtr

from bpbench.evaluate.arithmetic import Count, Interval, Number, interval, number
from bpbench.evaluate.subjects import SHARED_TRAINING, SubjectMean, degrees_of_freedom

ALPHA = 0.05
# Losses that differ by less than this differ by rounding alone.
TIE = 1e-9


class TestName(StrEnum):
    __test__ = False  # for pytest

    FOLDS = "corrected resampled t-test"
    SUBJECTS = "paired t-test over subjects"
    SIGN = "sign test over subjects"


@dataclass(frozen=True, kw_only=True)
class Test:
    """A two-sided test of a `difference` in the ranked score. Below 0, the first method is better."""

    __test__ = False

    difference: Number
    ci: Interval = None
    t: Number = None
    df: Count | None = None
    p: Number = None
    reason: str | None = None
    test: TestName | None = None

    def finds_better(self, alpha: float = ALPHA) -> bool:
        return self.p is not None and self.difference is not None and self.p < alpha and self.difference < 0

    def finds_worse(self, alpha: float = ALPHA) -> bool:
        return self.p is not None and self.difference is not None and self.p < alpha and self.difference > 0


def corrected_t(
    differences: ArrayLike,
    test_share: float,
    weights: np.ndarray | None = None,
    n_subjects: int | None = None,
) -> Test:
    """The corrected resampled t-test (Nadeau and Bengio 2003, doi:10.1023/A:1024068626366).

    `differences` has one paired difference for each fold of each repeat, and `weights` each fold's share of the
    ranked score. `test_share` is n_test / n_train; it widens the variance because the folds share training data.
    However often they are dealt again, `n_subjects` have no more degrees of freedom than a paired test gives them.
    """
    values = np.asarray(differences, dtype=float)
    if not len(values) or not np.isfinite(values).all():
        return Test(difference=None, reason="A fold has no score.")
    difference, n = float(np.average(values, weights=weights)), len(values)
    if n < 2 or n_subjects == 1:
        return Test(difference=difference, reason="A test needs at least two folds and two subjects.")
    df = min(n - 1, degrees_of_freedom(n_subjects)) if n_subjects else n - 1
    variance = np.average((values - difference) ** 2, weights=weights) * n / (n - 1)
    if variance <= TIE**2 and abs(difference) > TIE:
        reason = "The difference is the same in every fold, so its variance is unknown."
        return Test(difference=difference, df=df, reason=reason)
    return _student(SubjectMean(difference, math.sqrt(variance * (1 / n + test_share)), df), TestName.FOLDS)


def paired_t(
    differences: np.ndarray, weights: np.ndarray, test_share: float = 0.0, long_tailed: bool = True
) -> Test:
    """The paired t-test of one difference for each subject.

    The training subjects are a sample too, so the variance is raised by `test_share`, which is n_test / n_train:
    by a quarter at least, and at most doubled.
    """
    if not len(differences) or not np.isfinite(differences).all():
        return Test(difference=None, reason="A subject has no score.")
    if len(differences) < 2:
        return Test(difference=float(differences[0]), reason="A test needs at least two tested subjects.")
    found = SubjectMean.of(differences, weights, long_tailed)
    if found.se <= TIE and abs(found.mean) > TIE:
        reason = "The difference is the same for every subject, so only its sign was tested."
        return Test(difference=found.mean, p=2 * 0.5 ** len(differences), reason=reason, test=TestName.SIGN)
    return _student(found.widened(min(1, max(SHARED_TRAINING, test_share))), TestName.SUBJECTS)


def holm(p_values: Iterable[float | None]) -> list[float | None]:
    """Holm's correction. A test that has no p keeps None, and does not count among the comparisons."""
    corrected = list(p_values)
    ascending = sorted((p, at) for at, p in enumerate(corrected) if p is not None)
    least = 0.0
    for earlier, (p, at) in enumerate(ascending):
        corrected[at] = least = min(1.0, max(least, (len(ascending) - earlier) * p))
    return corrected


def _student(found: SubjectMean, name: TestName) -> Test:
    if found.se <= TIE and abs(found.mean) <= TIE:
        return Test(difference=0.0, ci=(0.0, 0.0), t=0.0, df=found.df, p=1.0, test=name)
    t = found.mean / found.se
    return Test(
        difference=found.mean,
        ci=interval(found.mean - found.margin, found.mean + found.margin),
        t=number(t),
        df=found.df,
        p=number(2 * stdtr(found.df, -abs(t))),
        test=name,
    )
