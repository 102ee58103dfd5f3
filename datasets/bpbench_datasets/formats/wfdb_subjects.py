"""Find whom a WFDB record belongs to: by a `subjects.csv`, else by MIMIC's paths, else by BIDMC's comment."""

import re
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Literal

from bpbench import Demographics, InputError
from bpbench.tables import read_table
from bpbench_datasets.formats.demographics import DEMOGRAPHIC_COLUMNS, read_demographics
from bpbench_datasets.formats.wfdb_header import Header

TABLE = "subjects.csv"
COLUMNS = {
    "record": ["record name", "record id", "recording", "file"],
    "subject": ["subject id", "patient", "patient id", "participant"],
    "identity": [],
    **DEMOGRAPHIC_COLUMNS,
}
IDENTITIES: dict[str, Literal["stated", "inferred", "assumed"]] = {
    "stated": "stated",
    "inferred": "inferred",
    "assumed": "assumed",
}

MIMIC_SUBJECT = r"s\d{5}|p\d{6}|p\d{8}"
SOURCE = re.compile(rf"<source>:\s*\S*/({MIMIC_SUBJECT})/")
SEGMENT_SUFFIX = re.compile(r"(?<=^\d{7})_\d{4}$|(?<=^\d{8})_\d{4}$")


@dataclass(frozen=True)
class Person:
    subject: str
    identity: Literal["stated", "inferred", "assumed", "unknown"]
    demographics: Demographics


class Subjects:
    """Looks records up in the tables at `root` and below it. A faulty table raises `InputError`."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._tables: dict[Path, dict[str, Person]] = {}

    def of(self, header: Header) -> tuple[Person, tuple[Path, ...]]:
        """A WFDB record's person, and the tables that were consulted."""
        own = _from_record(header)
        listed, tables = self.listed(header.path.parent, header.path.stem)
        if listed is None:
            return own, tables
        known = {
            f.name: value for f in fields(Demographics) if (value := getattr(listed.demographics, f.name))
        }
        return replace(listed, demographics=replace(own.demographics, **known)), tables

    def listed(self, folder: Path, record: str) -> tuple[Person | None, tuple[Path, ...]]:
        """The person that the nearest table gives a record of `folder`, and the tables that were consulted.

        `record` has no suffix. A table may list it by its path from the table's own folder, or by its name.
        """
        path = folder / record
        folders = [above for above in path.parents if above.is_relative_to(self._root)]
        tables = tuple(above / TABLE for above in folders if (above / TABLE).is_file())
        for table in tables:
            if table not in self._tables:
                self._tables[table] = _read(table)
            for key in (path.relative_to(table.parent).as_posix(), path.name):
                if person := self._tables[table].get(key):
                    return person, tables
        return None, tables


def mimic_subject(record: Path) -> str | None:
    """The subject in `p000878-2137-10-26-16-57.hea`, `s25047/3234460.hea` or `p10020306/83404654/x.hea`."""
    match = (
        re.match(rf"({MIMIC_SUBJECT})-\d{{4}}-", record.name)
        or re.fullmatch(f"({MIMIC_SUBJECT})", record.parent.name)
        or re.fullmatch(r"(p\d{8})", record.parent.parent.name)
    )
    return _canonical(match[1]) if match else None


def mimic_person(record: Path, subject: str) -> tuple[str, str | None]:
    """The population of a MIMIC record, and its subject's id there if `subject` is one of MIMIC's.

    MIMIC-II, MIMIC-III and BIDMC share their ids. MIMIC-IV drew new ones, of eight digits, for later years.
    """
    person = str(int(subject[1:])) if re.fullmatch(MIMIC_SUBJECT, subject) else None
    fourth = len(person) == 8 if person else re.match(r"8\d{7}(?!\d)", record.name)
    return "mimic-iv" if fourth else "mimic", person


def _canonical(subject: str) -> str:
    """A subject as MIMIC-III writes it. It kept the numbers of MIMIC-II, so `s25047` is `p025047`."""
    return subject.replace("s", "p0")


def _from_record(header: Header) -> Person:
    comments = " ".join(header.comments)
    age, sex = re.search(r"<age>:\s*(\d{1,3})\b", comments), re.search(r"<sex>:\s*([FM])\b", comments)
    demographics = Demographics(
        float(age[1]) if age else None, ("F" if sex[1] == "F" else "M") if sex else None
    )
    source = SOURCE.search(comments)
    if subject := mimic_subject(header.path) or (source and _canonical(source[1])):
        return Person(subject, "stated", demographics)
    # Segments that were copied without their record's header still belong together.
    return Person(SEGMENT_SUFFIX.sub("", header.path.stem), "unknown", demographics)


def _read(path: Path) -> dict[str, Person]:
    table = read_table(path, COLUMNS, required=["record", "subject"])
    identities = table.text("identity", missing=True) if "identity" in table else [""] * len(table)
    rows = zip(table.text("record"), table.text("subject", missing=True), identities, strict=True)
    people: dict[str, Person] = {}
    spellings: dict[str, str] = {}
    for row, ((record, subject, identity), person) in enumerate(
        zip(rows, read_demographics(table), strict=True)
    ):
        if not record or not subject:
            where = table.where(row, "subject" if record else "record")
            raise InputError(f"{where}: is empty. Fill it in, or delete the row.")
        identity = identity.lower() or "stated"
        if identity not in IDENTITIES:
            raise InputError.unknown("identity", identity, IDENTITIES, table.where(row, "identity"))
        if (other := spellings.setdefault(subject.casefold(), subject)) != subject:
            raise InputError(
                f"{table.where(row, 'subject')}: {subject!r} differs from {other!r} only in case. "
                "Spell them alike if they are one person, or else rename one."
            )
        key = record.replace("\\", "/").removeprefix("./").removesuffix(".hea")
        if people.setdefault(key, entry := Person(subject, IDENTITIES[identity], person)) != entry:
            raise InputError(
                f"{table.where(row)}: record {record!r} is listed twice, differently. Keep one row."
            )
    return people
