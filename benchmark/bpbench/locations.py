"""Where bpbench keeps its own files, and where it looks for data."""

import os
from pathlib import Path


def home() -> Path:
    """The folder of the cache and the embedded MLflow store."""
    return Path(os.environ.get("BPBENCH_HOME") or ".bpbench").expanduser().absolute()


def data_root() -> Path:
    """The folder that holds a folder for each dataset."""
    return Path(os.environ.get("BPBENCH_DATA") or home() / "data").expanduser().absolute()


def is_present(path: Path) -> bool:
    """Whether there is a file at this path, or a folder with something in it."""
    return path.is_file() or (path.is_dir() and any(path.iterdir()))
