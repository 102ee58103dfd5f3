"""The usual names of signals and columns, and how one is found among a file's own."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from bpbench import InputError
from bpbench.tables import Table, name_key, read_table
from bpbench_datasets.formats.timed_signal import Options

AXES = {
    axis: (
        *(f"{word} {axis}" for word in ("acc", "accel", "acceleration", "accelerometer")),
        *(f"{axis} axis", f"{axis} acc", f"a{axis}", axis),
    )
    for axis in "xyz"
}
SIGNAL_NAMES = {
    "ppg": (
        *("ppg", "pleth", "plethysmogram", "plethysmography", "photoplethysmogram", "pulse waveform"),
        *("pulse wave", "spo2 wave", "finger ppg", "ppg raw", "raw ppg", "bvp", "ppg green", "green"),
    ),
    "ecg": (
        *("ecg", "ekg", "ecg ii", "ekg ii", "lead ii", "ecg lead ii", "ii", "ecg raw", "raw ecg"),
        *("electrocardiogram", "ecg 1", "ecg i", "lead i", "ecg 2", "ecg iii"),
    ),
    "abp": (
        *("abp", "art", "ibp", "arterial pressure", "arterial blood pressure", "arterial", "rebap", "fiap"),
        *("finger pressure", "finger bp", "pressure wave", "bp wave", "cnap", "finapres"),
    ),
    **AXES,
}
TIME_NAMES = ("time", "date time", "timestamp", "time of day", "clock time", "uhrzeit", "zeit", "heure", "t")
DATE_NAMES = ("date", "datum")
_DESCRIPTIONS = {
    "ppg": "PPG",
    "ecg": "ECG",
    "abp": "pressure wave",
    **{axis: f"{axis} axis" for axis in AXES},
}

# Labs write labels such as `Pulse - PPG100C`. One of these words marks the signal, unless it is derived.
_WORDS = {
    "ppg": {"ppg", "pleth", "bvp", "bvpbit"},
    "ecg": {"ecg", "ekg", "ecgbit"},
    "abp": {"abp", "art", "arterial", "bp", "ibp", "nibp", "cnap", "finapres", "finometer", "bloodpressure"},
}
_DERIVED = {
    *("hr", "rate", "ibi", "rr", "ptt", "amp", "amplitude", "imp", "impedance", "quality", "status"),
    *("sys", "systolic", "dia", "dias", "diastolic", "mean", "map"),
}


def find_signal(path: Path, labels: Sequence[Sequence[str]], column: str, options: Options) -> int | None:
    """The position of the signal that serves as `column`, among signals that each have one or more labels.

    The user's own name comes first, in which `Pleth#2` is the second of that label. Of several ECG leads,
    the best is taken; any other tie is an error.
    """
    chosen = options.name_of(column)
    if chosen and not any(chosen in names for names in labels):
        numbered = re.fullmatch(r"(.+)#([1-9]\d?)", chosen)
        if numbered:
            return next(iter(_called(labels, numbered[1])[int(numbered[2]) - 1 :]), None)
    matches = (_called(labels, name) for name in ([chosen] if chosen else SIGNAL_NAMES[column]))
    found = next(filter(None, matches), [])
    if not found and not chosen:
        found = [k for k, names in enumerate(labels) if any(_resembles(name, column) for name in names)]
    if len(found) > 1 and (chosen or column != "ecg"):
        first, second = (labels[k][0] for k in found[:2])
        if name_key(first) == name_key(second):
            problem = f"{len(found)} signals labelled {first!r}, which are {first}#1, {first}#2 and so on"
        else:
            problem = (
                f"several that may be the {_DESCRIPTIONS[column]}: {', '.join(labels[k][0] for k in found)}"
            )
        raise InputError(f"{path} has {problem}. {options.how_to_choose(column)}.")
    return found[0] if found else None


def names_a_signal(label: str) -> bool:
    """Whether a label marks a PPG, an ECG or a pressure wave."""
    return any(_resembles(label, column) for column in _WORDS)


def _resembles(label: str, column: str) -> bool:
    """Whether a label has a word that marks this kind of signal."""
    words = set(re.findall("[a-z]+", label.lower().replace("blood pressure", "bloodpressure")))
    return bool(words & _WORDS.get(column, set())) and not words & _DERIVED


def no_signal(path: Path, labels: Sequence[str], column: str, options: Options) -> InputError:
    """The error for a file that lacks a signal; it lists the `labels` that it has."""
    chosen = options.name_of(column)
    wanted = repr(chosen) if chosen else f"with a usual {_DESCRIPTIONS[column]} label"
    found = f"; it has: {', '.join(labels)}" if labels else ""
    return InputError(f"{path} has no signal {wanted}. {options.how_to_choose(column)}{found}.")


def _called(labels: Sequence[Sequence[str]], name: str) -> list[int]:
    exact = [k for k, names in enumerate(labels) if name in names]
    return exact or [k for k, names in enumerate(labels) if name_key(name) in map(name_key, names)]


def read_named(
    path: Path, columns: Mapping[str, Sequence[str]], required: Sequence[str], chosen: Mapping[str, str]
) -> Table:
    """`read_table`, with the user's own name for each column in `chosen`."""
    chosen = {column: name for column, name in chosen.items() if column in columns}
    table = read_table(
        path,
        {**columns, **{c: [name, c] for c, name in chosen.items()}},
        list(dict.fromkeys([*required, *chosen])),
    )
    for column, name in chosen.items():
        if not name_key(table.headers[column]).startswith(name_key(name)):
            raise InputError(f"{path} has no column {name!r}, which was asked for. Check the spelling.")
    return table
