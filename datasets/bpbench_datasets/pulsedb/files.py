"""Find PulseDB's files, and tell whose they are."""

import re
from pathlib import Path
from typing import Literal, NamedTuple

from bpbench import InputError
from bpbench_datasets.array_files import open_variables
from bpbench_datasets.array_files.values import texts
from bpbench_datasets.array_files.variables import Variable
from bpbench_datasets.array_files.views import View
from bpbench_datasets.folders import files_under

Part = Literal["both", "mimic", "vitaldb"]
SOURCE = "https://github.com/pulselabteam/PulseDB"
# The same number is two people in the two parts, so a subject's name ends in the part's digit.
POPULATIONS = {"0": "mimic", "1": "vitaldb"}
SUBJECT = re.compile(r"p(\d{6})_([01])")
SEGMENT_FILE = re.compile(r"p\d{6}")
SUPPLEMENT = "VitalDB_"


class Files(NamedTuple):
    """The segment files; and the subset and info files by their set, such as `Train` or `CalFree_Test`."""

    segments: list[Path]
    subsets: dict[str, Path]
    infos: dict[str, Path]


def find_files(path: Path) -> Files:
    """The files under `path`. Info files may also lie in a folder beside it, as the publisher has them."""
    files = files_under(path.resolve(), (".mat",))
    segments = [file for file in files if SEGMENT_FILE.fullmatch(file.stem)]
    subsets = _by_set(files, "_Subset")
    if not segments and not subsets:
        raise InputError(
            f"{path}: found neither segment files like p000188.mat nor subset files like Train_Subset.mat. "
            f"See {SOURCE}. For segments that were saved in another form, use --dataset arrays."
        )
    beside = (
        file for above in path.resolve().parents[:2] for file in sorted(above.glob("*Info_Files/[!.]*.mat"))
    )
    return Files(segments, subsets, _by_set(files, "_Info") or _by_set(list(beside), "_Info"))


def fields(file: Path, *names: str) -> dict[str, Variable]:
    """Those of these fields that the file's struct has."""
    found = {name.rpartition("/")[2]: variable for name, variable in open_variables(file, only=names).items()}
    return {name: found[name] for name in names if name in found}


def required(file: Path, *names: str) -> list[Variable]:
    """These fields of the file's struct."""
    found = fields(file, *names)
    if missing := [name for name in names if name not in found]:
        raise InputError(
            f"{file}: has no field {', '.join(missing)}. Get it from {SOURCE}, or use --dataset arrays."
        )
    return list(found.values())


def subject_of(file: Path) -> str:
    """A segment file's subject. Its folder tells the part, or else the form of its first CaseID."""
    folder = file.parent.name.lower()
    if ("vital" in folder) != ("mimic" in folder):
        return f"{file.stem}_{int('vital' in folder)}"
    case = texts(View.of(required(file, "CaseID")[0]), rows=range(1)).at(0)
    if not re.fullmatch(r"c\d+|\d{4}-[-\d]+", case):
        raise InputError(
            f"{file}: could be of either part. Put it in a folder PulseDB_MIMIC or PulseDB_Vital."
        )
    return f"{file.stem}_{int(case.startswith('c'))}"


def person_of(subject: str, file: Path) -> tuple[str, str]:
    """A subject's population, and their id in it: MIMIC's subject_id or VitalDB's subjectid."""
    match = SUBJECT.fullmatch(subject)
    if not match:
        raise InputError(f"{file}: names a subject {subject[:20]!r}, where PulseDB has names like p000188_0.")
    return POPULATIONS[match[2]], str(int(match[1]))


def is_in(part: Part, subject: str, file: Path) -> bool:
    """Whether the subject belongs to the part that the user chose."""
    return part in ("both", person_of(subject, file)[0])


def _by_set(files: list[Path], ending: str) -> dict[str, Path]:
    """A file with VitalDB's subjects alone counts only where the whole set is absent."""
    found: dict[str, Path] = {}
    for file in files:
        if file.stem.endswith(ending) and found.setdefault(file.stem.removesuffix(ending), file) != file:
            raise InputError(f"{file}: there is another file of this name. Point --data at one copy.")
    supplements = {
        name.removeprefix(SUPPLEMENT): file for name, file in found.items() if name.startswith(SUPPLEMENT)
    }
    return supplements | {name: file for name, file in found.items() if not name.startswith(SUPPLEMENT)}
