"""The extractor `onnx`: each sample's waveform goes through a frozen model, and its outputs are the features."""

import math
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from bpbench import InputError, Signals, Unsuitable
from bpbench_plugins.encoders.frozen import FrozenModel, open_model
from bpbench_plugins.features.waveform import segments

DEFAULT_LENGTH_S = 10.0
DEFAULT_HIGH_HZ = 12.0

Pad = Literal["zeros", "repeat"]


def extract(
    signals: Signals,
    intervals: np.ndarray,
    *,
    path: Path,
    rate_hz: Annotated[float, Field(gt=0, le=10_000)] | None = None,
    length_s: Annotated[float, Field(gt=0, le=1800)] | None = None,
    low_hz: float = 0.5,
    high_hz: float | None = None,
    scale: Literal["z-score", "min-max"] = "z-score",
    pad: Pad | None = None,
    output: str | None = None,
) -> pd.DataFrame:
    """A column for each number that the model gives for the last `length_s` of a sample.

    The wave is band-passed, resampled to `rate_hz` and scaled. `pad` fills up one that is shorter than the
    model's fixed length. `output` chooses one of the model's outputs; by default, all are taken.
    """
    model = open_model(path, output)
    rate_hz, length_s = _rate_and_length(model, rate_hz, length_s)
    high_hz = min(DEFAULT_HIGH_HZ, rate_hz / 2) if high_hz is None else high_hz
    # Resampling cannot reach beyond the first and the last point, so a whole sample may come out this short.
    slack = math.ceil(rate_hz / signals.fs) + 1
    shortest_s = np.diff(intervals).min(initial=len(signals.ppg)) / signals.fs
    if model.length and pad is None and shortest_s * rate_hz < model.length - slack:
        raise Unsuitable(
            f"{path.name} takes {length_s:g} s, and a sample has {shortest_s:.3g} s. Use longer samples, or "
            'set pad = "zeros" or "repeat" for the onnx extractor'
        )
    columns = model.columns(round(length_s * rate_hz))
    rows = np.full((len(intervals), len(columns)), np.nan)
    for row, wave in zip(rows, segments(signals, intervals, length_s, rate_hz, low_hz, high_hz), strict=True):
        if wave is not None and scale == "min-max":
            wave = (wave - wave.min()) / np.ptp(wave)
        if wave is not None and model.length:
            wave = _filled(wave, model.length, pad, slack)
        if wave is not None:
            row[:] = model.run(wave, len(columns))
    return pd.DataFrame(rows, columns=columns)


def _rate_and_length(
    model: FrozenModel, rate_hz: float | None, length_s: float | None
) -> tuple[float, float]:
    """The two settings. Where the model's input has a fixed length, either one gives the other."""
    if rate_hz is None and model.length and length_s:
        return model.length / length_s, length_s
    if rate_hz is None:
        raise InputError(
            f"{model.name} does not say which sampling rate it was trained at. Set rate_hz for the onnx extractor."
        )
    if not model.length:
        return rate_hz, length_s or DEFAULT_LENGTH_S
    if length_s and round(length_s * rate_hz) != model.length:
        raise InputError(
            f"{model.name} takes exactly {model.length} points, but length_s = {length_s:g} at rate_hz = "
            f"{rate_hz:g} gives {round(length_s * rate_hz)}. Correct the one that is wrong, or leave out length_s."
        )
    return rate_hz, model.length / rate_hz


def _filled(wave: np.ndarray, length: int, pad: Pad | None, slack: int) -> np.ndarray | None:
    """The wave at the model's fixed length. None if a gap has made it too short, and there is no `pad`."""
    missing = length - len(wave)
    if missing <= slack:
        return np.pad(wave, (missing, 0), "edge")
    if pad is None:
        return None
    return np.pad(wave, (0, missing)) if pad == "zeros" else np.resize(wave, length)
