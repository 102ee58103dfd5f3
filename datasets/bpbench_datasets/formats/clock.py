"""Put the times in a study's files on one axis: seconds from the first PPG sample."""

import re
from bisect import bisect_left
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from bpbench import InputError
from bpbench.tables import DateOrder, Table, Times

DAY_S = 86400.0
MAX_DURATION_S = 90 * DAY_S
# A time of day may fall back this far (daylight saving, overlapping rows) and still be on the same day.
STEP_BACK_S = 3900.0
_EPOCH = datetime(1970, 1, 1)
_NO_CLOCK = Times(np.zeros(1), "elapsed")


def parse_zone(text: str) -> tzinfo | None:
    """The time zone written like `Europe/Berlin`, `UTC+01:00` or `+1`; None for any other text."""
    if fixed := re.fullmatch(r"(?:UTC|GMT)?\s*([-+]?)(0?\d|1[0-4])(?::?([0-5]\d))?", text, re.IGNORECASE):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    try:
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        return None


def moment(when: datetime | None, *, dated: bool = True) -> Times:
    """One wall-clock time; without `dated`, only its time of day."""
    if when is None:
        return _NO_CLOCK
    seconds = np.array([(when - _EPOCH).total_seconds()])
    return Times(seconds, "local") if dated else Times(seconds % DAY_S, "time-of-day")


def unwrap(seconds: np.ndarray) -> np.ndarray:
    """Times of day in the order written, as seconds from the first one's midnight."""
    known = np.isfinite(seconds)
    steps = np.diff(seconds[known], prepend=seconds[known][:1])
    days = (steps < -STEP_BACK_S).astype(int) - ((steps > DAY_S - STEP_BACK_S) & (steps < DAY_S))
    result = seconds.copy()
    result[known] += DAY_S * np.cumsum(days)
    return result


@dataclass(frozen=True)
class Zone:
    """A time zone around one recording: its UTC offset before and after the instant `change_s`."""

    before_s: float
    after_s: float
    change_s: float = np.inf

    @classmethod
    def around(cls, zone: tzinfo, start_s: float, duration_s: float) -> "Zone":
        """The zone from a day before `start_s` to a day after the recording ends."""

        def offset(second: int) -> float:
            shift = datetime.fromtimestamp(min(max(second, 0), 2**35), zone).utcoffset()
            return shift.total_seconds() if shift else 0.0

        span = range(int(start_s - DAY_S), int(start_s + duration_s + DAY_S))
        before, after = offset(span[0]), offset(span[-1])
        if before == after:
            return cls(before, after)
        return cls(before, after, span[bisect_left(span, True, key=lambda second: offset(second) != before)])

    def wall(self, utc_s: np.ndarray) -> np.ndarray:
        """Wall-clock times from UTC."""
        return utc_s + np.where(utc_s < self.change_s, self.before_s, self.after_s)

    def utc(self, wall_s: np.ndarray) -> np.ndarray:
        """UTC from wall-clock times in the order written; NaN in a repeated hour that the order leaves open."""
        early, late = wall_s - self.before_s, wall_s - self.after_s
        is_early, is_late = early < self.change_s, late >= self.change_s
        twice = np.flatnonzero(is_early & is_late)
        steps = np.diff(wall_s[twice])
        result = np.where(is_early, early, late)
        if (steps < 0).any():
            second_pass = twice[steps.argmin() + 1 :]
            result[second_pass] = late[second_pass]
        elif steps.sum() > 2400 or (np.isfinite(wall_s) & ~is_early & ~is_late).any():
            return early  # This clock ran through the repeated hour once, or through the skipped one.
        else:
            result[twice] = np.nan
        return result


