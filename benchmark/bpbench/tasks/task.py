"""A task: samples, references and audited splits, fixed before any method runs."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bpbench.data.split import Split
from bpbench.errors import InputError
from bpbench.evaluate import TARGETS, target_values
from bpbench.execution.cache import digest
from bpbench.execution.workspace import Workspace
from bpbench.plugin import Protocol, resolve
from bpbench.result import PredictionTables, TaskInfo
from bpbench.settings import checked, parameters
from bpbench.tasks.cohort import Cohort, listed, load_cohort
from bpbench.tasks.request import Request
from bpbench.tasks.split_checks import PARTS, Audit, audit

log = logging.getLogger(__name__)

_FOR_PROTOCOLS = "sample dataset subject group recording reading phase start_s end_s offset_s".split()  # noqa: SIM905


class NoSuchTarget(InputError):
    """The data cannot give this target."""


@dataclass(frozen=True, eq=False)
class Task:
    """`samples` holds the cohort's `rows` that the target applies to, with their `reference`.

    `grouped` says that no subject crosses sides, so inner validation must keep subjects apart too.
    """

    info: TaskInfo
    cohort: Cohort
    rows: np.ndarray
    samples: pd.DataFrame
    splits: tuple[Split, ...]
    grouped: bool

    @cached_property
    def test_index(self) -> pd.DataFrame:
        """The predictions that a method owes, split by split: `row`, `repeat`, `fold` and `baseline`."""
        reference = self.samples["reference"].to_numpy()
        subject = self.samples["subject"].cat.codes.to_numpy()
        baselines = []
        for split in self.splits:
            mean = np.full(len(reference), reference[split.train(len(reference))].mean())
            baselines.append(calibrated(mean, reference, subject, split))
        return _long(self.splits, "test").assign(baseline=np.concatenate(baselines))

    def tables(self, estimates: np.ndarray) -> PredictionTables:
        """The record of `estimates`, which has a value for each of `slots`."""
        parts = [_long(self.splits, part).assign(part=np.int8(code)) for code, part in enumerate(PARTS)]
        splits = pd.concat(parts, ignore_index=True)
        splits["part"] = pd.Categorical.from_codes(splits["part"], PARTS)
        return PredictionTables(
            self.samples.drop(columns="offset_s"), self.test_index.assign(estimate=estimates), splits
        )


def calibrated(estimates: np.ndarray, reference: np.ndarray, subject: np.ndarray, split: Split) -> np.ndarray:
    """The test rows' estimates, less each subject's mean error on their calibration rows, if there are any.

    This turns the training mean into the calibration carried forward.
    """
    if not len(split.calibration):
        return estimates[split.test]
    errors = pd.Series((estimates - reference)[split.calibration]).groupby(subject[split.calibration]).mean()
    return estimates[split.test] - errors.reindex(subject[split.test]).to_numpy()


def make_tasks(request: Request, workspace: Workspace) -> list[Task]:
    """A task for each target. Their notes are logged, once each."""
    settings, targets = request.settings, request.targets
    protocol = workspace.plugins.protocols[settings.protocol]
    for target in targets:
        if target not in TARGETS:
            raise InputError.unknown("target", target, TARGETS)
    if protocol.unit and settings.unit not in (None, protocol.unit):
        raise InputError(
            f"Protocol {protocol.name} splits {protocol.unit}s. Leave out --unit {settings.unit}."
        )
    options = protocol_settings(protocol, settings.protocol_options)
    settings = replace(settings, unit=settings.unit or protocol.unit, protocol_options=options)
    cohort = load_cohort(settings, request.data, workspace)
    for note in cohort.notes:
        log.info(note)
    tasks = [make_task(cohort, protocol, target) for target in dict.fromkeys(targets)]
    for note in dict.fromkeys(note for task in tasks for note in task.info.notes[len(cohort.notes) :]):
        log.info(note)
    return tasks


def make_task(cohort: Cohort, protocol: Protocol, target: str) -> Task:
    settings = cohort.settings
    if cohort.identity == "unknown" and not protocol.leaky:
        unknown = [member.name for member in cohort.members if member.recording.identity == "unknown"]
        raise InputError(
            f"Protocol {protocol.name} keeps subjects apart, but nothing says whose records {listed(unknown)} "
            "are. Put a subjects.csv with the columns record and subject in the data folder, or accept that "
            "one person may then be on both sides with --one-subject-per-record."
        )
    rows, samples = _target_samples(cohort, protocol, target)
    function = resolve(protocol.function)
    seed = {"seed": settings.seed} if "seed" in parameters(function) else {}
    splits = list(function(samples[_FOR_PROTOCOLS].copy(), **settings.protocol_options, **seed))
    audited = audit(samples, splits, protocol)
    leaky = protocol.leaky or bool(audited.divided)
    grouped = not (protocol.leaky or audited.crossing)
    parts = {
        "data": digest(
            settings.datasets,
            [member.content for member in cohort.members],
            cohort.identity,
            cohort.simulated,
        ),
        "samples": _samples_digest(samples),
        "unit": cohort.unit,
        "target": target,
        "protocol": protocol.name,
        "splits": digest([split_digest(split) for split in audited.splits], leaky),
        "seed": str(settings.seed),
    }
    stored = {
        name: value.name if isinstance(value, Path) else value
        for name, value in settings.protocol_options.items()
    }
    info = TaskInfo(
        fingerprint=digest(parts)[:16],
        parts=parts,
        settings=replace(settings, protocol_options=stored),
        dataset="+".join(settings.datasets),
        target=target,
        unit=cohort.unit,
        leaky=leaky,
        calibrated="calibrated" in protocol.claims,
        simulated=cohort.simulated,
        public=cohort.public,
        identity=cohort.identity,
        n_splits=len(audited.splits),
        test_share=_test_share(samples, audited.splits, grouped),
        notes=(*cohort.notes, *_split_notes(cohort, samples, protocol, audited)),
    )
    return Task(info, cohort, rows, samples, audited.splits, grouped)


def split_digest(split: Split) -> str:
    return digest(split.repeat, split.fold, *(getattr(split, part) for part in PARTS))


def protocol_settings(protocol: Protocol, given: dict[str, Any]) -> dict[str, Any]:
    """The protocol's settings with their defaults."""
    function = resolve(protocol.function)
    known = parameters(function, 1, ["seed"])
    # Scripts pass these two to every protocol.
    ignored = [name for name in ("folds", "repeats") if name in given and name not in known]
    if ignored:
        log.warning(f"Protocol {protocol.name} has no use for --{' or --'.join(ignored)}.")
    if ("splits" in given) != ("splits" in known):
        raise InputError(
            f"Protocol {protocol.name} {'needs' if 'splits' in known else 'takes no'} --splits FILE."
        )
    options = {name: value for name, value in given.items() if name not in ignored}
    defaults = {name: each.default for name, each in known.items() if each.default is not each.empty}
    return defaults | checked(function, options, f"protocol {protocol.name}", 1, ["seed"])


