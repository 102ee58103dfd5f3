"""A task: samples, references and checked splits, which are fixed before any method runs."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bpbench.data.split import PARTS, Split
from bpbench.errors import InputError
from bpbench.evaluate import TARGETS, target_values
from bpbench.execution.cache import digest
from bpbench.execution.workspace import Workspace
from bpbench.plugin import Protocol, resolve
from bpbench.result import PredictionTables, TaskInfo
from bpbench.settings import checked, parameters
from bpbench.tasks.calibration import Timeline
from bpbench.tasks.cohort import Cohort, load_cohort
from bpbench.tasks.notes import folded, listed
from bpbench.tasks.official_splits import split_file
from bpbench.tasks.request import Request
from bpbench.tasks.split_checks import check_splits
from bpbench.tasks.split_notes import split_notes

log = logging.getLogger(__name__)

_NAMES = ("dataset", "subject", "group", "recording", "phase")
_FOR_PROTOCOLS = ["sample", *_NAMES[:-1], "reading", "phase", "start_s", "end_s", "offset_s"]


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

    @property
    def split_file(self) -> Path | None:
        """The file that its splits were read from, if any."""
        return self.cohort.settings.protocol_options.get("splits")

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline.of(self.samples)

    @cached_property
    def test_index(self) -> pd.DataFrame:
        """The predictions that a method owes, split by split: `row`, `repeat`, `fold` and `baseline`.

        The baseline is the training mean. A calibrated task carries the calibration forward instead, and has
        the column `since_calibration_s`.
        """
        reference = self.samples["reference"].to_numpy()
        baselines, waits = [], []
        for split in self.splits:
            baseline = np.full(len(reference), reference[split.train(len(reference))].mean())
            if self.info.calibrated:
                timeline, calibrations = self.timeline, self.timeline.calibrations(split)
                baseline = timeline.with_offsets(calibrations, baseline, reference)
                since_s = timeline.start_s.copy()
                for each in calibrations:
                    since_s[each.test] -= timeline.end_s[each.given].max()
                waits.append(since_s[split.test])
            baselines.append(baseline[split.test])
        index = _long(self.splits, "test").assign(baseline=np.concatenate(baselines))
        return index.assign(since_calibration_s=np.concatenate(waits)) if waits else index

    @cached_property
    def calibration_roles(self) -> tuple[np.ndarray, np.ndarray] | None:
        """For each sample, the calibration that it belongs to when its subject is tested, and whether it is given."""
        if not self.info.calibrated:
            return None
        number, given = np.full(len(self.samples), -1), np.zeros(len(self.samples), dtype=bool)
        first_repeat = [split for split in self.splits if split.repeat == self.splits[0].repeat]
        for at, each in enumerate(
            each for split in first_repeat for each in self.timeline.calibrations(split)
        ):
            number[each.given], number[each.test], given[each.given] = at, at, True
        return number, given

    @cached_property
    def data_key(self) -> str:
        """A digest of all that a fit depends on, other than the target, the split and the method."""
        parts = {name: self.info.parts[name] for name in ("data", "unit", "protocol", "seed")}
        order = [self.timeline.start_s, self.timeline.clock] if self.info.calibrated else []
        samples = _samples_digest(self.samples, with_reference=False)
        return digest(parts, samples, self.grouped, *order, *self.calibration_roles or ())

    def tables(self, estimates: np.ndarray) -> PredictionTables:
        """The tables for `estimates`, which has a value for each row of `test_index`."""
        parts = [_long(self.splits, part).assign(part=np.int8(code)) for code, part in enumerate(PARTS)]
        splits = pd.concat(parts, ignore_index=True)
        splits["part"] = pd.Categorical.from_codes(splits["part"], PARTS)
        predictions = self.test_index.assign(estimate=estimates)
        return PredictionTables(self.samples.drop(columns="offset_s"), predictions, splits)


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
    if isinstance(options.get("splits"), Path):
        options = options | {"splits": split_file(options["splits"], cohort, request.data, workspace)}
        cohort = replace(cohort, settings=replace(cohort.settings, protocol_options=options))
    _check_identity(cohort, protocol)  # before the notes are shown, since its message has some of them
    notes = cohort.notes
    for note in notes:
        log.info(note)
    tasks = [make_task(cohort, protocol, target) for target in dict.fromkeys(targets)]
    for note in dict.fromkeys(note for task in tasks for note in task.info.notes[len(notes) :]):
        log.info(note)
    return tasks


def _check_identity(cohort: Cohort, protocol: Protocol) -> None:
    """The message ends with the dataset's notes on those records, which may say where their ids are."""
    if cohort.identity != "unknown" or protocol.leaky:
        return
    unknown = [each for each in cohort.recordings if each.recording.identity == "unknown"]
    problem = (
        f"Protocol {protocol.name} keeps subjects apart, but nothing says whose records these are: "
        f"{listed(each.name for each in unknown)}. Put a subjects.csv with the columns record and subject in the "
        "data folder, or accept that one person may then be on both sides with --one-subject-per-record."
    )
    notes = folded((each.name, note) for each in unknown for note in each.notes)
    raise InputError("\n".join([problem, *notes]))


