"""Give a recording of unknown identity the subject that a `subjects.csv` lists for it."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from bpbench import Recording
from bpbench_datasets.formats.wfdb_subjects import Subjects


def with_listed_subject(
    recording: Recording, subjects: Subjects, root: Path, names: Iterable[str]
) -> Recording:
    """The recording with the person of the first of `names` that is listed. They are paths from `root`."""
    for name in dict.fromkeys(filter(None, names)):
        person, tables = subjects.listed(root, name)
        recording = replace(recording, files=tuple(dict.fromkeys((*recording.files, *tables))))
        if person is not None:
            known = {field: value for field, value in vars(person.demographics).items() if value is not None}
            demographics = replace(recording.demographics, **known)
            return replace(
                recording, subject=person.subject, identity=person.identity, demographics=demographics
            )
    return recording
