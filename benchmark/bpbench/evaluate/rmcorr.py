"""Repeated-measures correlation (Bakdash and Marusich 2017, doi:10.3389/fpsyg.2017.00456) of readings.

Centring within subjects gives the r of the analysis of covariance in linear time.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betainc, ndtri, stdtr, stdtrit

from bpbench.evaluate.arithmetic import (
    OVERFLOW,
    Count,
    Interval,
    Number,
    average,
    centred,
    defined,
    interval,
    pearson,
    sizes,
    slope,
    varies,
)
from bpbench.evaluate.pairs import Pairs
from bpbench.evaluate.subjects import SHARED_TRAINING, degrees_of_freedom, effective_number

FLAT = "The estimates are one constant for each fold, so a correlation would show only the split."
# Fisher's z is infinite at a correlation of 1.
LARGEST_R = 1 - 1e-12
# The added variance under a leaky split. A subject's estimates then come from several models, and each was fitted
# on that subject's other readings.
SHARED_SUBJECTS = 1.0


@dataclass(frozen=True, kw_only=True)
class RmCorr:
    """`p` and `ci` are the published formula's, which takes a subject's readings to be independent.

    Serial readings are not, so pages show only `p_by_subject` and `ci_by_subject`.
    """

    r: Number = None
    df: Count | None = None
    slope: Number = None
    p: Number = None
    ci: Interval = None
    p_by_subject: Number = None
    ci_by_subject: Interval = None
    reason: str | None


def rmcorr(repeats: list[Pairs], group: np.ndarray) -> RmCorr:
    """`group` has a code for each sample."""
    each, products, reason = [], [], ""
    for pairs in repeats:
        readings = pairs.readings
        k = len(sizes(readings.subject))
        df = len(readings) - k - 1
        x, y = centred(readings.reference, readings.subject), centred(readings.estimate, readings.subject)
        if k < 2:
            reason = "It needs at least two subjects."
        elif df < 1:
            reason = "It needs subjects with several readings."
        elif not varies(x):
            reason = "The reference is constant within subjects."
        elif not varies(y):
            reason = "The estimates are constant within subjects."
        elif pairs.flat:
            reason = FLAT
        elif math.isnan(r := pearson(x, y)):
            reason = OVERFLOW
        else:
            each.append({"r": r, "df": df, "slope": slope(x, y)})
            owner = group[readings.row]
            products.append([np.bincount(owner, w, group.max() + 1) for w in (x * y, x * x, y * y)])
    if not each:
        return RmCorr(reason=reason)
    found = average(each)
    r, mean_df = found["r"], found["df"]
    published = RmCorr(**defined(found), p=float(betainc(mean_df / 2, 0.5, 1 - r * r)), reason=None)
    if mean_df <= 1:
        return replace(published, reason="An interval needs more readings.")
    published = replace(published, ci=_fisher_interval(np.arctanh(r), ndtri(0.975) / math.sqrt(mean_df - 1)))
    leaky = any(varies(centred(pairs.fold.astype(float), pairs.subject)) for pairs in repeats if len(pairs))
    allowance = SHARED_SUBJECTS if leaky else SHARED_TRAINING
    return _by_subject(published, r, np.array(products).swapaxes(0, 1), allowance)


def _by_subject(published: RmCorr, r: float, products: np.ndarray, allowance: float) -> RmCorr:
    """Add a jackknife of Fisher's z, which leaves out one subject at a time from all repeats.

    `products` has the sums of xy, xx and yy for each repeat and subject. Subjects who vary most weigh most in r,
    and the degrees of freedom allow for that. `allowance` is the share of variance that is added for the fitting.
    """
    shares = (products[1:] / products[1:].sum(axis=2, keepdims=True)).mean(axis=1)
    varying = shares.max(axis=0) > 1e-12
    if (shares.min(axis=0) > 1e-12).sum() < 3:
        reason = "A test over subjects needs three in whom both sides vary."
        return replace(published, reason=reason)
    xy, xx, yy = products.sum(axis=2, keepdims=True) - products[..., varying]
    scale = np.sqrt(np.maximum(xx * yy, 0))
    without = np.divide(xy, scale, out=np.zeros_like(xy), where=scale > 0).mean(axis=0)
    z, left_out = (np.arctanh(np.clip(each, -LARGEST_R, LARGEST_R)) for each in (r, without))
    se = max(1e-12, math.sqrt((len(left_out) - 1) * left_out.var() * (1 + allowance)))
    df = degrees_of_freedom(effective_number(np.sqrt(shares.prod(axis=0))), long_tailed=False)
    return replace(
        published,
        p_by_subject=float(2 * stdtr(df, -abs(z) / se)),
        ci_by_subject=_fisher_interval(z, stdtrit(df, 0.975) * se),
    )


def _fisher_interval(z: float, margin: float) -> Interval:
    return interval(np.tanh(z - margin), np.tanh(z + margin))
