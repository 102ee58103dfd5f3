"""The size of the error."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bpbench.evaluate.arithmetic import Figures, Number, average, explained, mean, means, pearson, sd
from bpbench.evaluate.pairs import Pairs, Repeats


@dataclass(frozen=True, kw_only=True)
class Errors:
    """In mmHg. `subject_mae` is averaged within subjects first, and the others are over all samples."""

    subject_mae: Number
    mae: Number
    me: Number
    sd: Number
    rmse: Number


@dataclass(frozen=True, kw_only=True)
class FromCalibration:
    """The change from the calibration reading: its mean size in the `reference` and the `estimate`, and its errors."""

    reference: Number
    estimate: Number
    mae: Number
    me: Number
    sd: Number
    rmse: Number
    r: Number
    reason: str | None


def error_scores(error: np.ndarray) -> Figures:
    return {"mae": mean(np.abs(error)), "me": mean(error), "sd": sd(error), "rmse": math.sqrt(mean(error**2))}


def combined(errors: list[np.ndarray], pool: bool) -> Figures:
    """The `error_scores` of several repeats: their mean, or with `pool` the mean error and SD of all together.

    The MAE and RMSE cannot cancel, so they stay averaged. Only where small repeats lift the MAE above what the
    pooled mean error and SD allow are they pooled too.
    """
    averaged = average(map(error_scores, errors))
    if not pool:
        return averaged
    pooled = error_scores(np.concatenate(errors))
    if averaged["mae"] > math.hypot(pooled["me"], pooled["sd"]):
        return pooled
    return averaged | {"me": pooled["me"], "sd": pooled["sd"]}


def sample_errors(repeats: Repeats) -> Figures:
    return combined([pairs.error for pairs in repeats], repeats.pooled)


def accuracy(repeats: Repeats) -> Figures:
    """The fields of `Errors`."""
    ranked = average({"subject_mae": mean(means(np.abs(pairs.error), pairs.subject))} for pairs in repeats)
    return ranked | sample_errors(repeats)


def loss(pairs: Pairs, classify: bool) -> np.ndarray:
    """Each pair's share of the ranked score: its absolute error, or 1 for a wrong class."""
    return ((pairs.estimate > 0.5) != pairs.reference).astype(float) if classify else np.abs(pairs.error)


def from_calibration(repeats: Repeats) -> FromCalibration:
    """On a calibrated task, where the baseline is the calibration carried forward."""
    moved = repeats.map(
        lambda pairs: replace(
            pairs, reference=pairs.reference - pairs.baseline, estimate=pairs.estimate - pairs.baseline
        )
    )
    found = average(
        {
            "reference": mean(np.abs(pairs.reference)),
            "estimate": mean(np.abs(pairs.estimate)),
            "r": pearson(pairs.reference, pairs.estimate),
        }
        for pairs in moved
    )
    found |= sample_errors(repeats)
    return FromCalibration(**explained(found, "r needs three samples, and changes that vary on both sides."))
