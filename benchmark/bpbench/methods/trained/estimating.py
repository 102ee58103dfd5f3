"""Apply a trained method to one signal that has no reference."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bpbench.data.raw import RawSignals
from bpbench.data.recording import Demographics
from bpbench.data.signals import Signal
from bpbench.errors import InputError, Unsuitable
from bpbench.execution.worker import run_here
from bpbench.methods.trained.card import TrainedMethod
from bpbench.methods.trained.cutting import as_segments, cut, nearest_rate, resampled
from bpbench.methods.trained.screening import NO_PULSE, faults

TOO_SHORT, DECLINED = "too short", "the method gave no estimate"


def estimate(
    model: TrainedMethod,
    ppg: Signal,
    channels: Mapping[str, Signal],
    person: Demographics,
    screen: bool = True,
) -> pd.DataFrame:
    """A row for each sample: `start_s`, `end_s`, each target in mmHg, and the `reason` where that is NaN."""
    card, at_rate = model.card, resampled(ppg, working_rate(model, ppg.fs))
    intervals, is_sample = cut(at_rate, card.input)
    spans_s = intervals / at_rate.fs
    reasons = faults(ppg, spans_s) if screen else np.full(len(intervals), "", dtype=object)
    if card.input.unit == "beat":
        reasons[~is_sample & (reasons == "")] = NO_PULSE
    else:
        reasons[~is_sample] = TOO_SHORT
    usable, estimates = reasons == "", np.full((len(intervals), len(card.targets)), np.nan)
    if usable.any():
        signals = RawSignals(at_rate, at_rate.fs, channels, person)
        try:
            estimates[usable] = run_here(_predict, model, signals, at_rate, intervals[usable])
        except Unsuitable as error:
            raise InputError(f"{card.method.name} cannot be applied: {error}.") from None
    reasons[usable & np.isnan(estimates).any(axis=1)] = DECLINED
    table = pd.DataFrame(
        np.hstack([spans_s.round(6), estimates]), columns=["start_s", "end_s", *card.targets]
    )
    return table.assign(reason=reasons.astype(str))


def working_rate(model: TrainedMethod, fs: float) -> float:
    """The rate at which the method gets a signal. Features may depend on it; windows have their own."""
    if any("ppg" in part.plugin.inputs for part in model.fits[0].method.extractors):
        return nearest_rate(fs, model.card.input.rates_hz)
    return fs


def required_inputs(model: TrainedMethod) -> set[str]:
    """The inputs without which the method gives no estimate."""
    method = model.fits[0].method
    required = {name for part in method.extractors if not part.optional for name in part.plugin.inputs}
    return required | set(method.windows.channels if method.windows else ())


def _predict(model: TrainedMethod, signals: RawSignals, ppg: Signal, intervals: np.ndarray) -> np.ndarray:
    spans_s = intervals / ppg.fs
    if model.card.input.separate:
        stack = as_segments(ppg, spans_s)
        channels = {
            name: as_segments(each, spans_s)
            for name, each in signals.channels.items()
            if isinstance(each, Signal)
        }
        signals = replace(signals, ppg=stack, channels=channels)
        intervals = np.column_stack([stack.edges[:-1], stack.edges[1:]])
    inputs = replace(model.fits[0].measure(signals, intervals), time_s=spans_s.mean(axis=1))
    found: dict[str, np.ndarray] = {}
    for fitted in model.fits:
        found |= dict(zip(fitted.targets, fitted.predict(inputs).T, strict=True))
    return np.column_stack([found[target] for target in model.card.targets])
