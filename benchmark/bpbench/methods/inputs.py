"""What a method sees of some samples, whether they come from a cohort or from one signal."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bpbench.data.context import Context
from bpbench.data.split import shuffled
from bpbench.data.windows import Windows
from bpbench.execution.workspace import Workspace
from bpbench.methods.features import extract
from bpbench.methods.resolved import ResolvedMethod
from bpbench.methods.window_store import cohort_windows
from bpbench.tasks.cohort import Cohort


@dataclass(frozen=True, eq=False, kw_only=True)
class Inputs:
    """Features, windows and times, with a row for each sample and no reference. It abstains where not `usable`."""

    X: np.ndarray
    columns: list[str]
    usable: np.ndarray
    windows: Windows | None
    recording: np.ndarray
    dataset: np.ndarray
    time_s: np.ndarray
    phase: np.ndarray

    def __len__(self) -> int:
        return len(self.X)

    def take(self, rows: np.ndarray) -> Self:
        arrays: dict[str, Any] = {
            name: np.asarray(value[rows])
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray)
        }
        return replace(self, **arrays, windows=None if self.windows is None else self.windows.take(rows))

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.X, columns=self.columns, copy=False)

    def context(self, **more: Any) -> Context:
        shared = {
            name: getattr(self, name) for name in ("windows", "recording", "dataset", "time_s", "phase")
        }
        return Context(**shared, **more)


def cohort_inputs(method: ResolvedMethod, cohort: Cohort, workspace: Workspace) -> tuple[Inputs, float]:
    """A method's inputs for every sample of a cohort, and the processor time that they took."""
    features, samples = extract(cohort, method.extractors, workspace), cohort.samples
    windows, cost_s = cohort_windows(cohort, method.windows, workspace) if method.windows else (None, 0.0)
    inputs = Inputs(
        X=features.values,
        columns=features.columns,
        usable=features.usable if windows is None else features.usable & (windows.lengths > 0),
        windows=windows,
        recording=opaque(samples["recording"]),
        dataset=opaque(samples["dataset"]),
        time_s=clock_s(samples),
        phase=samples["phase"].to_numpy(str) if "phase" in method.info.inputs else np.full(len(samples), ""),
    )
    return inputs, features.cost_s + cost_s


def opaque(column: pd.Series) -> np.ndarray:
    """Integers that tell values apart, and say nothing of their names or order."""
    names = column.cat.categories
    return np.argsort(names.get_indexer(shuffled(names, "opaque")))[column.cat.codes.to_numpy()]


def clock_s(samples: pd.DataFrame) -> np.ndarray:
    """The time that a method is given for each sample. Segments with no times are laid end to end."""
    return samples["time_s"].fillna((samples["start_s"] + samples["end_s"]) / 2).to_numpy()
