"""An entry: one method's result on one of a board's targets, as entry.json and predictions.parquet."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from bpbench.errors import InputError, check_format
from bpbench.evaluate import SCORING
from bpbench.evaluate.losses import Design
from bpbench.evaluate.skill import Skill
from bpbench.execution.cache import digest
from bpbench.leaderboard.board import Line
from bpbench.leaderboard.entry_table import read_table
from bpbench.leaderboard.files import plain_file, refuse_paths
from bpbench.result import MethodInfo
from bpbench.tomlfile import Model, validated

FORMAT = 1
ENTRY, PREDICTIONS = "entry.json", "predictions.parquet"

Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Described(Model):
    """A `MethodInfo` without its key, which means something on one installation only."""

    name: str = Field(min_length=1, max_length=500)
    description: str = Field("", max_length=5000)
    inputs: tuple[Line, ...] = ()
    pretraining: Line = ""
    citation: Line = ""
    doi: Line = ""
    baseline: bool = False
    external: bool = False
    definition: dict[str, Any] = Field(default_factory=dict)
    refittable: bool = True
    files: dict[Line, Line] = Field(default_factory=dict)
    pretrained_on: tuple[Line, ...] = ()
    contaminated: bool = False
    looks_ahead: bool = False
    paper_targets: tuple[Line, ...] = ()


class Folds(Model):
    """What a test over folds needs of the task's `Design`."""

    serve: bool
    n_subjects: int = Field(ge=1)
    weights: list[Annotated[float, Field(gt=0, le=1)]]

    def design(self, test_share: float) -> Design:
        weights = np.array(self.weights)
        return Design(
            folds_serve=self.serve, test_share=test_share, n_subjects=self.n_subjects, fold_weights=weights
        )


class Entry(Model):
    """`task` is a fingerprint, and `predictions` a digest. `fold_losses` has the ranked loss of each split.

    An entry that was scored under version 1 of the rules has no `folds` and no `skill`. A `rebuilt` one stores
    its predictions as differences from a new fit of its method, which is a baseline.
    """

    task: Line
    target: Line
    labels: list[Line]
    method: Described
    versions: dict[Line, Line]
    cost_s: dict[Line, Amount]
    predictions: Line
    rebuilt: bool = False
    scores: dict[str, Any]
    skill: Skill | None = None
    fold_losses: list[Amount]
    folds: Folds | None = None

    @property
    def outdated(self) -> bool:
        """Whether it was scored under version 1 of the rules."""
        return "scoring" not in self.scores

    @property
    def claimed(self) -> MethodInfo:
        """Its method, in its own words."""
        return MethodInfo(key=digest("entry", self.predictions), **self.method.model_dump())


def read_entry(folder: Path) -> Entry:
    path = folder / ENTRY
    for other in sorted(folder.glob("[!.]*")):
        if other.name not in (ENTRY, PREDICTIONS):
            raise InputError(f"{other} is no part of an entry. Remove it.")
    try:
        text = plain_file(path, 2_000_000).read_text(encoding="utf-8-sig")
        document = json.loads(
            text, parse_float=_finite, parse_constant=_finite, object_pairs_hook=_unrepeated
        )
        json.dumps(document, ensure_ascii=False).encode()  # half a surrogate pair could be written nowhere
        check_format(document.pop("format", None) if isinstance(document, dict) else None, FORMAT, path)
        entry = validated(Entry, document, path)
        check_format(entry.scores.get("scoring", 1), SCORING, path)
        refuse_paths(entry.method.definition, path)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} cannot be read ({error}). Write the entry again.") from None
    return entry


def read_predictions(folder: Path, target: str) -> pd.DataFrame:
    return read_table(folder / PREDICTIONS, target)


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(f"{text} is not a finite number")
    return value


def _unrepeated(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Of a key given twice, a reviewer might read one value and bpbench the other."""
    if len(table := dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice")
    return table
