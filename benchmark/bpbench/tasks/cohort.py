"""The samples of one or more datasets as one table, with the subjects who must stay together."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import get_args

import numpy as np
import pandas as pd

from bpbench.data.recording import Identity, Recording, Skipped
from bpbench.data.samples import PRESSURES, intervals, take, thinned
from bpbench.errors import InputError
from bpbench.execution.cache import Cached, digest
from bpbench.execution.workspace import Workspace
from bpbench.plugin import Unit
from bpbench.result import TaskSettings
from bpbench.tasks.datasets import Data, list_recordings, options_by_dataset, paths_by_dataset
from bpbench.tasks.segmenting import Cutting, survey, survey_key

CAPPED = "samples over the cap for each subject"
_LISTED = 8


@dataclass(frozen=True, eq=False)
class SegmentedRecording:
    """A recording that has samples. In a pool, `name` and `subject` start with the dataset's name."""

    dataset: str
    name: str
    subject: str
    recording: Recording
    survey: Cached

    @property
    def intervals(self) -> np.ndarray:
        return intervals(self.survey.arrays)

    @cached_property
    def content(self) -> str:
        """A digest of all that an extractor can see of it."""
        facts, person = self.survey.facts, self.recording.demographics
        numbers = [
            None if each is None else float(each) for each in (person.age, person.height_cm, person.weight_kg)
        ]
        return digest(facts["ppg"], facts["fs"], facts["acceleration"], numbers, person.sex, self.intervals)

    def has(self, wanted: str) -> bool:
        """Whether it has an input that a plugin declares."""
        if wanted == "demographics":
            return any(value is not None for value in vars(self.recording.demographics).values())
        return wanted != "acceleration" or self.recording.acceleration is not None


@dataclass(frozen=True, eq=False)
class Cohort:
    """`samples` has the rows of `members`, in their order. `copies` holds the members that share a signal."""

    settings: TaskSettings
    members: list[SegmentedRecording]
    samples: pd.DataFrame
    skipped: list[Skipped]
    dropped: Counter[str]
    copies: list[list[SegmentedRecording]]
    public: bool
    notes: tuple[str, ...]

    @property
    def unit(self) -> str:
        return "+".join(sorted({member.survey.facts["unit"] for member in self.members}))

    @property
    def simulated(self) -> bool:
        return any(member.recording.simulated for member in self.members)

    @property
    def identity(self) -> str:
        """The least certain among the recordings."""
        least = max((member.recording.identity for member in self.members), key=get_args(Identity).index)
        return "assumed" if least == "unknown" and self.settings.one_subject_per_record else least


def load_cohort(settings: TaskSettings, data: Data, workspace: Workspace) -> Cohort:
    """Read the datasets that `settings` names, and cut them into samples."""
    _check(settings)
    datasets = [workspace.plugins.datasets[name] for name in sorted(set(settings.datasets))]
    paths = paths_by_dataset(datasets, data)
    options = options_by_dataset(datasets, settings.data_options)
    members: list[SegmentedRecording] = []
    surveyed: list[SegmentedRecording] = []
    skipped: list[Skipped] = []
    for dataset in datasets:
        prefix = f"{dataset.name}/" if len(datasets) > 1 else ""
        recordings, refused = list_recordings(dataset, paths.get(dataset.name), options[dataset.name])
        cap = dataset.max_samples if settings.max_samples is None else settings.max_samples or None
        cutting = Cutting(settings.unit, settings.window_s, cap)
        key = digest(workspace.key(dataset), options[dataset.name])
        keys = [survey_key(key, cutting, recording) for recording in recordings]
        label = f"Reading {dataset.name}"
        entries = workspace.entries("samples", keys, survey, recordings, label, cutting)
        found = []
        for each, entry in zip(recordings, entries, strict=True):
            if "skipped" in entry.facts:
                refused.append(Skipped(each.name, entry.facts["skipped"]))
            else:
                found.append(
                    SegmentedRecording(dataset.name, prefix + each.name, prefix + each.subject, each, entry)
                )
        if not found:
            reasons = _by_reason((each.name, each.reason) for each in refused) or ["It has no recordings."]
            raise InputError("\n".join([f"Dataset {dataset.name} gives no samples.", *reasons]))
        members += _capped(found, cap)
        surveyed += found
        skipped += [replace(each, name=prefix + each.name) for each in refused]
    copies = _sharing(members, [member.survey.facts["ppg"] for member in members])
    namesakes = _sharing(members, [member.recording.subject for member in members])
    samples = _table(members, _groups([*copies, *namesakes]))
    dropped = sum((Counter(member.survey.facts["dropped"]) for member in surveyed), Counter[str]())
    dropped += Counter({CAPPED: sum(member.survey.facts["n_samples"] for member in surveyed) - len(samples)})
    notes = _notes(members, skipped, dropped, copies, namesakes)
    public = all(dataset.public for dataset in datasets)
    settings = replace(settings, datasets=tuple(dataset.name for dataset in datasets))
    return Cohort(settings, members, samples, skipped, dropped, copies, public, notes)


def listed(names: Iterable[str], limit: int = 4) -> str:
    """A few names, and how many more there are."""
    names = list(names)
    return ", ".join(names[:limit]) + (f" and {len(names) - limit} more" if len(names) > limit else "")


def _check(settings: TaskSettings) -> None:
    if settings.unit is not None and settings.unit not in get_args(Unit):
        raise InputError.unknown("unit", settings.unit, get_args(Unit))
    if not 1 <= settings.window_s <= 1800:
        raise InputError(f"The window is {settings.window_s:g} s. Choose from 1 to 1800 s.")
    if settings.max_samples is not None and settings.max_samples < 0:
        raise InputError(f"--max-samples is {settings.max_samples}. Give a positive cap, or 0 for none.")


