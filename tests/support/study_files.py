"""A one-recording study on disk, for the tests of the study readers."""

from datetime import date, datetime

import edfio
import numpy as np

from bpbench_datasets import psg
from saved_tables import as_text

START = datetime(2024, 3, 25, 23, 0)
CUFF = "time,sys,dia\n2024-03-25 23:30:00,120,80\n2024-03-26 00:30:00,110,70\n"


def edf_bytes(start=START, hours=2, labels=("Pleth",), dated=True, annotations=None, fs=25):
    """Every signal counts its samples, modulo 1000, plus its position. The header names a patient."""
    count = np.arange(round(hours * 3600 * fs)) % 1000
    signals = [
        edfio.EdfSignal(count + k, fs, label=label, physical_range=(-32768, 32767))
        for k, label in enumerate(labels)
    ]
    return edfio.Edf(
        signals,
        patient=edfio.Patient(name="Zebulon_Quixote", birthdate=date(1931, 11, 17)),
        recording=edfio.Recording(startdate=start.date() if dated else None),
        starttime=start.time(),
        annotations=annotations,
    ).to_bytes()


def study(folder, dataset=psg, *, ppg=None, reference=CUFF, phases=None, **cells):
    """Write the files, each given as content or (name, content), and return the recording."""
    row = {"subject": "007"}
    files = {"ppg": ppg or ("night.edf", edf_bytes()), "reference": reference, "phases": phases}
    for column, file in files.items():
        if file is not None:
            name, content = file if isinstance(file, tuple) else (f"{column}.csv", file)
            (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
            row[column] = name
    row |= {key.replace("_", " "): value for key, value in cells.items()}
    (folder / "study.csv").write_text(as_text([list(row), list(row.values())]))
    (recording,) = dataset.load(folder)
    return recording


def samples(signal):
    return signal.read(0, signal.n_samples)


def spans(recording):
    return [tuple(row) for row in recording.reference().phases.itertuples(index=False)]


def times(recording):
    return list(recording.reference().readings["time_s"])


def notes(recording):
    return "\n".join(map(str, recording.reference().notes))
