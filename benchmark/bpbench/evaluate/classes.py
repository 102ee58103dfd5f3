"""Scores of a two-class trial. An estimate is the probability of class 1, which is chosen above 0.5."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bpbench.evaluate.accuracy import loss
from bpbench.evaluate.arithmetic import Count, Figures, Number, explained, kappa, mean, means, ratio
from bpbench.evaluate.pairs import Pairs


@dataclass(frozen=True, kw_only=True)
class Confusion:
    tn: Count
    fp: Count
    fn: Count
    tp: Count


@dataclass(frozen=True, kw_only=True)
class ClassErrors:
    subject_error: Number
    accuracy: Number


@dataclass(frozen=True, kw_only=True)
class Classification(ClassErrors):
    prevalence: Number
    sensitivity: Number
    specificity: Number
    balanced_accuracy: Number
    precision: Number
    precision_weighted: Number
    f1: Number
    f1_weighted: Number
    auc: Number
    mcc: Number
    kappa: Number
    confusion: Confusion


def class_accuracy(pairs: Pairs) -> Figures:
    wrong = loss(pairs, classify=True)
    return {"subject_error": mean(means(wrong, pairs.subject)), "accuracy": 1 - mean(wrong)}


def class_figures(pairs: Pairs) -> Figures:
    table = np.bincount(2 * pairs.reference.astype(int) + (pairs.estimate > 0.5), minlength=4).reshape(2, 2)
    (tn, fp), (fn, tp) = table.tolist()
    positives, negatives = tp + fn, tn + fp

    def weighted(of_negatives: float, of_positives: float) -> float:
        terms = ((negatives, of_negatives), (positives, of_positives))
        return ratio(sum(count * value for count, value in terms if count), len(pairs))

    sensitivity, specificity = ratio(tp, positives), ratio(tn, negatives)
    precision, f1 = ratio(tp, tp + fp), ratio(2 * tp, 2 * tp + fp + fn)
    return {
        **class_accuracy(pairs),
        "prevalence": ratio(positives, len(pairs)),
        "sensitivity": sensitivity,
        "specificity": specificity,
        "balanced_accuracy": (sensitivity + specificity) / 2,
        "precision": precision,
        "precision_weighted": weighted(ratio(tn, tn + fn), precision),
        "f1": f1,
        "f1_weighted": weighted(ratio(2 * tn, 2 * tn + fp + fn), f1),
        "auc": float(np.trapezoid(*roc(pairs)[::-1])) if positives and negatives else math.nan,
        "mcc": ratio(tp * tn - fp * fn, math.sqrt(positives * negatives * (tp + fp) * (tn + fn))),
        "kappa": kappa(table),
        **{"tn": tn, "fp": fp, "fn": fn, "tp": tp},
    }


def with_confusion(figures: Figures, reason: str) -> dict[str, Any]:
    """The averaged `class_figures` as the arguments of a `Classification`, with a `reason`."""
    found = explained(figures, reason)
    confusion = Confusion(**{cell: found.pop(cell) for cell in ("tn", "fp", "fn", "tp")})
    return found | {"confusion": confusion}


def roc(pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """The false and true positive rates at every threshold. Both classes must occur.

    Flat estimates rank nobody, so they get the diagonal, not the curve below it that pooling folds gives.
    """
    if pairs.flat:
        return np.array([0.0, 1.0]), np.array([0.0, 1.0])
    _, level = np.unique(-pairs.estimate, return_inverse=True)
    false, true = (np.r_[0, np.bincount(level, w).cumsum()] for w in (1 - pairs.reference, pairs.reference))
    return false / false[-1], true / true[-1]
