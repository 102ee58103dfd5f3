"""The `simulated` dataset: a seeded cohort that needs no files. Signals are made as they are read."""

from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from bpbench import InputError, Recording, Reference, Signal
from bpbench_datasets.simulation import pulse

FS = 125
READING_EVERY_S = 120
READING_S = 20

Spans = tuple[tuple[int, int], ...]


def load(
    path: Path | None = None,
    *,
    subjects: int = 60,
    readings: int = 8,
    link: bool = True,
    continuous: bool = False,
    duration_s: int = 300,
    seed: int = 0,
) -> Iterator[Recording]:
    """One recording for each subject, awake for its first half and asleep for its second.

    It has `readings` cuff readings two minutes apart, each with 20 s of PPG and a gap in between; or, with
    `continuous`, `duration_s` of PPG and the pressure of every beat. Without `link`, neither the pulse nor
    the demographics say anything about pressure, though they still tell one person from another.
    """
    for name, value, least, most in (
        ("subjects", subjects, 1, 100_000),
        ("readings", readings, 1, 1000),
        ("duration_s", duration_s, 20, 7 * 86_400),
        ("seed", seed, 0, 2**32 - 1),
    ):
        if not least <= value <= most:
            raise InputError(f"dataset simulated: {name} is {value}. Give {least} to {most}.")
    if continuous:
        spans: Spans = ((0, duration_s),)
    else:
        spans = tuple((k * READING_EVERY_S, k * READING_EVERY_S + READING_S) for k in range(readings))
    for number in range(1, subjects + 1):
        who = pulse.person(seed, number, link=link)
        name = f"sim-{number:03d}"
        yield Recording(
            name,
            name,
            Signal(float(FS), spans[-1][1] * FS, partial(_read, who, spans)),
            partial(_reference, who, spans, continuous),
            demographics=who.demographics,
            simulated=True,
        )


def _bedtime_s(spans: Spans) -> float:
    """When sleep starts: half way, and never during a cuff reading."""
    return spans[0][1] / 2 if len(spans) == 1 else spans[(len(spans) + 1) // 2][0] - READING_S


@lru_cache(maxsize=4)
def _beats(who: pulse.Person, spans: Spans) -> list[pulse.Beats]:
    time_s = np.arange(READING_S / 2, spans[-1][1], READING_EVERY_S / 4)
    course = pulse.daily_course(who, time_s, time_s > _bedtime_s(spans))
    return [pulse.heartbeats(who, course, *span) for span in spans]


def _read(who: pulse.Person, spans: Spans, start: int, stop: int) -> np.ndarray:
    values = np.full(max(min(stop, spans[-1][1] * FS) - start, 0), np.nan)
    for (start_s, end_s), beats in zip(spans, _beats(who, spans), strict=True):
        first, last = max(start, start_s * FS), min(stop, end_s * FS)
        if first < last:
            values[first - start : last - start] = pulse.ppg(beats, first, last, FS)
    return values


def _reference(who: pulse.Person, spans: Spans, continuous: bool) -> Reference:
    runs, duration_s, bedtime_s = _beats(who, spans), float(spans[-1][1]), _bedtime_s(spans)
    if continuous:
        beats = runs[0]
        peak_s = beats.onset_s + beats.parameters[1]
        readings = pd.DataFrame({"time_s": peak_s.round(3), "sbp": beats.sbp, "dbp": beats.dbp})
        readings = readings[(beats.onset_s >= 0) & (peak_s < duration_s - 1)].reset_index(drop=True)
    else:
        rows = [(span[1], *span, *pulse.cuff(beats, *span)) for span, beats in zip(spans, runs, strict=True)]
        readings = pd.DataFrame(rows, columns=["time_s", "start_s", "end_s", "sbp", "dbp"], dtype=float)
    phases = pd.DataFrame(
        {"start_s": [0.0, bedtime_s], "end_s": [bedtime_s, duration_s], "phase": ["wake", "sleep"]}
    )
    return Reference(readings.round({"sbp": 1, "dbp": 1}), continuous=continuous, phases=phases)
