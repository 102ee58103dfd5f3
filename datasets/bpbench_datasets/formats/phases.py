"""Read phases from a hypnogram, a sleep diary, markers or a plain table, as `start_s`, `end_s` and `phase`."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bpbench import InputError, Note
from bpbench.tables import Table, Times, name_key, read_text
from bpbench_datasets.formats import edf
from bpbench_datasets.formats.clock import DAY_S, Clock
from bpbench_datasets.formats.cuff import OWNER_COLUMNS
from bpbench_datasets.formats.finger_pressure import without_status
from bpbench_datasets.formats.hypnogram import read_domino, read_nsrr
from bpbench_datasets.formats.labels import DATE_NAMES, TIME_NAMES, read_named

# Gives a label's phase: "" ends the one before and starts none, and None is no phase at all.
Naming = Callable[[str], str | None]
EXERCISE_PHASES = ("rest", "exercise", "recovery")
_COLUMNS = {
    "start": (
        *("start time", "onset", "begin", "from", "heure de debut", "debut", "anfangszeit", "startzeit"),
        *TIME_NAMES,
    ),
    "end": ("end time", "stop", "stop time", "to", "heure de fin", "fin", "endzeit", "ende"),
    "duration": ("duree", "dauer"),
    "phase": (
        "stage",
        "sleep stage",
        "event",
        "evenement",
        "ereignis",
        "label",
        "state",
        "markers",
        "marker",
    ),
    "bedtime": ("sleep onset", "sleep start", "lights off", "lights out", "to bed", "asleep", "sleep", "bed"),
    "wake time": (
        "wake up",
        "wake up time",
        "sleep end",
        "lights on",
        "get up",
        "rise time",
        "awake",
        "wake",
    ),
    "date": DATE_NAMES,
    **OWNER_COLUMNS,
}
_SECONDS_IN = {"ms": 1e-3, "min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0}


def own_phase(label: str) -> str | None:
    """The user's own label, in lower case. `end` and `stop` close a phase, and a device's status is none."""
    words = " ".join(without_status(label).casefold().split())
    return "" if words in ("end", "stop") else words or None


def read_phase_table(path: Path, chosen: Mapping[str, str]) -> Table:
    """The table in any file of phases but EDF+."""
    text = read_text(path)
    if text.lstrip().startswith("<"):
        return read_nsrr(path, text)
    table = read_domino(text, str(path))
    return read_named(path, _COLUMNS, [], chosen) if table is None else table


def table_phases(
    table: Table, clock: Clock, offset_s: float, naming: Naming
) -> tuple[pd.DataFrame | None, list[Note]]:
    """The phases, and notes. A device's markers may hold no phase at all."""
    if "bedtime" in table and "wake time" in table:
        return _diary(table, clock, offset_s), []
    if "start" not in table or "phase" not in table:
        raise InputError(
            f"{table.name} has neither the columns `start` and `phase` nor `bedtime` and `wake time`. Name "
            "them so, or under `columns` in study.csv."
        )
    labels = table.text("phase")
    names = {label: naming(label) for label in set(labels)}
    phases = np.array([names[label] for label in labels], dtype=object)
    bounded = "end" in table or "duration" in table
    used = np.array([bool(phase) if bounded else phase is not None for phase in phases], dtype=bool)
    others = [label for label in labels if label and names[label] is None]
    n_status = sum(not without_status(label) for label in others)
    counts = {
        "a device's status markers and key presses were not taken as phases": n_status,
        "rows that name no sleep stage were left out": len(others) - n_status,
    }
    notes = [
        Note(summary, f"{Path(table.name).name}: {count} row(s)")
        for summary, count in counts.items()
        if count
    ]
    if not any(phases):
        if others and n_status == len(others):
            return None, notes
        raise InputError(
            f"{table.name}: column {table.headers['phase']!r} names no phase. For sleep, use words such as "
            "Wake, N2, REM or sleep; numbers mean different stages in different systems."
        )
    table = table.take(used)
    if "end" in table:
        start_s, end_s = _spans(table, "start", "end", clock, offset_s)
    else:
        start_s = clock.place(clock.times(table, "start"), table.name, offset_s)
        end_s = np.full(len(table), np.nan)
    if "duration" in table and np.isnan(end_s).any():
        scale = _SECONDS_IN.get(name_key(table.units["duration"]), 1.0)
        end_s = np.where(np.isnan(end_s), start_s + table.numbers("duration") * scale, end_s)
    return _tidy(start_s, end_s, phases[used], clock, table.where), notes


