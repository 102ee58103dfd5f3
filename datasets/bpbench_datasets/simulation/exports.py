"""Write simulated data in the layouts that devices export."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
STAMP_BYTES = 16


@dataclass(frozen=True, eq=False)
class Channel:
    """An EDF signal. `values` are whole numbers that fit 16 bits, with a row for each second."""

    label: str
    unit: str
    values: np.ndarray


def write_edf(path: Path, start: datetime, seconds: np.ndarray, channels: Sequence[Channel]) -> None:
    """An EDF+ file with a record at each of `seconds`. With gaps it is EDF+D, which edfio cannot write."""
    stamps = np.array([f"+{second}\x14\x14" for second in seconds], dtype=f"S{STAMP_BYTES}")
    channels = [*channels, Channel("EDF Annotations", "", stamps.view("<i2").reshape(len(seconds), -1))]
    n = len(channels)
    fields: list[tuple[int, Sequence[object]]] = [
        (8, [0]),
        (80, ["X X X X", f"Startdate {start:%d}-{MONTHS[start.month - 1]}-{start:%Y} X X simulated"]),
        (8, [f"{start:%d.%m.%y}", f"{start:%H.%M.%S}", 256 * (n + 1)]),
        (44, ["EDF+C" if seconds[-1] == len(seconds) - 1 else "EDF+D"]),
        (8, [len(seconds), 1]),
        (4, [n]),
        (16, [channel.label for channel in channels]),
        (80, [""] * n),
        (8, [channel.unit for channel in channels]),
        # The physical range, then the same digital one.
        (8, ([-32768] * n + [32767] * n) * 2),
        (80, [""] * n),
        (8, [channel.values.shape[1] for channel in channels]),
        (32, [""] * n),
    ]
    header = "".join(str(value).ljust(width) for width, values in fields for value in values)
    records = np.hstack([channel.values.astype("<i2") for channel in channels])
    path.write_bytes(header.encode("ascii") + records.tobytes())


def write_domino(path: Path, start: datetime, stages: Sequence[str]) -> None:
    """A SOMNOmedics DOMINO sleep profile of 30 s epochs."""
    header = [
        "Signal ID: SchlafProfil\\profil",
        f"Start Time: {start:%d.%m.%Y %H:%M:%S}",
        "Unit: ",
        "Signal Type: Discret",
        "Events list: N4,N3,N2,N1,REM,Wake,Movement",
        "Rate: 30 s",
        "",
    ]
    epochs = (start + timedelta(seconds=30 * k) for k in range(len(stages)))
    rows = [f"{time:%d.%m.%Y %H:%M:%S},000; {stage}" for time, stage in zip(epochs, stages, strict=True)]
    write_lines(path, header + rows)


def write_cuff(path: Path, start: datetime, readings: pd.DataFrame) -> None:
    """`time_s`, `sbp` and `dbp`, as an ambulatory monitor lists them. NaN is a failed reading."""
    rows = ["Date;Time;SYS;DIA"]
    for time_s, sbp, dbp in readings[["time_s", "sbp", "dbp"]].fillna(0).to_numpy():
        rows.append(f"{start + timedelta(seconds=time_s):%d.%m.%Y;%H:%M:%S};{sbp:.0f};{dbp:.0f}")
    write_lines(path, rows)


def write_beatscope(path: Path, start: datetime, beats: pd.DataFrame) -> None:
    """`time_s`, `sbp`, `dbp` and `heart_rate`, as Finometer's BeatScope Easy exports them."""
    rows = [
        "BeatScope Easy",
        "",
        "Identification;Age (yrs);Height (cm);Weight (kg);Gender;Procedure;Model number;",
        "simulated;;;;;;;",
        "",
        "Reconstructed pressure level:",
        "brachial",
        "",
        "Time (s);Systolic Pressure (mmHg);Diastolic Pressure (mmHg);Mean Pressure (mmHg);"
        "Heart rate (bpm);Markers;",
    ]
    for time_s, sbp, dbp, rate in beats[["time_s", "sbp", "dbp", "heart_rate"]].fillna(0).to_numpy():
        time = f"{start + timedelta(seconds=time_s):%H:%M:%S,%f}"[:-3]
        rows.append(f"{time};{sbp:.0f};{dbp:.0f};{(sbp + 2 * dbp) / 3:.0f};{rate:.0f};;")
    write_lines(path, rows)


def write_lines(path: Path, lines: Sequence[str]) -> None:
    """Write text with Windows line ends, as the devices' software does."""
    path.write_text("\n".join(lines) + "\n", encoding="ascii", newline="\r\n")
