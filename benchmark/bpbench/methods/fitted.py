"""Fit a method, and predict with it. This is the one place where an estimator meets references."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bpbench.data.context import Context
from bpbench.data.raw import RawSignals
from bpbench.data.samples import PRESSURES
from bpbench.data.windows import Windows
from bpbench.evaluate import TARGETS, target_values
from bpbench.methods.features import extract_recording, joined, prefixes
from bpbench.methods.inputs import Inputs, opaque
from bpbench.methods.resolved import ResolvedMethod


@dataclass(frozen=True, eq=False, kw_only=True)
class Labels:
    """What a fit may know of its samples beyond their inputs. `y` has a column for each of `targets`."""

    targets: tuple[str, ...]
    y: np.ndarray
    references: np.ndarray
    subject: np.ndarray
    groups: np.ndarray
    calibration: np.ndarray | None = None
    calibrates: np.ndarray | None = None

    @classmethod
    def of(cls, samples: pd.DataFrame, targets: tuple[str, ...], grouped: bool = True) -> Self:
        """Inner validation keeps each group of subjects together if `grouped`, and otherwise splits samples."""
        first = TARGETS[targets[0]]
        y = np.column_stack([target_values(samples, target) for target in targets])
        pressures = [f"{name}-relative" if first.relative else name for name in PRESSURES]
        return cls(
            targets=targets,
            y=y.astype(int) if first.classify else y,
            references=np.column_stack([target_values(samples, name) for name in pressures]),
            subject=opaque(samples["subject"]),
            groups=opaque(samples["group"]) if grouped else np.arange(len(samples)),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedMethod:
    """A method's extractors with its fitted model. It predicts with no cohort and no reference.

    `columns` are the features that the model expects. `model` is None where there was nothing to learn from.
    """

    method: ResolvedMethod
    targets: tuple[str, ...]
    columns: list[str]
    model: Any
    seed: int
    device: str = "cpu"

    @property
    def adapts(self) -> bool:
        """Whether the model has its own way to use a calibration, in place of an offset."""
        return hasattr(self.model, "adapt")

    def predict(self, inputs: Inputs) -> np.ndarray:
        """A row for each sample and a column for each target: mmHg or a probability, and NaN to abstain."""
        estimates = np.full((len(inputs), len(self.targets)), np.nan)
        if self.model is None or not inputs.usable.any():
            return estimates
        usable = inputs if inputs.usable.all() else inputs.take(inputs.usable)
        context = self.context(usable)
        found = context.predict(self.model, usable.table())
        if found.shape != ((len(usable), 2) if context.joint else (len(usable),)):
            what = f"estimates of the shape {found.shape}" if context.joint else f"{len(found)} estimates"
            raise ValueError(f"the estimator gave {what} for {len(usable)} samples")
        if np.isinf(found).any() or (context.classify and (np.abs(found - 0.5) > 0.5 + 1e-6).any()):
            raise ValueError("the estimator gave an infinite estimate, or a probability outside 0 to 1")
        estimates[inputs.usable] = found.reshape(len(usable), -1)
        return estimates

    def adapt(self, inputs: Inputs, y: np.ndarray) -> Self:
        """A copy that is calibrated on one subject's usable samples. `y` has a column for each target."""
        context = self.context(inputs)
        return replace(self, model=context.adapt(self.model, inputs.table(), y if context.joint else y[:, 0]))

    def measure(self, signals: RawSignals, intervals: np.ndarray) -> Inputs:
        """Its inputs for these intervals of one recording. It abstains where it lacks an input that it needs."""
        method, n = self.method, len(intervals)
        tables = []
        for prefix, part in zip(prefixes(method.extractors), method.extractors, strict=True):
            names = [column.removeprefix(prefix) for column in self.columns if column.startswith(prefix)]
            values = np.full((n, len(names)), np.nan)
            if all(map(signals.has, part.plugin.inputs)):
                found = extract_recording(part, (signals, intervals))
                if found.facts["columns"] != names:
                    raise ValueError(f"{part.plugin.name} gives other columns than it did for the fit")
                values = found.arrays["values"]
            tables.append((names, values))
        features, windows = joined(method.extractors, tables, n), None
        usable = features.usable
        if method.windows and all(map(signals.has, method.windows.channels)):
            from bpbench.methods.waveforms import recording_windows  # imports SciPy and numba

            made = recording_windows(method.windows, (signals, intervals))
            values, lengths = made.arrays["values"], made.arrays["lengths"]
            windows = Windows(
                values, np.arange(n), lengths, method.windows.rate_hz, tuple(made.facts["channels"])
            )
            usable = usable & (lengths > 0)
        elif method.windows:
            usable = np.zeros(n, dtype=bool)
        return Inputs(
            X=features.values,
            columns=features.columns,
            usable=usable,
            windows=windows,
            recording=np.zeros(n, dtype=int),
            dataset=np.full(n, -1),
            time_s=intervals.mean(axis=1) / signals.fs,
            phase=np.full(n, ""),
        )

    def context(self, inputs: Inputs, **for_fitting: Any) -> Context:
        target = TARGETS[self.targets[0]]
        return inputs.context(
            classify=target.classify,
            relative=target.relative,
            joint=len(self.targets) > 1,
            seed=self.seed,
            device=self.device,
            **for_fitting,
        )


def fit_method(
    method: ResolvedMethod,
    inputs: Inputs,
    labels: Labels,
    rows: np.ndarray,
    seed: int,
    *,
    validation: np.ndarray | None = None,
    device: str = "cpu",
    **more: Any,
) -> FittedMethod:
    """Fit on the usable ones among `rows`. Only a method that validates also gets the `validation` rows.

    `more` has further fields of the `Context`.
    """
    from bpbench.methods.models import build_model  # imports scikit-learn

    validation = np.empty(0, dtype=int) if validation is None else validation
    if any(part.plugin.validates for part in method.models):
        rows = np.union1d(rows, validation)
    rows = rows[inputs.usable[rows]]
    unfitted = FittedMethod(
        method=method, targets=labels.targets, columns=inputs.columns, model=None, seed=seed, device=device
    )
    y, classify = np.asarray(labels.y[rows]), TARGETS[labels.targets[0]].classify
    if not len(rows) or (classify and np.ptp(y) == 0):
        return unfitted
    training = inputs.take(rows)
    known = {name: getattr(labels, name) for name in ("subject", "groups", "calibration", "calibrates")}
    context = unfitted.context(
        training,
        references=pd.DataFrame(np.asarray(labels.references[rows]), columns=PRESSURES),
        validation=np.isin(rows, validation),
        **{name: np.asarray(values[rows]) for name, values in known.items() if values is not None},
        **more,
    )
    model = build_model(method.models, classify, seed, on_windows=method.windows is not None)
    return replace(
        unfitted, model=context.fit(model, training.table(), y if context.joint else y[:, 0].copy())
    )
