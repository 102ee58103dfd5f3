"""The terms of the no-signal baseline. Each is fitted for several sets of weights at once, in linear time."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from bpbench import Context

# The clock is followed coarsely first, and then in more detail.
CLOCK_KNOTS = (4, 12, 48)
PERSON_KNOTS = 5
# A term's evidence up to its `chance_z` is put down to chance. Details are many, so each must show more.
BROAD_Z, DETAIL_Z = 1.0, 2.0


@dataclass(frozen=True, eq=False)
class Facts:
    """What is known of each sample without its signal.

    `person` has the columns of `X`. `categories` holds keys that are only compared for equality, and `axes`
    the quantities along which an effect may vary smoothly.
    """

    person: np.ndarray
    categories: dict[str, np.ndarray]
    axes: dict[str, np.ndarray]

    @classmethod
    def of(cls, X: pd.DataFrame, context: Context, phases: np.ndarray) -> Self:
        """`phases` has the sorted names of the phases in training."""
        person, zeros = X.to_numpy(float), np.zeros(len(X))
        person = np.where(np.isfinite(person), person, np.nan)
        dataset = zeros if context.dataset is None else np.asarray(context.dataset, dtype=float)
        phase = _position(phases, context.phase).astype(float)
        # Irrational factors give different demographics different keys.
        factors = np.pi ** np.arange(person.shape[1])
        categories = {
            "all": zeros,
            "dataset": dataset,
            "phase": phase,
            "dataset and phase": dataset * (len(phases) + 1) + phase,
            "demographics": (np.nan_to_num(person, nan=-1) * factors).sum(axis=1).round(6),
        }
        columns = {f"column {at}": column for at, column in enumerate(person.T)}
        return cls(person, categories, {"none": zeros, "clock": context.time_s, **columns})


@dataclass(frozen=True, eq=False)
class Linear:
    """A ridge on the person's columns, standardised. A missing value counts as the mean."""

    mean: np.ndarray
    sd: np.ndarray
    chance_z: float
    coefficients: np.ndarray = field(default_factory=lambda: np.empty(0))

    def fit(self, facts: Facts, residuals: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients and the effect on each sample, for each row of `residuals` and `weights`."""
        design = self._design(facts)
        weighted = design.T * weights[:, None]
        # As strong as a few more subjects who show no effect, one for each column. The intercept is free.
        penalty = np.diag([1e-9, *np.full(len(self.mean), len(self.mean))])
        coefficients = np.linalg.solve(weighted @ design + penalty, weighted @ residuals[..., None])[..., 0]
        return coefficients, coefficients @ design.T

    def predict(self, facts: Facts) -> np.ndarray:
        return self._design(facts) @ self.coefficients

    def _design(self, facts: Facts) -> np.ndarray:
        standardised = np.clip(np.nan_to_num((facts.person - self.mean) / self.sd), -4, 4)
        return np.column_stack([np.ones(len(standardised)), standardised])


@dataclass(frozen=True, eq=False)
class Curve:
    """For each level of a category, local means along an axis, joined by straight lines.

    With one knot it is the mean of each level. A level that training lacks, or an unknown place on the axis,
    has no effect.
    """

    category: str
    levels: np.ndarray
    axis: str
    knots: np.ndarray
    chance_z: float
    coefficients: np.ndarray = field(default_factory=lambda: np.empty(0))

    def fit(self, facts: Facts, residuals: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `Linear.fit`."""
        cells, shares = self._cells(facts)
        size = len(self.levels) * len(self.knots)

        def totals(values: np.ndarray) -> np.ndarray:
            return np.array([np.bincount(cells.ravel(), (shares * row).ravel(), size) for row in values])

        support = totals(weights)
        # A thinly covered part of a curve is pulled towards no effect.
        prior = 0.1 * support[-1][support[-1] > 0].mean() if len(self.knots) > 1 else 1e-12
        coefficients = totals(weights * residuals) / (support + prior)
        return coefficients, (coefficients[:, cells] * shares).sum(axis=1)

    def predict(self, facts: Facts) -> np.ndarray:
        cells, shares = self._cells(facts)
        return (self.coefficients[cells] * shares).sum(axis=0)

    def _cells(self, facts: Facts) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's two neighbouring knots, as positions among the coefficients, and its share in each."""
        level, values = _position(self.levels, facts.categories[self.category]), facts.axes[self.axis]
        known = (level >= 0) & np.isfinite(values)
        place = np.interp(np.nan_to_num(values), self.knots, np.arange(len(self.knots)))
        before = place.astype(int)
        neighbours = np.array([before, np.minimum(before + 1, len(self.knots) - 1)])
        shares = np.array([1 - (place - before), place - before]) * known
        return np.maximum(level, 0) * len(self.knots) + neighbours, shares


Term = Linear | Curve


def candidate_terms(facts: Facts) -> Iterator[Term]:
    """The terms that these facts allow, the broadest first."""
    levels = {name: np.unique(keys) for name, keys in facts.categories.items()}
    varied = [name for name in ("dataset", "phase") if len(levels[name]) > 1]
    finest = "dataset and phase" if len(varied) == 2 else next(iter(varied), "all")

    def curves(category: str, axis: str, n_knots: int, chance_z: float) -> Iterator[Curve]:
        values = facts.axes[axis][np.isfinite(facts.axes[axis])]
        if len(values):
            knots = np.unique(np.quantile(values, np.linspace(0, 1, n_knots)))
            if len(knots) > 1 or len(levels[category]) > 1:
                yield Curve(category, levels[category], axis, knots, chance_z)

    for category in dict.fromkeys([*varied, finest]):
        yield from curves(category, "none", 1, BROAD_Z)
    if len(levels["demographics"]) > 1:
        person = np.ma.masked_invalid(facts.person)
        sd = person.std(axis=0).filled(0)
        yield Linear(person.mean(axis=0).filled(0), np.where(sd > 1e-9, sd, np.inf), BROAD_Z)
        for at in range(person.shape[1]):
            yield from curves("all", f"column {at}", PERSON_KNOTS, DETAIL_Z)
        # Where a split leaks subjects, their demographics identify them.
        yield from curves("demographics", "none", 1, DETAIL_Z)
    for n_knots in CLOCK_KNOTS:
        for category in dict.fromkeys(["all", finest]):
            yield from curves(category, "clock", n_knots, BROAD_Z)


def _position(levels: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Where each key stands among the sorted `levels`; -1 if it is not there."""
    at = np.minimum(np.searchsorted(levels, keys), len(levels) - 1)
    return np.where(levels[at] == keys, at, -1)
