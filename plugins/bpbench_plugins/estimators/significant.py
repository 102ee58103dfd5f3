"""Selection by univariate tests, as in tsfresh (Christ et al. 2018, doi:10.1016/j.neucom.2018.03.067)."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import pandas as pd
from numba import njit
from scipy import special, stats

from bpbench import Context, InputError
from bpbench_plugins.estimators.learner import Columns, finite
from bpbench_plugins.estimators.wrapper import Wrapper


@dataclass(kw_only=True, eq=False, repr=False)
class Significant(Wrapper):
    """Keep the features that pass at a false discovery rate of `fdr_level`, at most the `at_most` best.

    `method` is Benjamini-Hochberg or Benjamini-Yekutieli. When none passes, the one with the smallest
    p-value is kept. After `fit`, `kept_` holds the positions of the chosen columns.
    """

    fdr_level: float = 0.05
    method: Literal["bh", "by"] = "bh"
    at_most: int | None = None

    def __post_init__(self) -> None:
        if not 0 < self.fdr_level <= 1 or (self.at_most is not None and self.at_most < 1):
            raise InputError(
                f"significant: found fdr_level {self.fdr_level} and at_most {self.at_most}; "
                "the first must be above 0 and at most 1, and the second at least 1."
            )

    def fit(
        self, X: pd.DataFrame, y: np.ndarray, context: Context, sample_weight: np.ndarray | None = None
    ) -> Self:
        rows = context.training
        values = finite(X)[rows]
        columns = Columns.of(values)
        p = p_values(columns.imputed(values), np.asarray(y, dtype=float)[rows], context.classify)
        passed = np.sum(stats.false_discovery_control(p, method=self.method) <= self.fdr_level)
        best = np.argsort(p, kind="stable")[: max(1, passed)][: self.at_most]
        self.kept_ = np.sort(columns.kept[best])
        self.model_ = self.fitted(self.features(X, context), y, context, sample_weight)
        return self

    def features(self, X: pd.DataFrame, context: Context) -> pd.DataFrame:
        return X.iloc[:, self.kept_]


def p_values(values: np.ndarray, y: np.ndarray, classify: bool) -> np.ndarray:
    """A two-sided p-value for each column of `values`, which must all vary and hold no NaN.

    A real feature gets Mann-Whitney's test against a class and Kendall's against a pressure; a feature
    of two values gets Fisher's and Kolmogorov-Smirnov's.
    """
    if len(y) < 3 or np.ptp(y) == 0 or not values.size:
        return np.ones(values.shape[1])
    high = values == values.max(axis=0)
    if classify:
        positive = y == y.max()
        p = stats.mannwhitneyu(values[positive], values[~positive], method="asymptotic").pvalue
    else:
        features = np.ascontiguousarray(values.T)
        z = _kendall_z(features, np.argsort(features), np.unique(y, return_inverse=True)[1])
        p = 2 * special.ndtr(-np.abs(z))
    for column in np.flatnonzero((high | (values == values.min(axis=0))).all(axis=0)):
        side = high[:, column]
        if classify:
            p[column] = stats.fisher_exact(np.bincount(2 * side + positive, minlength=4).reshape(2, 2)).pvalue
        else:
            p[column] = stats.ks_2samp(y[side], y[~side]).pvalue
    return p


@njit(cache=True)
def _kendall_z(features: np.ndarray, orders: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Concordant minus discordant pairs over its SD with ties (Kendall 1970), for each row of `features`.

    `orders` sorts each row, and `levels` ranks the target. A Fenwick tree counts the pairs in n log n.
    """
    n = len(levels)
    t = np.bincount(levels).astype(np.float64)
    # The variance's corrections for ties: y2, y3 and y5 in the target, and x2, x3 and x5 in a feature.
    y2, y3, y5 = np.sum(t * (t - 1)), np.sum(t * (t - 1) * (t - 2)), np.sum(t * (t - 1) * (2 * t + 5))
    z = np.empty(len(features))
    for f in range(len(features)):
        x, order = features[f], orders[f]
        tree, seen = np.zeros(len(t) + 1, np.int64), np.zeros(len(t), np.int64)
        score, start, x2, x3, x5 = 0, 0, 0.0, 0.0, 0.0
        while start < n:
            stop = start
            while stop < n and x[order[stop]] == x[order[start]]:
                level = levels[order[stop]]
                below, node = 0, level
                while node:
                    below += tree[node]
                    node &= node - 1
                score += below - (start - below - seen[level])
                stop += 1
            for i in range(start, stop):
                seen[levels[order[i]]] += 1
                node = levels[order[i]] + 1
                while node < len(tree):
                    tree[node] += 1
                    node += node & -node
            u = float(stop - start)
            x2, x3, x5 = x2 + u * (u - 1), x3 + u * (u - 1) * (u - 2), x5 + u * (u - 1) * (2 * u + 5)
            start = stop
        m = n * (n - 1.0)
        z[f] = score / np.sqrt(
            (m * (2 * n + 5) - x5 - y5) / 18 + x2 * y2 / (2 * m) + x3 * y3 / (9 * m * (n - 2))
        )
    return z
