"""What a dataset yields, and the part of it that an extractor may see."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, NamedTuple, overload

import numpy as np
import pandas as pd

from bpbench.data.signals import Segments, Signal

Identity = Literal["stated", "inferred", "assumed", "unknown"]
LazySignal = Signal | Segments | Callable[[], Signal | Segments]


@overload
def loaded(value: LazySignal) -> Signal | Segments: ...
@overload
def loaded(value: "Reference | Callable[[], Reference]") -> "Reference": ...
def loaded(value: Any) -> Any:
    """The value of a field that may be lazy."""
    return value() if callable(value) else value


@dataclass(frozen=True)
class Demographics:
    """What is known of a person. A field is None where it is not known.

    Parameters
    ----------
    age : float, optional
        In years.
    sex : {"F", "M"}, optional
    height_cm, weight_kg : float, optional

    Examples
    --------
    >>> Demographics(age=52, sex="F", height_cm=200, weight_kg=80).bmi
    20.0
    """

    age: float | None = None
    sex: Literal["F", "M"] | None = None
    height_cm: float | None = None
    weight_kg: float | None = None

    @property
    def bmi(self) -> float | None:
        """The body mass index in kg/m^2."""
        if not self.height_cm or not self.weight_kg:
            return None
        return self.weight_kg / (self.height_cm / 100) ** 2


@dataclass(frozen=True)
class Note:
    """A remark on a recording. A run shows those with the same summary as one line.

    Parameters
    ----------
    summary : str
        What was found, in words that are the same for every recording.
    detail : str
        This recording's own figures.

    Examples
    --------
    >>> print(Note("the PPG is clipped", "12 of 80 beats"))
    the PPG is clipped (12 of 80 beats)
    """

    summary: str
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.summary} ({self.detail})" if self.detail else self.summary


@dataclass(frozen=True, eq=False)
class Reference:
    """A recording's screened pressures and its phases. All times are seconds from the first PPG sample.

    Parameters
    ----------
    readings : DataFrame
        The columns are `time_s`, and `sbp` and `dbp` in mmHg. It may also have:

        - `map`; where it is missing, dbp + (sbp - dbp) / 3 stands in;
        - `start_s` and `end_s`, the PPG that a cuff reading belongs to; by default, the 30 s before `time_s`;
        - `reading`, a name that the rows of a subject share when they share the measurement;
        - `phase`, which overrides `phases`.

        For `Segments`, a row labels one segment: the one numbered in the column `segment`, or else the one
        at the row's position. `time_s` is then optional, and is the time at which the segment starts.
    continuous : bool
        Whether each row is a heartbeat. `time_s` then falls inside the PPG pulse of that same beat.
    phases : DataFrame, optional
        The columns are `start_s`, `end_s` and `phase`.
    start : datetime, optional
        The clock time of the first PPG sample. It orders a subject's recordings, and is never shown.
    dropped : mapping
        The number of readings that were screened out, by reason.
    notes : tuple of str or Note
        What the user should know about this recording.

    Examples
    --------
    >>> Reference(pd.DataFrame({"time_s": [60, 120], "sbp": [121, 118], "dbp": [80, 77]})).continuous
    False
    """

    readings: pd.DataFrame
    _: KW_ONLY
    continuous: bool = False
    phases: pd.DataFrame | None = None
    start: datetime | None = None
    dropped: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str | Note, ...] = ()


@dataclass(frozen=True, eq=False)
class Recording:
    """One subject's PPG with its reference.

    A signal or the reference may be a function of no arguments, which is called when needed and perhaps in
    another process. If it raises `InputError`, the recording is skipped with that message.

    Parameters
    ----------
    name : str
        Unique in its dataset.
    subject : str
        Whose it is.
    ppg : Signal, Segments or callable
    reference : Reference or callable
    demographics : Demographics
    channels : mapping of str to Signal, Segments or callable
        Signals that start with the PPG, such as "ecg", cut as it is. One is read only if a method asks for
        it. If it then raises `InputError`, that method abstains on this recording.
    acceleration : Signal or callable, optional
        Short for the channel "acceleration", which has three columns in g.
    identity : {"stated", "inferred", "assumed", "unknown"}
        How `subject` is known.
    population : str
        Whose people it is from, where its dataset has several `populations` or declares none.
    person : str, optional
        The subject's id in that population, without padding. Datasets that both give it are joined by it.
    simulated : bool
    files : tuple of Path
        Every file that it depends on. While they are unchanged, it is not read again.

    Examples
    --------
    >>> readings = pd.DataFrame({"time_s": [60], "sbp": [121], "dbp": [80]})
    >>> ppg, ecg = Signal.of(np.zeros(7500), 125), Signal.of(np.zeros(30000), 500)
    >>> list(Recording("night-1", "s01", ppg, Reference(readings), channels={"ecg": ecg}).channels)
    ['ecg']
    """

    name: str
    subject: str
    ppg: LazySignal
    reference: Reference | Callable[[], Reference]
    _: KW_ONLY
    demographics: Demographics = Demographics()
    channels: Mapping[str, LazySignal] = field(default_factory=dict)
    acceleration: Signal | Callable[[], Signal] | None = None
    identity: Identity = "stated"
    population: str = ""
    person: str | None = None
    simulated: bool = False
    files: tuple[Path, ...] = ()


def channels_of(recording: Recording) -> dict[str, LazySignal]:
    """A recording's channels, in whichever field it gave them."""
    short = {} if recording.acceleration is None else {"acceleration": recording.acceleration}
    return {**recording.channels, **short}


@dataclass(frozen=True)
class Skipped:
    """A recording that cannot be used.

    Parameters
    ----------
    name : str
    reason : str
        What was found, and what to do.

    Examples
    --------
    >>> Skipped("night-2", "it has no PPG channel").name
    'night-2'
    """

    name: str
    reason: str


class Channel(NamedTuple):
    """The values of a channel, and their rate in Hz."""

    values: np.ndarray
    fs: float


@dataclass(frozen=True, eq=False)
class Signals:
    """What an extractor sees: raw signals that start together, with no reference and no identity.

    A field that the extractor does not list among its `inputs` is empty.

    Parameters
    ----------
    ppg : ndarray
        With NaN in gaps.
    fs : float
        Its rate in Hz.
    demographics : Demographics
    channels : mapping
        For each channel's name, its `values` and their rate `fs` in Hz.
    acceleration : ndarray, optional
        The values of the channel "acceleration": three columns in g.
    acceleration_fs : float, optional
        Their rate in Hz.

    Examples
    --------
    >>> signals = Signals(np.zeros(1250), 125.0)
    >>> len(signals.ppg) / signals.fs, dict(signals.channels)
    (10.0, {})
    """

    ppg: np.ndarray
    fs: float
    _: KW_ONLY
    demographics: Demographics = Demographics()
    channels: Mapping[str, Channel] = field(default_factory=dict)
    acceleration: np.ndarray | None = None
    acceleration_fs: float | None = None
