"""The reader that `psg`, `ambulatory` and `exercise` share: from study.csv to recordings."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from bpbench import Note, Recording, Reference, Signal
from bpbench.tables import DateOrder
from bpbench_datasets.formats import edf, phases
from bpbench_datasets.formats.clock import Clock
from bpbench_datasets.formats.cuff import own_rows
from bpbench_datasets.formats.finger_pressure import nova_files
from bpbench_datasets.formats.phases import Naming
from bpbench_datasets.formats.signal_files import files_of, refuse_unread
from bpbench_datasets.formats.timed_signal import TimedSignal
from bpbench_datasets.polarity import polarity_notes
from bpbench_datasets.study import signals
from bpbench_datasets.study.actigraphy import RULE, phases_from_movement
from bpbench_datasets.study.pressure_wave import is_wave, wave_reference
from bpbench_datasets.study.readings import read_readings, reference_clock
from bpbench_datasets.study.sheet import PHASES_KEYS, Row, read_sheet


def load_study(
    path: Path,
    naming: Naming,
    channel: str | None,
    date_order: DateOrder | None,
    time_zone: str | None,
    invert: bool,
    *,
    actigraphy: bool = False,
) -> list[Recording]:
    """The study's recordings. `naming` turns labels into phases; `actigraphy` stands in for absent phases."""
    defaults = {
        "channel": channel or "",
        "date order": date_order or "",
        "time zone": time_zone or "",
        "invert": "yes" if invert else "",
    }
    return [_recording(row, naming, actigraphy) for row in read_sheet(Path(path), defaults)]


def _recording(row: Row, naming: Naming, actigraphy: bool) -> Recording:
    channels = signals.channels_of(row)
    acceleration = channels.pop("acceleration", None)
    files = (
        *(row.sheet, *files_of(row.ppg), row.acceleration),
        *(*files_of(row.reference), *nova_files(row.reference).values(), row.phases),
    )
    return Recording(
        row.name,
        row.subject,
        partial(_ppg, row),
        partial(_reference, row, naming, acceleration if actigraphy else None),
        demographics=row.demographics,
        channels=channels,
        acceleration=acceleration,
        simulated=row.simulated,
        files=tuple(dict.fromkeys(file for file in files if file)),
    )


def _ppg(row: Row) -> Signal:
    return signals.read_ppg(row).signal


def _reference(row: Row, naming: Naming, movement: Callable[[], Signal] | None) -> Reference:
    """The row's readings and phases. `movement` gives the acceleration that stands in for absent phases."""
    ppg = signals.read_ppg(row)
    clock = signals.clock_of(row, ppg)
    reference = wave_reference(row, ppg.signal, clock) if is_wave(row) else read_readings(row, clock, naming)
    spans = None
    notes: list[str | Note] = [*polarity_notes(ppg.signal, row.invert, "`invert` to yes in study.csv")]
    if row.phases:
        spans, told = _phases(row, row.phases, ppg, clock, naming)
        notes += told
    elif "phase" not in reference.readings:
        spans = phases_from_movement(movement(), clock.duration_s) if movement else None
        tried = ", and the acceleration shows no clear night" if movement else ""
        notes.append(f"No phases: study.csv names no `phases` file{tried}." if spans is None else RULE)
    return replace(
        reference,
        phases=spans,
        start=clock.started,
        notes=tuple(dict.fromkeys([*row.notes, *ppg.notes, *reference.notes, *clock.notes(), *notes])),
    )


def _phases(
    row: Row, path: Path, ppg: TimedSignal, clock: Clock, naming: Naming
) -> tuple[pd.DataFrame | None, Sequence[str | Note]]:
    offset_s = row.phases_offset_s
    if edf.is_edf(path):
        # Scoring shares its recording's header time, whether or not `start` has to correct that.
        own = replace(clock, start=ppg.start) if edf.is_edf(row.ppg) else clock
        return phases.edf_phases(path, own, offset_s, naming)
    refuse_unread(path)
    if path in (row.reference, nova_files(row.reference).get("markers")):
        clock, offset_s = reference_clock(row, clock), row.clock_offset_s
    table = own_rows(phases.read_phase_table(path, row.chosen(PHASES_KEYS)), row.subject, row.visit)
    spans, notes = phases.table_phases(table, clock, offset_s, naming)
    return spans, [*table.notes, *notes]
