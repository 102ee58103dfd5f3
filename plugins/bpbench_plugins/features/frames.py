"""Features of fixed frames, which need no beats: Radha et al. 2019 (doi:10.1088/1361-6579/ab030e), 3.2."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import entr

from bpbench import Signals, Unsuitable
from bpbench.signal import bandpass, lowpass
from bpbench_plugins.features.centred import averaged, windows_s

# One rate for all data, since Teager energy and autoregressive coefficients depend on it.
RATE_HZ = 24
_AR_ORDER = 5
# A crossing of zero counts only when it is this large, so that noise at rest makes none.
_STILL_G = 0.02


def monte_moreno(signals: Signals, intervals: np.ndarray, *, window_s: float = 300.0) -> pd.DataFrame:
    """The mean, SD, interquartile range and skewness, over a minute, of `measures` on 5 s frames.

    Frames start 2.5 s apart. A recording shorter than a frame is one frame. After Monte-Moreno 2011
    (doi:10.1016/j.artmed.2011.05.001).
    """
    windows = windows_s(signals, intervals, window_s)
    wave = _at_rate(bandpass(signals.ppg, signals.fs, 0.4, 8.0, order=2), signals.fs)
    frames, middle_s = _frames(wave, 5.0, 2.5)
    # A filter rings on into a flat line, and scaling would make a pulse of that.
    raw = _frames(_at_rate(signals.ppg, signals.fs), 5.0, 2.5)[0]
    sound = np.isfinite(frames).all(axis=1) & (np.ptp(raw, axis=1) > 0)
    table = measures(frames[sound]).set_index(middle_s[sound]).reindex(middle_s)
    minute = table.rolling(25, center=True, min_periods=1)
    spread = minute.quantile(0.75) - minute.quantile(0.25)
    summaries = {"mean": minute.mean(), "sd": minute.std(), "iqr": spread, "skew": minute.skew()}
    return _averaged(summaries, table, windows, 2.5)


def measures(frames: np.ndarray) -> pd.DataFrame:
    """Log energy; then at unit variance, spectral entropy (0 to 1), Kaiser-Teager energy and AR(5) terms."""
    n = frames.shape[1]
    variance = frames.var(axis=1)
    z = (frames - frames.mean(axis=1, keepdims=True)) / np.sqrt(variance)[:, None]
    power = np.abs(np.fft.rfft(z * np.hanning(n))) ** 2
    lags = np.arange(_AR_ORDER)
    covariance = _lagged_products(z, range(_AR_ORDER + 1))
    yule_walker = np.linalg.solve(covariance[:, np.abs(lags - lags[:, None])], covariance[:, 1:, None])
    return pd.DataFrame(
        {
            "log_energy": np.log(variance),
            "entropy": entr(power / power.sum(axis=1, keepdims=True)).sum(axis=1) / np.log(power.shape[1]),
            "teager": (z[:, 1:-1] ** 2 - z[:, :-2] * z[:, 2:]).mean(axis=1),
            **{f"ar{lag + 1}": yule_walker[:, lag, 0] for lag in lags},
        }
    )


def activity(signals: Signals, intervals: np.ndarray, *, window_s: float = 300.0) -> pd.DataFrame:
    """The mean, SD, maximum and 95th percentile, over 30 s, of four measures of each second's movement.

    They describe the size of the acceleration less its mean, which for small movements is its part along
    gravity: `vertical_g` (RMS), `crossings` of zero, `periodicity` (the highest autocorrelation at 1.5 to
    4 Hz) and `cadence_hz` (the strongest frequency). The last three are 0 at rest.
    """
    if signals.acceleration is None or signals.acceleration_fs is None:
        raise Unsuitable("activity needs acceleration")
    windows, fs = windows_s(signals, intervals, window_s), signals.acceleration_fs
    size = np.linalg.norm(signals.acceleration, axis=1)
    frames, middle_s = _frames(_at_rate(lowpass(size, fs, 8.0) if fs > RATE_HZ else size, fs), 1.0, 1.0)
    frames = frames - frames.mean(axis=1, keepdims=True)
    rms = frames.std(axis=1)
    side = pd.DataFrame(np.where(np.abs(frames) > _STILL_G, np.sign(frames), np.nan).T).ffill()
    crossings = (side.diff().abs() == 2).sum().to_numpy()
    products = _lagged_products(frames, range(RATE_HZ // 4, RATE_HZ * 2 // 3 + 1))
    spectrum = np.abs(np.fft.rfft(frames, 8 * RATE_HZ))
    columns = {
        "vertical_g": rms,
        "crossings": crossings,
        "periodicity": np.where(crossings > 0, products.max(axis=1) / np.maximum(rms, 1e-9) ** 2, 0),
        "cadence_hz": np.where(crossings > 0, spectrum.argmax(axis=1) / 8, 0),
    }
    table = pd.DataFrame(columns, index=middle_s, dtype=float)
    table[np.isnan(rms)] = np.nan
    epoch = table.rolling(31, center=True, min_periods=1)
    summaries = {"mean": epoch.mean(), "sd": epoch.std(), "max": epoch.max(), "p95": epoch.quantile(0.95)}
    return _averaged(summaries, table, windows, 1.0)


def _at_rate(wave: np.ndarray, fs: float) -> np.ndarray:
    """`wave` at `RATE_HZ`. Less than a second of it counts as a gap."""
    if len(wave) < fs:
        return np.full(RATE_HZ, np.nan)
    return np.interp(np.arange(0, len(wave), fs / RATE_HZ), np.arange(len(wave)), wave)


def _frames(wave: np.ndarray, length_s: float, step_s: float) -> tuple[np.ndarray, np.ndarray]:
    """(frames, samples), and the time of each frame's middle."""
    n = min(round(length_s * RATE_HZ), len(wave))
    frames = sliding_window_view(wave, n)[:: round(step_s * RATE_HZ)]
    return frames, np.arange(len(frames)) * step_s + n / RATE_HZ / 2


def _lagged_products(frames: np.ndarray, lags: range) -> np.ndarray:
    """(frames, lags): the biased autocovariance of centred frames."""
    n = frames.shape[1]
    return np.column_stack([(frames[:, lag:] * frames[:, : n - lag]).sum(axis=1) / n for lag in lags])


def _averaged(
    summaries: dict[str, pd.DataFrame], table: pd.DataFrame, windows: np.ndarray, step_s: float
) -> pd.DataFrame:
    """Each summary of each of the table's columns, averaged over the measured frames in each window."""
    names = [f"{column}_{summary}" for summary in summaries for column in table.columns]
    measured = ~np.isnan(table.to_numpy()).all(axis=1)
    joined = pd.DataFrame(np.hstack(list(summaries.values()))[measured], table.index[measured], names)
    # The margin gives even a single beat a frame.
    return averaged(joined, windows + np.array([-step_s, step_s]))
