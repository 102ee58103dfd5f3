"""Parse the headers of text files that recording devices export, which are not plain rows of column names.

Each parser takes the file's first lines, and gives None for another device's file. Only the names and units
of channels are ever quoted, since the other lines may name the patient.
"""

import json
import re
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np

from bpbench import InputError
from bpbench.tables import DateOrder, Times
from bpbench_datasets.formats.clock import moment
from bpbench_datasets.formats.export_header import (
    COUNTER,
    NUMBER,
    SAMPLE,
    TIME,
    UNUSED,
    Column,
    Export,
    cells_of,
    clock_time,
    delimiter_of,
    number,
    rate_of,
)

_BIOPAC_TIMES = {"millisec": "ms", "microsec": "us", "hr": "h"}


def recognise(path: Path, lines: list[str], date_order: DateOrder | None = None) -> Export | None:
    """The header of the file that starts with `lines`; None for a plain table."""
    parsers = {
        "OpenSignals": _opensignals,
        "BioSPPy": _biosppy,
        "LabChart": _labchart,
        "BIOPAC": _biopac,
        "DOMINO": lambda lines: _domino(lines, date_order),
        "Shimmer": _shimmer,
        "Empatica E4": _empatica,
        "single-column": _bare_column,
    }
    first = next((k for k, line in enumerate(lines) if not re.fullmatch(r'[\s;,]*|"?sep=."?', line)), 0)
    for device, parse in parsers.items():
        try:
            if export := parse(lines[first:]):
                return replace(export, n_lines=first + export.n_lines)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
            raise InputError(
                f"{path}: the header of this {device} file is damaged or incomplete. Export it again."
            ) from None
    return None


def _opensignals(lines: list[str]) -> Export | None:
    """PLUX and BITalino: a line of JSON describes each device, and their columns stand side by side."""
    if not lines[0].startswith("# OpenSignals"):
        return None
    end = next(k for k, line in enumerate([*lines, "# EndOfHeader"]) if line.startswith("# EndOfHeader"))
    devices = json.loads(" ".join(line.lstrip("# ") for line in lines[1:end])).values()
    devices = sorted(devices, key=lambda device: device.get("position", 0))
    columns: list[Column] = []
    for device in devices:
        names, sensors = device["column"], device["sensor"]
        first = len(names) - len(sensors)  # The counter and the digital lines come before the channels.
        columns += [
            Column((COUNTER if name == "nSeq" and not columns else UNUSED,)) for name in names[:first]
        ]
        labels = zip(names[first:], device.get("label", sensors), sensors, strict=True)
        columns += [Column(tuple(map(str, each))) for each in labels]
    (rate,) = {float(device["sampling rate"]) for device in devices}
    # It pads nothing with zeros: `9:39:1.0`.
    time = re.sub(r":(\d)\b", r":0\1", devices[0].get("time", ""))
    start = clock_time(f"{devices[0].get('date', '')} {time}".strip())
    return Export("OpenSignals", end + 1, delimiter_of(lines[end + 1]), columns, rate, start)


def _biosppy(lines: list[str]) -> Export | None:
    """`# Key:= value` lines."""
    if not lines[0].startswith("# Simple Text Format"):
        return None
    n_lines = _count_comments(lines)
    pairs = (line.lstrip("# ").partition(":=") for line in lines[:n_lines])
    fields = {key: value.strip("; \t") for key, _, value in pairs}
    delimiter = delimiter_of(lines[n_lines], "\t; ")
    unlabelled = [str(k) for k, _ in enumerate(cells_of(lines[n_lines], delimiter), 1)]
    labels = fields["Labels"].split("\t") if fields.get("Labels") else unlabelled
    unit = fields.get("Units", "") if len(labels) == 1 else ""
    columns = [Column((label.strip(),), unit) for label in labels]
    rate = number(fields["Sampling Rate (Hz)"])
    return Export("BioSPPy", n_lines, delimiter, columns, rate, clock_time(fields.get("Date", "")))


