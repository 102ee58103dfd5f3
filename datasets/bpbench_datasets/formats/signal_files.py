"""Read a signal from any file that holds one: EDF, BDF, WFDB, arrays, a table or a device's text export."""

from pathlib import Path

import numpy as np

from bpbench import InputError
from bpbench.tables import Times
from bpbench_datasets.formats import edf, signal_array, signal_table
from bpbench_datasets.formats.clock import moment
from bpbench_datasets.formats.labels import no_signal
from bpbench_datasets.formats.timed_signal import Options, Role, TimedSignal
from bpbench_datasets.formats.wfdb_record import ABP_NAMES, PPG_NAMES, Record, read_record

# Formats that labs have and bpbench does not read from one file, by suffix: what it is, and the way out.
_UNREAD = {
    ".vital": ("a Vital Recorder file", "Use `--dataset vitaldb`, or export it as EDF or CSV"),
    ".acq": ("a BIOPAC AcqKnowledge file", "Save it as text, with its header"),
    **dict.fromkeys((".adicht", ".adidat"), ("a LabChart file", "Export it as text, with its header")),
    ".nsc": ("a Finapres NOVA session", "Export it as CSV from NOVAScope"),
    ".fpf": ("a Finometer recording", "Export it as text from BeatScope"),
    ".awp": ("a Contec ABPM file", "Export the readings as CSV or Excel"),
    ".avro": ("an Avro file, as Empatica's EmbracePlus writes", "Convert it to CSV"),
    ".xdf": ("a Lab Streaming Layer file", "Convert it to EDF or CSV"),
    **dict.fromkeys((".vhdr", ".eeg"), ("a BrainVision file", "Convert it to EDF")),
    **dict.fromkeys((".smr", ".smrx"), ("a Spike2 file", "Export it as EDF or text")),
    ".ndf": ("a Nox signal file", "Export it as EDF from Noxturnal"),
    **dict.fromkeys((".pkl", ".pickle"), ("a Python pickle, which could run code", "Save it as CSV")),
    **dict.fromkeys((".zip", ".gz"), ("an archive", "Unpack it, and name the file in it")),
}


def is_table(path: Path) -> bool:
    """Whether the file is read as a table. A known format that is not read at all is an error."""
    if _is_wfdb(path) or edf.is_edf(path) or signal_array.is_array_file(path):
        return False
    refuse_unread(path)
    return True


def refuse_unread(path: Path) -> None:
    """Name the format of a file that bpbench knows and does not read."""
    if (unread := _UNREAD.get(path.suffix.lower())) and path.is_file():
        raise InputError(f"{path} is {unread[0]}, and cannot be read here. {unread[1]}.")


def has_signal(path: Path, role: Role, options: Options) -> bool:
    """Whether the file's header lists this signal. A file that cannot be read has none."""
    try:
        if is_table(path):
            return signal_table.has(path, role, options)
        if edf.is_edf(path):
            return edf.has(path, role, options)
        if signal_array.is_array_file(path):
            return signal_array.has(path, role, options)
        record = read_record(path)
        return record.has(*_wfdb_names(record, role, options))
    except InputError:  # It is raised again when a signal is read.
        return False


def read_signal(path: Path, role: Role, options: Options) -> TimedSignal:
    """One signal of the file, as the file has it."""
    if is_table(path):
        return signal_table.read(path, role, options)
    if edf.is_edf(path):
        return edf.read(path, role, options)
    if signal_array.is_array_file(path):
        return signal_array.read(path, role, options)
    return _read_wfdb(path, role, options)


def _read_wfdb(path: Path, role: Role, options: Options) -> TimedSignal:
    record = read_record(path)
    names = _wfdb_names(record, role, options)
    if role == "acceleration":
        raise InputError(f"{path}: acceleration is not read from WFDB records. Save it as EDF or CSV.")
    if not record.has(*names):
        raise no_signal(path, record.channels, role, options)
    signal = record.signal(*names)
    start, time_of_day_s = moment(record.start), record.header.time_of_day_s
    if record.start is None and time_of_day_s:
        start = Times(np.array([time_of_day_s]), "time-of-day")
    units = {part.channel.units if part.channel.gain else "uncalibrated" for part in record.parts(*names)}
    return TimedSignal(signal, start, record.notes(*names), " and ".join(sorted(units)))


def files_of(path: Path) -> tuple[Path, ...]:
    """The files that hold the signals: for a WFDB record, more than its header."""
    try:
        return read_record(path).files() if _is_wfdb(path) else (path,)
    except InputError:  # It is raised again when a signal is read.
        return (path,)


def _is_wfdb(path: Path) -> bool:
    return path.suffix == ".hea" or Path(f"{path}.hea").is_file()


def _wfdb_names(record: Record, role: Role, options: Options) -> tuple[str, ...]:
    usual = {"ppg": PPG_NAMES, "abp": ABP_NAMES, "ecg": record.ecg_lead(), "acceleration": ()}
    return (options.name_of(role),) if options.name_of(role) else usual[role]
