"""The ranked score of a task, taken apart by fold and by subject so that methods can be tested on it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bpbench.evaluate.accuracy import loss
from bpbench.evaluate.arithmetic import means, sizes, weighted_median
from bpbench.evaluate.pairs import coded, join
from bpbench.evaluate.significance import Test, corrected_t, paired_t
from bpbench.evaluate.subjects import ranked_weights
from bpbench.evaluate.targets import find_target


@dataclass(frozen=True, eq=False)
class Losses:
    """A method's ranked loss in each fold, and for each subject if the data is at hand."""

    folds: np.ndarray
    subjects: np.ndarray | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """What a test must know of a task. The weights are each fold's and subject's share of the ranked score."""

    folds_serve: bool
    test_share: float
    n_subjects: int
    fold_weights: np.ndarray
    subject_weights: np.ndarray | None = None

    def test(self, first: Losses, second: Losses) -> Test:
        """The first method's ranked score minus the second's."""
        by_fold = first.folds - second.folds
        if self.folds_serve:
            return corrected_t(by_fold, self.test_share, self.fold_weights, self.n_subjects)
        if first.subjects is None or second.subjects is None or self.subject_weights is None:
            difference = float(np.average(by_fold, weights=self.fold_weights))
            return Test(difference=difference, reason="A test over subjects needs the data.")
        return paired_t(first.subjects - second.subjects, self.subject_weights, self.test_share)


class TestedRows:
    """The rows that a task tests. `estimates` always has a value for each, with NaN for an abstention."""

    __test__ = False  # for pytest

    def __init__(
        self, samples: pd.DataFrame, predictions: pd.DataFrame, target: str, test_share: float, leaky: bool
    ) -> None:
        self.classify = find_target(target).classify
        self._pairs = pairs = join(samples, predictions.assign(estimate=np.nan))
        repeat = pd.factorize(predictions["repeat"], sort=True)[0]
        self._split = pd.factorize(repeat * (pairs.fold.max(initial=0) + 1) + pairs.fold, sort=True)[0]
        self._group = pd.factorize(coded(samples["group"])[0][pairs.row], sort=True)[0]
        self._weight = np.empty(len(pairs))
        for rows in predictions.groupby("repeat", observed=True).indices.values():
            self._weight[rows] = ranked_weights(pairs.subject[rows])
        self._weight /= self._weight.sum()
        self._subject_weights = np.bincount(self._group, self._weight)
        dataset = coded(samples["dataset"])[0][pairs.row]
        self.design = Design(
            folds_serve=not leaky and _folds_serve(repeat, self._split, self._group, dataset),
            test_share=test_share,
            n_subjects=len(sizes(self._group)),
            fold_weights=np.bincount(self._split, self._weight),
            subject_weights=self._subject_weights,
        )

    def losses(self, estimates: np.ndarray) -> Losses:
        pairs = replace(self._pairs, estimate=self._filled(estimates))
        weighted = self._weight * np.where(np.isfinite(pairs.error), loss(pairs, self.classify), np.nan)
        return Losses(
            np.bincount(self._split, weighted) / self.design.fold_weights,
            np.bincount(self._group, weighted) / self._subject_weights,
        )

    def score(self, losses: Losses) -> float:
        """The ranked score."""
        return float(self.design.fold_weights @ losses.folds)

    def best_constant(self) -> float:
        """The MAE by subject of the best constant, chosen with hindsight on the tested references."""
        reference, weight = (
            means(self._pairs.reference, self._pairs.row),
            np.bincount(self._pairs.row, self._weight),
        )
        weight = weight[weight > 0]
        return float(weight @ np.abs(reference - weighted_median(reference, weight)))

    def against_chance(self, estimates: np.ndarray) -> Test:
        """Whether the balanced accuracy differs from 50%. `difference` is 0.5 less that of all repeats together.

        That is a multiple of the covariance of the chosen and the true class, to which each subject adds a term.
        """
        truth, chosen = self._pairs.reference, self._filled(estimates) > 0.5
        prevalence = truth.mean()
        if not 0 < prevalence < 1:
            return Test(difference=None, reason="Only one class was tested.")
        terms = (prevalence - truth) * (chosen - chosen.mean()) / (2 * prevalence * (1 - prevalence))
        return paired_t(means(terms, self._group), sizes(self._group).astype(float), long_tailed=False)

    def _filled(self, estimates: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(estimates), estimates, self._pairs.baseline)


def _folds_serve(repeat: np.ndarray, split: np.ndarray, group: np.ndarray, dataset: np.ndarray) -> bool:
    """Whether the folds are random draws of subjects, as the corrected t-test assumes.

    They are not if all test the same subjects, as a single split does, or if each is one subject or one dataset.
    """
    cells = pd.unique(split * (group.max(initial=0) + 1) + group)
    n_splits, n_groups = len(sizes(split)), len(sizes(group))
    if len(cells) == n_splits * n_groups:
        return False
    if n_splits == len(sizes(repeat)):
        return True
    by_dataset = len(sizes(repeat * (dataset.max() + 1) + dataset)) == len(
        sizes(split * (dataset.max() + 1) + dataset)
    )
    return len(cells) > n_splits and not by_dataset
