"""Find a dataset's files."""

import os
from pathlib import Path


def files_under(path: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """The files at any depth whose names end in one of `suffixes`, in any case. Hidden ones are left out.

    Linked folders come last, so that a folder which also has a link keeps its own name. A link to a folder
    above `path` is not followed.
    """
    if path.is_file():
        return [path] if path.name.lower().endswith(suffixes) else []
    found, seen, tops = [], set(path.resolve().parents), [path]
    while tops:
        for name, inner, files in os.walk(tops.pop(0)):
            folder = Path(name)
            if (real := folder.resolve()) in seen:
                inner.clear()
                continue
            seen.add(real)
            inner[:] = sorted(each for each in inner if not each.startswith((".", "__MACOSX")))
            tops += [folder / each for each in inner if (folder / each).is_symlink()]
            found += [folder / each for each in files if each.lower().endswith(suffixes) and each[0] != "."]
    return sorted(found)
