"""Pulse morphology, after Yilmaz et al. 2023 (doi:10.3390/s23187931). docs/signal.md lists the columns."""

import numpy as np
import pandas as pd

from bpbench import InputError, Signals
from bpbench.signal import bandpass, find_fiducials, find_gaps, lowpass
from bpbench_plugins.features.morphology_points import LEVELS, Pulses, measure

LONGEST_WINDOW_S = 60.0
REVIEW_S = 30.0
SLACK_S = 0.02  # A beat that was cut from another piece of the signal may lie a sample away.
WAVES = "abcdef"
MAX_PERFUSION = 0.2  # A larger pulse, as a share of the signal's level, shows that the level is not DC.


def extract(
    signals: Signals, intervals: np.ndarray, *, window_s: float | None = None, screen: bool = True
) -> pd.DataFrame:
    """The median of each feature over the whole beats in a window that ends where the interval does.

    `window_s` is up to 60; by default the window is the interval. `screen` applies the paper's artefact
    rules, which reject heart rates above 150.
    """
    if window_s is not None and not 0 < window_s <= LONGEST_WINDOW_S:
        raise InputError(
            f"window_s is {window_s}. It must be above 0 and at most {LONGEST_WINDOW_S:g} seconds."
        )
    fs = float(signals.fs)
    beats, features = _beat_features(signals.ppg, fs)
    values = np.column_stack(list(features.values()))
    values[~np.isfinite(values)] = np.nan
    artefact = _artefacts(beats, features["amplitude"], fs) if screen else np.zeros(len(values), dtype=bool)

    starts, stops = np.asarray(intervals, dtype=float).reshape(-1, 2).T
    if window_s is not None:
        starts = stops - window_s * fs
    slack = max(1.0, SLACK_S * fs)
    firsts = np.searchsorted(beats["onset"], starts - slack)
    lasts = np.searchsorted(beats["end"], stops + slack, side="right")
    reviewed = np.minimum(firsts, np.searchsorted(beats["onset"], stops - REVIEW_S * fs))

    table = np.full((len(stops), len(features)), np.nan)
    for row, (review, first, last) in enumerate(zip(reviewed, firsts, lasts, strict=True)):
        kept = values[first:last][~artefact[first:last]]
        if len(kept) and artefact[review:last].mean() <= 0.2:
            table[row] = _median(kept)
    return pd.DataFrame(table, columns=list(features))


def stiffness_index(
    signals: Signals, intervals: np.ndarray, *, window_s: float | None = None, screen: bool = True
) -> pd.DataFrame:
    """Height over the time from the systolic to the diastolic peak, in m/s; NaN without a height.

    It stands apart from `morphology`, so that methods which use only the PPG never see a height.
    """
    delay_s = extract(signals, intervals, window_s=window_s, screen=screen)["peak_to_diastolic_s"]
    return pd.DataFrame({"si": (signals.demographics.height_cm or np.nan) / 100 / delay_s})


