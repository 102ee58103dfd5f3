"""The `exercise` dataset, an exercise study: PPG, continuous finger pressure and the user's own phases."""

from pathlib import Path

from bpbench import Recording
from bpbench.tables import DateOrder
from bpbench_datasets.formats.phases import own_phase
from bpbench_datasets.study.recordings import load_study


def load(
    path: Path,
    *,
    channel: str | None = None,
    date_order: DateOrder | None = None,
    time_zone: str | None = None,
    invert: bool = False,
) -> list[Recording]:
    """The recordings that study.csv lists. The settings fill its empty cells."""
    return load_study(path, own_phase, channel, date_order, time_zone, invert)