@dataclass(frozen=True)
class Clock:
    """When the PPG starts. `zero_s` is its first sample's time on the axis of files that count seconds."""

    start: Times
    duration_s: float
    zero_s: float = 0.0
    time_zone: tzinfo | None = None
    date_order: DateOrder | None = None

    @property
    def known(self) -> bool:
        return self.start.kind != "elapsed"

    @property
    def dated(self) -> bool:
        return self.start.kind in ("local", "utc")

    @property
    def started(self) -> datetime | None:
        """The start on the wall clock, or in UTC if no zone is known."""
        if not self.dated:
            return None
        zone = self._zone(self.start) or Zone(0, 0)
        seconds = zone.wall(self.start.seconds) if self.start.kind == "utc" else self.start.seconds
        return _EPOCH + timedelta(seconds=float(np.clip(seconds[0], -6e10, 2e11)))

    def times(self, table: Table, column: str) -> Times:
        """A column of times, with the table's `date` column if it has one."""
        near = self.start.seconds[0] if self.dated else np.nan
        return table.times(column, date="date", date_order=self.date_order, near=near)

    def place(self, times: Times, name: str, offset_s: float = 0.0) -> np.ndarray:
        """Seconds from the first PPG sample, for times in the order written by a clock `offset_s` ahead."""
        if times.kind == "elapsed" or np.isnan(times.seconds).all():
            return times.seconds - self.zero_s - offset_s
        if not self.known:
            raise InputError(
                f"{name} gives clock times, but the PPG has no start time. Give `start` in study.csv "
                "(00:00:00 if these times count from the first sample)."
            )
        if times.kind == "time-of-day" or not self.dated:
            times = self._on_best_day(times, name, offset_s)
        if times.kind == "local" and self.time_zone is None:
            _refuse_step_back(times.seconds, name)
        start = self.start
        same_axis = times.kind == start.kind and (start.kind == "utc" or self.time_zone is None)
        if self.dated and not same_axis:
            times, start = self._as_utc(times, times, name), self._as_utc(start, times, name)
            if np.isnan(start.seconds[0]):
                raise InputError(
                    f"{name}: the PPG starts in the hour that daylight saving repeats. Give `start` with its "
                    "UTC offset, such as 2024-10-27T02:30+02:00."
                )
        return np.round(times.seconds - start.seconds[0] - offset_s, 6)

    def notes(self) -> list[str]:
        """A warning if daylight saving may change during the recording."""
        if self.started is None:
            return []
        zones = [self.time_zone] if self.time_zone else map(parse_zone, ("Europe/Berlin", "America/New_York"))
        wall_s = moment(self.started).seconds[0]
        nearby = [Zone.around(zone, wall_s, self.duration_s) for zone in zones if zone]
        if not any(
            -3600 <= zone.change_s + zone.before_s - wall_s <= self.duration_s + 3600 for zone in nearby
        ):
            return []
        if self.time_zone:
            return [f"Daylight saving changes during the recording; clock times follow {self.time_zone}."]
        return [
            "Daylight saving changes in Europe or North America during the recording. Every clock is taken "
            "to run on unchanged; if the reference's did change, give `time zone` in study.csv."
        ]

    def _zone(self, other: Times) -> Zone | None:
        """The user's time zone, or else the UTC offset that the start or `other` states."""
        if self.time_zone:
            anchor = self.start.seconds[0] if self.dated else np.nanmin(other.seconds)
            return Zone.around(self.time_zone, anchor, self.duration_s)
        written = next((t.utc_offset_s for t in (self.start, other) if t.utc_offset_s is not None), None)
        return None if written is None else Zone(written, written)

    def _need_zone(self, other: Times, name: str) -> Zone:
        if zone := self._zone(other):
            return zone
        raise InputError(
            f"{name}: one of this file and the PPG has Unix times, and the other a wall clock. "
            "Give `time zone` in study.csv, such as Europe/Berlin."
        )

    def _as_utc(self, times: Times, other: Times, name: str) -> Times:
        return times if times.kind == "utc" else Times(self._need_zone(other, name).utc(times.seconds), "utc")

    def _on_best_day(self, times: Times, name: str, offset_s: float) -> Times:
        """Move the times by whole days to where they overlap the PPG most."""
        seconds, start = times.seconds, self.start.seconds
        if times.kind == "time-of-day":
            seconds = unwrap(seconds)
        elif self.time_zone or times.kind == "utc":
            zone = self._need_zone(times, name)
            seconds = (seconds if times.kind == "utc" else zone.utc(seconds)) + zone.before_s
        if self.start.kind == "utc":
            start = self._need_zone(times, name).wall(start)
        if np.isnan(seconds).all():
            return Times(seconds, "local")
        first, last = np.nanmin(seconds) - offset_s - start[0], np.nanmax(seconds) - offset_s - start[0]
        shifts = DAY_S * (np.arange(-92, 93) - first // DAY_S)
        overlap = np.minimum(last + shifts, self.duration_s) - np.maximum(first + shifts, 0)
        if overlap.max() >= 0 and (overlap > overlap.max() - 1).sum() > 1:
            raise InputError(
                f"{name}: its times fit the PPG equally well on more than one day. Give them dates, and the "
                "PPG a `start` with its date."
            )
        return Times(seconds + shifts[overlap.argmax()], "local")

    def counting_from(self, start: Times, span_s: float, name: str) -> "Clock":
        """The clock for a file that counts `span_s` seconds from `start`, the time in its header."""
        ends = replace(start, seconds=start.seconds[0] + np.array([0.0, span_s]))
        return replace(self, zero_s=-self.place(ends, name)[0])


def _refuse_step_back(wall_s: np.ndarray, name: str) -> None:
    """Refuse wall-clock times that go back once in the night, since their zone is then needed."""
    known = wall_s[np.isfinite(wall_s)]
    back = np.flatnonzero(np.diff(known) < -60)
    if len(back) == 1 and known[back[0] + 1] % DAY_S >= 3600 and known[back[0]] - known[back[0] + 1] <= 3600:
        hour, minute = divmod(int(known[back[0]] % DAY_S // 60), 60)
        if hour < 4:
            raise InputError(
                f"{name}: the clock steps back after {hour:02}:{minute:02}, as at the end of daylight "
                "saving. Give `time zone` in study.csv, or put the rows in order."
            )
