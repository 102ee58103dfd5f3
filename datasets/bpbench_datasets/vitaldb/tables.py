"""VitalDB's two tables: the cases, and the tracks of each."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bpbench import Demographics, InputError
from bpbench.tables import Table, read_table
from bpbench_datasets.formats.demographics import DEMOGRAPHIC_COLUMNS, read_demographics
from bpbench_datasets.vitaldb.tracks import TRACKS, table_bytes

TRACK_ID = re.compile(r"[0-9a-f]{40}")


class Patient(NamedTuple):
    """The person of a case."""

    subject: int
    demographics: Demographics


def read_cases(path: Path) -> dict[int, Patient]:
    """The patient of each case. An age of `>89`, as PhysioNet's copy has it, counts as 90."""
    columns = {"caseid": (), "subjectid": (), **DEMOGRAPHIC_COLUMNS}
    content = re.sub(rb">\s?89", b"90", table_bytes(path))
    table = read_table(content, columns, required=["caseid", "subjectid"], name=str(path))
    cases: dict[int, Patient] = {}
    patients = map(Patient, _ids(table, "subjectid"), read_demographics(table))
    for row, (case, patient) in enumerate(zip(_ids(table, "caseid"), patients, strict=True)):
        if cases.setdefault(case, patient) != patient:
            raise InputError(f"{table.where(row)}: case {case} is listed twice, differently. Keep one row.")
    return cases


def read_tracks(path: Path) -> dict[int, dict[str, str]]:
    """For each case, the ids of those of its tracks "ppg", "abp" and "ecg" that exist."""
    columns = dict.fromkeys(("caseid", "tname", "tid"), ())
    table = read_table(table_bytes(path), columns, required=list(columns), name=str(path))
    names, tracks = table.text("tname"), dict[int, dict[str, str]]()
    for channel, name in TRACKS.items():
        rows = table.take(names == name)
        for row, (case, track) in enumerate(zip(_ids(rows, "caseid"), rows.text("tid"), strict=True)):
            if not TRACK_ID.fullmatch(track):
                raise InputError(
                    f"{rows.where(row, 'tid')}: is not 40 hexadecimal digits. Download it again."
                )
            tracks.setdefault(case, {})[channel] = track
    return tracks


def _ids(table: Table, column: str) -> list[int]:
    values = table.numbers(column)
    whole = (values >= 0) & (values < 1e15) & (values == np.round(values))
    if not whole.all():
        raise InputError(
            f"{table.where(int(whole.argmin()), column)}: is not a whole number. Download it again."
        )
    return values.astype(np.int64).tolist()
