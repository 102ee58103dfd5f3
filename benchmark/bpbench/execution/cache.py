"""A cache of arrays on disk. An entry is whole or absent, and is never a pickle."""

import hashlib
import json
import logging
import shutil
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

log = logging.getLogger(__name__)
KINDS = ("samples", "features", "windows", "predictions", "figures")


@dataclass(frozen=True, eq=False)
class Cached:
    """The result of one job: what JSON can hold, and arrays. A `transient` one is not worth keeping."""

    facts: dict[str, Any]
    arrays: dict[str, np.ndarray]
    transient: bool = False


def digest(*parts: Any) -> str:
    """A key for arrays of numbers and anything that JSON can hold. It is the same on every machine."""
    hashed = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            data = part.astype("<f8" if part.dtype.kind == "f" else "<i8").tobytes()
        else:
            data = json.dumps(part, sort_keys=True, default=str).encode()
        hashed.update(len(data).to_bytes(8, "little"))
        hashed.update(data)
    return hashed.hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Cache:
    """Each file is a SHA-256 of the rest, a line of JSON, and the raw bytes of its arrays."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._warned = False

    def get(self, kind: str, key: str) -> Cached | None:
        """The entry, or None if it is absent or damaged."""
        try:
            data = self.path(kind, key).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(key.encode() + data[32:]).digest() != data[:32]:
            return None
        offset = data.index(b"\n", 32) + 1
        facts, layout = json.loads(data[32:offset])
        arrays = {}
        for name, dtype, shape in layout:
            arrays[name] = np.ndarray(shape, dtype, data, offset)
            offset += arrays[name].nbytes
        return Cached(facts, arrays)

    def has(self, kind: str, key: str) -> bool:
        """A quick hint; only `get` tells whether the entry is whole."""
        return self.path(kind, key).exists()

    def put(self, kind: str, key: str, entry: Cached) -> None:
        """Store an entry. A full or read-only disk costs time later, not this run."""
        layout = [(name, array.dtype.str, array.shape) for name, array in entry.arrays.items()]
        header = json.dumps([entry.facts, layout]).encode()
        body = b"".join([header, b"\n", *(array.tobytes() for array in entry.arrays.values())])
        path = self.path(kind, key)
        partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(hashlib.sha256(key.encode() + body).digest() + body)
            partial.replace(path)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            if not self._warned:
                self._warned = True
                log.warning(
                    f"Cannot write to the cache in {self.folder} ({error.strerror}), so this run cannot be "
                    "resumed. Free some space, or point BPBENCH_HOME elsewhere."
                )

    def usage(self, kind: str) -> tuple[int, int]:
        """The number of entries of a kind, and their bytes."""
        files = [path for path in (self.folder / kind).rglob("*") if path.is_file()]
        return sum(len(path.parent.name) == 2 and not path.suffix for path in files), sum(
            path.stat().st_size for path in files
        )

    def clear(self, kind: str) -> None:
        with suppress(FileNotFoundError):
            shutil.rmtree(self.folder / kind)

    def checkpoints(self, key: str) -> Path:
        """The folder of a fit that is under way."""
        return self.folder / "predictions" / "unfinished" / key[:32]

    def path(self, kind: str, key: str) -> Path:
        return self.folder / kind / key[:2] / key
