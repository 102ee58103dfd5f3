"""A study recording's pressures, placed on the PPG's axis and screened."""

import os

import numpy as np
import pandas as pd

from bpbench import InputError, Note, Reference
from bpbench.tables import Table, name_key
from bpbench_datasets.formats import cuff, finger_pressure
from bpbench_datasets.formats.clock import Clock, moment
from bpbench_datasets.formats.hypnogram import sleep_phase
from bpbench_datasets.formats.phases import Naming
from bpbench_datasets.study.sheet import REFERENCE_KEYS, YES_NO, Row

SBP_RANGE, DBP_RANGE, MIN_PULSE_PRESSURE = (50, 300), (20, 200), 10
MAX_BEAT_INTERVAL_S = 3.0
REPEAT_S = 60.0
# Devices time a beat at its upstroke. This far into the beat, a small lag either way stays inside its pulse.
BEAT_FRACTION = 0.3
# A cuff reading belongs to the PPG of this long before it, of which at least half must be there.
CUFF_INTERVAL_S = 30.0
FAR_LABEL_S = 300.0


def reference_clock(row: Row, clock: Clock) -> Clock:
    """The reference's clock. NOVA counts seconds from the time in its files' names, as its own PPG does."""
    start = finger_pressure.nova_start(row.reference) if finger_pressure.is_nova(row.reference) else None
    if start is None or not clock.known or start == finger_pressure.nova_start(row.ppg):
        return clock
    return clock.counting_from(moment(start), 0.0, str(row.reference))


def read_readings(row: Row, clock: Clock, naming: Naming) -> Reference:
    """The readings that pass the screen, whether or not they fall inside the PPG."""
    clock = reference_clock(row, clock)
    nova = finger_pressure.nova_files(row.reference)
    if "sbp" in nova:
        table = finger_pressure.read_nova(nova)
    else:
        table = cuff.read_pressures(row.reference, row.chosen(REFERENCE_KEYS))
    table = cuff.own_rows(table, row.subject, row.visit)
    if not len(table):
        raise InputError(f"{table.name} has no readings under its header. Export it again.")
    is_label = len(table) == 1 and clock.duration_s <= CUFF_INTERVAL_S
    notes: tuple[str | Note, ...] = table.notes
    if is_label:
        time_s, told = _label_time_s(table, clock, row.clock_offset_s)
        notes += told
    else:
        time_s = cuff.seconds_from_start(table, clock, row.clock_offset_s)
    readings = pd.DataFrame(
        {"time_s": time_s, **{c: cuff.pressures(table, c) for c in ("sbp", "dbp", "map") if c in table}}
    )
    readings.loc[cuff.flagged(table), "sbp"] = np.nan
    _check_columns(readings, table)
    if row.phases is None and (phases := _flags(table, naming)) is not None:
        readings["phase"] = phases
    readings = readings.sort_values("time_s", kind="stable", ignore_index=True)

    steps = readings["time_s"].diff()
    interval_s = steps[steps > 0].median()
    continuous = bool(interval_s < MAX_BEAT_INTERVAL_S)
    readings, dropped = _screen(readings, _physiocal(row, clock, table, time_s, readings), continuous)
    if continuous:
        if "marker" in table and "Physiocal" not in dropped:
            notes += finger_pressure.held_notes(readings)
        # The shorter of a beat's two intervals, since the other may span beats that were dropped.
        steps = readings["time_s"].diff()
        beat_s = np.fmin(np.fmin(steps, steps.shift(-1)), 1.5 * interval_s)
        readings["time_s"] += BEAT_FRACTION * beat_s
    elif clock.duration_s <= CUFF_INTERVAL_S:
        readings = _with_short_ppg(readings, clock.duration_s)
        if is_label and "start_s" in readings:
            # A subject's segments that name one label share one measurement.
            file = os.path.relpath(row.reference, row.sheet.parent).replace(os.sep, "/")
            readings["reading"] = f"{file}:{table.lines[0]}"
    return Reference(readings, continuous=continuous, dropped=dropped, notes=notes)


def _label_time_s(table: Table, clock: Clock, offset_s: float) -> tuple[np.ndarray, tuple[Note, ...]]:
    """The time of a short recording's only reading, and notes. One that misses the PPG becomes its end."""
    time_s = np.array([np.nan])
    comparable = clock.known or ("time" in table and clock.times(table, "time").kind == "elapsed")
    if cuff.has_times(table) and comparable:
        time_s = cuff.seconds_from_start(table, clock, offset_s)
    overlap_s = _overlap_s(time_s, clock.duration_s)
    notes: tuple[Note, ...] = ()
    if overlap_s[0] < -FAR_LABEL_S:
        summary = "a short recording's only reading was used, though its time is far from the PPG's"
        notes = (Note(summary, f"{time_s[0] / 60:+,.0f} min"),)
    return np.where(overlap_s >= CUFF_INTERVAL_S / 2, time_s, clock.duration_s), notes


