"""Means in which the subject is the unit of evidence, and the interval of the ranked score.

Subjects who share a signal form one group, and count as one.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import stdtrit

from bpbench.evaluate.accuracy import loss
from bpbench.evaluate.arithmetic import Interval, interval, means, sizes
from bpbench.evaluate.pairs import Pairs

# Subjects are not quite independent, since each one's model is fitted on the others. A variance over subjects is
# raised by this share for that: n_test / n_train of five folds.
SHARED_TRAINING = 0.25


@dataclass(frozen=True)
class SubjectMean:
    """A mean over subjects, with its standard error and degrees of freedom."""

    mean: float
    se: float
    df: float

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray, long_tailed: bool = True) -> Self:
        """For two or more subjects. With equal weights, the mean and its standard error are Student's."""
        weights = weights / weights.sum()
        centre = float(weights @ values)
        variance = float(((weights * (values - centre)) ** 2 / (1 - weights)).sum())
        return cls(centre, math.sqrt(variance), degrees_of_freedom(effective_number(weights), long_tailed))

    def widened(self, share: float) -> Self:
        """With `share` more variance."""
        return replace(self, se=self.se * math.sqrt(1 + share))

    @property
    def margin(self) -> float:
        """Half the width of the 95% t interval."""
        return float(stdtrit(self.df, 0.975)) * self.se


def effective_number(weights: np.ndarray) -> float:
    """Kish's effective number of subjects, which unequal weights reduce."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def degrees_of_freedom(n_subjects: float, long_tailed: bool = True) -> float:
    """Student's n - 1, or half of that for errors, of which a few subjects have most. It is at least 1.

    A variance from values with an excess kurtosis of 2 is as uncertain as one from half as many normal values.
    """
    df = max(1.0, round((n_subjects - 1) / (2 if long_tailed else 1), 9))
    return int(df) if df.is_integer() else df


def ranked_weights(subject: np.ndarray) -> np.ndarray:
    """Each pair's weight in one repeat's ranked score. They add up to 1."""
    return 1 / (np.bincount(subject)[subject] * len(sizes(subject)))


def ranked_interval(repeats: list[Pairs], group: np.ndarray, classify: bool) -> Interval:
    """The 95% interval of the ranked score; `group` has a code for each sample.

    A subject's errors in all repeats form one value, so repeats do not narrow the interval.
    """
    owner = np.concatenate([group[pairs.row] for pairs in repeats])
    if len(sizes(owner)) < 2:
        return None
    weight = np.concatenate([ranked_weights(pairs.subject) for pairs in repeats])
    losses = np.concatenate([loss(pairs, classify) for pairs in repeats])
    values = means(weight * losses, owner) / means(weight, owner)
    weights = means(weight, owner) * sizes(owner)
    return _share_interval(values, weights) if classify else _error_interval(values, weights)


def _error_interval(values: np.ndarray, weights: np.ndarray) -> Interval:
    """Subjects' errors are skewed, and a small cohort tends to lack the large ones.

    So the t interval is taken on the scale of the logarithm of the mean, which reaches further upwards. One
    method's error depends on its training subjects less the more there are, so the allowance for that fades.
    """
    found = SubjectMean.of(values, weights).widened(min(SHARED_TRAINING, 4 / len(values)))
    if not found.mean:
        return 0.0, 0.0
    factor = np.exp(found.margin / found.mean)
    return interval(found.mean / factor, found.mean * factor)


def _share_interval(values: np.ndarray, weights: np.ndarray) -> Interval:
    """A t interval after adding one subject who is always right and one who is always wrong.

    As in Agresti and Coull's interval, this keeps it honest where a few subjects all agree.
    """
    share, typical = np.average(values, weights=weights), np.average(weights, weights=weights)
    found = SubjectMean.of(np.r_[values, 0, 1], np.r_[weights, typical, typical], long_tailed=False)
    return interval(
        max(0, min(share, found.mean - found.margin)), min(1, max(share, found.mean + found.margin))
    )
