"""The `ambulatory` dataset, a 24-hour study: wrist PPG and acceleration, an ambulatory cuff and a sleep diary."""

from pathlib import Path

from bpbench import Recording
from bpbench.tables import DateOrder
from bpbench_datasets.formats.hypnogram import sleep_phase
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
    return load_study(path, sleep_phase, channel, date_order, time_zone, invert, actigraphy=True)