def _overlap_s(time_s: np.ndarray, duration_s: float) -> np.ndarray:
    """How much of the PPG lies in each cuff reading's interval."""
    return np.minimum(time_s, duration_s) - np.maximum(time_s - CUFF_INTERVAL_S, 0)


def _with_short_ppg(readings: pd.DataFrame, duration_s: float) -> pd.DataFrame:
    """Give all of a PPG too short for a cuff reading's interval to the reading that covers most of it."""
    overlap_s = _overlap_s(readings["time_s"].to_numpy(), duration_s)
    owns = (overlap_s >= duration_s / 2) & (overlap_s < CUFF_INTERVAL_S / 2)
    if not owns.any():
        return readings
    return readings.assign(start_s=np.where(owns, 0.0, np.nan), end_s=np.where(owns, duration_s, np.nan))


def _physiocal(row: Row, clock: Clock, table: Table, row_s: np.ndarray, beats: pd.DataFrame) -> np.ndarray:
    """The beats during Physiocal: by the device's own flag, or else by its markers. `row_s` times `table`."""
    nova, beat_s = finger_pressure.nova_files(row.reference), beats["time_s"].to_numpy()
    shift_s = clock.zero_s + row.clock_offset_s
    if "physiocal" in nova:
        return finger_pressure.flagged(beat_s + shift_s, *finger_pressure.nova_physiocal(nova["physiocal"]))
    if "physiocal" in table and "active" in name_key(table.headers["physiocal"]):
        return finger_pressure.flagged(beat_s, row_s, table.numbers("physiocal"))
    if "markers" in nova:
        marker_s, markers = finger_pressure.nova_markers(nova["markers"])
        return finger_pressure.calibrating(beats, marker_s - shift_s, markers)
    if "marker" in table:
        return finger_pressure.calibrating(beats, row_s, table.text("marker"))
    return np.zeros(len(beats), dtype=bool)


def _check_columns(readings: pd.DataFrame, table: Table) -> None:
    """Refuse columns that look swapped. Vendors differ in their order, and a mix-up gives plausible numbers."""
    for low, high in (("dbp", "sbp"), ("dbp", "map"), ("map", "sbp")):
        if low in table and high in table:
            above = (readings[low] - readings[high]).dropna() > 0
            if above.sum() > max(1, len(above) / 2):
                raise InputError(
                    f"{table.name}: {low} (column {table.headers[low]!r}) is mostly above {high} (column "
                    f"{table.headers[high]!r}). Correct the header, or `columns` in study.csv."
                )


def _flags(table: Table, naming: Naming) -> list[str] | None:
    """Each row's phase, from a `phase` column or from wake flags."""
    column = next((column for column in ("phase", "wake") if column in table), None)
    if column is None:
        return None
    labels = table.text(column, missing=True)
    phases = {}
    for label in dict.fromkeys(labels):
        awake = YES_NO.get(name_key(label.removesuffix(".0"))) if column == "wake" else None
        if awake is not None:
            phase: str | None = "wake" if awake else "sleep"
        else:
            phase = naming(label) if column == "phase" else sleep_phase(label)
        if phase is None and finger_pressure.without_status(label):
            remedy = "1 for awake and 0 for asleep" if column == "wake" else "wake or sleep"
            raise InputError(
                f"{table.where(int((labels == label).argmax()), column)}: unknown value. Write {remedy}."
            )
        phases[label] = phase or ""
    return [phases[label] for label in labels] if any(phases.values()) else None


def _screen(
    readings: pd.DataFrame, physiocal: np.ndarray, continuous: bool
) -> tuple[pd.DataFrame, dict[str, int]]:
    """The sound readings, and the number dropped for each reason."""
    sbp, dbp = readings["sbp"], readings["dbp"]
    possible = sbp.between(*SBP_RANGE) & dbp.between(*DBP_RANGE) & (sbp - dbp >= MIN_PULSE_PRESSURE)
    faults = {
        "Physiocal": physiocal,
        "failed reading": sbp.isna() | dbp.isna(),
        "no time": readings["time_s"].isna(),
        "impossible pressure": ~possible,
    }
    keep, dropped = np.ones(len(readings), dtype=bool), {}
    for reason, faulty in faults.items():
        dropped[reason] = int((keep & faulty).sum())
        keep &= ~np.asarray(faulty)
    readings = readings[keep]
    # A cuff measures again when it doubts a reading, so the later one is kept.
    repeated = -readings["time_s"].diff(-1) < (1e-3 if continuous else REPEAT_S - 1e-3)
    dropped["repeated reading"] = int(repeated.sum())
    readings = readings[~repeated].reset_index(drop=True)
    if "map" in readings:
        sbp, dbp = readings["sbp"], readings["dbp"]
        readings["map"] = readings["map"].where(readings["map"].between(dbp, sbp), dbp + (sbp - dbp) / 3)
    return readings, {reason: count for reason, count in dropped.items() if count}
