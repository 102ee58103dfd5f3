"""Version 1 of the rules of scoring. It serves only to check, and to correct, what was stored under it.

It averaged the repeats even where they tested different subjects, took the interval from a percentile bootstrap,
and gave every subject in a fold the same weight in that fold's loss.
"""

import math
from dataclasses import replace
from hashlib import shake_128

import numpy as np
import pandas as pd

from bpbench.evaluate.accuracy import loss
from bpbench.evaluate.agreement import BlandAltman
from bpbench.evaluate.arithmetic import Interval, firsts, interval, means
from bpbench.evaluate.pairs import Pairs, Repeats, by_repeat, coded, join
from bpbench.evaluate.phases import Dip
from bpbench.evaluate.score_types import ClassScores, Scores
from bpbench.evaluate.summary import score_repeats
from bpbench.evaluate.targets import find_target
from bpbench.evaluate.verdicts import Standards

# The keys that scores of version 1 do not have, at any depth.
LATER_KEYS = {"scoring", "checks", "p_by_subject", "ci_by_subject", "from_calibration", "since_calibration"}
RESAMPLES = 2000
WITHHELD = "An earlier release got this wrong, and it cannot be recomputed without the data."


class _Averaged(Repeats):
    def must_pool(self, errors: list[np.ndarray]) -> bool:
        return False

    @property
    def can_veto(self) -> bool:
        return False


def first_scores(samples: pd.DataFrame, predictions: pd.DataFrame, target: str) -> Scores:
    """The scores of a task's predictions, as version 1 gave them."""
    repeats = _Averaged(by_repeat(samples, predictions))
    return first_interval(score_repeats(repeats, samples, find_target(target), False), samples, predictions)


def first_interval(scores: Scores, samples: pd.DataFrame, predictions: pd.DataFrame) -> Scores:
    """`scores` with the interval of version 1."""
    repeats, group = by_repeat(samples, predictions), coded(samples["group"])[0]
    if isinstance(scores, ClassScores):
        return replace(scores, subject_error_ci=_bootstrap_interval(repeats, group, classify=True))
    return replace(scores, subject_mae_ci=_bootstrap_interval(repeats, group, classify=False))


def first_fold_losses(samples: pd.DataFrame, predictions: pd.DataFrame, target: str) -> np.ndarray:
    pairs = join(samples, predictions)
    keys = [predictions["repeat"].to_numpy(np.int64), predictions["fold"].to_numpy(np.int64), pairs.subject]
    losses = pd.Series(loss(pairs, find_target(target).classify))
    return np.asarray(losses.groupby(keys).mean().groupby(level=[0, 1]).mean())


def without_known_faults(scores: Scores) -> Scores:
    """Scores of version 1 that cannot be recomputed, with those withheld that it is known to get wrong."""
    if isinstance(scores, ClassScores):
        return replace(scores, subject_error_ci=None, reasons=scores.reasons | {"subject_error_ci": WITHHELD})
    withheld: dict = {"subject_mae_ci": None}
    parts: dict = {"rmcorr": replace(scores.rmcorr, reason=scores.rmcorr.reason or WITHHELD)}
    some_tested = scores.accepted.n_samples < (scores.coverage or 0) * scores.n_samples - 0.5
    cancelled = (scores.mae or 0) > math.hypot(scores.me or 0, scores.sd or math.inf) + 1e-6
    if some_tested or cancelled:
        signed: dict = {"me": None, "sd": None, "reason": WITHHELD}
        withheld |= dict.fromkeys(("me", "sd", "change"))
        parts |= {
            "baseline": scores.baseline and replace(scores.baseline, **signed),
            "accepted": replace(scores.accepted, **signed),
            "by": {
                kind: {name: replace(part, **signed) for name, part in strata.items()}
                for kind, strata in scores.by.items()
            },
            "bland_altman": BlandAltman(reason=WITHHELD),
            "dip": Dip(n=None, reason=WITHHELD) if scores.dip.n else scores.dip,
            "standards": Standards.not_applicable(WITHHELD),
        }
    return replace(scores, **withheld, **parts, reasons=dict.fromkeys(withheld, WITHHELD) | scores.reasons)


def _bootstrap_interval(repeats: list[Pairs], group: np.ndarray, classify: bool) -> Interval:
    """A resample draws groups of subjects once for all repeats. The draws come from a hash."""
    tested = np.unique(np.concatenate([group[pairs.row] for pairs in repeats]))
    n = len(tested)
    if n < 2:
        return None
    totals, subjects = np.zeros((2, n, len(repeats)))
    for index, pairs in enumerate(repeats):
        owner = np.searchsorted(tested, group[pairs.row[firsts(pairs.subject)]])
        totals[:, index] = np.bincount(owner, means(loss(pairs, classify), pairs.subject), n)
        subjects[:, index] = np.bincount(owner, minlength=n)

    resampled = []
    block = max(1, 500_000 // n)
    for start in range(0, RESAMPLES, block):
        size = min(block, RESAMPLES - start)
        draws = np.frombuffer(shake_128(f"bootstrap {start}".encode()).digest(4 * size * n), "<u4") % n
        cells = draws.reshape(size, n) + n * np.arange(size)[:, None]
        weights = np.bincount(cells.ravel(), minlength=size * n).reshape(size, n).astype(float)
        drawn = weights @ subjects
        resampled.append(((weights @ totals) / np.maximum(drawn, 1)).sum(axis=1) / (drawn > 0).sum(axis=1))
    return interval(*np.quantile(np.concatenate(resampled), (0.025, 0.975)))
