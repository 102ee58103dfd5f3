"""What the readers of signal files take and give."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import Literal

from bpbench import InputError, Note, Signal
from bpbench.tables import DateOrder, Times

# What a signal is for. `abp` is an arterial or finger-pressure wave, and `acceleration` has three columns.
Role = Literal["ppg", "ecg", "abp", "acceleration"]
MAX_RATE_HZ = 10_000
# Two statements of a rate agree if they are this close, as a share.
RATE_TOLERANCE = 0.02


@dataclass(frozen=True)
class TimedSignal:
    """A signal, the time of its first sample (`elapsed` if the file has no clock), and its stated unit.

    `has_rate` is false if the file has no times and states no rate, so that the user's was taken.
    """

    signal: Signal
    start: Times
    notes: tuple[str | Note, ...] = ()
    unit: str = ""
    has_rate: bool = True


@dataclass(frozen=True)
class Options:
    """What the user says about a signal file, in study.csv or on the command line.

    `chosen` holds the user's name for `ppg`, `ecg`, `abp`, `time`, `x`, `y` or `z`, as pairs. `rate` is the
    PPG's, and `near_s` is about when it starts. `holds_ppg` is false for a file of other signals.
    """

    chosen: tuple[tuple[str, str], ...] = ()
    rate: float | None = None
    date_order: DateOrder | None = None
    time_zone: tzinfo | None = None
    near_s: float | None = None
    holds_ppg: bool = True
    in_study: bool = True

    def name_of(self, column: str) -> str:
        """The user's name for a column or signal, or ""."""
        return dict(self.chosen).get(column, "")

    def setting(self, name: str) -> str:
        """How a message names the setting `rate` or `channel`."""
        return f"`{name}` in study.csv" if self.in_study else f"--{name}"

    def check_rate(self, fs: float, source: str, other_remedy: str = "") -> None:
        """Refuse a PPG whose own rate contradicts the user's. `source` starts the message."""
        if self.rate and abs(fs / self.rate - 1) > RATE_TOLERANCE:
            raise InputError(
                f"{source} {fs:.5g} Hz, but {self.setting('rate')} says {self.rate:g}. Correct that{other_remedy}."
            )

    def how_to_choose(self, column: str) -> str:
        """The sentence that says how to pick a column or signal by its name."""
        if column == "ppg":
            return f"Name the PPG with {self.setting('channel')}"
        return (
            f"Name it under `columns` in study.csv, as {column}=..." if self.in_study else f"Call it {column}"
        )