def _labchart(lines: list[str]) -> Export | None:
    """`Key=` lines with a cell for each channel. Rows may start with a time, or with a date and a time."""
    if not lines[0].startswith("Interval="):
        return None
    delimiter = lines[0][len("Interval=")]
    n_lines = next(k for k, line in enumerate([*lines, ""]) if not re.match(r"\w+=", line))
    fields = {cells[0]: cells[1:] for cells in (cells_of(line, delimiter) for line in lines[:n_lines])}
    titles = fields["ChannelTitle="]
    # An uncalibrated channel has `*` for a unit, and its own in its range: `10.000 V`.
    ranges = dict(enumerate(cell.partition(" ")[2] for cell in fields.get("Range=", [])))
    units = ranges | {k: unit for k, unit in enumerate(fields.get("UnitName=", [])) if unit != "*"}
    n_leading = len(cells_of(lines[n_lines].partition("#")[0], delimiter)) - len(titles)
    leading = [[], [TIME], [UNUSED, TIME]][max(n_leading, 0)]
    if n_leading == 2 and not re.search(r"\d[-/.]\d+[-/.]\d", lines[n_lines].partition(delimiter)[0]):
        leading.reverse()
    columns = [Column((name,), "s") for name in leading]
    columns += [Column((title,), units.get(k, "")) for k, title in enumerate(titles)]
    start = None
    if days := fields.get("ExcelDateTime="):
        start = datetime(1899, 12, 30) + timedelta(seconds=round(number(days[0]) * 86400, 3))
    rate = rate_of(fields["Interval="][0])
    return Export("LabChart", n_lines, delimiter, columns, rate, moment(start), remarks=True)


def _biopac(lines: list[str]) -> Export | None:
    """AcqKnowledge: the interval, a name and a unit for each channel, the columns, and their lengths."""
    intervals = {k: re.match(rf'"?({NUMBER} m?sec)/sample', line) for k, line in enumerate(lines[:10])}
    at, interval = next(((k, found) for k, found in intervals.items() if found), (0, None))
    if interval is None:
        return None
    n_channels = int(lines[at + 1].partition(" channel")[0])
    n_lines = at + 2 + 2 * n_channels
    row = lines[n_lines]
    # In a row of numbers with no point, a comma may be a decimal mark.
    delimiter = delimiter_of(row, "\t;," if re.search(r"CH|\.", row) else "\t;")
    described = [line.strip(f'{delimiter} "') for line in lines[at + 2 : n_lines]]
    cells = cells_of(row, delimiter)
    has_times = len(cells) > n_channels
    if cells[-1].startswith("CH"):
        numbers = cells[-n_channels:]
        leading = [Column((TIME,), _BIOPAC_TIMES.get(cells[0].lower(), cells[0]))] if has_times else []
        n_lines += 2 if _is_biopac_lengths(cells_of(lines[n_lines + 1], delimiter), has_times) else 1
    else:
        numbers = [f"CH{k + 1}" for k in range(n_channels)]
        leading = [Column((UNUSED,))] if has_times else []  # The times have no unit.
    channels = zip(described[::2], numbers, described[1::2], strict=True)
    columns = leading + [Column((name or code, code), unit) for name, code, unit in channels]
    recorded = re.search(r"Recording on:\s*([^\n\t;,]*)", "\n".join(lines[:at]))
    start = clock_time(recorded[1] if recorded else "")
    return Export("BIOPAC", n_lines, delimiter, columns, rate_of(interval[1]), start)


def _is_biopac_lengths(cells: list[str], has_times: bool) -> bool:
    """Whether a row gives each channel's number of samples, which must be the same for all."""
    if (has_times and cells[0]) or not all(re.fullmatch(r"(\d+( samples)?)?", cell) for cell in cells):
        return False
    if len(set(cells) - {""}) > 1:
        raise InputError(
            "its channels have different rates or lengths. Export only channels of one rate, or resample them "
            "in AcqKnowledge."
        )
    return True


def _domino(lines: list[str], date_order: DateOrder | None) -> Export | None:
    """SOMNOmedics: `Key: value` lines, `Data:`, and rows of `time; value` or of a value alone."""
    head = [line.strip('\t;, "') for line in lines[:20]]
    fields = {key: value.strip() for key, _, value in (line.partition(":") for line in head)}
    if "Data:" not in head or "Sample Rate" not in fields:
        return None
    n_lines = head.index("Data:") + 1
    row = next((line for line in lines[n_lines:] if line.strip()), "")
    leading = [Column((TIME,))] if ":" in row else []
    signal = Column(
        (fields.get("Signal Type", "").removesuffix("_Type") or "signal",), fields.get("Unit", "")
    )
    start = clock_time(fields.get("Start Time", ""), date_order)
    rate = number(fields["Sample Rate"].removesuffix("Hz"))
    return Export("DOMINO", n_lines, delimiter_of(row, ";\t"), [*leading, signal], rate, start)


