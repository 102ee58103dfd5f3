"""Reference pressures for a PPG, from the arterial wave recorded with it."""

from collections import Counter

import numpy as np

from bpbench.data.arterial.continuous import paired_beats
from bpbench.data.arterial.segments import labelled_segments
from bpbench.data.recording import Note, Reference
from bpbench.data.signals import Segments, Signal
from bpbench.errors import InputError

RATES_HZ = (20.0, 10_000.0)
MIN_BEATS = 10
LONG_SEGMENT_S = 60.0
DECIMALS = {"sbp": 2, "dbp": 2, "map": 2}
LAG_IN_DOUBT = "the PPG's lag is in doubt for some beats, which may carry the pressure of a neighbouring beat"
LONG_SEGMENTS = "segments last over a minute, and each has one label: the mean of all its beats"


def arterial_reference(ppg: Signal | Segments, abp: Signal | Segments) -> Reference:
    """The screened pressures of an arterial wave, as the reference of the PPG that was recorded with it.

    Beats are dropped, and counted, where the line is flushed, flat, clipped, damped or noisy.

    Parameters
    ----------
    ppg : Signal or Segments
        With systole pointing upwards.
    abp : Signal or Segments
        The pressure in mmHg, of the same kind as `ppg`, from an arterial line or a finger cuff. The two start
        together, and may differ in rate (20 Hz to 10 kHz).

    Returns
    -------
    Reference
        For a `Signal`, a reading for each sound beat, timed at the peak of that same beat's pulse in the PPG.
        For `Segments`, a reading for each usable segment: its number `segment`, and the mean of its sound beats.

    Raises
    ------
    InputError
        If fewer than 10 beats, or no segments, are usable. The message counts what was dropped.

    Examples
    --------
    >>> pulse = np.interp(np.arange(60 * 125) % 100, [0, 15, 100], [0, 1, 0])  # a minute at 125 Hz
    >>> ppg, abp = np.roll(pulse, 30), 80 + 40 * pulse
    >>> beats = arterial_reference(Signal.of(ppg, 125), Signal.of(abp, 125))
    >>> beats.continuous, beats.readings[["sbp", "dbp"]].mean().round().tolist()
    (True, [120.0, 80.0])
    >>> cut = [Segments.of(wave.reshape(6, 1250), 125) for wave in (ppg, abp)]
    >>> arterial_reference(*cut).readings["segment"].tolist()
    [0, 1, 2, 3, 4, 5]
    """
    for name, signal in (("arterial pressure", abp), ("PPG", ppg)):
        if not RATES_HZ[0] <= signal.fs <= RATES_HZ[1]:
            raise InputError(f"the {name} is sampled at {signal.fs:g} Hz, outside 20 Hz to 10 kHz")
    if isinstance(ppg, Signal) and isinstance(abp, Signal):
        return _of_signal(ppg, abp)
    if isinstance(ppg, Segments) and isinstance(abp, Segments):
        return _of_segments(ppg, abp)
    raise InputError("the PPG and the arterial pressure must both be a Signal, or both be Segments")


def _of_signal(ppg: Signal, abp: Signal) -> Reference:
    beats, dropped = paired_beats(ppg, abp)
    if len(beats) < MIN_BEATS:
        why = _counted(dropped) or "the arterial line shows almost no pulses"
        raise InputError(Note(f"fewer than {MIN_BEATS} usable beats", why))
    n_doubts = int(beats.pop("doubt").sum())
    notes = (Note(LAG_IN_DOUBT, f"{n_doubts:,} of {len(beats):,} beats"),) if n_doubts else ()
    return Reference(beats.round(DECIMALS), continuous=True, dropped=_by_count(dropped), notes=notes)


def _of_segments(ppg: Segments, abp: Segments) -> Reference:
    if len(ppg) != len(abp) or not len(ppg):
        raise InputError(f"there are {len(ppg):,} segments of PPG and {len(abp):,} of arterial pressure")
    ppg_s, abp_s = ppg.lengths / ppg.fs, abp.lengths / abp.fs
    unequal = np.abs(ppg_s - abp_s) > 1.5 / min(ppg.fs, abp.fs)
    if unequal.any():
        at = int(unequal.argmax())
        raise InputError(
            f"segment {at} has {ppg_s[at]:g} s of PPG and {abp_s[at]:g} s of arterial pressure. Cut them alike"
        )
    labels, dropped = labelled_segments(abp)
    if labels.empty:
        raise InputError(Note("no segment has a usable arterial wave", _counted(dropped)))
    is_long = np.median(abp_s) > LONG_SEGMENT_S
    notes = (Note(LONG_SEGMENTS, f"{np.median(abp_s):g} s"),) if is_long else ()
    return Reference(labels.round(DECIMALS), dropped=_by_count(dropped), notes=notes)


def _by_count(dropped: Counter[str]) -> dict[str, int]:
    return {reason: count for reason, count in dropped.most_common() if count}


def _counted(dropped: Counter[str]) -> str:
    return ", ".join(f"{reason}: {count:,}" for reason, count in _by_count(dropped).items())
