"""The `mimic` dataset: MIMIC I to IV and BIDMC, whose paths and headers name their subjects."""

from collections.abc import Iterator
from pathlib import Path

from bpbench import Recording, Skipped
from bpbench_datasets import wfdb_folder


def load(path: Path, *, invert: bool = False) -> Iterator[Recording | Skipped]:
    """A recording for each waveform record under `path`, at any depth."""
    return wfdb_folder.load(path, invert=invert, population="mimic")