def make_task(cohort: Cohort, protocol: Protocol, target: str) -> Task:
    settings = cohort.settings
    _check_identity(cohort, protocol)
    if "calibrated" in protocol.claims and (TARGETS[target].relative or TARGETS[target].classify):
        raise InputError(
            f"Calibration shifts absolute pressures, so it cannot serve {target}. Use sbp, dbp or map."
        )
    rows, samples = target_samples(cohort, target)
    function = resolve(protocol.function)
    seed = {"seed": settings.seed} if "seed" in parameters(function) else {}
    splits = list(function(samples[_FOR_PROTOCOLS].copy(), **settings.protocol_options, **seed))
    sound = check_splits(samples, splits, protocol)
    leaky = protocol.leaky or bool(sound.divided)
    grouped = not (protocol.leaky or sound.crossing)
    parts = data_parts(cohort, samples, target) | {
        "protocol": protocol.name,
        "splits": digest([split_digest(split) for split in sound.splits], leaky),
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
        n_splits=len(sound.splits),
        test_share=_test_share(samples, sound.splits, grouped),
        notes=(*cohort.notes, *split_notes(cohort, samples, protocol, sound)),
    )
    return Task(info, cohort, rows, samples, sound.splits, grouped)


def data_parts(cohort: Cohort, samples: pd.DataFrame, target: str) -> dict[str, str]:
    """The parts of a fingerprint that do not depend on the splits."""
    contents = [each.content for each in cohort.recordings]
    return {
        "data": digest(cohort.settings.datasets, contents, cohort.identity, cohort.simulated),
        "samples": _samples_digest(samples),
        "unit": cohort.unit,
        "target": target,
    }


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


def target_samples(cohort: Cohort, name: str) -> tuple[np.ndarray, pd.DataFrame]:
    """The cohort's rows that a target applies to, and their table with its values as `reference`."""
    target = TARGETS[name]
    reference = target_values(cohort.samples, name)
    rows = np.flatnonzero(~np.isnan(reference))
    if target.classify and len(np.unique(reference[rows])) < 2:
        raise NoSuchTarget(f"This data does not have both classes of {name}. Choose another target.")
    if target.relative and np.allclose(reference[rows], 0):
        raise NoSuchTarget(
            f"Pressure never changes within a recording here, so {name} is 0 throughout. Use {target.pressure}."
        )
    if len(rows) == len(reference):
        return rows, cohort.samples.assign(reference=reference)
    samples = cohort.samples.iloc[rows].assign(reference=reference[rows]).reset_index(drop=True)
    for column in samples.select_dtypes("category"):
        samples[column] = samples[column].cat.remove_unused_categories()
    return rows, samples


def _samples_digest(samples: pd.DataFrame, with_reference: bool = True) -> str:
    """Numbers are rounded to a millionth, so that the last bit of a sum cannot change a fingerprint."""
    parts: list[Any] = [samples["reading"].to_numpy()]
    for name in _NAMES:
        parts += [list(samples[name].cat.categories), samples[name].cat.codes.to_numpy()]
    for name in (
        "start_s",
        "end_s",
        "time_s",
        "sbp",
        "dbp",
        "map",
        *(["reference"] if with_reference else []),
    ):
        # The odd offset keeps means of round numbers away from a tie in the rounding.
        parts.append(np.floor(samples[name].fillna(-1).to_numpy() * 1e6 + 0.4142).astype(np.int64))
    return digest(*parts)


def _test_share(samples: pd.DataFrame, splits: Sequence[Split], grouped: bool) -> float:
    units = samples["group"].cat.codes.to_numpy() if grouped else np.arange(len(samples))
    n_test = sum(np.count_nonzero(np.bincount(units[split.test])) for split in splits)
    n_train = sum(np.count_nonzero(np.bincount(units[split.train(len(samples))])) for split in splits)
    return float(n_test / n_train)


def _long(splits: Sequence[Split], part: str) -> pd.DataFrame:
    counts = [len(getattr(split, part)) for split in splits]
    return pd.DataFrame(
        {
            "row": np.concatenate([getattr(split, part) for split in splits]),
            "repeat": np.repeat(np.array([split.repeat for split in splits], dtype=np.int32), counts),
            "fold": np.repeat(np.array([split.fold for split in splits], dtype=np.int32), counts),
        }
    )
