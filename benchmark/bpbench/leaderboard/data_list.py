"""A board's list of data files, which picks them from a user's folder and tells them from other data."""

import re
import shutil
import tempfile
from pathlib import Path

from bpbench.errors import InputError
from bpbench.execution.cache import digest, file_digest
from bpbench.leaderboard.files import plain_file, refuse_paths

SUFFIX = ".sha256"


class OtherFiles(Exception):
    """A folder lacks some of the listed files, or has others under their names."""


def read_list(path: Path) -> dict[str, str]:
    """Each file's SHA-256 by its name, from a list as `sha256sum` writes it."""
    listed = {}
    text = plain_file(path, 20_000_000).read_text("utf-8-sig", errors="replace")
    for number, line in enumerate(text.splitlines(), 1):
        if match := re.fullmatch(r"([0-9a-fA-F]{64}) [ *]([^\0]+)", line.strip()):
            listed[match[2]] = match[1].lower()
        elif line.strip():
            raise InputError(f"{path}, line {number}: give a SHA-256, two spaces and a file's name.")
    if not listed:
        raise InputError(f"{path} lists no file. Write it with sha256sum, or delete it.")
    refuse_paths(list(listed), path)
    return listed


def listed_folder(listing: Path, folder: Path, copies: Path) -> Path:
    """A folder with the listed files and no others: `folder` itself, or else a copy of them under `copies`.

    A file that `folder` does not have is looked for beside the list. Raises `OtherFiles` if it is in neither.
    """
    listed = read_list(listing)
    sources = {
        name: next((top for top in (folder, listing.parent) if _sha256(top / name) == sha256), None)
        for name, sha256 in listed.items()
    }
    found = {name: top / name for name, top in sources.items() if top}
    if wrong := [name for name in listed if name not in found]:
        changed = [name for name in wrong if (folder / name).exists()]
        kinds = {"missing": sorted(set(wrong) - set(changed)), "different": changed}
        counts = [
            f"{kind}: {len(names)} of {len(listed)}, such as {names[0]}"
            for kind, names in kinds.items()
            if names
        ]
        raise OtherFiles(f"Files of {listing.name} that are {'; '.join(counts)}.")
    if {file for file in folder.rglob("*") if file.is_symlink() or file.is_file()} == set(found.values()):
        return folder
    copy = copies / digest(listed)[:16] / folder.name
    if not all(_sha256(copy / name) == sha256 for name, sha256 in listed.items()):
        _copy(found, copy)
    return copy


def _copy(files: dict[str, Path], folder: Path) -> None:
    """Each file appears whole or not at all, since another command may be reading the folder."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        for name, source in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, Path(scratch, "part")).replace(folder / name)


def _sha256(path: Path) -> str | None:
    return file_digest(path) if path.is_file() else None
