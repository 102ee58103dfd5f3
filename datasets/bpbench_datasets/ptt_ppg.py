"""The Pulse Transit Time PPG set (Mehrgardt et al.): 22 people who sit, walk and run, with a cuff before and after."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from bpbench import InputError, Note, Recording, Reference, Signal, Skipped
from bpbench_datasets.array_files.values import demographics, sexes
from bpbench_datasets.folders import files_under
from bpbench_datasets.formats.wfdb_record import Record, read_record
from bpbench_datasets.references import Wave, as_ppg, from_labels

NAME = re.compile(r"s(\d+)_(sit|walk|run)")
FACT = re.compile(r"<(\w+)>:\s*([^\s<]+)")
AXES = ("a_x", "a_y", "a_z")
G_M_S2 = 9.80665
READING_S = 30.0
UNTIMED = Note("the two cuff readings have no times, so they label the first and the last 30 s")

Channel = Literal["pleth_1", "pleth_2", "pleth_3", "pleth_4", "pleth_5", "pleth_6"]


def load(path: Path, ppg_channel: Channel = "pleth_1", invert: bool = True) -> Iterator[Recording | Skipped]:
    """A recording for each WFDB record, with its activity as the phase. The PPG is raw light, so it is inverted."""
    headers = [file for file in files_under(path.resolve(), (".hea",)) if NAME.fullmatch(file.stem)]
    if not headers:
        raise InputError(
            f"{path}: found no header like s1_sit.hea. Get the .hea and .dat files from "
            "https://physionet.org/content/pulse-transit-time-ppg/ and put them there."
        )
    for header in headers:
        try:
            yield _recording(read_record(header), ppg_channel, invert)
        except InputError as error:
            yield Skipped(header.stem, str(error))


def _recording(record: Record, ppg_channel: str, invert: bool) -> Recording:
    name = record.header.path.stem
    subject, activity = name.split("_")
    facts = dict(FACT.findall(" ".join(record.header.comments)))
    sbp, dbp = (_numbers(facts, f"bp_{kind}_start", f"bp_{kind}_end") for kind in ("sys", "dia"))
    if not (sbp > dbp).any():
        raise InputError(
            f"{record.header.path}: has no cuff reading whose systolic pressure is above its diastolic. "
            "Use version 1.1.0 of the data."
        )
    end_s = record.n_frames / record.header.fs
    columns = {
        "time_s": np.array([0, end_s]),
        "start_s": np.array([0, end_s - READING_S]),
        "end_s": np.array([READING_S, end_s]),
        "sbp": sbp,
        "dbp": dbp,
        "phase": np.full(2, activity),
    }
    ppg = partial(as_ppg, partial(record.signal, ppg_channel), invert)
    age, height, weight = _numbers(facts, "age", "height", "weight")
    (sex,) = sexes([facts.get("gender", "")]) or [None]
    return Recording(
        name,
        subject,
        ppg,
        partial(_reference, record, ppg_channel, ppg, columns, invert),
        demographics=demographics(age, sex, height, weight),
        channels={"ecg": partial(record.signal, "ecg"), "acceleration": partial(_acceleration, record)},
        person=subject.removeprefix("s"),
        files=record.files(),
    )


def _numbers(facts: dict[str, str], *keys: str) -> np.ndarray:
    texts = (facts.get(key, "") for key in keys)
    return np.array([text if re.fullmatch(r"\d+(\.\d*)?", text) else np.nan for text in texts], dtype=float)


def _reference(
    record: Record, channel: str, ppg: Wave, columns: dict[str, np.ndarray], invert: bool
) -> Reference:
    found = from_labels(ppg, columns, invert, (UNTIMED,))
    return replace(found, notes=(*record.notes(channel), *found.notes))


def _acceleration(record: Record) -> Signal:
    """The headers say g, but their gains give a total of about 9.8 at rest, so the values are in m/s^2."""
    axes = [record.signal(axis) for axis in AXES]
    return replace(
        axes[0], read=lambda start, stop: np.column_stack([a.read(start, stop) for a in axes]) / G_M_S2
    )
