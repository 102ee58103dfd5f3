"""The `wfdb` dataset: any folder of WFDB records that hold a PPG and an arterial pressure."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from bpbench import InputError, Recording, Reference, Signal, Skipped
from bpbench_datasets.folders import files_under
from bpbench_datasets.formats.wfdb_header import Header, read_header
from bpbench_datasets.formats.wfdb_record import ABP_NAMES, PPG_NAMES, Record, open_record
from bpbench_datasets.formats.wfdb_subjects import Person, Subjects, mimic_person
from bpbench_datasets.polarity import oriented, polarity_notes

NUMERICS_HZ = 2.0


def load(
    path: Path, ppg_channel: str = "", abp_channel: str = "", *, invert: bool = False, population: str = ""
) -> Iterator[Recording | Skipped]:
    """A recording for each record under `path`. The channels' usual names need not be given.

    `population` says whose people these are, such as "mimic", where another dataset holds them too.
    """
    path = path.resolve()
    root = path if path.is_dir() else path.parent
    headers = _headers(path)
    if not headers:
        raise InputError(f"{path}: found no WFDB header (.hea). Point --data at the folder of the records.")
    ppg = (ppg_channel,) if ppg_channel else PPG_NAMES
    abp = (abp_channel,) if abp_channel else ABP_NAMES
    subjects = Subjects(root)
    namesakes = Counter(file.stem for file in headers)
    for file, header in headers.items():
        name = file.stem if namesakes[file.stem] == 1 else file.relative_to(root).with_suffix("").as_posix()
        if isinstance(header, str):
            yield Skipped(name, header)
            continue
        try:
            record = open_record(header)
            check_channels(record, ppg, abp)
        except InputError as error:
            yield Skipped(name, str(error))
            continue
        person, tables = subjects.of(header)
        source, person_id = _in_population(population.strip().lower(), file, person)
        lead = record.ecg_lead()
        yield Recording(
            name,
            person.subject,
            partial(_ppg, record, ppg, invert),
            partial(reference, record, ppg, abp, invert),
            demographics=person.demographics,
            channels={"ecg": partial(record.signal, *lead)} if lead else {},
            identity=person.identity,
            population=source,
            person=person_id,
            files=(*record.files(*ppg, *abp, *lead), *tables),
        )


def reference(record: Record, ppg: tuple[str, ...], abp: tuple[str, ...], invert: bool = False) -> Reference:
    """The record's screened arterial beats, with notes of its absent files and of a PPG that is upside down."""
    from bpbench import arterial_reference  # Slow to import, and a cached run needs none.

    notes = tuple(dict.fromkeys(record.notes(*ppg) + record.notes(*abp)))
    try:
        pulse = _ppg(record, ppg, invert)
        notes += polarity_notes(pulse, invert)
        found = arterial_reference(ppg=pulse, abp=record.signal(*abp))
    except InputError as error:
        if not notes:
            raise
        raise InputError("; ".join(map(str, (error, *notes)))) from None
    return replace(found, start=record.start, notes=notes + found.notes)


def _ppg(record: Record, names: tuple[str, ...], invert: bool) -> Signal:
    return oriented(record.signal(*names), invert)


def _in_population(population: str, record: Path, person: Person) -> tuple[str, str | None]:
    """The record's population, and its subject's id there where that is stated."""
    stated = person.subject if population and person.identity == "stated" else ""
    if stated.isdecimal():
        return population, stated.lstrip("0") or "0"
    return mimic_person(record, stated) if population == "mimic" else (population, stated or None)


def _headers(path: Path) -> dict[Path, Header | str]:
    """Each record's header, or why it cannot be read. The segments of a record are left out."""
    files = files_under(path, (".hea",))
    headers: dict[Path, Header | str] = {}
    segments: set[Path] = set()
    # Shortest first, since a record's name is often the stem of its segments', which then need no reading.
    for file in sorted(files, key=lambda file: len(file.name)):
        if file in segments:
            continue
        try:
            headers[file] = header = read_header(file)
        except InputError as error:
            headers[file] = str(error)
        else:
            segments.update({file.with_name(f"{name}.hea") for name, _ in header.segments} - {file})
    return {file: headers[file] for file in sorted(headers.keys() - segments, key=lambda file: file.parts)}


def check_channels(record: Record, ppg: tuple[str, ...], abp: tuple[str, ...]) -> None:
    """Raise the reason, if the headers alone show that the record is of no use."""
    per_frame = max((c.per_frame for header, _, _ in record.segments for c in header.channels), default=1)
    if record.header.fs * per_frame <= NUMERICS_HZ:
        raise InputError("a numerics record, which holds no waveforms")
    lost = f"; {len(record.lost)} segment header(s) are missing or damaged" if record.lost else ""
    kinds = {f"PPG ({ppg[0]})": ppg, f"arterial pressure ({abp[0]})": abp}
    if absent := [kind for kind, names in kinds.items() if not record.has(*names)]:
        found = ", ".join(record.channels) or "no channels"
        raise InputError(f"no {' and no '.join(absent)}: it has {found}{lost}")
    for kind, names in kinds.items():
        parts = record.parts(*names)
        if not parts:
            raise InputError(f"{kind} is listed, but no header at hand gives it any samples{lost}")
        if not any(part.file.is_file() for part in parts):
            raise InputError(f"the signal file of {kind} is missing: {parts[0].file.name}")
    for part in record.parts(*abp):
        if not part.channel.gain or part.channel.units.casefold().replace("_", "") != "mmhg":
            raise InputError(f"{part.header.path}: {part.channel.name} is not calibrated in mmHg")