def _capped(members: list[SegmentedRecording], cap: int | None) -> list[SegmentedRecording]:
    """Share each subject's cap among their recordings, in proportion to the samples that each could give."""
    if cap is None:
        return members
    kept = []
    for _, same_subject in groupby(members, key=lambda member: member.subject):
        own = list(same_subject)
        ends = np.cumsum([member.survey.facts["n_samples"] for member in own])
        quotas = np.diff(-(-ends * min(cap, ends[-1]) // ends[-1]), prepend=0)
        for member, quota in zip(own, quotas.tolist(), strict=True):
            if quota:
                facts, rows = member.survey.facts, len(member.intervals)
                arrays = take(member.survey.arrays, thinned(rows, quota, facts["unit"]))
                kept.append(replace(member, survey=Cached(facts, arrays)))
    return kept


def _sharing(members: list[SegmentedRecording], values: list[str]) -> list[list[SegmentedRecording]]:
    """The sets of two or more members that have the same value."""
    by_value = defaultdict(list)
    for member, value in zip(members, values, strict=True):
        by_value[value].append(member)
    return [same for same in by_value.values() if len(same) > 1]


def _groups(links: list[list[SegmentedRecording]]) -> dict[str, str]:
    """For each subject in `links`, the first name among all subjects that they connect."""
    together: dict[str, set[str]] = {}
    for link in links:
        merged = set().union(*(together.get(member.subject, {member.subject}) for member in link))
        together.update(dict.fromkeys(merged, merged))
    return {subject: min(group) for subject, group in together.items()}


def _offsets_s(members: list[SegmentedRecording]) -> list[float]:
    """Each recording's start after its subject's first; NaN where their clocks do not put them in order."""
    offsets: list[float] = []
    for _, same_subject in groupby(members, key=lambda member: member.subject):
        facts = [member.survey.facts for member in same_subject]
        starts = np.array([each["clock_s"] for each in facts], dtype=float)
        if len(facts) == 1:
            offsets.append(0.0)
        elif len(np.unique(starts)) < len(starts):  # anonymised files all start on one dummy date
            offsets += [np.nan] * len(facts)
        else:
            offsets += list(starts - starts.min())
    return offsets


def _table(members: list[SegmentedRecording], groups: dict[str, str]) -> pd.DataFrame:
    counts = [len(member.intervals) for member in members]

    def joined(column: str) -> np.ndarray:
        return np.concatenate([member.survey.arrays[column] for member in members])

    def repeated(values: list[str]) -> pd.Categorical:
        return pd.Categorical(values).repeat(counts)

    fs = np.repeat([member.survey.facts["fs"] for member in members], counts)
    people = [member.recording.demographics for member in members]
    table = pd.DataFrame(
        {
            "sample": [
                f"{each.name}:{start}-{stop}" for each in members for start, stop in each.intervals.tolist()
            ],
            "dataset": repeated([member.dataset for member in members]),
            "subject": repeated([member.subject for member in members]),
            "group": repeated([groups.get(member.subject, member.subject) for member in members]),
            "recording": repeated([member.name for member in members]),
            "time_s": joined("time_s"),
            "start_s": joined("start") / fs,
            "end_s": joined("stop") / fs,
            "offset_s": np.repeat(_offsets_s(members), counts),
            "phase": pd.Categorical(joined("phase")),
            "sex": repeated([person.sex or "" for person in people]),
            "age": np.repeat(np.array([person.age for person in people], dtype=float), counts),
        }
        | {pressure: joined(pressure) for pressure in PRESSURES}
    )
    shared = joined("shared")
    keys = {
        "subject": table["subject"].cat.codes,
        "shared": shared,
        "recording": np.where(shared == "", table["recording"].cat.codes, -1),
        "number": np.where(shared == "", joined("reading"), -1),
    }
    table.insert(5, "reading", pd.DataFrame(keys).groupby(list(keys), sort=False).ngroup())
    return table


def _by_reason(pairs: Iterable[tuple[str, str]]) -> list[str]:
    """A line for each reason, with the recordings that it applies to."""
    names = defaultdict(list)
    for name, reason in pairs:
        names[re.sub(r"(?<![.!?])$", ".", reason)].append(name)
    lines = [f"{listed(some)}: {reason}" for reason, some in names.items()]
    if len(lines) > _LISTED:
        rest = sum(len(some) for some in list(names.values())[_LISTED:])
        lines[_LISTED:] = [f"{rest} more; `bpbench data describe` lists them all."]
    return lines


def _notes(
    members: list[SegmentedRecording],
    skipped: list[Skipped],
    dropped: Counter[str],
    copies: list[list[SegmentedRecording]],
    namesakes: list[list[SegmentedRecording]],
) -> tuple[str, ...]:
    notes = [f"Skipped {line}" for line in _by_reason((each.name, each.reason) for each in skipped)]
    notes += _by_reason((member.name, note) for member in members for note in member.survey.facts["notes"])
    if dropped:
        notes.append(f"Dropped: {'; '.join(f'{reason} ({n:,})' for reason, n in dropped.most_common())}.")
    for same in copies:
        subjects = sorted({member.subject for member in same})
        if len(subjects) > 1:
            notes.append(
                f"Subjects {' and '.join(subjects)} count as one group: recordings "
                f"{' and '.join(member.name for member in same)} hold an identical signal."
            )
    if twice := [same[0].recording.subject for same in namesakes if same[0].dataset != same[-1].dataset]:
        notes.append(
            f"The subject names {listed(twice)} occur in more than one dataset. They may be the same people, "
            "so each stays on one side of a split. Rename them if they are not."
        )
    return tuple(notes)
