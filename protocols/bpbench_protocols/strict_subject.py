"""Repeated k-fold in which all of a subject's samples stay on one side."""

from collections.abc import Iterator

import pandas as pd

from bpbench import Split
from bpbench_protocols.splitters import k_fold


def split(samples: pd.DataFrame, *, seed: int, folds: int = 5, repeats: int = 10) -> Iterator[Split]:
    return k_fold(samples, "group", folds, repeats, seed)
