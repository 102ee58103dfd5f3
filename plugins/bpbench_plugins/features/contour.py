"""Heights and times of the fiducial points of each beat, and its skewness."""

import numpy as np
import pandas as pd

from bpbench import Signals
from bpbench.signal import beat_quality, lowpass
from bpbench_plugins.features.centred import averaged, beats_in, resampled, windows_s

# The smoothing on which `find_fiducials` places its points.
_SMOOTHING_HZ = 8.0


@np.errstate(divide="ignore", invalid="ignore")
def points(signals: Signals, intervals: np.ndarray, *, window_s: float = 0.0) -> pd.DataFrame:
    """The 17 features in table 1 of Hayashi et al. 2023 (doi:10.3390/s23177399).

    Each beat is scaled to an SD of 1. Heights are above its onset, and the waves a to e are in 1/s^2.
    """
    windows = windows_s(signals, intervals, window_s)
    beats = beats_in(signals, windows)
    time_s, height, _, curve = _at_points(signals, beats)
    columns = {
        "systolic": height["peak"],
        "diastolic": height["diastolic"],
        "systolic_s": time_s["peak"],
        "between_peaks_s": time_s["diastolic"] - time_s["peak"],
        "diastolic_s": time_s["diastolic"],
        "interval_s": time_s["end"],
        "augmentation": height["diastolic"] / height["peak"],
        **{wave: curve[wave] for wave in "abcde"},
        "a_s": time_s["a"],
        **{f"{one}_to_{two}_s": time_s[two] - time_s[one] for one, two in ("ab", "bc", "cd", "de")},
    }
    return averaged(pd.DataFrame(columns, beats.index), windows)


@np.errstate(divide="ignore", invalid="ignore")
def derivatives(signals: Signals, intervals: np.ndarray, *, window_s: float = 300.0) -> pd.DataFrame:
    """Indices of the pulse and its two derivatives, from Elgendi 2012 (doi:10.2174/157340312801215782).

    `amplitude` and `area` are in the sensor's units; the others do not depend on its gain.
    """
    windows = windows_s(signals, intervals, window_s)
    beats = beats_in(signals, windows)
    time_s, height, slope, curve = _at_points(signals, beats)
    wave = lowpass(signals.ppg, signals.fs, _SMOOTHING_HZ)
    pulses = resampled(wave, beats, 200)
    pulses -= np.linspace(pulses[:, 0], pulses[:, -1], 200, axis=1)
    amplitude = pulses.max(axis=1)
    systole = np.linspace(0, 1, 200) <= (time_s["notch"] / time_s["end"])[:, None]
    systolic_area, a = _if_positive((pulses * systole).sum(axis=1)), _if_positive(curve["a"])
    columns = {
        "amplitude": amplitude,
        "area": pulses.mean(axis=1) * time_s["end"],
        "half_width_s": (pulses > amplitude[:, None] / 2).mean(axis=1) * time_s["end"],
        "inflection_area_ratio": pulses.sum(axis=1) / systolic_area - 1,
        "augmentation": height["diastolic"] / height["peak"],
        "notch_height": height["notch"] / height["peak"],
        "crest_s": time_s["peak"],
        "notch_s": time_s["notch"],
        "between_peaks_s": time_s["diastolic"] - time_s["peak"],
        "steepest_rise_per_s": slope["u"] / height["peak"],
        "steepest_fall_per_s": slope["v"] / height["peak"],
        **{f"{name}_over_a": curve[name] / a for name in "bcde"},
        "ageing_index": (curve["b"] - curve["c"] - curve["d"] - curve["e"]) / a,
        "b_less_e_over_a": (curve["b"] - curve["e"]) / a,
    }
    return averaged(pd.DataFrame(columns, beats.index), windows)


def skewness(signals: Signals, intervals: np.ndarray) -> pd.DataFrame:
    """`sqi`: the mean skewness of the sample's beats (Elgendi 2016, doi:10.3390/bioengineering3040021)."""
    windows = windows_s(signals, intervals, 0.0)
    quality = beat_quality(signals.ppg, signals.fs, beats_in(signals, windows))
    return averaged(quality["skewness"].to_frame("sqi"), windows)


def _if_positive(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, np.nan)


def _at_points(signals: Signals, beats: pd.DataFrame) -> list[dict[str, np.ndarray]]:
    """For each beat and point: the time and height from the onset, and both derivatives, at an SD of 1."""
    wave = lowpass(signals.ppg, signals.fs, _SMOOTHING_HZ)
    at = beats.to_numpy()
    # A missing point borrows the peak's place, and its values are then masked.
    known = np.isfinite(at)
    i = np.where(known, at, beats["peak"].to_numpy()[:, None]).astype(int)
    onset = beats["onset"].to_numpy(dtype=int)[:, None]
    before, after = wave[np.maximum(i - 1, 0)], wave[np.minimum(i + 1, len(wave) - 1)]
    sd = resampled(wave, beats, 200).std(axis=1, keepdims=True)
    tables = (
        (at - onset) / signals.fs,
        (wave[i] - wave[onset]) / sd,
        (after - before) / 2 * signals.fs / sd,
        (after - 2 * wave[i] + before) * signals.fs**2 / sd,
    )
    return [dict(zip(beats.columns, np.where(known, table, np.nan).T, strict=True)) for table in tables]
