"""Small made-up recordings and tables. They exercise a plugin, and say nothing of its accuracy."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bpbench.data.context import Context
from bpbench.data.raw import RawSignals
from bpbench.data.recording import Demographics
from bpbench.data.signals import Signal
from bpbench.data.windows import Windows
from bpbench.method_file import WindowSettings
from bpbench.methods.features import extract_recording
from bpbench.methods.resolved import ConfiguredPlugin
from bpbench.plugin import NOT_CHANNELS, Extractor

PERSON = Demographics(age=52.0, sex="F", height_cm=168.0, weight_kg=70.0)
_ACCELERATION_FS = 32.0
_PEOPLE = (Demographics(age=31.0, sex="M", height_cm=183.0, weight_kg=91.0), PERSON)
_N_TRAINING, _N_TEST, _N_ROWS = 10, 4, 24


@dataclass(frozen=True, eq=False)
class Specimen:
    """A recording, with the start and stop of each interval in seconds."""

    ppg: np.ndarray
    fs: float
    intervals_s: np.ndarray
    acceleration: np.ndarray
    demographics: Demographics

    def with_gap(self, start_s: float, end_s: float) -> Self:
        ppg, acceleration = self.ppg.copy(), self.acceleration.copy()
        for values, fs in ((ppg, self.fs), (acceleration, _ACCELERATION_FS)):
            values[round(start_s * fs) : round(end_s * fs)] = np.nan
        return replace(self, ppg=ppg, acceleration=acceleration)

    def job(self, inputs: Collection[str]) -> tuple[RawSignals, np.ndarray]:
        """Its signals and intervals. A spike for each beat stands in for any channel that is not acceleration."""
        spikes = np.gradient(np.gradient(self.ppg)) if len(self.ppg) > 1 else self.ppg
        channels = {name: Signal.of(spikes, self.fs) for name in inputs if name not in NOT_CHANNELS}
        channels["acceleration"] = Signal.of(self.acceleration, _ACCELERATION_FS)
        raw = RawSignals(Signal.of(self.ppg, self.fs), self.fs, channels, self.demographics)
        return raw, np.round(self.intervals_s * self.fs).astype(np.int64)

    def measured(self, extractor: Extractor, settings: dict[str, Any]) -> pd.DataFrame:
        """Its features, exactly as a run would get them."""
        part = ConfiguredPlugin(extractor, settings, False, "", extractor.name)
        entry = extract_recording(part, self.job(extractor.inputs))
        return pd.DataFrame(entry.arrays["values"], columns=entry.facts["columns"])


def pulse(seconds: float, *intervals_s: tuple[float, float], fs: float = 125.0, person: int = 0) -> Specimen:
    """A clean PPG with a notch, and a rate that varies. With no intervals, the whole of it is one."""
    random = np.random.default_rng(person)
    n_beats = round(2 * seconds) + 3
    beat_s = 0.9 - 0.15 * person + 0.04 * np.sin(np.arange(n_beats) * 1.3) + random.normal(0, 0.015, n_beats)
    time_s = np.arange(round(seconds * fs)) / fs
    cycle = np.interp(time_s, np.cumsum(beat_s) - beat_s[0] - 0.6, np.arange(n_beats)) % 1
    waves = ((1.0, 0.2, 0.09), (0.45, 0.33, 0.1), (0.45 - 0.1 * person, 0.56, 0.14))  # height, place, width
    shape = sum(height * np.exp(-(((cycle - place) / width) ** 2)) for height, place, width in waves)
    ppg = (1 + 2 * person) * (2 + shape + 0.03 * np.sin(1.5 * time_s) + random.normal(0, 0.001, len(time_s)))
    acceleration = random.normal([0, 0, 1], 0.02, (round(seconds * _ACCELERATION_FS), 3))
    return Specimen(ppg, fs, np.array(intervals_s or [(0, seconds)]), acceleration, _PEOPLE[person - 1])


@dataclass(frozen=True, eq=False)
class Rows:
    """The samples of several recordings, as an estimator gets them. `X` follows `sbp` loosely."""

    X: pd.DataFrame
    sbp: np.ndarray
    recording: np.ndarray
    time_s: np.ndarray
    windows: Windows | None = None

    @property
    def training(self) -> np.ndarray:
        return np.flatnonzero(self.recording < _N_TRAINING)

    @property
    def test(self) -> np.ndarray:
        return np.flatnonzero(self.recording >= _N_TRAINING)

    def target(self, classify: bool) -> np.ndarray:
        sbp = self.sbp[self.training]
        return (sbp > np.median(sbp)).astype(int) if classify else sbp

    def context(self, rows: np.ndarray, classify: bool, phased: bool) -> Context:
        phase = np.where(_asleep(self.time_s[rows]), "sleep", "wake") if phased else np.full(len(rows), "")
        return Context(
            recording=self.recording[rows],
            time_s=self.time_s[rows],
            phase=phase,
            classify=classify,
            seed=7,
            dataset=np.zeros(len(rows), dtype=int),
            windows=None if self.windows is None else self.windows.take(rows),
        )

    def training_context(self, classify: bool, phased: bool) -> Context:
        sbp = self.sbp[self.training]
        return replace(
            self.context(self.training, classify, phased),
            references=pd.DataFrame({"sbp": sbp, "dbp": 0.6 * sbp, "map": 2.2 / 3 * sbp}),
            groups=self.recording[self.training],
            subject=self.recording[self.training],
            validation=np.zeros(len(sbp), dtype=bool),
        )

    def with_windows(self, settings: WindowSettings) -> Self:
        """With waves whose rate follows `sbp`. They are at most 2 s long, so that a network is quick to check."""
        time_s = np.arange(min(settings.n_points, round(2 * settings.rate_hz))) / settings.rate_hz
        waves = np.sin(2 * np.pi * self.sbp[:, None, None] / 100 * time_s).repeat(
            len(settings.channels), axis=1
        )
        return replace(self, windows=Windows.of(waves, settings.rate_hz, settings.channels))

    def damaged(self) -> Self:
        """With scattered NaN, one column that is constant and one that is empty."""
        X = self.X.mask(np.random.default_rng(1).random(self.X.shape) < 0.05)
        return replace(self, X=X.assign(**{"specimen.constant": 1.0, "specimen.empty": np.nan}))


def feature_rows(examples: pd.DataFrame | None = None) -> Rows:
    """Positive, finite features; or, given `examples`, rows drawn from those."""
    random = np.random.default_rng(0)
    recording = np.repeat(np.arange(_N_TRAINING + _N_TEST), _N_ROWS)
    time_s = np.tile(5.0 * np.arange(_N_ROWS), _N_TRAINING + _N_TEST)
    level, dip = random.uniform([105, 5], [160, 20], (_N_TRAINING + _N_TEST, 2))[recording].T
    sbp = level - dip * _asleep(time_s) + random.normal(0, 4, len(recording))
    noisy = sbp[:, None] + random.normal(0, [4, 8, 12, 40], (len(sbp), 4))
    if examples is None:
        X = pd.DataFrame(np.exp(noisy / 100), columns=[f"specimen.{name}" for name in "abcd"])
    else:
        rank = noisy[:, 0].argsort().argsort()
        X = examples.iloc[rank * len(examples) // len(rank)].reset_index(drop=True)
    return Rows(X, sbp, recording, time_s)


def _asleep(time_s: np.ndarray) -> np.ndarray:
    return time_s >= 5.0 * _N_ROWS / 2


def sample_table() -> pd.DataFrame:
    """What a protocol gets: 3 datasets of 10 subjects, each with 2 recordings of 3 readings of 2 windows.

    In each dataset, two subjects share a signal, and so a group.
    """
    rows = [
        {
            "sample": f"{dataset}/s{subject}-{visit}:{start_s}-{start_s + 10}",
            "dataset": dataset,
            "subject": f"{dataset}/s{subject}",
            "group": f"{dataset}/s{max(subject, 1)}",
            "recording": f"{dataset}/s{subject}-{visit}",
            "phase": "wake" if start_s < 600 else "sleep",
            "start_s": float(start_s),
            "end_s": start_s + 10.0,
            "offset_s": 86_400.0 * visit,
        }
        for dataset in ("first", "second", "third")
        for subject in range(10)
        for visit in range(2)
        for start_s in (0, 10, 600, 610, 1200, 1210)
    ]
    table = pd.DataFrame(rows)
    table.insert(5, "reading", np.arange(len(table)) // 2)
    return table.astype(dict.fromkeys(("dataset", "subject", "group", "recording", "phase"), "category"))