def _beat_features(ppg: np.ndarray, fs: float) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The points of each whole beat, in samples, and its features."""
    fiducials = find_fiducials(ppg, fs)
    beats = dict(zip(fiducials.columns, fiducials.to_numpy(dtype=float, na_value=np.nan).T, strict=True))
    beats["peak_to_peak"] = np.diff(beats["peak"], append=np.nan)
    whole = np.isfinite(beats["end"] - beats["onset"])
    beats = {name: points[whole] for name, points in beats.items()}
    onset, end = beats["onset"].astype(np.int64), beats["end"].astype(np.int64)

    x = np.where(find_gaps(ppg, fs), np.nan, ppg)
    y = bandpass(x, fs, 0.05, 20.0, order=4, design="chebyshev")
    # Differentiating twice lifts the noise below 20 Hz far above the waves c to f.
    curve = np.diff(lowpass(x, fs, 8.0), 2, prepend=np.nan, append=np.nan) * fs**2
    pulses = measure(y, curve, fs, onset, end)
    waves = np.array([beats[name] for name in WAVES])
    heights = np.where(np.isnan(waves), np.nan, curve[np.nan_to_num(waves).astype(int)])
    level = np.add.reduceat(x, np.column_stack([onset, end]).ravel())[::2] / (end - onset)
    with np.errstate(divide="ignore", invalid="ignore"):
        features = _pulse_features(pulses, level) | _derivative_features(
            pulses, (waves - onset) / fs, heights
        )
    return beats, {name: np.where(pulses.peak.height > 0, each, np.nan) for name, each in features.items()}


def _pulse_features(pulses: Pulses, level: np.ndarray) -> dict[str, np.ndarray]:
    """The features of the pulse itself. `level` is the mean of each raw beat."""
    u, peak, notch, diastolic, end = pulses.u, pulses.peak, pulses.notch, pulses.diastolic, pulses.end
    features = {
        "amplitude": peak.height,
        "u_amplitude": u.height,
        "notch_amplitude": notch.height,
        "diastolic_amplitude": diastolic.height,
        "u_ratio": u.height / peak.height,
        "notch_ratio": notch.height / peak.height,
        "diastolic_ratio": diastolic.height / peak.height,
        "mnpv": np.where(peak.height <= MAX_PERFUSION * level, peak.height / level, np.nan),
        "duration_s": end.time,
        "u_s": u.time,
        "peak_s": peak.time,
        "notch_s": notch.time,
        "diastolic_s": diastolic.time,
        "u_to_peak_s": peak.time - u.time,
        "peak_to_notch_s": notch.time - peak.time,
        "peak_to_diastolic_s": diastolic.time - peak.time,
        "peak_to_end_s": end.time - peak.time,
        "notch_to_diastolic_s": diastolic.time - notch.time,
        "notch_to_end_s": end.time - notch.time,
        "peak_phase": peak.time / end.time,
        "notch_phase": notch.time / end.time,
        "lasi1": 1 / (notch.time - peak.time),
        "lasi3": 1 / (diastolic.time - u.time),
        "area": end.area,
        "systolic_area": notch.area,
        "diastolic_area": end.area - notch.area,
        "na1": u.area / end.area,
        "na2": (peak.area - u.area) / end.area,
        "na3": (notch.area - peak.area) / end.area,
        "na4": 1 - notch.area / end.area,
        "ra": np.where(end.area > notch.area, notch.area / (end.area - notch.area), np.nan),
        "form_factor": end.area / (end.time * peak.height),
        "gaussian_sd_s": pulses.gaussian_sd_s,
        "residual_s": pulses.residual.time,
        "residual_ratio": pulses.residual.height / peak.height,
    }
    for percent, rising_s, falling_s in zip(LEVELS, pulses.rising_s, pulses.falling_s, strict=True):
        features[f"width{percent}_s"] = rising_s + falling_s
        features[f"width{percent}_share"] = (rising_s + falling_s) / end.time
        features[f"width{percent}_balance"] = falling_s / rising_s
    return features


def _derivative_features(pulses: Pulses, times_s: np.ndarray, heights: np.ndarray) -> dict[str, np.ndarray]:
    """The features of both derivatives. `times_s` and `heights` have a row for each wave of the second."""
    u, peak, v, end = pulses.u, pulses.peak, pulses.v, pulses.end
    a, b, c, d, e, _ = heights
    return {
        "u_slope": u.slope,
        "v_slope": v.slope,
        "rise_slope": peak.height / peak.time,
        "fall_slope": -peak.height / (end.time - peak.time),
        "u_slope_relative": u.slope / peak.height,
        "v_over_u": v.slope / u.slope,
        "w_over_u": pulses.w.slope / u.slope,
        "v_s": v.time,
        "u_to_v_s": v.time - u.time,
        "v_to_end_s": end.time - v.time,
        **{f"{name}_s": time_s for name, time_s in zip(WAVES, times_s, strict=True)},
        "a_relative": a / peak.height,
        **{f"{name}_over_a": height / a for name, height in zip(WAVES[1:], heights[1:], strict=True)},
        "ageing_index": (b - c - d - e) / a,
        "ageing_index_short": (b - e) / a,
    }


def _artefacts(beats: dict[str, np.ndarray], amplitude: np.ndarray, fs: float) -> np.ndarray:
    """The paper's rules for single beats. It gives no amplitude threshold, so that one is ours."""
    duration_s = (beats["end"] - beats["onset"]) / fs
    usual = pd.Series(amplitude).rolling(31, center=True, min_periods=1).median().to_numpy()
    sound = (duration_s >= 0.4) & (duration_s <= 2.0) & (amplitude >= usual / 3) & (amplitude <= 3 * usual)
    adjacent = beats["onset"][1:] == beats["end"][:-1]
    sound[1:] &= ~(adjacent & (np.abs(np.diff(beats["peak_to_peak"])) > 0.4 * beats["peak_to_peak"][:-1]))
    return ~sound


def _median(values: np.ndarray) -> np.ndarray:
    """`np.nanmedian` down the rows, without its warnings and at a tenth of its cost."""
    ranked, columns = np.sort(values, axis=0), np.arange(values.shape[1])
    counts = np.isfinite(values).sum(axis=0)
    return (ranked[(counts - 1) // 2, columns] + ranked[counts // 2, columns]) / 2
