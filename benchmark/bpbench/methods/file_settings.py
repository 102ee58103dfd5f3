"""Settings that name a file or a piece of code, whose content decides a result."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bpbench.errors import InputError
from bpbench.execution.cache import file_digest
from bpbench.execution.code_hashes import module_key, script_key
from bpbench.execution.workspace import Workspace


@dataclass(frozen=True)
class NamedFile:
    """What a setting named: a file at `path`, or a module. `member` is a name in its code.

    `digest` is the file's own, and `key` also covers what its code imports.
    """

    given: str
    name: str
    path: Path | None
    member: str
    digest: str
    key: str

    @property
    def is_code(self) -> bool:
        return self.path is None or self.path.suffix.lower() == ".py"

    @property
    def setting(self) -> str:
        """As the plugin gets it, from any working directory."""
        return self._with_member(str(self.path or self.name))

    @property
    def recorded(self) -> str:
        """As a result records it, with nothing of this machine's folders."""
        local = Path(self.given).expanduser().is_absolute() or ".." in Path(self.given).parts
        return self._with_member(self.name) if local else self.given

    def _with_member(self, place: str) -> str:
        return f"{place}:{self.member}" if self.member else place


def named_files(
    names: Collection[str], settings: Mapping[str, Any], folder: Path | None, where: str, workspace: Workspace
) -> dict[str, NamedFile]:
    """The file that each of the settings `names` means. It is looked for in `folder` and in the working directory."""
    given = {name: str(settings[name]) for name in names if isinstance(settings.get(name), str | Path)}
    return {name: _find(text, folder, f"{where}: {name}", workspace) for name, text in given.items() if text}


def without_folders(definition: Any, files: Sequence[NamedFile]) -> Any:
    if isinstance(definition, dict):
        return {key: without_folders(value, files) for key, value in definition.items()}
    if isinstance(definition, list):
        return [without_folders(value, files) for value in definition]
    return next((file.recorded for file in files if file.given == definition), definition)


def _find(given: str, folder: Path | None, where: str, workspace: Workspace) -> NamedFile:
    code = re.fullmatch(r"(.+):([A-Za-z_][\w.]*)", given)
    place, member = code.groups() if code else (given, "")
    if member and not place.lower().endswith(".py"):
        key = module_key(place, workspace.plugins.packages)
        return NamedFile(given, place, None, member, key, key)
    roots = list(dict.fromkeys([folder or Path.cwd(), Path.cwd()]))
    places = [(root / Path(place).expanduser()).resolve() for root in roots]
    paths = [path for path in places if path.is_file()]
    if not paths and any((path / "MLmodel").exists() for path in places):
        raise InputError(
            f"{where}: {place} is an MLflow model, which runs code when loaded. Export it to ONNX."
        )
    if not paths and any(path.is_dir() for path in places):
        raise InputError(f"{where}: {place} is a folder. Name one file.")
    if not paths:
        looked = "" if Path(place).expanduser().is_absolute() else f" in {' or '.join(map(str, roots))}"
        raise InputError(f"{where}: there is no file {place}{looked}. Check the path.")
    digests = {file_digest(path) for path in paths}
    if len(digests) > 1:
        raise InputError(f"{where}: {place} could be {paths[0]} or {paths[1]}. Give its whole path.")
    workspace.watch(paths[0])
    own = digests.pop()
    key = script_key(paths[0], workspace.plugins.packages) if paths[0].suffix.lower() == ".py" else own
    return NamedFile(given, Path(place).name, paths[0], member, own, key)
