"""Rebuild a run's task and method, refit its first repeat, and explain held-out samples."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from bpbench.documents import Document, task_keys
from bpbench.errors import InputError, Unsuitable
from bpbench.evaluate import TARGETS
from bpbench.execution.workspace import Workspace
from bpbench.method_file import MethodSpec
from bpbench.methods.folds import fold_data
from bpbench.methods.inputs import cohort_inputs
from bpbench.methods.resolved import bind
from bpbench.pages.explain.attribution import FEWEST_DRAWS, SCOPES, TOLERANCE, Order, explain_split
from bpbench.result import PredictionTables, Result
from bpbench.tasks.datasets import Data
from bpbench.tasks.request import Request
from bpbench.tasks.task import Task, make_tasks

log = logging.getLogger(__name__)

DEFAULT_SAMPLES = 500
BUDGET_S = 40.0
_PARTS = {"data": "the signals, demographics or identity", "samples": "the samples or their references"}
_SCOPE_NOTES = {
    "recording": "This method uses neighbouring samples. A feature's value covers its effect through all "
    "the held-out samples of the recording.",
    "fold": "This method's estimates depend on other recordings in the test shared. A feature's value covers "
    "its effect through all of them.",
}


@dataclass(frozen=True, eq=False)
class Explanation:
    """`samples`, `features` and `shap` have the same rows. `base` plus a row of `shap` is its `estimate`.

    `difference` is the largest between the refit's estimates and the stored ones; None if they abstain on
    different samples.
    """

    result: Result
    samples: pd.DataFrame
    features: pd.DataFrame
    shap: pd.DataFrame
    n_held_out: int
    n_folds: int
    n_draws: int
    scope: str
    difference: float | None
    abstained: bool

    @property
    def reproduced(self) -> bool:
        return self.difference is not None and self.difference <= TOLERANCE

    @property
    def labels(self) -> list[str]:
        return self.result.labels if self.reproduced else [*self.result.labels, "refit differs"]

    @property
    def unit(self) -> str:
        return "probability" if TARGETS[self.result.task.target].classify else "mmHg"

    @property
    def notes(self) -> list[str]:
        notes = [_SCOPE_NOTES[self.scope]] if self.scope in _SCOPE_NOTES else []
        if "phase" in self.result.method.inputs:
            notes.append("Each sample keeps its phase, so the effect of the phase is in the base value.")
        if "windows" in self.result.method.definition:
            notes.append(
                "Each sample keeps its waveform, so the effect of the waveform is in the base value."
            )
        if self.result.task.calibrated:
            notes.append("The shift from each subject's calibration is in the base value.")
        if self.abstained:
            notes.append("Samples on which the method abstained are not explained.")
        if self.n_draws < FEWEST_DRAWS:
            notes.append(f"Background draws: {self.n_draws}, so the values are rough. --samples N takes all.")
        return notes

    @cached_property
    def groups(self) -> dict[str, dict[str, np.ndarray]]:
        """The positions in each group, by dataset, by thirds of the error's size and of the estimate."""
        samples, digits = self.samples, 1 if self.unit == "mmHg" else 2
        return {
            "dataset": dict(samples.groupby("dataset", observed=True).indices),
            "error": _thirds((samples["estimate"] - samples["reference"]).abs(), digits),
            "estimate": _thirds(samples["estimate"], digits),
        }

    def importance(self, rows: np.ndarray | slice = slice(None)) -> pd.Series:
        """Each feature's mean absolute SHAP value, largest first."""
        return self.shap.iloc[rows].abs().mean().sort_values(ascending=False, kind="stable")

    def document(self) -> Document:
        def ranking(importance: pd.Series) -> list[Document]:
            return [{"feature": name, "mean_abs_shap": value} for name, value in importance.items()]

        return {
            "run_id": self.result.run_id,
            "method": self.result.method.name,
            **task_keys(self.result.task),
            "labels": self.labels,
            "shap_unit": self.unit,
            "n_explained": len(self.samples),
            "n_subjects": self.samples["subject"].nunique(),
            **{
                key: getattr(self, key) for key in ("n_held_out", "n_folds", "n_draws", "scope", "reproduced")
            },
            "largest_difference": self.difference,
            "ranking": ranking(self.importance()),
            "by": {
                name: [
                    {"group": group, "n_explained": len(rows), "ranking": ranking(self.importance(rows))}
                    for group, rows in groups.items()
                ]
                for name, groups in self.groups.items()
            },
            "notes": self.notes,
        }


def require_explainable(result: Result) -> None:
    name = result.method.name
    if result.method.external:
        raise InputError(f"The predictions of {name} were made elsewhere, so there is no model to explain.")
    if not result.method.refittable:
        raise InputError(f"{name} holds Python objects or your own code, which a stored run cannot rebuild.")
    if not result.method.definition.get("extractors"):
        raise InputError(f"{name} uses no features, so there is nothing to explain. Name another run.")
    if find_spec("shap") is None:
        raise InputError(
            "bpbench explain needs `pip install shap`, which bpbench's 'explain' extra includes."
        )


