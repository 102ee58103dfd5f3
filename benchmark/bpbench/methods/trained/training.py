"""Fit a method on every sample of a cohort, and write its card."""

import logging
import shutil
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bpbench.data.recording import Demographics
from bpbench.documents import result_keys
from bpbench.errors import InputError, Unsuitable
from bpbench.execution.cache import digest
from bpbench.execution.code_hashes import versions
from bpbench.execution.progress import Stage, report_epochs, showing
from bpbench.execution.worker import run_here
from bpbench.execution.workspace import Workspace
from bpbench.method_file import MethodSpec
from bpbench.methods.fitted import FittedMethod, Labels, fit_method
from bpbench.methods.inputs import Inputs, cohort_inputs
from bpbench.methods.resolved import ConfiguredPlugin, ResolvedMethod, bind
from bpbench.methods.trained.card import Card, DataCard, HeldOut, InputCard, MethodCard, TrainedMethod
from bpbench.methods.trained.own_code import describe
from bpbench.registry import kind_of
from bpbench.store import Store
from bpbench.tasks.cohort import Cohort
from bpbench.tasks.task import data_parts, target_samples

log = logging.getLogger(__name__)


def train(spec: MethodSpec, cohort: Cohort, targets: tuple[str, ...], workspace: Workspace) -> TrainedMethod:
    """One fit serves SBP and DBP if the method learns them together. Otherwise each target has its own."""
    parts = {target: data_parts(cohort, target_samples(cohort, target)[1], target) for target in targets}
    try:
        method = bind(spec, cohort, workspace)
        method_card = _method_card(spec, method, cohort.settings.seed, workspace)
        inputs, _ = cohort_inputs(method, cohort, workspace)
        groups = dict.fromkeys(map(method.fitted_with, targets))
        fits = tuple(_fit(method, cohort, inputs, group, digest(parts), workspace) for group in groups)
    except Unsuitable as error:
        raise InputError(f"{spec.name} cannot be fitted on this data: {error}.") from None
    used = cohort.samples[inputs.usable]
    card = Card(
        method=method_card,
        data=DataCard(
            datasets=tuple(dict.fromkeys(map(kind_of, cohort.settings.datasets))),
            subjects=used["subject"].nunique(),
            samples=len(used),
            simulated=cohort.simulated,
            range_mmhg={
                target: (used[target].min().round(1), used[target].max().round(1)) for target in targets
            },
        ),
        input=_input_card(method, cohort, used),
        targets=targets,
        held_out=_held_out(method, parts),
        versions=versions(method.plugins, workspace.plugins.packages),
    )
    return TrainedMethod(card, fits, spec)


def _fit(
    method: ResolvedMethod,
    cohort: Cohort,
    inputs: Inputs,
    targets: tuple[str, ...],
    data_key: str,
    workspace: Workspace,
) -> FittedMethod:
    """A fit that was interrupted resumes from its checkpoints."""
    seed = int(digest(cohort.settings.seed, "all samples")[:7], 16)
    folder = workspace.cache.checkpoints(digest(method.info.key, data_key, targets, seed))
    options: dict[str, Any] = {"checkpoints": folder, "progress": partial(report_epochs, folder)}
    fit = partial(fit_method, device=workspace.device, **options)
    with showing(Stage(f"Fitting {method.info.name}, {' and '.join(targets)}", 1, {0}, [folder])):
        fitted = run_here(
            fit, method, inputs, Labels.of(cohort.samples, targets), np.arange(len(inputs)), seed
        )
    shutil.rmtree(folder, ignore_errors=True)
    if fitted.model is None:
        raise Unsuitable("no sample has all of its inputs")
    return replace(fitted, device="cpu")


def _method_card(spec: MethodSpec, method: ResolvedMethod, seed: int, workspace: Workspace) -> MethodCard:
    # `bind` has left out the optional extractors whose inputs the data lacks.
    used = {part.plugin.name for part in method.extractors}
    extractors = [at for at, each in enumerate(spec.extractors) if each.name in used]
    models = range(len(spec.extractors), len(spec.components))
    name = spec.name
    parts: list[ConfiguredPlugin[Any]] = [*method.extractors, *method.models]
    for part in parts:
        for file in part.files:
            name = name.replace(file.given, file.name)  # a setting from --set is part of the name
    return MethodCard(
        name=name,
        citation=spec.paper.citation,
        pretrained_on=spec.pretrained_on,
        extractors=tuple(describe(spec, at, workspace)[0] for at in extractors),
        windows=method.windows,
        models=tuple(describe(spec, at, workspace)[0] for at in models),
        seed=seed,
    )


def _input_card(method: ResolvedMethod, cohort: Cohort, used: pd.DataFrame) -> InputCard:
    """Where the samples differ, the card describes the most usual ones."""
    recordings = {each.name: each for each in cohort.recordings}
    owners = [recordings[name] for name in used["recording"]]
    unit = pd.Series([each.unit for each in owners]).mode()[0]
    lengths_s = (used["end_s"] - used["start_s"]).to_numpy()
    fills_recording = lengths_s > 0.99 * np.array([each.duration_s for each in owners])
    is_segment = np.array([each.n_segments is not None for each in owners])
    people = [
        each.recording.demographics for each in cohort.recordings if "demographics" in method.info.inputs
    ]
    known = [
        field.name
        for field in fields(Demographics)
        if any(getattr(each, field.name) is not None for each in people)
    ]
    return InputCard(
        inputs=method.info.inputs,
        unit=unit,
        length_s=round(float(np.quantile(lengths_s, 0.5, method="lower")), 6),
        separate=bool(unit != "beat" and np.mean(fills_recording | is_segment) > 0.5),
        rates_hz=tuple(sorted({round(each.fs, 2) for each in owners})),
        demographics=tuple(known),
    )


def _held_out(method: ResolvedMethod, parts: dict[str, dict[str, str]]) -> tuple[HeldOut, ...]:
    """The newest run for each target and protocol. A calibrated one does not count, as `predict` is not calibrated."""
    found: dict[tuple[str, str], HeldOut] = {}
    try:
        store = Store()
        for run in store.runs():
            result = store.whole(run) if run.method == method.info.name and run.target in parts else None
            if result is None or result.task.leaky or result.task.calibrated:
                continue
            if (
                result.method.key == method.info.key
                and parts[run.target].items() <= result.task.parts.items()
            ):
                keys = result_keys(result) | vars(result.skill)
                score = HeldOut(**{name: keys[name] for name in HeldOut.model_fields})
                found.setdefault((score.protocol, score.target), score)
    except InputError as error:
        log.warning(f"{error} The model records no held-out score from there.")
    return tuple(sorted(found.values(), key=lambda each: (each.protocol, list(parts).index(each.target))))
