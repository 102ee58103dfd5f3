"""`load`: a task's samples, splits and waveforms, to look at or to use in one's own code."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bpbench.data.split import Split
from bpbench.errors import InputError, Unsuitable
from bpbench.execution.workspace import open_workspace
from bpbench.methods.features import extract
from bpbench.methods.python_method import Method, as_spec
from bpbench.methods.resolved import bind, checked_windows
from bpbench.methods.window_store import cohort_windows
from bpbench.tasks.datasets import Data
from bpbench.tasks.inputs import check_inputs
from bpbench.tasks.request import request
from bpbench.tasks.task import Task, make_tasks


class LoadedTask:
    """A task as `load` gives it: the very samples and splits that `run` uses with the same options.

    Attributes
    ----------
    samples : DataFrame
        A row for each sample: its name `sample`, `subject`, `recording`, `start_s` and `end_s` in seconds,
        `sbp`, `dbp` and `map` in mmHg, the target's value `reference`, and more.
    splits : tuple of Split
        Row positions in `samples`. `split.train(len(samples))` gives the training rows.
    fingerprint : str
    labels : list of str
        The warnings that go with its figures, such as "leaky".
    notes : tuple of str
        What was dropped or grouped.

    Examples
    --------
    >>> task = load(repeats=1, jobs=0)
    >>> task.features("demographics").columns.tolist()
    ['demographics.age', 'demographics.sex', 'demographics.bmi']
    """

    def __init__(self, task: Task, jobs: int | None) -> None:
        self._task, self._jobs = task, jobs
        self.samples: pd.DataFrame = task.samples.copy()
        self.splits: tuple[Split, ...] = task.splits
        self.fingerprint, self.labels, self.notes = task.info.fingerprint, task.info.labels, task.info.notes

    def windows(
        self,
        rate_hz: float = 125.0,
        length_s: float | None = None,
        *,
        channels: str | Sequence[str] = ("ppg",),
        low_hz: float = 0.5,
        high_hz: float | None = None,
    ) -> np.ndarray:
        """The samples' waveforms, each band-passed, resampled and z-scored on its own.

        Parameters
        ----------
        rate_hz : float
        length_s : float, optional
            How many seconds to take from the end of each sample. A shorter sample is followed by zeros. By
            default, the median sample's length, up to 10 s.
        channels : str or sequence of str
            Such as ``("ppg", "ecg")``.
        low_hz, high_hz : float
            The pass band. It ends at 12 Hz by default, or at half the rate if that is lower.

        Returns
        -------
        ndarray of float32
            (sample, channel, time), mapped from the cache. A sample with no usable signal is NaN.
        """
        high_hz = min(12.0, rate_hz / 2) if high_hz is None else high_hz
        given = {
            "rate_hz": rate_hz,
            "length_s": length_s,
            "channels": channels,
            "low_hz": low_hz,
            "high_hz": high_hz,
        }
        cohort, rows = self._task.cohort, self._task.rows
        settings = checked_windows(given, cohort, "windows")
        with open_workspace(self._jobs) as workspace:
            check_inputs(settings.channels, cohort, workspace, "windows")
            try:
                windows, _ = cohort_windows(cohort, settings, workspace)
            except Unsuitable as error:
                raise InputError(
                    f"There are no windows of {', '.join(settings.channels)}: {error}."
                ) from None
        file: Any = windows.store
        values = np.memmap(file.path, "<f4", "c", shape=file.shape)  # changes stay in this process
        values[windows.lengths == 0] = np.nan
        return values if len(rows) == len(values) else values[rows]

    def features(self, *extractors: Any) -> pd.DataFrame:
        """The table that an estimator would get from these extractors, which are given as for `Method`."""
        cohort = self._task.cohort
        with open_workspace(self._jobs) as workspace:
            method = as_spec(Method("features", extractors=extractors, estimator=object), workspace.plugins)
            try:
                found = extract(cohort, bind(method, cohort, workspace).extractors, workspace)
            except Unsuitable as error:
                raise InputError(f"There are no such features: {error}.") from None
        return pd.DataFrame(found.values[self._task.rows], columns=found.columns)

    def __repr__(self) -> str:
        counts = f"{self.samples['subject'].nunique():,} subjects, {len(self.samples):,} samples"
        return f"<{', '.join([self._task.info.title, *self.labels])}: {counts}, {len(self.splits)} splits>"


def load(
    protocol: str | None = None,
    *,
    datasets: str | Sequence[str] = (),
    data: Data = None,
    target: str = "sbp",
    unit: str | None = None,
    folds: int | None = None,
    repeats: int | None = None,
    seed: int = 0,
    splits: str | Path | None = None,
    window_s: float = 10.0,
    max_samples: int | None = None,
    one_subject_per_record: bool = False,
    data_options: Mapping[str, Any] | None = None,
    protocol_options: Mapping[str, Any] | None = None,
    jobs: int | None = None,
) -> LoadedTask:
    """Load a task's samples and splits, without running a method.

    Parameters
    ----------
    target : str
        Which target gives the column `reference`. SBP, DBP and MAP have the same samples and splits.
    protocol, datasets, data, unit, folds, repeats, seed, splits, window_s : optional
        As for `run`.
    max_samples, one_subject_per_record, data_options, protocol_options, jobs : optional
        As for `run`.

    Returns
    -------
    LoadedTask

    Examples
    --------
    >>> task = load(folds=5, repeats=2, jobs=0)
    >>> len(task.splits), task.windows(rate_hz=50, length_s=2).shape[1:]
    (10, (1, 100))
    """
    asked = request(
        protocol=protocol,
        datasets=datasets,
        data=data,
        targets=[target],
        unit=unit,
        folds=folds,
        repeats=repeats,
        seed=seed,
        splits=splits,
        window_s=window_s,
        max_samples=max_samples,
        one_subject_per_record=one_subject_per_record,
        data_options=data_options,
        protocol_options=protocol_options,
    )
    with open_workspace(jobs) as workspace:
        return LoadedTask(make_tasks(asked, workspace)[0], jobs)
