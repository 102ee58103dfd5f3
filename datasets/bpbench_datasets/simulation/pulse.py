"""Simulate a person, their heartbeats, and the PPG that those make.

A pulse is the sum of a systolic wave, a reflected wave, a diastolic wave and a slow run-off. As pressure
rises, the reflection grows and the diastolic wave comes sooner. But the pulse shows a pressure that is off
by an amount of the person's own, and carries their signature. So a model that was trained on the person does
well, and any other keeps an error of several mmHg, as on real data.
"""

from dataclasses import dataclass

import numpy as np

from bpbench import Demographics

Key = tuple[int, ...]

ADC_ZERO, ADC_MAX = 8192, 16383
NOISE_BLOCK = 4096
DRIFT_S = 40.0


def stream(*key: int) -> np.random.RandomState:
    """Random numbers for one key. Unlike a Generator's, they are the same in every version of NumPy."""
    # Seeds that differ only by trailing zeros give one stream, so the length is part of the seed.
    return np.random.RandomState(np.random.PCG64([len(key), *key]))


@dataclass(frozen=True)
class Person:
    """An invented person.

    `sbp`, `dbp` and `heart_rate` are those at rest and awake; sleep lowers them by the share `dip`.
    `shown_sbp` and `shown_dbp` are the resting pressures that the pulse suggests. Without `link` they are a
    stranger's, and nothing that can be observed follows the person's own.
    """

    key: Key
    link: bool
    demographics: Demographics
    sbp: float
    dbp: float
    heart_rate: float
    dip: float
    shown_sbp: float
    shown_dbp: float
    signature: tuple[float, ...]


def person(*key: int, link: bool = True) -> Person:
    """The person with this key, whoever else is in the cohort."""
    random = stream(*key, 0)
    age, male = int(random.randint(20, 80)), bool(random.randint(2))
    height_cm = round(random.normal(177 if male else 164, 7))
    bmi = float(np.clip(random.normal(25.5, 3.5), 17, 40))

    def pressures(expected_sbp: float) -> tuple[float, float]:
        sbp = float(np.clip(random.normal(expected_sbp, 15), 95, 185))
        return sbp, float(np.clip(random.normal(77 + 0.45 * (sbp - 126), 5), 55, sbp - 30))

    shown = pressures(124 + 0.4 * (age - 50) + 0.9 * (bmi - 25.5) + (4 if male else 0))
    stranger = pressures(126)
    sbp, dbp = shown if link else stranger
    return Person(
        key,
        link,
        Demographics(age, "M" if male else "F", height_cm, round(bmi * (height_cm / 100) ** 2)),
        sbp,
        dbp,
        heart_rate=float(np.clip(random.normal(70 + 0.2 * (shown[1] - 77), 7), 55, 95)),
        dip=float(np.clip(random.normal(0.11, 0.055), -0.03, 0.22)),
        shown_sbp=shown[0] + random.normal(0, 7),
        shown_dbp=shown[1] + random.normal(0, 4),
        signature=tuple(np.clip(random.normal(size=8), -2.5, 2.5).tolist()),
    )


@dataclass(frozen=True, eq=False)
class Course:
    """How a person departs from rest, at the times `time_s` and in straight lines between them.

    `sbp` and `dbp` are in mmHg, `heart_rate` in beats a minute, and `motion` is the share of beats spoilt.
    """

    time_s: np.ndarray
    sbp: np.ndarray
    dbp: np.ndarray
    heart_rate: np.ndarray
    motion: np.ndarray


def daily_course(who: Person, time_s: np.ndarray, asleep: np.ndarray) -> Course:
    """Pressure that wanders from one time to the next, and dips in sleep."""
    common, diastolic, rate = stream(*who.key, 1).normal(size=(len(time_s), 3)).T
    fall = who.dip * asleep
    return Course(
        time_s,
        sbp=5.5 * common - fall * who.sbp,
        dbp=3 * common + 2 * diastolic - 1.1 * fall * who.dbp,
        heart_rate=1.5 * common + 2.5 * rate - (0.04 * asleep + 0.6 * fall) * who.heart_rate,
        motion=np.where(asleep, 0.01, 0.04) if who.link else np.full(len(time_s), 0.025),
    )


@dataclass(frozen=True, eq=False)
class Beats:
    """A run of heartbeats, one value each. `parameters` has a row for each that `_pulse` takes."""

    key: Key
    onset_s: np.ndarray
    sbp: np.ndarray
    dbp: np.ndarray
    parameters: np.ndarray
    artefact: np.ndarray
    breath_hz: float


