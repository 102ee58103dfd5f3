"""`fit`: train a method on all of a dataset, to apply it to new signals."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bpbench.api.model import Model
from bpbench.data.samples import PRESSURES
from bpbench.errors import InputError
from bpbench.execution.workspace import open_workspace
from bpbench.method_file import MethodSpec
from bpbench.methods.choosing import choose_methods, find_method
from bpbench.methods.python_method import Method
from bpbench.methods.trained.training import train
from bpbench.registry import Registry
from bpbench.tasks.cohort import load_cohort
from bpbench.tasks.datasets import Data
from bpbench.tasks.request import request

log = logging.getLogger(__name__)


def fit(
    method: str | Path | Method,
    *,
    datasets: str | Sequence[str] = (),
    data: Data = None,
    targets: str | Sequence[str] = (),
    unit: str | None = None,
    seed: int = 0,
    window_s: float = 10.0,
    max_samples: int | None = None,
    one_subject_per_record: bool = False,
    data_options: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    device: str = "cpu",
) -> Model:
    """Fit a method on every sample of a dataset.

    Nothing is held out, so this gives no score. If `run` has tested the same method on the same data, with
    subjects kept apart, the model records that score.

    Parameters
    ----------
    method : str, Path or Method
        An installed method, a method file or a `Method`.
    targets : str or sequence of str, default ("sbp", "dbp")
        Any of "sbp", "dbp" and "map".
    settings : mapping, optional
        A value for each "plugin.setting" to change.
    datasets, data, unit, seed, window_s, max_samples, one_subject_per_record : optional
        As for `run`.
    data_options, jobs, device : optional
        As for `run`.

    Returns
    -------
    Model

    Examples
    --------
    >>> model = fit("mean", datasets="simulated", data_options={"subjects": 6}, jobs=0)
    >>> model.info["data"]["subjects"], model.info["targets"]
    (6, ['sbp', 'dbp'])
    """
    asked = request(
        datasets=datasets,
        data=data,
        targets=targets,
        unit=unit,
        seed=seed,
        window_s=window_s,
        max_samples=max_samples,
        one_subject_per_record=one_subject_per_record,
        data_options=data_options,
    )
    if others := [target for target in asked.targets if target not in PRESSURES]:
        raise InputError(
            f"A model estimates pressures, not {others[0]}. Choose from: {', '.join(PRESSURES)}."
        )
    with open_workspace(jobs, device=device) as workspace:
        spec = _one_method(method, settings or {}, workspace.plugins)
        cohort = load_cohort(asked.settings, asked.data, workspace)
        for note in cohort.notes:
            log.info(note)
        return Model(train(spec, cohort, tuple(dict.fromkeys(asked.targets)), workspace))


def _one_method(method: str | Path | Method, settings: Mapping[str, Any], plugins: Registry) -> MethodSpec:
    """The method with its settings, under the name that `run` gives it."""
    spec = find_method(method, plugins)
    chosen = choose_methods([method], plugins, {address: [value] for address, value in settings.items()})
    points = [each for each in chosen if not each.baseline] or [spec]
    if len(points) > 1:
        address = next(key for key, values in spec.grid.items() if len(values) > 1 and key not in settings)
        raise InputError(
            f"{spec.where} has a grid of {len(points)} methods, and a model is one. Choose with --set "
            f"{address}=VALUE, or let the step tune choose."
        )
    return points[0]
