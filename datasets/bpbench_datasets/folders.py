"""Find a dataset's files."""

import os
from pathlib import Path


def files_under(path: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """The files at any depth whose names end in one of `suffixes`, in any case. Hidden ones are left out."""
    if path.is_file():
        return [path] if path.name.lower().endswith(suffixes) else []
    found, seen = [], set()
    for folder, inner, names in os.walk(path, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            inner.clear()
            continue
        seen.add(real)
        inner[:] = sorted(name for name in inner if not name.startswith((".", "__MACOSX")))
        found += [
            Path(folder, name)
            for name in names
            if name.lower().endswith(suffixes) and not name.startswith(".")
        ]
    return sorted(found)
