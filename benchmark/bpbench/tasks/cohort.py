"""The samples of one or more datasets as one table."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, get_args

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bpbench.data.recording import Identity, Note, Recording, Skipped
from bpbench.data.samples import PRESSURES
from bpbench.errors import InputError
from bpbench.execution.cache import digest
from bpbench.execution.workspace import Workspace
from bpbench.plugin import Dataset, Unit
from bpbench.result import TaskSettings
from bpbench.tasks.datasets import Data, list_recordings, options_by_dataset, paths_by_dataset
from bpbench.tasks.notes import folded
from bpbench.tasks.people import People, link_people
from bpbench.tasks.segmenting import Cutting, LeftOut, SegmentedRecording, files_key, segment_recording

log = logging.getLogger(__name__)

CAPPED = "samples over the cap for each subject"


class NoSamples(InputError):
    """A dataset gives no samples. `skipped` says why, for each of its recordings."""

    def __init__(self, dataset: str, skipped: list[LeftOut]) -> None:
        reasons = folded((each.name, each.reason) for each in skipped) or ["It has no recordings."]
        super().__init__("\n".join([f"Dataset {dataset} gives no samples.", *reasons]))
        self.dataset, self.skipped = dataset, skipped

    def __reduce__(self) -> tuple[Any, ...]:
        return NoSamples, (self.dataset, self.skipped)


@dataclass(frozen=True, eq=False)
class Cohort:
    """`samples` has the rows of `recordings`, in their order. `populations` says whose people they are.

    `channel_digests` and `served` keep what `tasks.inputs` has found out.
    """

    settings: TaskSettings
    recordings: list[SegmentedRecording]
    samples: pd.DataFrame
    skipped: list[LeftOut]
    dropped: Counter[str]
    people: People
    populations: set[str]
    public: bool
    channel_digests: dict[str, dict[int, Any]] = field(default_factory=dict)
    served: dict[frozenset[str], dict[int, str]] = field(default_factory=dict)

    @property
    def edges(self) -> np.ndarray:
        """The first row of each recording, and the number of rows."""
        return np.cumsum([0, *(len(each.columns["start"]) for each in self.recordings)])

    @property
    def unit(self) -> str:
        return "+".join(sorted({each.unit for each in self.recordings}))

    @property
    def simulated(self) -> bool:
        return any(each.recording.simulated for each in self.recordings)

    @property
    def identity(self) -> str:
        """The least certain among the recordings. Datasets whose people cannot be matched are assumed apart."""
        found: set[str] = {each.recording.identity for each in self.recordings}
        if self.people.doubts:
            found.add("assumed")
        least = max(found, key=get_args(Identity).index)
        return "assumed" if least == "unknown" and self.settings.one_subject_per_record else least

    @property
    def notes(self) -> tuple[str, ...]:
        notes = [f"Skipped {line}" for line in folded((each.name, each.reason) for each in self.skipped)]
        notes += folded((each.name, note) for each in self.recordings for note in each.notes)
        if self.dropped:
            notes.append(f"Dropped: {'; '.join(f'{why} ({n:,})' for why, n in self.dropped.most_common())}.")
        return (*notes, *self.people.notes, *self.people.doubts)


def load_cohort(settings: TaskSettings, data: Data, workspace: Workspace) -> Cohort:
    """Read the datasets that `settings` names, and cut them into samples."""
    _check(settings)
    datasets = [workspace.plugins.datasets[name] for name in sorted(set(settings.datasets))]
    paths = paths_by_dataset(datasets, data)
    options = options_by_dataset(datasets, settings.data_options)
    kept: list[SegmentedRecording] = []
    skipped: list[LeftOut] = []
    dropped: Counter[str] = Counter()
    populations = {}
    for dataset in datasets:
        prefix = f"{dataset.name}/" if len(datasets) > 1 else ""
        cap = dataset.max_samples if settings.max_samples is None else settings.max_samples or None
        listing = list_recordings(dataset, paths.get(dataset.name), options[dataset.name])
        cutting = Cutting(settings.unit, settings.window_s, cap)
        found, refused = _read(dataset, options[dataset.name], listing, cutting, prefix, workspace)
        if not found:
            raise NoSamples(dataset.name, refused)
        kept += _capped(found, cap)
        skipped += [replace(each, name=prefix + each.name) for each in refused]
        for each in found:
            dropped.update({**each.dropped, CAPPED: each.n_samples})
        stated = {each.population for each in found}
        populations[dataset.name] = (stated - {""}) | set(dataset.populations if "" in stated else ())
    people = link_people(kept, populations)
    for doubt in people.doubts:
        log.warning(doubt)
    samples = _table(kept, people.groups)
    dropped[CAPPED] -= len(samples)
    return Cohort(
        settings=replace(settings, datasets=tuple(dataset.name for dataset in datasets)),
        recordings=kept,
        samples=samples,
        skipped=skipped,
        dropped=+dropped,
        people=people,
        populations=set().union(*populations.values()),
        public=all(dataset.public for dataset in datasets),
    )


def _check(settings: TaskSettings) -> None:
    if settings.unit is not None and settings.unit not in get_args(Unit):
        raise InputError.unknown("unit", settings.unit, get_args(Unit))
    if not 1 <= settings.window_s <= 1800:
        raise InputError(f"The window is {settings.window_s:g} s. Choose from 1 to 1800 s.")
    if settings.max_samples is not None and settings.max_samples < 0:
        raise InputError(f"--max-samples is {settings.max_samples}. Give a positive cap, or 0 for none.")


def _read(
    dataset: Dataset,
    options: Mapping[str, Any],
    listing: tuple[list[Recording], list[Skipped]],
    cutting: Cutting,
    prefix: str,
    workspace: Workspace,
) -> tuple[list[SegmentedRecording], list[LeftOut]]:
    """One dataset's recordings that give samples, and those that do not."""
    recordings, skipped = listing
    dataset_key = digest(workspace.key(dataset), options)
    file_keys = [files_key(dataset_key, recording) for recording in recordings]
    keys = [key and digest(key, vars(cutting)) for key in file_keys]
    results = workspace.cached(
        "samples", keys, segment_recording, recordings, f"Reading {dataset.name}", cutting
    )
    only_population = dataset.populations[0] if len(dataset.populations) == 1 else ""
    found, refused = [], [LeftOut(each.name, Note(each.reason)) for each in skipped]
    for recording, key, result in zip(recordings, file_keys, results, strict=True):
        facts = result.facts
        if "skipped" in facts:
            refused.append(LeftOut(recording.name, Note(**facts["skipped"]), facts.get("clock_fault", False)))
            continue
        found.append(
            SegmentedRecording(
                dataset=dataset.name,
                name=prefix + recording.name,
                subject=prefix + recording.subject,
                population=recording.population or only_population,
                recording=recording,
                files_key=key,
                columns=result.arrays,
                notes=[Note(**note) for note in facts["notes"]],
                **{name: value for name, value in facts.items() if name != "notes"},
            )
        )
    return found, refused


