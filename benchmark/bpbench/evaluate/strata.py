"""The parts of a cohort that are scored apart."""

from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np
import pandas as pd

from bpbench.evaluate.arithmetic import Figures, average
from bpbench.evaluate.pairs import Pairs, Repeats, coded

AGE_EDGES = (18, 40, 60, 80)
PRESSURE_EDGES = {"sbp": (100, 120, 140, 160), "dbp": (60, 80, 90, 100), "map": (70, 90, 110)}
# Each band of the time since calibration, with its end in seconds.
SINCE_BANDS = {
    "under 5 min": 300,
    "5 to 15 min": 900,
    "15 to 60 min": 3600,
    "1 to 4 h": 4 * 3600,
    "4 to 24 h": 24 * 3600,
    "24 h and over": np.inf,
}


def named(column: pd.Series) -> dict[str, np.ndarray]:
    """A mask for each known value of a text column."""
    codes, names = coded(column)
    return {name: codes == code for code, name in enumerate(names) if name}


def banded(column: pd.Series, edges: tuple[int, ...]) -> dict[str, np.ndarray]:
    """A mask for each band. A band holds its lower edge."""
    values = column.to_numpy(float)
    return {
        f"under {edges[0]}": values < edges[0],
        **{f"{low} to {high}": (values >= low) & (values < high) for low, high in pairwise(edges)},
        f"{edges[-1]} and over": values >= edges[-1],
    }


def by_stratum(
    repeats: Repeats, samples: pd.DataFrame, pressure: str, score: Callable[[Repeats], Figures]
) -> dict[str, dict[str, Figures]]:
    """The counts and `score` of each stratum that was tested. A sample whose stratum is unknown is in none."""
    kinds = {
        "phase": named(samples["phase"]),
        "sex": named(samples["sex"]),
        "age": banded(samples["age"], AGE_EDGES),
        "pressure": banded(samples[pressure], PRESSURE_EDGES[pressure]),
        "dataset": named(samples["dataset"]),
    }

    def scored(strata: Iterable[tuple[str, Repeats]]) -> dict[str, Figures]:
        return {name: average(map(Pairs.counts, parts)) | score(parts) for name, parts in strata if parts}

    found = {
        kind: scored((name, _of_samples(repeats, mask)) for name, mask in masks.items())
        for kind, masks in kinds.items()
    }
    if any(pairs.since_s is not None for pairs in repeats):
        bands = zip(SINCE_BANDS, pairwise([0, *SINCE_BANDS.values()]), strict=True)
        found["since_calibration"] = scored((name, _since(repeats, *edges)) for name, edges in bands)
    return found


def _of_samples(repeats: Repeats, mask: np.ndarray) -> Repeats:
    return repeats.map(lambda pairs: pairs.take(np.flatnonzero(mask[pairs.row])))


def _since(repeats: Repeats, low_s: float, high_s: float) -> Repeats:
    def within(pairs: Pairs) -> Pairs:
        since_s = np.asarray(pairs.since_s)
        return pairs.take(np.flatnonzero((since_s >= low_s) & (since_s < high_s)))

    return repeats.map(within)