def _target_samples(cohort: Cohort, protocol: Protocol, name: str) -> tuple[np.ndarray, pd.DataFrame]:
    target = TARGETS[name]
    if "calibrated" in protocol.claims and (target.relative or target.classify):
        raise InputError(
            f"Calibration shifts absolute pressures, so it cannot serve {name}. Use sbp, dbp or map."
        )
    reference = target_values(cohort.samples, name)
    rows = np.flatnonzero(~np.isnan(reference))
    if target.classify and len(np.unique(reference[rows])) < 2:
        raise NoSuchTarget(f"This data does not have both classes of {name}. Choose another target.")
    if target.relative and np.allclose(reference[rows], 0):
        raise NoSuchTarget(
            f"Pressure never changes within a recording here, so {name} is 0 throughout. Use {target.pressure}."
        )
    samples = cohort.samples.iloc[rows].assign(reference=reference[rows]).reset_index(drop=True)
    for column in samples.select_dtypes("category"):
        samples[column] = samples[column].cat.remove_unused_categories()
    return rows, samples


def _samples_digest(samples: pd.DataFrame) -> str:
    """Numbers are rounded to a millionth, so that the last bit of a sum cannot change a fingerprint."""
    parts: list[Any] = [samples["reading"].to_numpy()]
    for name in ("dataset", "subject", "group", "recording", "phase"):
        parts += [list(samples[name].cat.categories), samples[name].cat.codes.to_numpy()]
    for name in ("start_s", "end_s", "time_s", "sbp", "dbp", "map", "reference"):
        # The odd offset keeps means of round numbers away from a tie in the rounding.
        parts.append(np.floor(samples[name].to_numpy() * 1e6 + 0.4142).astype(np.int64))
    return digest(*parts)


def _test_share(samples: pd.DataFrame, splits: Sequence[Split], grouped: bool) -> float:
    units = samples["group"].cat.codes.to_numpy() if grouped else np.arange(len(samples))
    n_test = sum(np.count_nonzero(np.bincount(units[split.test])) for split in splits)
    n_train = sum(np.count_nonzero(np.bincount(units[split.train(len(samples))])) for split in splits)
    return float(n_test / n_train)


def _split_notes(cohort: Cohort, samples: pd.DataFrame, protocol: Protocol, audited: Audit) -> list[str]:
    notes = []
    if audited.crossing:
        notes.append(
            f"Leaky: {len(audited.crossing)} of {samples['subject'].nunique()} subjects are on both sides of a "
            f"split ({listed(audited.crossing)}), which flatters every method."
        )
    if not protocol.leaky:
        group_of = samples.groupby("subject", observed=True)["group"].first()
        for group in sorted(set(audited.divided) - set(group_of[audited.crossing])):
            subjects = group_of.index[group_of == group]
            copies = [" and ".join(each.name for each in same) for same in cohort.copies
                      if len({each.subject for each in same} & set(subjects)) > 1]  # fmt: skip
            shared = f"one recording ({listed(copies)})" if copies else "a name"
            notes.append(
                f"Leaky: subjects {' and '.join(subjects)} share {shared}, and are on opposite sides."
            )
    idle = np.bincount(np.concatenate([split.unused for split in audited.splits]), minlength=len(samples))
    if left_out := sorted(
        set(samples["subject"].cat.categories) - set(samples["subject"][idle < len(audited.splits)].unique())
    ):
        notes.append(f"In no part of any split: subjects {listed(left_out)}.")
    if "calibrated" in protocol.claims:
        tested = samples["subject"].iloc[np.concatenate([split.test for split in audited.splits])]
        if untested := sorted(set(samples["subject"].cat.categories) - set(tested.unique())):
            notes.append(
                f"Never tested, for want of readings after calibration: subjects {listed(untested)}."
            )
    return notes


def _long(splits: Sequence[Split], part: str) -> pd.DataFrame:
    counts = [len(getattr(split, part)) for split in splits]
    return pd.DataFrame(
        {
            "row": np.concatenate([getattr(split, part) for split in splits]),
            "repeat": np.repeat(np.array([split.repeat for split in splits], dtype=np.int32), counts),
            "fold": np.repeat(np.array([split.fold for split in splits], dtype=np.int32), counts),
        }
    )
