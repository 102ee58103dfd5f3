"""Whether estimates follow the reference, between people and within them."""

import math
from dataclasses import dataclass

import numpy as np

from bpbench.evaluate.arithmetic import (
    NOISE_MMHG,
    Count,
    Figures,
    Number,
    average,
    centred,
    explained,
    firsts,
    mean,
    means,
    ratio,
    sd,
    sizes,
    slope,
    varies,
)
from bpbench.evaluate.pairs import Pairs, Repeats


@dataclass(frozen=True, kw_only=True)
class BlandAltman:
    bias: Number = None
    sd: Number = None
    proportional_bias: Number = None
    lower: Number = None
    upper: Number = None
    reason: str | None


@dataclass(frozen=True, kw_only=True)
class Spread:
    """The SD of the estimates against the reference's. A method that hugs the mean has a ratio near 0."""

    reference_sd: Number
    estimate_sd: Number
    ratio: Number
    within_subject_ratio: Number
    reason: str | None


@dataclass(frozen=True, kw_only=True)
class PerUnit:
    """The mean and SD, over `n` subjects or recordings, of their own RMSE and r."""

    n: Count
    rmse: Number
    rmse_sd: Number
    n_with_r: Count
    r: Number
    r_sd: Number
    reason: str | None


def variance_components(pairs: Pairs) -> Figures:
    """The one-way analysis of the errors by subject (Bland and Altman 2007, doi:10.1080/10543400701329422).

    `sd` joins the variance between and within subjects. `n_independent` is that of ISO 81060-3, with the
    divisor standing in for its equal number of pairs a subject.
    """
    counts = sizes(pairs.subject).astype(float)
    n, k = len(pairs), len(counts)
    if k < 2:
        return dict.fromkeys(("ms_between", "ms_within", "divisor", "sd", "icc", "n_independent"), math.nan)
    divisor = (n * n - (counts**2).sum()) / ((k - 1) * n)
    ms_between = (counts * (means(pairs.error, pairs.subject) - pairs.error.mean()) ** 2).sum() / (k - 1)
    ms_within = ratio((centred(pairs.error, pairs.subject) ** 2).sum(), n - k)
    between = max(0.0, (ms_between - ms_within) / divisor)
    total = between + ms_within if n > k else ms_between
    icc = between / total if n > k and total > NOISE_MMHG**2 else math.nan
    return {
        "ms_between": ms_between,
        "ms_within": ms_within,
        "divisor": divisor,
        "sd": math.sqrt(total),
        "icc": icc,
        "n_independent": k * (1 + (1 - icc) * (divisor - 1)) if n > k else float(k),
    }


def bland_altman(repeats: Repeats) -> BlandAltman:
    found = average(
        {
            "bias": mean(pairs.error),
            "sd": variance_components(pairs)["sd"],
            "proportional_bias": slope((pairs.estimate + pairs.reference) / 2, pairs.error),
        }
        for pairs in repeats.for_signed_errors
    )
    found |= {"lower": found["bias"] - 1.96 * found["sd"], "upper": found["bias"] + 1.96 * found["sd"]}
    if math.isnan(found["sd"]):
        return BlandAltman(**explained(found, "Limits of agreement need at least two subjects."))
    return BlandAltman(**explained(found, "Proportional bias needs pressures that vary."))


def spread(repeats: Repeats) -> Spread:
    def one(pairs: Pairs) -> Figures:
        x, y = centred(pairs.reference, pairs.subject), centred(pairs.estimate, pairs.subject)
        return {
            "reference_sd": sd(pairs.reference),
            "estimate_sd": sd(pairs.estimate),
            "ratio": sd(pairs.estimate) / sd(pairs.reference) if varies(pairs.reference) else math.nan,
            "within_subject_ratio": sd(y) / sd(x) if varies(x) else math.nan,
        }

    return Spread(**explained(average(map(one, repeats)), "The reference is constant within subjects."))


def each_unit(pairs: Pairs, unit: str) -> dict[str, np.ndarray]:
    """The scores of each "subject" or "recording", in the order of their codes. r needs three readings."""
    codes = getattr(pairs, unit)
    x, y = centred(pairs.reference, codes), centred(pairs.estimate, codes)
    xx, yy = means(x * x, codes), means(y * y, codes)
    _, visit = np.unique(codes * (pairs.reading.max(initial=0) + 1) + pairs.reading, return_inverse=True)
    n_readings = sizes(codes[firsts(visit)])
    defined = (n_readings >= 3) & (np.minimum(xx, yy) > NOISE_MMHG**2) & np.isfinite(yy) & (not pairs.flat)
    r = np.divide(means(x * y, codes), np.sqrt(xx * yy), out=np.full(len(xx), np.nan), where=defined)
    return {
        "n_readings": n_readings,
        "mae": means(np.abs(pairs.error), codes),
        "me": means(pairs.error, codes),
        "rmse": np.sqrt(means(pairs.error**2, codes)),
        "r": np.clip(r, -1, 1),
    }


def per_unit(repeats: Repeats, unit: str) -> PerUnit:
    def one(pairs: Pairs) -> Figures:
        each = each_unit(pairs, unit)
        rmse, r = each["rmse"], each["r"][~np.isnan(each["r"])]
        errors = {"n": len(rmse), "rmse": mean(rmse), "rmse_sd": sd(rmse)}
        return {**errors, "n_with_r": len(r), "r": mean(r), "r_sd": sd(r)}

    reason = f"A {unit}'s r needs three readings over which both sides vary, and an SD needs two {unit}s."
    return PerUnit(**explained(average(map(one, repeats)), reason))
