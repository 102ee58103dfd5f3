"""What a dataset gives, and all that it loses on the way. Scripts rely on the keys of the document."""

import logging
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bpbench.data.recording import Recording, Skipped
from bpbench.data.samples import PRESSURES
from bpbench.documents import Document
from bpbench.errors import InputError
from bpbench.evaluate.iso_cohort import RANGES, describe_cohort
from bpbench.execution.workspace import Workspace
from bpbench.pages.describe.alignment import Unreadable, alignment_figure
from bpbench.pages.drawing import check_picture, save
from bpbench.tasks.cohort import Cohort, NoSamples, load_cohort
from bpbench.tasks.datasets import list_recordings, options_by_dataset, paths_by_dataset
from bpbench.tasks.request import Request
from bpbench.tasks.segmenting import LeftOut, SegmentedRecording

log = logging.getLogger(__name__)


def describe(
    asked: Request, workspace: Workspace, plot: Path, recording: str | None, at_s: float | None
) -> Document:
    """Describe one dataset, even one that gives no samples, and draw a recording of it in `plot`."""
    check_picture(plot)
    settings = asked.settings
    dataset = workspace.plugins.datasets[settings.datasets[0]]
    path = paths_by_dataset([dataset], asked.data).get(dataset.name)
    options = options_by_dataset([dataset], settings.data_options)[dataset.name]
    recordings, skipped = list_recordings(dataset, path, options)
    candidates = recordings if recording is None else [_named(recording, recordings, skipped)]
    try:
        cohort = load_cohort(settings, asked.data, workspace)
    except NoSamples as error:
        left_out, members = error.skipped, []
        content = _NOTHING | {"simulated": any(each.simulated for each in recordings)}
    else:
        members, left_out, content = cohort.recordings, cohort.skipped, _content(cohort)

    labels = ["simulated"] if content["simulated"] else []
    if content["identity"] not in (None, "stated"):
        labels.append(f"{content['identity']} identity")
    drawn = _plot(candidates, members, left_out, dataset.name, plot, at_s)
    reasons = [{"name": each.name, "reason": str(each.reason)} for each in left_out]
    return {
        "results": [{"dataset": dataset.name, "labels": labels, **content, "skipped": reasons, "plot": drawn}]
    }


_NOTHING: dict[str, Any] = {
    **dict.fromkeys(("identity", "unit")),
    **dict.fromkeys(("n_subjects", "n_recordings", "n_readings", "n_samples", "hours", "sample_hours"), 0),
    **dict.fromkeys(("pressures", "age", "sex", "iso81060_2")),
    **{"phases": [], "duplicates": [], "dropped": {}, "notes": [], "recordings": []},
}


def _content(cohort: Cohort) -> Document:
    samples = cohort.samples
    readings, people = samples.drop_duplicates("reading"), samples.drop_duplicates("subject")
    recordings = [_recording(member) for member in cohort.recordings]
    noted = defaultdict(list)
    for member in cohort.recordings:
        for note in map(str, member.notes):
            noted[note].append(member.name)
    phases = samples[samples["phase"] != ""].groupby("phase", observed=True)
    return {
        "simulated": cohort.simulated,
        "identity": cohort.identity,
        "unit": cohort.unit,
        **_counts(samples),
        "n_recordings": len(recordings),
        "hours": sum(each["hours"] for each in recordings),
        "sample_hours": float((samples["end_s"] - samples["start_s"]).sum() / 3600),
        "pressures": {name: _spread(readings[name]) for name in PRESSURES},
        "age": _spread(people["age"]),
        "sex": {
            name: int((people["sex"] == sex).sum())
            for name, sex in (("female", "F"), ("male", "M"), ("unknown", ""))
        },
        "iso81060_2": {name: describe_cohort(samples, name) for name in RANGES},
        "phases": [
            {"phase": name, **_counts(rows)}
            | {each: float(rows.drop_duplicates("reading")[each].mean()) for each in RANGES}
            for name, rows in phases
        ],
        "duplicates": [
            {"recordings": [each.name for each in same], "subjects": sorted({each.subject for each in same})}
            for same in cohort.people.copies
        ],
        "dropped": dict(cohort.dropped.most_common()),
        "notes": [{"note": note, "recordings": names} for note, names in noted.items()],
        "recordings": recordings,
    }


def _counts(samples: pd.DataFrame) -> dict[str, int]:
    return {
        "n_subjects": samples["subject"].nunique(),
        "n_readings": samples["reading"].nunique(),
        "n_samples": len(samples),
    }


def _recording(member: SegmentedRecording) -> Document:
    return {
        "name": member.name,
        "subject": member.subject,
        "fs": member.fs,
        "hours": member.duration_s / 3600,
        "n_readings": len(np.unique(member.columns["reading"])),
        "n_samples": len(member.intervals),
        "dropped": member.dropped,
    }


def _spread(values: pd.Series) -> Document:
    found = values.agg(["mean", "std", "min", "median", "max"]).rename({"std": "sd"})
    return {"n": int(values.count())} | {key: None if np.isnan(each) else each for key, each in found.items()}


def _named(name: str, recordings: list[Recording], skipped: list[Skipped]) -> Recording:
    for each in skipped:
        if each.name == name:
            raise InputError(f"Recording {name} cannot be drawn, since it was skipped: {each.reason}")
    by_name = {each.name: each for each in recordings}
    if name not in by_name:
        raise InputError.unknown("recording", name, by_name)
    return by_name[name]


def _plot(
    recordings: list[Recording],
    used: list[SegmentedRecording],
    left_out: list[LeftOut],
    dataset: str,
    path: Path,
    at_s: float | None,
) -> Document | None:
    """Draw the first that can be read: one whose readings miss its PPG if there is any, else one in use."""

    members, reasons = {each.name: each for each in used}, {each.name: str(each.reason) for each in left_out}
    faulty = {each.name for each in used if each.clock_fault} | {
        each.name for each in left_out if each.clock_fault
    }

    def priority(recording: Recording) -> int:
        return 0 if recording.name in faulty else 1 if recording.name in members else 2

    for recording in sorted(recordings, key=priority):
        member, reason = members.get(recording.name), reasons.get(recording.name)
        spans = member.intervals if member else np.empty((0, 2), dtype=int)
        try:
            figure, centre_s = alignment_figure(recording, dataset, spans, reason, at_s)
        except Unreadable as error:
            if len(recordings) == 1:
                log.warning(f"Recording {recording.name} cannot be drawn: {error}")
        else:
            save(figure, path)
            return {"file": str(path), "recording": recording.name, "at_s": centre_s}
    return None
