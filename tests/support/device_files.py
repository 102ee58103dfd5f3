"""One invented PPG at 50 Hz, as each device exports it. An ECG beside it is its negative."""

import json
from datetime import datetime

import numpy as np

PPG = np.arange(100) % 40 + 0.25
START = datetime(2024, 3, 25, 9, 5, 1)
UNIX_S = 1711357501


def rows(template):
    """A line for each sample, from its number `k`, seconds `s`, value `ppg` and their negative `ecg`."""
    return "".join(template(k, k / 50, ppg, -ppg) + "\n" for k, ppg in enumerate(PPG))


def opensignals(*devices):
    shared = {"sampling rate": 50, "date": "2024-3-25", "time": "9:5:1.0", "comments": "Zebulon Quixote"}
    header = {f"00:0{k}": {**shared, **device} for k, device in enumerate(devices)}
    return f"# OpenSignals Text File Format. Version 1\n# {json.dumps(header)}\n# EndOfHeader\n"


LABCHART = (
    "Interval=\t0.02 s\nExcelDateTime=\t4.5376378483796296e+04\t3/25/2024 9:05:01 AM\nTimeFormat=\tStartOfBlock\n"
    "DateFormat=\t\nChannelTitle=\tECG\tFinger PPG\nRange=\t2.000 mV\t10.000 V\nUnitName=\t*\t*\n"
)
BIOPAC = "Zebulon Quixote.acq\n{}20 msec/sample\n2 channels\nECG100C\nmV\nPulse - PPG100C\nVolts\n"
DOMINO = "Signal Type: Pleth_Type\nStart Time: 3/25/2024 9:05:01 AM\nSample Rate: 50\nLength: 100\nUnit: \n\nData:\n"
SHIMMER = "Timestamp_Unix Accel_LN_X Accel_LN_Y Accel_LN_Z ECG_LL-RA_24BIT PPG_A13 PPG_IBI PPGtoHR"

# For each: its text, its start, and its channels.
EXPORTS = {
    "bitalino": (
        opensignals(
            {"column": ["nSeq", "I1", "O1", "A1", "A3"], "label": ["A1", "A3"], "sensor": ["ECGBIT", "BVP"]}
        )
        + rows(lambda k, s, ppg, ecg: f"{k % 16}\t0\t0\t{ecg}\t{ppg}\t"),
        START,
        ["ecg"],
    ),
    "two plux hubs": (
        opensignals(
            {"position": 1, "column": ["nSeq", "DI", "CH1"], "label": ["CH1"], "sensor": ["BVP"]},
            {"position": 0, "column": ["nSeq", "DI", "CH1"], "label": ["CH1"], "sensor": ["ECG"]},
        )
        + rows(lambda k, s, ppg, ecg: f"{k}\t0\t{ecg}\t{k}\t0\t{ppg}"),
        START,
        ["ecg"],
    ),
    "biosppy": (
        "# Simple Text Format\n# Sampling Rate (Hz):= 50.00\n# Date:= 2024-03-25T09:05:01\n# Labels:= PPG\tECG\n"
        + rows(lambda k, s, ppg, ecg: f"{ppg:.6f}\t{ecg:.6f}"),
        START,
        ["ecg"],
    ),
    "labchart": (
        LABCHART
        + rows(
            lambda k, s, ppg, ecg: f"{s:g}\t{ecg}\t{ppg}" + ("\t#* Zebulon Quixote" if k % 60 == 0 else "")
        ),
        START,
        ["ecg"],
    ),
    "labchart with decimal commas and no times": (
        (LABCHART.replace("0.02 s", "20 ms") + rows(lambda k, s, ppg, ecg: f"{ecg}\t{ppg}")).replace(
            ".", ","
        ),
        START,
        ["ecg"],
    ),
    "labchart with dates": (
        LABCHART + rows(lambda k, s, ppg, ecg: f"{s:g}\t3/25/2024\t{ecg}\t{ppg}"),
        START,
        ["ecg"],
    ),
    "biopac": (
        BIOPAC.format("")
        + "min\tCH1\tCH13\t\n\t100\t100\t\n"
        + rows(lambda k, s, ppg, ecg: f"{s / 60:g}\t{ecg}\t{ppg}\t"),
        None,
        ["ecg"],
    ),
    "biopac with commas": (
        BIOPAC.format("Recording on: 2024-03-25 09:05:01.000\n")
        + "milliSec,CH1,CH2,\n,100 samples,100 samples,\n"
        + rows(lambda k, s, ppg, ecg: f"{20 * k},{ecg},{ppg},"),
        START,
        ["ecg"],
    ),
    "biopac with no times": (
        BIOPAC.format("") + "CH1\tCH2\t\n100\t100\t\n" + rows(lambda k, s, ppg, ecg: f"{ecg}\t{ppg}\t"),
        None,
        ["ecg"],
    ),
    "biopac with no column names": (
        BIOPAC.format("") + rows(lambda k, s, ppg, ecg: f"{ecg}\t{ppg}"),
        None,
        ["ecg"],
    ),
    "domino": (
        DOMINO
        + rows(lambda k, s, ppg, ecg: f"25.03.2024 09:05:{1 + s:06.3f}; {ppg}".replace(":01.", ":01,")),
        START,
        [],
    ),
    "domino with no times": (DOMINO + rows(lambda k, s, ppg, ecg: f"{ppg}".replace(".", ",")), START, []),
    "shimmer": (
        '"sep=\t"\n'
        + "".join(f"Shimmer_4086_{name}_CAL\t" for name in SHIMMER.split())
        + "\nms\tm/(s^2)\tm/(s^2)\tm/(s^2)\tmV\tmV\tms\tBPM\t\n"
        + rows(lambda k, s, ppg, ecg: f"{(UNIX_S + s) / 1e9:.12f}E12\t0\t0\t9.807\t{ecg}\t{ppg}\t-1\t-1\t"),
        START,
        ["ecg", "acceleration"],
    ),
    "shimmer with written times": (
        "sep=,\nS_1_PPG_A13_CAL,S_1_TimestampSync_FormattedUnix_CAL,\nmV,yyyy/mm/dd hh:mm:ss.000,\n"
        + rows(lambda k, s, ppg, ecg: f"{ppg},2024/03/25 09:05:{1 + s:06.3f},"),
        START,
        [],
    ),
    "empatica": (f"{UNIX_S}.00\n50.000000\n" + rows(lambda k, s, ppg, ecg: f"{ppg}"), START, []),
    "empatica with a date": (
        "2024-03-25 09:05:01\n50.0\n" + rows(lambda k, s, ppg, ecg: f"{ppg}"),
        START,
        [],
    ),
    "empatica from a spreadsheet": (
        ("1.71E+09\n50\n" + rows(lambda k, s, ppg, ecg: f"{ppg}")).replace(".", ","),
        None,
        [],
    ),
}
