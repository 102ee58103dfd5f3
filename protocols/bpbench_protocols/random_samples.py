"""Samples split at random, whoever they belong to. This is the leak behind many published figures."""

from collections.abc import Iterator

import pandas as pd

from bpbench import Split
from bpbench_protocols.splitters import hold_out, k_fold


def split(
    samples: pd.DataFrame, *, seed: int, folds: int = 5, repeats: int = 10, ratio: str | None = None
) -> Iterator[Split]:
    """K-fold, or with a `ratio` such as "70/30", hold-out."""
    if ratio is None:
        return k_fold(samples, "sample", folds, repeats, seed)
    return hold_out(samples, "sample", ratio, repeats, seed)