def _capped(recordings: list[SegmentedRecording], cap: int | None) -> list[SegmentedRecording]:
    """Share each subject's cap among their recordings, in proportion to the samples that each could give."""
    if cap is None:
        return recordings
    kept = []
    for _, same_subject in groupby(recordings, key=lambda each: each.subject):
        own = list(same_subject)
        ends = np.cumsum([each.n_samples for each in own])
        rounded_up = -(-ends * min(cap, ends[-1]) // ends[-1])
        quotas = np.diff(rounded_up, prepend=0).tolist()
        kept += [each.capped(quota) for each, quota in zip(own, quotas, strict=True) if quota]
    return kept


def _offsets_s(recordings: Sequence[SegmentedRecording]) -> list[float]:
    """Each recording's start after its subject's first; NaN where their clocks do not put them in order."""
    offsets: list[float] = []
    for _, same_subject in groupby(recordings, key=lambda each: each.subject):
        starts = np.array([each.clock_s for each in same_subject], dtype=float)
        if len(starts) == 1:
            offsets.append(0.0)
        elif len(np.unique(starts)) < len(starts):  # anonymised files all start on one dummy date
            offsets += [np.nan] * len(starts)
        else:
            offsets += list(starts - starts.min())
    return offsets


def _limits_s(recording: SegmentedRecording) -> np.ndarray:
    """The start and end of each sample."""
    limits = recording.intervals / recording.fs
    if recording.n_segments is None:
        return limits
    return limits - limits[:, :1] + recording.columns["start_s"][:, None]


def _sample_names(recording: pd.Categorical, start: np.ndarray, stop: np.ndarray) -> pd.Series:
    """`recording:start-stop` for each sample."""
    names = pa.array(recording.categories.tolist()).take(recording.codes)
    first, last = (pa.array(each).cast(pa.string()) for each in (start, stop))
    return pc.binary_join_element_wise(names, ":", first, "-", last, "").to_pandas()


def _categorical(texts: np.ndarray) -> pd.Categorical:
    """Quick for a column that is the same throughout, as most are."""
    return (
        pd.Categorical(texts[:1]).repeat(len(texts)) if (texts == texts[0]).all() else pd.Categorical(texts)
    )


def _table(recordings: Sequence[SegmentedRecording], groups: Mapping[str, str]) -> pd.DataFrame:
    counts = [len(each.columns["start"]) for each in recordings]

    def joined(column: str) -> np.ndarray:
        return np.concatenate([each.columns[column] for each in recordings])

    def repeated(values: list[str]) -> pd.Categorical:
        return pd.Categorical(values).repeat(counts)

    people = [each.recording.demographics for each in recordings]
    start_s, end_s = np.concatenate([_limits_s(each) for each in recordings]).T
    table = pd.DataFrame(
        {
            "sample": _sample_names(
                repeated([each.name for each in recordings]), joined("start"), joined("stop")
            ),
            "dataset": repeated([each.dataset for each in recordings]),
            "subject": repeated([each.subject for each in recordings]),
            "group": repeated([groups.get(each.subject, each.subject) for each in recordings]),
            "recording": repeated([each.name for each in recordings]),
            "time_s": joined("time_s"),
            "start_s": start_s,
            "end_s": end_s,
            "offset_s": np.repeat(_offsets_s(recordings), counts),
            "phase": _categorical(joined("phase")),
            "sex": repeated([person.sex or "" for person in people]),
            "age": np.repeat(np.array([person.age for person in people], dtype=float), counts),
        }
        | {pressure: joined(pressure) for pressure in PRESSURES}
    )
    shared = _categorical(joined("shared"))
    keys = {
        "subject": table["subject"].cat.codes,
        "shared": shared.codes,
        "recording": np.where(shared == "", table["recording"].cat.codes, -1),
        "number": np.where(shared == "", joined("reading"), -1),
    }
    table.insert(5, "reading", pd.DataFrame(keys).groupby(list(keys), sort=False).ngroup())
    if any(each.n_segments is not None for each in recordings):
        numbers = [
            each.columns.get("segment", np.full(n, -1)) for each, n in zip(recordings, counts, strict=True)
        ]
        table["segment"] = np.concatenate(numbers)
    return table