# The usual name for each of Shimmer's columns. Of several times, the first here is used.
_SHIMMER_TIMES = ("TimestampSync_Unix", "Timestamp_Unix", "FormattedUnix", "System_Timestamp", "Timestamp")
_SHIMMER_SIGNALS = {
    r"PPG(_A\d+)?_CAL": "ppg",
    r"ECG_LL.RA(_\d+BIT)?_CAL": "ecg",
    **{rf"Accel_LN_{axis}_CAL": f"acc {axis}" for axis in "XYZ"},
    **{rf"Accel_WR_{axis}_CAL": f"accel {axis}" for axis in "XYZ"},
}


def _shimmer(lines: list[str]) -> Export | None:
    """Consensys: names such as `Shimmer_4086_PPG_A13_CAL`, with a row of units under them."""
    if not re.search(r"Timestamp\w*_CAL\b", lines[0]):
        return None
    delimiter = delimiter_of(lines[0])
    names, below = cells_of(lines[0], delimiter), cells_of(lines[1], delimiter)
    has_units = not any(SAMPLE.fullmatch(cell) for cell in below)
    units = dict(enumerate(below)) if has_units else {}
    time = next((name for kind in _SHIMMER_TIMES for name in names if name.endswith(f"{kind}_CAL")), None)
    columns = []
    for k, name in enumerate(names):
        usual = [short for pattern, short in _SHIMMER_SIGNALS.items() if re.search(f"{pattern}$", name)]
        columns.append(Column((name, TIME) if name == time else (name, *usual), units.get(k, "")))
    return Export("Shimmer", 2 if has_units else 1, delimiter, columns)


def _empatica(lines: list[str]) -> Export | None:
    """E4: the start in UTC and then the rate, above each column. BVP.csv has one, and ACC.csv three."""
    stamp = r"1\d{9}(?:[.,]\d{1,6}(?!\d))?|\d{4}-\d\d-\d\d \d\d:\d\d:\d\d|1[.,]\d+[eE]\+?0?9"
    starts = re.findall(stamp, lines[0])
    rest = re.sub(stamp, "", lines[0]).strip('\t;, "')
    at = next((k for k, line in enumerate(lines) if k and line.strip()), 0)
    rate = re.match(r'"?(\d{1,3})(?:[.,]0+)?(?:$|[\t;, "])', lines[at])
    if rest or len(starts) not in (1, 3) or len(set(starts)) > 1 or not rate:
        return None
    if ":" in starts[0]:
        start = clock_time(f"{starts[0]}Z")
        start = Times(start.seconds, start.kind)  # UTC says nothing of the wall clock's zone.
    elif re.fullmatch(r"1[.,]\d{1,8}[eE].*", starts[0]):
        start = moment(None)  # A spreadsheet has rounded it.
    else:
        start = Times(np.array([number(starts[0])]), "utc")
    row = lines[at + 1].rstrip()
    if len(starts) == 1:
        delimiter = row[-1] if row.endswith((",", ";")) else "\t"
        return Export("Empatica E4", at + 1, delimiter, [Column(("signal",))], float(rate[1]), start)
    axes = [Column((axis,), "g/64") for axis in "xyz"]
    return Export("Empatica E4", at + 1, delimiter_of(row), axes, float(rate[1]), start)


def _bare_column(lines: list[str]) -> Export | None:
    """One number a line, perhaps under comments, of which the last may name the signal."""
    n_lines = _count_comments(lines)
    cells = [line.strip() for line in lines[n_lines : n_lines + 200] if line.strip()]
    if not cells or not all(SAMPLE.fullmatch(cell) for cell in cells):
        return None
    # `0,512` and `1,515` and so on are an index and a value, not decimal commas.
    indices = [int(cell.partition(",")[0]) for cell in cells if re.fullmatch(r"\d{1,18},\d+", cell)]
    if len(indices) == len(cells) >= 20 and all(a < b for a, b in pairwise(indices)):
        return None
    name = lines[n_lines - 1].lstrip("#% ") if n_lines else ""
    return Export("", n_lines, "\t", [Column((name or "signal",))])


def _count_comments(lines: list[str]) -> int:
    return next(k for k, line in enumerate([*lines, ""]) if not line.startswith(("#", "%")))
