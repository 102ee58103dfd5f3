"""What an estimator may know beside its features."""

import inspect
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from bpbench.data.split import shuffled
from bpbench.data.windows import Windows
from bpbench.errors import Unsuitable

_FOR_FITTING = ("references", "groups", "validation", "subject", "calibration", "calibrates")


def _no_progress(done: int, total: int) -> None:
    pass


@dataclass(frozen=True, eq=False, kw_only=True)
class Context:
    """Facts about the rows of `X`, one value a row. Rows are in time order within each recording.

    Parameters
    ----------
    recording : ndarray of int
        An opaque key for each recording.
    time_s : ndarray
        Seconds from the start of the recording.
    phase : ndarray of str
        "" where there is none, and everywhere unless the method declares the input "phase".
    dataset : ndarray of int, optional
        An opaque key for each dataset; -1 for a signal from none of them.
    windows : Windows, optional
        The waveforms, if the method asks for them.
    classify, relative : bool
        Whether the target is a class, and whether it is relative to the recording's mean.
    joint : bool
        Whether `y` and the estimates have two columns, SBP and DBP.
    seed : int
    device : str
        Where a network should compute, such as "cpu" or "cuda".
    checkpoints : Path, optional
        A folder that only this fold's fit uses. It outlives an interruption, and is removed when the fold is
        done. It may not exist yet.
    progress : callable
        A long fit calls `progress(done, total)` after each epoch.
    references : DataFrame, optional
        The training `sbp`, `dbp` and `map` in mmHg, relative where the target is. This field and those below
        are None when predicting.
    groups, validation : ndarray, optional
        What `folds` works from.
    subject : ndarray of int, optional
        An opaque key for each subject.
    calibration : ndarray of int, optional
        Under a calibrated protocol, the calibration that each training row would belong to if its subject
        were tested; -1 for none.
    calibrates : ndarray of bool, optional
        Which of those rows would be given to `adapt`. The others would be tested.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> X, y = pd.DataFrame({"rate_bpm": [60.0, 70, 80]}), np.array([110.0, 120, 130])
    >>> context = Context(recording=np.arange(3), time_s=np.zeros(3), phase=np.full(3, ""))
    >>> model = context.fit(LinearRegression(), X, y)
    >>> context.take([0]).predict(model, X.iloc[[0]]).round()
    array([110.])
    """

    recording: np.ndarray
    time_s: np.ndarray
    phase: np.ndarray
    dataset: np.ndarray | None = None
    windows: Windows | None = None
    classify: bool = False
    relative: bool = False
    joint: bool = False
    seed: int = 0
    device: str = "cpu"
    checkpoints: Path | None = None
    progress: Callable[[int, int], None] = _no_progress
    references: pd.DataFrame | None = None
    groups: np.ndarray | None = None
    validation: np.ndarray | None = None
    subject: np.ndarray | None = None
    calibration: np.ndarray | None = None
    calibrates: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> Self:
        """The context of `X.iloc[rows]`, where `rows` holds positions or a mask."""
        taken: dict[str, Any] = {}
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray):
                taken[field.name] = value[rows]
            elif isinstance(value, pd.DataFrame):
                taken[field.name] = value.iloc[rows]
            elif isinstance(value, Windows):
                taken[field.name] = value.take(rows)
        return replace(self, **taken)

    def folds(self, n: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Up to `n` inner (train, validation) pairs of row positions, grouped as the outer split is.

        Where the protocol sets a validation part aside, that is the only pair.
        """
        if self.groups is None:
            raise ValueError("inner folds exist only while fitting")
        if len(self.training) < len(self.recording):
            return [(self.training, np.setdiff1d(np.arange(len(self.recording)), self.training))]
        names, codes = np.unique(self.groups, return_inverse=True)
        if len(names) < 2:
            raise Unsuitable("inner validation needs at least two training subjects")
        n = min(n, len(names))
        fold = np.empty(len(names), dtype=int)
        fold[shuffled(range(len(names)), self.seed, "inner")] = np.arange(len(names)) % n
        return [(np.flatnonzero(fold[codes] != k), np.flatnonzero(fold[codes] == k)) for k in range(n)]

    @property
    def training(self) -> np.ndarray:
        """The rows for the final fit: all but the protocol's validation part."""
        if self.validation is None or self.validation.all():
            return np.arange(len(self.recording))
        return np.flatnonzero(~self.validation)

    def fit(self, model: Any, X: pd.DataFrame, y: np.ndarray, **keywords: Any) -> Any:
        """Fit `model` and return it. It gets this context if it names `context`."""
        model.fit(X, y, **keywords, **self._offered_to(model.fit))
        return model

    def predict(self, model: Any, X: pd.DataFrame) -> np.ndarray:
        """Estimates in mmHg, or for a class target the probability of the higher class."""
        blind = self._blind()
        if self.classify and hasattr(model, "predict_proba"):
            return np.asarray(model.predict_proba(X, **blind._offered_to(model.predict_proba)), float)[:, -1]
        estimates = np.asarray(model.predict(X, **blind._offered_to(model.predict)), float)
        return estimates if self.joint else estimates.reshape(-1)

    def adapt(self, model: Any, X: pd.DataFrame, y: np.ndarray) -> Any:
        """A copy of a fitted `model` that is calibrated on one subject's samples `X`, with references `y`.

        If the model has a method `adapt(X, y)`, which may also name `context`, that is called on a deep copy
        and returns the model to use. Any other model gets its mean error on these samples subtracted.
        """
        blind = self._blind()
        if hasattr(model, "adapt"):
            copy = deepcopy(model)
            adapted = copy.adapt(X, np.array(y), **blind._offered_to(copy.adapt))
            return copy if adapted is None else adapted
        errors = pd.DataFrame(blind.predict(model, X) - y).mean().to_numpy()
        return _Shifted(model, errors)

    def _blind(self) -> Self:
        hidden: dict[str, Any] = dict.fromkeys(_FOR_FITTING)
        return replace(self, **hidden)

    def _offered_to(self, method: Callable[..., Any]) -> dict[str, Self]:
        return {"context": self} if "context" in inspect.signature(method).parameters else {}


@dataclass(frozen=True, eq=False)
class _Shifted:
    """A model less its mean error on a subject's calibration."""

    model: Any
    offset: np.ndarray

    def predict(self, X: pd.DataFrame, context: Context) -> np.ndarray:
        return context.predict(self.model, X) - self.offset