def explain(
    result: Result,
    tables: PredictionTables,
    workspace: Workspace,
    data: Data,
    splits: Path | None,
    n: int | None,
) -> Explanation:
    """Explain `n` samples, drawn at random. By default, up to `DEFAULT_SAMPLES` within `BUDGET_S`."""
    task = _rebuilt_task(result, tables, workspace, data, splits)
    try:
        method = bind(MethodSpec(name=result.method.name, **result.method.definition), task.cohort, workspace)
        shared = fold_data(task, method, cohort_inputs(method, task.cohort, workspace)[0])
    except Unsuitable as error:
        raise InputError(f"{result.method.name} cannot be refitted here: {error}.") from None
    if not shared.inputs.columns:
        raise InputError(
            f"{result.method.name} has no features on this data, so there is nothing to explain."
        )

    stored = tables.predictions[tables.predictions["repeat"] == tables.predictions["repeat"].min()]
    answered = stored.dropna(subset="estimate").sample(frac=1, random_state=shared.seed % 2**32)
    quota = answered["fold"].head(n or DEFAULT_SAMPLES).value_counts()
    orders = [
        Order(
            task.info.target,
            split,
            answered.loc[answered["fold"] == split.fold, "row"].to_numpy(),
            int(quota[split.fold]),
            np.inf if n else BUDGET_S * quota[split.fold] / quota.sum(),
        )
        for split in task.splits
        if split.repeat == stored["repeat"].iloc[0] and split.fold in quota
    ]
    label = f"Explaining {result.method.name}"
    refits = workspace.cached("shap", [None] * len(orders), explain_split, orders, label, shared)
    done = [(order, refit) for order, refit in zip(orders, refits, strict=True) if refit.facts]
    if not done:
        raise InputError(f"{result.method.name} abstains on every held-out sample, so none can be explained.")

    def joined(name: str) -> np.ndarray:
        return np.concatenate([refit.arrays[name] for _, refit in done])

    rows = joined("rows")
    samples = task.samples.iloc[rows][["sample", "dataset", "subject", "recording", "phase", "reference"]]
    folds = np.concatenate([np.full(len(refit.arrays["rows"]), order.split.fold) for order, refit in done])
    by_row = stored.set_index(["fold", "row"])["estimate"]
    before = np.concatenate([by_row[order.split.fold].loc[order.split.test] for order in orders])
    explanation = Explanation(
        result=result,
        samples=samples.reset_index(drop=True).assign(
            fold=folds, estimate=joined("estimate"), base=joined("base")
        ),
        features=shared.inputs.take(rows).table(),
        shap=pd.DataFrame(joined("shap"), columns=shared.inputs.columns),
        n_held_out=len(stored),
        abstained=bool(tables.predictions["estimate"].isna().any()),
        n_folds=len(done),
        n_draws=min(refit.facts["n_draws"] for _, refit in done),
        scope=max((refit.facts["scope"] for _, refit in done), key=SCOPES.index),
        difference=_difference(before, np.concatenate([refit.arrays["refit"] for refit in refits])),
    )
    if not explanation.reproduced:
        found = explanation.difference
        how = "it abstains on other samples" if found is None else f"they differ by up to {found:.3g}"
        cause = "The method may draw random numbers without a seed"
        if method.info.key != result.method.key:
            cause = "The method's code or libraries have changed since; run it again"
        log.warning(
            f"The refit does not reproduce the stored predictions: {how}. This explains the refit. {cause}."
        )
    return explanation


def _rebuilt_task(
    result: Result, tables: PredictionTables, workspace: Workspace, data: Data, splits: Path | None
) -> Task:
    settings = result.task.settings
    if splits is not None:
        settings = replace(settings, protocol_options=settings.protocol_options | {"splits": splits})
    elif name := settings.protocol_options.get("splits"):
        raise InputError(f"This run took its splits from a file named {name}. Give it with --splits FILE.")
    (task,) = make_tasks(Request(settings, data, (result.task.target,)), workspace)
    if task.info.fingerprint != result.task.fingerprint:
        parts = [
            _PARTS.get(key, f"the {key}")
            for key, value in task.info.parts.items()
            if value != result.task.parts.get(key)
        ]
        counts = [
            f"{len(each):,} samples of {each['subject'].nunique():,} subjects"
            for each in (tables.samples, task.samples)
        ]
        raise InputError(
            f"This is not the task that the run had. They differ in {'; '.join(parts)}. "
            f"The run had {counts[0]}, and this has {counts[1]}. Give the run's own files with "
            f"--data{'' if splits is None else ' and --splits'}, or run the method again."
        )
    return task


def _difference(stored: np.ndarray, refit: np.ndarray) -> float | None:
    if (np.isnan(stored) != np.isnan(refit)).any():
        return None
    return float(np.nanmax(np.abs(stored - refit)))


def _thirds(values: pd.Series, digits: int) -> dict[str, np.ndarray]:
    """Fewer than three where values tie. They are rounded first, so that no two groups share a name."""
    values = values.round(digits)
    third = np.searchsorted(values.quantile([1 / 3, 2 / 3]).to_numpy(), values)
    return {
        f"{values.iloc[rows].min():z.{digits}f} to {values.iloc[rows].max():z.{digits}f}": rows
        for rows in values.groupby(third).indices.values()
    }
