"""A study's reference from an arterial or finger-pressure wave, screened and paired as for MIMIC."""

from dataclasses import replace

from bpbench import InputError, Reference, Signal
from bpbench.tables import name_key
from bpbench_datasets.formats import cuff, finger_pressure
from bpbench_datasets.formats.clock import Clock
from bpbench_datasets.formats.signal_columns import SignalColumns
from bpbench_datasets.formats.signal_files import has_signal, is_table, read_signal
from bpbench_datasets.formats.timed_signal import TimedSignal
from bpbench_datasets.study.readings import reference_clock
from bpbench_datasets.study.sheet import Row
from bpbench_datasets.study.signals import aligned, delayed, options_for

# A PPG pulse peaks up to about this long after its beat starts in the pressure wave.
PULSE_LAG_S = 0.5


def is_wave(row: Row) -> bool:
    """Whether the row's reference is a wave. A table that also has SBP and DBP columns is read for those."""
    if not is_table(row.reference) or "abp" in row.columns:
        return True
    options = options_for(row, row.reference)
    if "sbp" in row.columns:
        return False
    if not has_signal(row.reference, "abp", options):
        # For a device's export, the message that it lacks the wave lists the signals that it has.
        return SignalColumns(row.reference, options).export is not None
    columns = SignalColumns(row.reference, options)
    return columns.export is not None or not columns.names(
        {name: cuff.COLUMNS[name] for name in ("sbp", "dbp")}
    )


def wave_reference(row: Row, ppg: Signal, clock: Clock) -> Reference:
    """A reading for each sound beat of the wave."""
    from bpbench import arterial_reference  # Slow to import, and a cached run needs none.

    found = read_signal(row.reference, "abp", options_for(row, row.reference))
    if name_key(found.unit) not in ("", "mmhg"):
        raise InputError(
            f"{row.reference}: the pressure wave is in {found.unit!r}, not mmHg. Export it calibrated in mmHg."
        )
    clock = reference_clock(row, clock)
    wave = _on_ppg_axis(row, found, clock)
    try:
        reference = arterial_reference(ppg=ppg, abp=wave)
    except InputError as error:
        raise InputError(
            f"{row.reference}: {error}. Check that it is a wave in mmHg, and the clocks."
        ) from None
    reference = replace(reference, notes=(*found.notes, *reference.notes))
    if flags := finger_pressure.nova_files(row.reference).get("physiocal"):
        flag_s, active = finger_pressure.nova_physiocal(flags)
        time_s = reference.readings["time_s"].to_numpy() + clock.zero_s + row.clock_offset_s
        held = finger_pressure.flagged(time_s, flag_s, active)
        held |= finger_pressure.flagged(time_s - PULSE_LAG_S, flag_s, active)
        dropped = {**reference.dropped, "Physiocal": int(held.sum())} if held.any() else reference.dropped
        return replace(reference, readings=reference.readings[~held].reset_index(drop=True), dropped=dropped)
    return reference


def _on_ppg_axis(row: Row, found: TimedSignal, clock: Clock) -> Signal:
    if row.reference == row.ppg:
        return delayed(found.signal, -row.clock_offset_s)
    # A wave with no times of its own borrows the PPG's rate, which only equal lengths bear out.
    if not found.has_rate and abs(found.signal.duration_s / clock.duration_s - 1) > 0.02:
        raise InputError(
            f"{row.reference} states no rate, and at the PPG's it would last {found.signal.duration_s:,.0f} s, "
            f"not {clock.duration_s:,.0f} s. Add a time column."
        )
    return aligned(found, clock, row.reference, row.clock_offset_s)