def edf_phases(path: Path, clock: Clock, offset_s: float, naming: Naming) -> tuple[pd.DataFrame, list[Note]]:
    """The phases among EDF+ annotations, and notes. Free text may name the patient, so it makes no phase."""
    start, annotations = edf.read_annotations(path)
    rows = [
        (onset, duration, phase)
        for onset, duration, text in annotations
        if text and (phase := naming(text)) in ("wake", "sleep", "", *EXERCISE_PHASES)
    ]
    if not any(phase for _, _, phase in rows):
        raise InputError(f"{path} has no annotation that names a stage or phase. Export the scoring too.")
    onset_s, duration_s, phases = (np.array(column) for column in zip(*rows, strict=True))
    notes = []
    if start.kind == "elapsed" or not clock.known:
        notes.append(
            Note("the phases are taken to start with the PPG, since one of them has no start time", path.name)
        )
    else:
        onset_s = onset_s - clock.counting_from(start, onset_s.max(), str(path)).zero_s
    onset_s = onset_s - offset_s
    return _tidy(onset_s, onset_s + duration_s, phases, clock, lambda row: f"{path}, stage {row + 1}"), notes


def with_wake_between(sleep: pd.DataFrame, duration_s: float) -> pd.DataFrame:
    """Add `wake` wherever the recording is not in one of the ordered spans of `sleep`."""
    starts, ends = np.append(0.0, sleep["end_s"]), np.append(sleep["start_s"], duration_s)
    wake = pd.DataFrame({"start_s": starts, "end_s": ends, "phase": "wake"})[ends > starts]
    return pd.concat([sleep, wake]).sort_values("start_s", ignore_index=True)


def _diary(table: Table, clock: Clock, offset_s: float) -> pd.DataFrame:
    """A `sleep` span for each row, with `wake` between them."""
    if not len(table):
        raise InputError(f"{table.name} has no rows. Add the night's bedtime and wake time.")
    start_s, end_s = _spans(table, "bedtime", "wake time", clock, offset_s)
    if (bad := ~(end_s - start_s < 0.75 * DAY_S)).any():
        raise InputError(
            f"{table.where(int(bad.argmax()))}: this sleep lacks a time or lasts over 18 hours. Give both "
            "times, on the 24-hour clock."
        )
    sleep = _tidy(start_s, end_s, np.full(len(table), "sleep"), clock, table.where)
    return with_wake_between(sleep, clock.duration_s)


def _spans(
    table: Table, first: str, last: str, clock: Clock, offset_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """The seconds from the first PPG sample in the columns `first` and `last`."""
    starts = clock.times(table, first)
    near = starts.seconds[0] if starts.kind in ("local", "utc") else np.nan
    ends = table.times(last, date_order=clock.date_order, near=near)
    end_seconds = ends.seconds
    if ends.kind == "time-of-day" and starts.kind == "local":
        end_seconds = starts.seconds + (ends.seconds - starts.seconds) % DAY_S
    elif ends.kind != starts.kind and not np.isnan(ends.seconds).all():
        raise InputError(
            f"{table.name}: columns {table.headers[first]!r} and {table.headers[last]!r} hold different "
            "kinds of time. Write both the same way."
        )
    # Read in turn, starts and ends show where midnight and daylight saving fall.
    both: Times = replace(starts, seconds=np.column_stack([starts.seconds, end_seconds]).ravel())
    placed = clock.place(both, table.name, offset_s)
    return placed[::2], placed[1::2]


def _tidy(
    start_s: np.ndarray, end_s: np.ndarray, phases: np.ndarray, clock: Clock, where: Callable[[int], str]
) -> pd.DataFrame:
    """Order the rows, end the open ones, check them and join neighbours of one phase."""
    if (bad := ~np.isfinite(start_s) | (end_s < start_s)).any():
        raise InputError(f"{where(int(bad.argmax()))}: the start is missing or after the end. Correct it.")
    order = np.argsort(start_s, kind="stable")
    start_s, end_s, phases = start_s[order], end_s[order], phases[order]
    steps = np.diff(start_s)
    following = np.append(start_s[1:], max(clock.duration_s, start_s[-1]))
    # Rows that come every 30 s or so are epochs: where they stop, so does the scoring.
    if len(steps) >= 10 and np.median(steps) <= 60 and np.mean(abs(steps - np.median(steps)) < 0.01) > 0.9:
        following = np.minimum(np.append(start_s[1:], np.inf), start_s + np.median(steps))
    end_s = np.where(np.isnan(end_s), following, end_s)
    spans: list[list] = []
    for row, start, end, phase in zip(order, start_s, end_s, phases, strict=True):
        if not phase or end <= start:
            continue
        if spans and phase == spans[-1][2] and start <= spans[-1][1] + 1e-3:
            spans[-1][1] = max(spans[-1][1], end)
            continue
        if spans and start < spans[-1][1] - 1:
            raise InputError(f"{where(row)}: this phase starts before another has ended. Correct the times.")
        if spans:
            spans[-1][1] = min(spans[-1][1], start)
        spans.append([start, end, str(phase)])
    if not any(start < clock.duration_s and end > 0 for start, end, _ in spans):
        raise InputError(
            f"{where(order[0])}: no phase falls inside the PPG; the first starts {start_s[0] / 3600:+,.1f} h "
            "from its first sample. Check the clocks: `start`, `phases offset` and `date order` in study.csv."
        )
    return pd.DataFrame(spans, columns=["start_s", "end_s", "phase"])
