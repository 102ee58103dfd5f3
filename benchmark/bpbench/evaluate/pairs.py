"""A result's samples and predictions, joined as plain arrays for each repeat."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bpbench.evaluate.arithmetic import centred, firsts, mean, means, pearson, sd, sizes

SINCE = "since_calibration_s"


def coded(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """A text column as integer codes and the sorted names they stand for, whatever the order of its rows."""
    codes, found = pd.factorize(column, use_na_sentinel=False)
    names, rank = np.unique(
        np.array(["" if pd.isna(name) else str(name) for name in found], dtype=object), return_inverse=True
    )
    return rank[codes], names.tolist()


@dataclass(frozen=True, eq=False)
class Pairs:
    """One repeat's estimates with their references. `row` points into the sample table; names are codes.

    Where the method abstained, `accepted` is False and `estimate` is the baseline's. `since_s` is the time since
    calibration, if it is known. `blind` says that the method had no input to tell subjects apart by.
    """

    row: np.ndarray
    fold: np.ndarray
    subject: np.ndarray
    recording: np.ndarray
    reading: np.ndarray
    reference: np.ndarray
    estimate: np.ndarray
    baseline: np.ndarray
    accepted: np.ndarray
    since_s: np.ndarray | None = None
    blind: bool = False

    def __len__(self) -> int:
        return len(self.row)

    def take(self, which: np.ndarray) -> Self:
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        taken: dict[str, Any] = {
            name: column[which] for name, column in columns.items() if isinstance(column, np.ndarray)
        }
        return replace(self, **taken)

    @cached_property
    def error(self) -> np.ndarray:
        return self.estimate - self.reference

    @cached_property
    def readings(self) -> Self:
        """One pair for each reading, with the mean estimate of the samples that share it."""
        first = firsts(self.reading)
        if len(first) == len(self):
            return replace(self)  # caching `self` would make a cycle, which keeps its arrays alive
        averaged: dict[str, Any] = {
            name: means(getattr(self, name), self.reading) for name in ("reference", "estimate")
        }
        return replace(self.take(first), **averaged)

    @cached_property
    def of_baseline(self) -> Self:
        return replace(self, estimate=self.baseline)

    @cached_property
    def flat(self) -> bool:
        """Whether the estimates are one constant for each fold, such as the training mean.

        Pooled, such constants run against the reference: a fold of high pressures leaves a low training mean.
        Where each fold is one subject, an estimate that is constant in it may still tell subjects apart, so
        only the baseline's own values, or a blind method's, count as flat.
        """
        if not len(self) or not np.abs(centred(self.estimate, self.fold)).max() < 1e-8:
            return False
        if self.blind or centred(self.subject.astype(float), self.fold).any():
            return True
        return np.allclose(self.estimate, self.baseline, rtol=0, atol=1e-8)

    def correlation(self, reference: np.ndarray, estimate: np.ndarray) -> float:
        """Pearson's r of two quantities derived from these pairs; NaN if the estimates are flat."""
        return np.nan if self.flat else pearson(reference, estimate)

    def counts(self) -> dict[str, int]:
        return {
            "n_subjects": len(sizes(self.subject)),
            "n_readings": len(sizes(self.reading)),
            "n_samples": len(self),
        }


class Repeats(list[Pairs]):
    """The pairs of each repeat, with the rule for combining their signed errors."""

    def map(self, function: Callable[[Pairs], Pairs]) -> Self:
        """`function` of each repeat, without the repeats that it leaves empty."""
        return type(self)(pairs for pairs in map(function, self) if len(pairs))

    def must_pool(self, errors: list[np.ndarray]) -> bool:
        """Whether the mean of the repeats' own mean errors and SDs would hide how they differ.

        It would where they test different samples, or disagree so much that the MAE exceeds what those two allow.
        """
        if len(errors) < 2:
            return False
        if (sizes(np.concatenate([pairs.row for pairs in self])) != len(self)).any():
            return True
        mae, me, spread = np.mean([(mean(np.abs(each)), mean(each), sd(each)) for each in errors], axis=0)
        return bool(mae > math.hypot(me, spread) + 1e-9)

    @cached_property
    def pooled(self) -> bool:
        return self.must_pool([pairs.error for pairs in self])

    @cached_property
    def for_signed_errors(self) -> list[Pairs]:
        """What to average over: the repeats, or else one pool in which a subject counts anew in each repeat."""
        if not self.pooled:
            return list(self)
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(pairs, name) for pairs in self])
            for name, column in vars(self[0]).items()
            if name in Pairs.__dataclass_fields__ and isinstance(column, np.ndarray)
        }
        if np.ptp(columns["subject"]):
            repeat = np.repeat(np.arange(len(self)), [len(pairs) for pairs in self])
            columns["subject"] = columns["subject"] * len(self) + repeat
        return [Pairs(**columns)]

    @property
    def can_veto(self) -> bool:
        """Whether a limit that every repeat fails is failed, whatever the repeats give together."""
        return True


def join(samples: pd.DataFrame, predictions: pd.DataFrame, blind: bool = False) -> Pairs:
    """Every prediction with its sample. An abstention that has no baseline keeps a NaN estimate."""
    row = predictions["row"].to_numpy(np.int64)
    estimate, baseline = predictions["estimate"].to_numpy(float), predictions["baseline"].to_numpy(float)
    accepted = np.isfinite(estimate)
    return Pairs(
        row=row,
        fold=pd.factorize(predictions["fold"], sort=True)[0],
        subject=coded(samples["subject"])[0][row],
        recording=coded(samples["recording"])[0][row],
        reading=pd.factorize(samples["reading"], use_na_sentinel=False)[0][row],
        reference=samples["reference"].to_numpy(float)[row],
        estimate=np.where(accepted, estimate, baseline),
        baseline=baseline,
        accepted=accepted,
        since_s=predictions[SINCE].to_numpy(float) if SINCE in predictions else None,
        blind=blind,
    )


def by_repeat(samples: pd.DataFrame, predictions: pd.DataFrame, blind: bool = False) -> Repeats:
    """The pairs of each repeat that have a reference. There is always one entry, though it may be empty."""
    pairs = join(samples, predictions, blind)
    known = np.isfinite(pairs.reference)
    positions = predictions.groupby("repeat", observed=True).indices.values()
    return Repeats([pairs.take(rows[known[rows]]) for rows in positions] or [pairs])


def scorable(pairs: Pairs) -> Pairs:
    """Without the abstentions that no baseline could fill."""
    known = np.isfinite(pairs.estimate)
    return pairs if known.all() else pairs.take(known)
