"""A recording's raw signals, served in the stretches that an extractor gets."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from bpbench.data.pieces import batches, pieces
from bpbench.data.recording import Channel, Demographics, LazySignal, Recording, Signals, channels_of, loaded
from bpbench.data.signals import Segments, Signal
from bpbench.plugin import NOT_CHANNELS

# The rows of the intervals that a stretch serves, its signals, and those intervals as indices into it.
Stretch = tuple[slice, Signals, np.ndarray]


@dataclass(frozen=True, eq=False)
class RawSignals:
    """All that a method may see of a recording: no reference and no name. `fs` is the PPG's rate in Hz."""

    ppg: LazySignal
    fs: float
    channels: Mapping[str, LazySignal] = field(default_factory=dict)
    demographics: Demographics = field(default_factory=Demographics)

    @classmethod
    def of(cls, recording: Recording, fs: float) -> Self:
        return cls(recording.ppg, fs, channels_of(recording), recording.demographics)

    def has(self, name: str) -> bool:
        """Whether it offers an input that a plugin declares."""
        if name == "demographics":
            return any(value is not None for value in vars(self.demographics).values())
        return name in NOT_CHANNELS or name in self.channels

    def stretches(
        self, intervals: np.ndarray, inputs: Collection[str], context_s: float | None
    ) -> Iterator[Stretch]:
        """The `inputs` around `intervals`, which are in time order. A pre-cut segment comes alone."""
        person = self.demographics if "demographics" in inputs else Demographics()

        def signals(ppg: np.ndarray, channels: dict[str, Channel]) -> Signals:
            moved = channels.get("acceleration")
            return Signals(
                np.array(ppg, dtype=float),
                self.fs,
                demographics=person,
                channels=channels,
                acceleration=moved.values if moved else None,
                acceleration_fs=moved.fs if moved else None,
            )

        others = {name: loaded(signal) for name, signal in self.channels.items() if name in inputs}
        if "ppg" not in inputs and not others:
            yield slice(0, len(intervals)), signals(np.empty(0), {}), intervals.copy()
            return
        ppg = loaded(self.ppg)
        if isinstance(ppg, Segments):
            read = _segments(ppg, others, intervals, "ppg" in inputs)
        else:
            read = _pieces(ppg, others, intervals, "ppg" in inputs, context_s)
        for rows, start, values, channels in read:
            yield rows, signals(values, channels), intervals[rows] - start


_Read = Iterator[tuple[slice, int, np.ndarray, dict[str, Channel]]]


def _pieces(
    ppg: Signal,
    others: Mapping[str, Signal | Segments],
    intervals: np.ndarray,
    with_ppg: bool,
    context_s: float | None,
) -> _Read:
    for rows, start, stop in pieces(intervals, ppg, context_s):
        channels = {name: _between(each, start / ppg.fs, stop / ppg.fs) for name, each in others.items()}
        yield rows, start, ppg.read(start, stop) if with_ppg else np.empty(0), channels


def _between(signal: Signal | Segments, start_s: float, end_s: float) -> Channel:
    """That stretch of a channel, with NaN where it ends before the PPG does."""
    start, stop = round(start_s * signal.fs), math.ceil(end_s * signal.fs)
    if start < signal.n_samples:
        present = np.asarray(signal.read(start, min(stop, signal.n_samples)))
    else:
        present = np.asarray(signal.read(0, min(1, signal.n_samples)))[:0]  # only its columns matter
    values = np.full((max(0, stop - start), *present.shape[1:]), np.nan)
    values[: len(present)] = present
    return Channel(values, signal.fs)


def _segments(
    ppg: Segments, others: Mapping[str, Signal | Segments], intervals: np.ndarray, with_ppg: bool
) -> _Read:
    owner = np.searchsorted(ppg.edges, intervals[:, 0], side="right") - 1
    needed, first_row = np.unique(owner, return_index=True)
    limits = np.append(first_row, len(owner))
    stacks = {name: each for name, each in others.items() if isinstance(each, Segments)}
    for first, stop in batches(ppg, needed):
        values = ppg.read(first, stop) if with_ppg else np.empty((stop - first, 0))
        beside = {name: each.read(first, stop) for name, each in stacks.items()}
        for at in range(*np.searchsorted(needed, (first, stop))):
            number = needed[at]
            channels = {
                name: Channel(np.array(beside[name][number - first, : each.lengths[number]], float), each.fs)
                for name, each in stacks.items()
            }
            own = values[number - first, : ppg.lengths[number]]
            yield slice(limits[at], limits[at + 1]), int(ppg.edges[number]), own, channels
