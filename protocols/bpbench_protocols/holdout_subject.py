"""Repeated hold-out of subjects."""

from collections.abc import Iterator

import pandas as pd

from bpbench import Split
from bpbench_protocols.splitters import hold_out


def split(samples: pd.DataFrame, *, seed: int, ratio: str = "3:1:1", repeats: int = 10) -> Iterator[Split]:
    return hold_out(samples, "group", ratio, repeats, seed)
