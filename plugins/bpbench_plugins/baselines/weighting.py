"""Weights that make each subject count once, as the ranked score does."""

import numpy as np
from scipy.special import ndtri, stdtr

from bpbench import Context

# More rows than this add time, and next to no precision, to a model with so few parameters.
MOST_ROWS = 40_000
FEWEST_ROWS_A_SUBJECT = 16


def subject_codes(context: Context) -> np.ndarray:
    """Each training row's subject, counted from 0. Recordings stand in if the context has no subjects."""
    keys = context.recording if context.subject is None else context.subject
    return np.unique(keys, return_inverse=True)[1]


def subject_weights(subject: np.ndarray) -> np.ndarray:
    """A weight for each row. Those of one subject add up to 1."""
    return 1 / np.bincount(subject)[subject]


def thinned(subject: np.ndarray, seed: int) -> np.ndarray:
    """The positions of about `MOST_ROWS` rows, drawn so that every subject keeps some."""
    if len(subject) <= MOST_ROWS:
        return np.arange(len(subject))
    counts = np.bincount(subject)
    quota = max(FEWEST_ROWS_A_SUBJECT, MOST_ROWS / np.count_nonzero(counts))
    return np.flatnonzero(np.random.default_rng(seed).random(len(subject)) * counts[subject] < quota)


def weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    """The value with half of the weight on each side; the midpoint where two values have that."""
    order = np.argsort(values)
    share = np.cumsum(weights[order]) / weights.sum()
    return float(values[order[np.searchsorted(share, [0.5 - 1e-9, 0.5 + 1e-9])]].mean())


def z_score(contributions: np.ndarray, unit: np.ndarray) -> float:
    """The evidence that the sum of `contributions` is above 0, where only different `unit` codes are independent.

    It is the normal deviate with the p of Student's t, so that it means the same for few units as for many.
    """
    totals = np.bincount(unit, contributions)[np.bincount(unit) > 0]
    if len(totals) < 2:
        return 0.0
    t = totals.sum() / max(totals.std(ddof=1) * np.sqrt(len(totals)), 1e-12)
    return float(-np.sign(t) * ndtri(max(stdtr(len(totals) - 1, -abs(t)), 1e-300)))


def discount(z: float, chance: float) -> float:
    """The share of an effect to keep, after James and Stein: none up to a z of `chance`, nearly all far beyond."""
    return 1 - (chance / z) ** 2 if z > chance else 0.0
