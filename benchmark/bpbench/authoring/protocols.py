"""The checks of a protocol."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bpbench.authoring.checks import CannotCheck, Check, importing, require
from bpbench.authoring.specimens import sample_table
from bpbench.data.split import PARTS, Split, shuffled
from bpbench.errors import InputError
from bpbench.plugin import Protocol, resolve
from bpbench.registry import Registry
from bpbench.settings import parameters
from bpbench.tasks.split_checks import check_splits
from bpbench.tasks.task import protocol_settings

Listing = dict[tuple[int, int, str], set[str]]  # the samples in each repeat, fold and part


def protocol_checks(plugin: Protocol, plugins: Registry, scratch: Path) -> Iterator[Check]:
    samples = sample_table()
    settings: dict[str, Any] = {}
    first: Listing = {}

    def start() -> None:
        papers = [method.paper for method in plugins.methods.values() if method.paper.protocol == plugin.name]
        file = {"splits": _split_file(samples, scratch)} if _takes(plugin, "splits") else {}
        reasons = []
        for given in ({}, *(paper.protocol_options for paper in papers)):
            try:
                settings.clear()
                settings.update(protocol_settings(plugin, given | file))
                return first.update(_listing(plugin, samples, settings))
            except InputError as error:
                reasons.append(error)
        raise CannotCheck(f"It declines a made-up table of 30 subjects: {reasons[-1]}")

    def same_on(table: pd.DataFrame) -> None:
        again = _listing(plugin, table, settings)
        for repeat, fold, part in sorted(first | again):
            same = first.get((repeat, fold, part)) == again.get((repeat, fold, part))
            require(same, f"the {part} part of repeat {repeat}, fold {fold} changed")

    # Each subject's own rows stay in time order, on which a protocol may rely.
    order = shuffled(samples["subject"].cat.categories, "row order")
    rows = np.concatenate([np.flatnonzero(samples["subject"] == subject) for subject in order])
    shuffle = "Shuffle names with bpbench.shuffled(names, seed, repeat)."
    yield importing(plugin)
    yield Check(
        "audit",
        start,
        "splits that hold what the protocol claims",
        "Yield Splits of row positions, and keep each `group` on one side unless it is leaky.",
        gate=True,
    )
    yield Check(
        "determinism", lambda: same_on(samples), "the same splits from the same seed", shuffle, gate=True
    )
    yield Check(
        "row order",
        lambda: same_on(samples.iloc[rows].reset_index(drop=True)),
        "the same splits with the subjects in another order",
        shuffle,
    )


def _takes(plugin: Protocol, setting: str) -> bool:
    return setting in parameters(resolve(plugin.function), 1)


def _listing(plugin: Protocol, samples: pd.DataFrame, settings: dict[str, Any]) -> Listing:
    seed = {"seed": 0} if _takes(plugin, "seed") else {}
    splits = list(resolve(plugin.function)(samples.copy(), **settings, **seed))
    for split in splits:
        require(isinstance(split, Split), f"it yielded a {type(split).__name__}")
    checked = check_splits(samples, splits, plugin)
    names = samples["sample"].to_numpy()
    return {
        (split.repeat, split.fold, part): set(names[getattr(split, part)])
        for split in checked.splits
        for part in PARTS
    }


def _split_file(samples: pd.DataFrame, scratch: Path) -> Path:
    """For a protocol that reads --splits: three folds of subjects."""
    subjects = samples.drop_duplicates("subject")
    table = pd.DataFrame({"subject": subjects["subject"], "fold": subjects["group"].cat.codes % 3})
    table.to_csv(scratch / "splits.csv", index=False)
    return scratch / "splits.csv"
