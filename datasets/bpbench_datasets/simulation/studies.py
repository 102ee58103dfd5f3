"""Write small simulated studies to disk: templates for a lab's own, and a demonstration."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from bpbench import InputError
from bpbench_datasets.simulation import exports, pulse
from bpbench_datasets.simulation.exports import Channel

MINUTE, HOUR = 60, 3600
MAX_SUBJECTS = 1000
# Clear of any change of daylight saving, and with a day that no reader can take for a month.
DAY = datetime(2024, 1, 15)
SLEEP_CYCLE = ["N1"] * 10 + ["N2"] * 60 + ["N3"] * 50 + ["N2"] * 20 + ["REM"] * 40

Row = dict[str, object]
# Writes one subject's files into a folder, given how far the reference's clock is ahead. It returns
# their cells of study.csv, and their known dips.
Writer = Callable[[Path, pulse.Person, timedelta], tuple[Row, Row]]


def write_psg(path: Path, *, subjects: int = 20, seed: int = 0) -> None:
    """A night cut to three hours for each subject: EDF, DOMINO hypnogram, and a cuff every 12 minutes."""
    _write_study(path, "psg", _night, subjects, seed)


def write_ambulatory(path: Path, *, subjects: int = 16, seed: int = 0) -> None:
    """24 hours for each subject: wrist PPG and acceleration around each cuff reading, and a sleep diary."""
    _write_study(path, "ambulatory", _day, subjects, seed)


def write_exercise(path: Path, *, subjects: int = 16, seed: int = 0) -> None:
    """Rest, exercise and recovery for each subject: a PPG table, a Finometer export and the phases."""
    _write_study(path, "exercise", _session, subjects, seed)


def _write_study(path: Path, kind: str, write: Writer, subjects: int, seed: int) -> None:
    if not 1 <= subjects <= MAX_SUBJECTS:
        raise InputError(f"subjects is {subjects}. Give 1 to {MAX_SUBJECTS}.")
    if seed < 0:
        raise InputError(f"seed is {seed}. Give 0 or more.")
    rows, dips = [], []
    try:
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise InputError(f"{path}: exists and is not an empty folder. Name a new one.")
        for number in range(1, subjects + 1):
            name = f"{kind}-{number:02d}"
            # The kind is part of the key, so that no person is in two studies under two names.
            who = pulse.person(seed, number, *kind.encode())
            offset_s = int(pulse.stream(*who.key, 3).randint(-90, 91))
            (path / name).mkdir(parents=True)
            cells, dip = write(path / name, who, timedelta(seconds=offset_s))
            files = {column: f"{name}/{cells[column]}" for column in ("ppg", "reference", "phases")}
            person = who.demographics
            body = {
                "age": person.age,
                "sex": person.sex,
                "height": person.height_cm,
                "weight": person.weight_kg,
            }
            rows.append(
                {"subject": name} | cells | files | body | {"clock offset": offset_s, "simulated": "yes"}
            )
            if dip:
                dips.append({"subject": name} | dip)
        if dips:
            pd.DataFrame(dips).to_csv(path / "known-dips.csv", index=False, float_format="%.2f")
        # Last, so that a folder left half written is no study.
        pd.DataFrame(rows).to_csv(path / "study.csv", index=False)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Name another folder.") from error


def _night(folder: Path, who: pulse.Person, ahead: timedelta) -> tuple[Row, Row]:
    """Write one subject of the sleep study."""
    fs, duration_s = 64, 3 * HOUR
    random = pulse.stream(*who.key, 4)
    start = DAY + timedelta(hours=22, minutes=random.randint(60))
    # Each reading lies in the middle of 12 minutes that are all wake or all sleep.
    time_s = np.arange(6 * MINUTE, duration_s, 12 * MINUTE)
    sleep_s = 12 * MINUTE * random.randint(5, 7)
    course = pulse.daily_course(who, time_s, time_s > sleep_s)
    beats = pulse.heartbeats(who, course, 0, duration_s)

    ppg = np.concatenate([_ppg(beats, at_s, at_s + 600, fs) for at_s in range(0, duration_s, 600)])
    exports.write_edf(folder / "night.edf", start, np.arange(duration_s), [Channel("Pleth", "", ppg)])
    stages = ["Wake"] * (sleep_s // 30) + SLEEP_CYCLE * 2
    exports.write_domino(folder / "profile.txt", start, stages[: duration_s // 30])
    dips = _cuff(folder / "cuff.csv", start + ahead, who, time_s, [beats] * len(time_s), time_s > sleep_s)
    return {"ppg": "night.edf", "reference": "cuff.csv", "phases": "profile.txt"}, dips


def _day(folder: Path, who: pulse.Person, ahead: timedelta) -> tuple[Row, Row]:
    """Write one subject of the 24-hour study."""
    fs, acceleration_fs, bout_s, every_s = 50, 10, 5 * MINUTE, 40 * MINUTE
    random = pulse.stream(*who.key, 4)
    start = DAY + timedelta(hours=9, minutes=random.randint(40))
    # The wrist unit records in bouts, as many do to spare the battery. Bed and rising fall between two.
    starts_s = np.arange(0, 24 * HOUR + 1, every_s)
    bed_s, up_s = (every_s * (np.array([20, 32]) + random.randint(2, size=2)) + 20 * MINUTE).tolist()
    time_s = starts_s + bout_s // 2
    asleep = (time_s > bed_s) & (time_s < up_s)
    course = pulse.daily_course(who, time_s, asleep)
    bouts = [
        (pulse.heartbeats(who, course, at_s, at_s + bout_s), at_s, at_s + bout_s)
        for at_s in starts_s.tolist()
    ]

    ppg = np.concatenate([_ppg(*bout, fs) for bout in bouts])
    axes = np.hstack([pulse.acceleration_mg(*bout, acceleration_fs) for bout in bouts])
    channels = [Channel("PPG", "", ppg)]
    channels += [Channel(f"Acc {name}", "mg", axes[k].reshape(len(ppg), -1)) for k, name in enumerate("XYZ")]
    exports.write_edf(folder / "wrist.edf", start, np.add.outer(starts_s, range(bout_s)).ravel(), channels)
    bed, up = (f"{start + timedelta(seconds=at_s):%Y-%m-%d %H:%M}" for at_s in (bed_s, up_s))
    exports.write_lines(folder / "diary.csv", ["bedtime,wake time", f"{bed},{up}"])
    dips = _cuff(folder / "cuff.csv", start + ahead, who, time_s, [bout[0] for bout in bouts], asleep)
    return {"ppg": "wrist.edf", "reference": "cuff.csv", "phases": "diary.csv"}, dips


def _session(folder: Path, who: pulse.Person, ahead: timedelta) -> tuple[Row, Row]:
    """Write one subject of the exercise study."""
    fs, phase_s, duration_s = 125, 2 * MINUTE, 6 * MINUTE
    random = pulse.stream(*who.key, 4)
    # No lab works this late, but it shows that times of day may cross midnight.
    start = DAY + timedelta(hours=23, minutes=55, seconds=random.randint(120))
    time_s = np.array([0, 120, 140, 180, 240, 260, 300, 360])
    effort = np.array([0, 0, 0.5, 0.85, 1, 0.6, 0.25, 0.05]) * random.uniform(0.7, 1.3)
    motion = np.array([0.02, 0.02, 0.35, 0.35, 0.35, 0.05, 0.02, 0.02])
    course = pulse.Course(time_s, sbp=32 * effort, dbp=9 * effort, heart_rate=38 * effort, motion=motion)
    beats = pulse.heartbeats(who, course, 0, duration_s)

    ppg = _ppg(beats, 0, duration_s, fs).ravel().astype(int)
    exports.write_lines(folder / "ppg.csv", ["ppg", *map(str, ppg.tolist())])
    rate = 60 / np.gradient(beats.onset_s)
    finger = pd.DataFrame({"time_s": beats.onset_s, "sbp": beats.sbp, "dbp": beats.dbp, "heart_rate": rate})
    finger = finger[finger.time_s.between(0, duration_s)]
    finger.iloc[random.choice(len(finger), 2, replace=False), 1:] = np.nan
    exports.write_beatscope(folder / "finometer.txt", start + ahead, finger)
    times = [f"{start + timedelta(seconds=k * phase_s):%H:%M:%S}" for k in range(4)]
    phases = map(",".join, zip(times, times[1:], ("rest", "exercise", "recovery"), strict=False))
    exports.write_lines(folder / "phases.csv", ["start,end,phase", *phases])
    files: Row = {"ppg": "ppg.csv", "reference": "finometer.txt", "phases": "phases.csv"}
    return files | {"rate": fs, "start": start}, {}


def _ppg(beats: pulse.Beats, start_s: int, end_s: int, fs: int) -> np.ndarray:
    """The PPG, with a row for each second."""
    return pulse.ppg(beats, start_s * fs, end_s * fs, fs).reshape(-1, fs)


def _cuff(
    path: Path,
    start: datetime,
    who: pulse.Person,
    time_s: np.ndarray,
    beats: Sequence[pulse.Beats],
    asleep: np.ndarray,
) -> Row:
    """Write the readings, one of which fails, and return the dips: the wake mean minus the sleep mean."""
    pressures = [pulse.cuff(run, at_s - 30, at_s) for run, at_s in zip(beats, time_s, strict=True)]
    readings = pd.DataFrame(pressures, columns=["sbp", "dbp"]).round()
    readings.iloc[pulse.stream(*who.key, 5).randint(len(readings))] = np.nan
    exports.write_cuff(path, start, readings.assign(time_s=time_s))
    dip = readings[~asleep].mean() - readings[asleep].mean()
    return {"sbp_dip": dip.sbp, "dbp_dip": dip.dbp, "sbp_dip_true": who.dip * who.sbp}