def heartbeats(who: Person, course: Course, start_s: float, end_s: float) -> Beats:
    """The beats from a little before `start_s` to a little after `end_s`."""
    key = (*who.key, 2, round(start_s))
    random = stream(*key)
    own = who.signature
    breath_hz = 0.25 + 0.025 * own[7]

    def drift(time_s: np.ndarray, sd: float) -> np.ndarray:
        knots = np.arange(start_s - DRIFT_S, end_s + 2 * DRIFT_S, DRIFT_S)
        return np.interp(time_s, knots, random.normal(0, sd, len(knots)))

    coupling = 1.0 if who.link else 0.0  # How much of a change in pressure shows in the pulse.
    grid = np.arange(start_s - 5, end_s + 5, 0.5)
    rate = who.heart_rate + coupling * np.interp(grid, course.time_s, course.heart_rate)
    rate = np.clip(rate + drift(grid, 1.5) + 1.5 * np.sin(2 * np.pi * breath_hz * grid), 42, 175)
    count = random.uniform() + np.cumsum(rate) * 0.5 / 60
    onset_s = np.interp(np.arange(np.ceil(count[0]), count[-1]), count, grid)
    onset_s += random.normal(0, 0.005, len(onset_s))
    n = len(onset_s)

    sway = drift(onset_s, 2) + 1.5 * np.sin(2 * np.pi * breath_hz * onset_s) + random.normal(0, 1, n)
    sbp_change = np.interp(onset_s, course.time_s, course.sbp) + drift(onset_s, 1.5)
    dbp_change = np.interp(onset_s, course.time_s, course.dbp) + drift(onset_s, 1)
    sbp_change, dbp_change = sbp_change + sway, dbp_change + 0.5 * sway
    # The systolic and diastolic pressure that the pulse shows, as standard scores. Vascular tone changes the
    # pulse too, and no model can tell that from a change of pressure.
    high = (who.shown_sbp + coupling * sbp_change + drift(onset_s, 4) - 122) / 18
    low = (who.shown_dbp + coupling * dbp_change + drift(onset_s, 2.5) - 74) / 10
    high, low = 4 * np.tanh(high / 4), 4 * np.tanh(low / 4)

    tempo = (70 / np.interp(onset_s, grid, rate)) ** 0.4
    parameters = np.array(
        [
            1200 * np.exp(0.3 * own[0] + 0.1 * (high - low) + drift(onset_s, 0.08)),
            0.135 * np.exp(0.05 * own[1] + 0.05 * high) * tempo,
            4.0 * np.exp(0.1 * own[2]) * np.ones(n),
            0.24 * np.exp(0.08 * own[3] + 0.3 * high),
            0.42 * np.exp(0.015 * own[4] - 0.04 * high) * tempo,
            0.3 * np.exp(0.06 * own[5] + 0.14 * low),
            0.075 * np.exp(0.08 * own[6]) * tempo,
        ]
    )
    parameters *= 1 + random.normal(0, 0.01, parameters.shape)
    # A movement spoils three beats in a row.
    moves = random.uniform(size=n) < np.interp(onset_s, course.time_s, course.motion) / 3
    artefact = np.convolve(moves * random.uniform(0.3, 1.2, n), np.ones(3), "same")
    return Beats(key, onset_s, who.sbp + sbp_change, who.dbp + dbp_change, parameters, artefact, breath_hz)


def ppg(beats: Beats, start: int, stop: int, fs: float) -> np.ndarray:
    """Samples `start` to `stop` of the recording, in whole ADC counts, the same however they are sliced."""
    time_s = np.arange(start, stop) / fs
    latest = np.searchsorted(beats.onset_s, time_s, side="right") - 1
    new, old = (_pulse(time_s - beats.onset_s[k], *beats.parameters.take(k, 1)) for k in (latest, latest - 1))
    # What is left of the beat before has faded by the next onset, where it would otherwise end with a step.
    elapsed = (time_s - beats.onset_s[latest]) / (beats.onset_s[latest + 1] - beats.onset_s[latest])
    wave = new + old * (1 - elapsed**2)

    breath = np.sin(2 * np.pi * beats.breath_hz * time_s)
    disturbance = 0.06 * breath + 0.006 * _white_noise(beats.key, start, stop)
    artefact = np.interp(time_s, beats.onset_s, beats.artefact)
    moving = np.flatnonzero(artefact)
    for hz in (0.7, 1.9, 3.1):
        disturbance[moving] += 0.35 * artefact[moving] * np.sin(2 * np.pi * hz * time_s[moving])
    size = np.interp(time_s, beats.onset_s, beats.parameters[0])
    return np.clip(np.round(ADC_ZERO + (1 + 0.04 * breath) * wave + size * disturbance), 0, ADC_MAX)


def _white_noise(key: Key, start: int, stop: int) -> np.ndarray:
    """Samples `start` to `stop` of an endless standard normal series."""
    first = start // NOISE_BLOCK
    blocks = [stream(*key, k).normal(size=NOISE_BLOCK) for k in range(first, stop // NOISE_BLOCK + 1)]
    return np.concatenate(blocks)[start - first * NOISE_BLOCK : stop - first * NOISE_BLOCK]


def cuff(beats: Beats, start_s: float, end_s: float) -> tuple[float, float]:
    """What a cuff reads over this time: the mean pressures, with an error of its own."""
    first, last = np.searchsorted(beats.onset_s, [start_s, end_s])
    error = stream(*beats.key, round(start_s), 0).normal(0, [3.0, 2.5])
    return beats.sbp[first:last].mean() + error[0], beats.dbp[first:last].mean() + error[1]


def acceleration_mg(beats: Beats, start_s: int, end_s: int, fs: int) -> np.ndarray:
    """Three rows of whole mg: gravity, noise, and the movements that spoil the PPG."""
    time_s = np.arange(start_s * fs, end_s * fs) / fs
    swing = np.interp(time_s, beats.onset_s, beats.artefact) * np.sin(2 * np.pi * 1.9 * time_s)
    noise = stream(*beats.key, start_s, 1).normal(0, 3, (3, len(time_s)))
    return np.round(np.outer([250, 150, 300], swing) + noise + [[100], [-200], [975]])


def _pulse(t: np.ndarray, *parameters: np.ndarray) -> np.ndarray:
    """The height of a pulse `t` seconds after its onset."""
    size, peak_s, sharpness, reflection, diastolic_s, diastolic, width_s = parameters
    rise, run_off = np.maximum(t / peak_s, 1e-9), t / 0.45
    return size * (
        np.exp(sharpness * (np.log(rise) + 1 - rise))
        + reflection * np.exp(-0.5 * ((rise - 1.8) / 0.42) ** 2)
        + diastolic * np.exp(-0.5 * ((t - diastolic_s) / width_s) ** 2)
        + diastolic * 0.8 * run_off * run_off**2 * np.exp(3 - 3 * run_off)
    )
