import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline
from tsfresh import extract_features

from bpbench import InputError, Signals
from bpbench_plugins.features import tsfresh, waveform
from bpbench_plugins.features.tsfresh_shortcuts import SHORTCUTS, SHORTEST


def sine(fs, duration_s=60, hz=2.0):
    return 2000 + 300 * np.sin(2 * np.pi * hz * np.arange(round(duration_s * fs)) / fs)


def at(fs, *spans):
    return np.round(np.array(spans) * fs).astype(int)


@pytest.mark.parametrize("fs", [32.0, 125.0, 1000.0])
def test_any_rate_gives_the_same_wave_without_drift(fs):
    ppg = sine(fs) + np.linspace(0, 500, round(60 * fs))
    table = waveform.extract(Signals(ppg, fs), at(fs, (19, 30), (10, 45)))
    time_s = np.arange(-499, 1) / 50 - 1 / fs
    np.testing.assert_allclose(table, [2**0.5 * np.sin(4 * np.pi * time_s)] * 2, atol=0.01)


@pytest.mark.parametrize("n", [2, 3, 4, 5, 500])
def test_the_spline_equals_scipys(n):
    rng = np.random.default_rng(n)
    y, positions = rng.normal(size=n), np.r_[-1e-13, 0, 1, n - 1, rng.uniform(0, n - 1, 50)]
    expected = CubicSpline(np.arange(n), y)(positions)
    np.testing.assert_allclose(waveform.spline(y, positions), expected, rtol=0, atol=1e-13)


def test_short_samples_end_in_nan():
    table = waveform.extract(Signals(sine(1000), 1000.0), at(1000, (20, 22.1), (30, 30.8), (40, 40.1)))
    np.testing.assert_array_equal(table.notna(), np.arange(500) < np.array([[105], [40], [0]]))


def test_gaps_are_never_bridged_and_flat_lines_abstain():
    ppg = sine(100)
    ppg[[700, 1300, 1600]] = np.nan
    ppg[2000:3000] = 7.0
    ppg[3000:4000] = np.nan
    table = waveform.extract(Signals(ppg, 100.0), at(100, (0, 10), (10, 20), (20, 30), (30, 40)))
    assert list(table.notna().sum(axis=1)) == [350, 0, 0, 0]


def test_a_band_that_would_alias_is_refused():
    with pytest.raises(InputError, match="half the rate"):
        waveform.extract(Signals(sine(100), 100.0), at(100, (0, 10)), rate_hz=20.0)


def test_tsfresh_on_a_sine():
    row = tsfresh.extract(Signals(sine(1000), 1000.0), at(1000, (20, 30))).iloc[0]
    gain = 2 * np.sin(np.pi * 2 / 125)
    assert [row[f"{wave}__length"] for wave in tsfresh.WAVES] == [625, 624, 623]
    assert [row[f"{wave}__standard_deviation"] for wave in tsfresh.WAVES] == pytest.approx(
        [1, gain, gain**2], rel=0.01
    )
    assert row['ppg__fft_coefficient__attr_"abs"__coeff_10'] == pytest.approx(625 / 2**0.5, rel=0.001)


def test_tsfresh_equals_the_librarys_own_extraction():
    signals = Signals(sine(125) + np.random.default_rng(0).normal(0, 200, 7500), 125.0)
    intervals = at(125, (20, 22.1))
    wave = next(waveform.segments(signals, intervals, 5.0, 125.0, 0.5, 10.0))
    frame = pd.DataFrame({"id": 0, "vpg": np.diff(wave)})
    peer = extract_features(frame, column_id="id", n_jobs=0, disable_progressbar=True)
    full = tsfresh.extract(signals, intervals, waves="vpg", features="full")
    quick = tsfresh.extract(signals, intervals, waves="vpg")
    assert sorted(full) == sorted(peer) and (full.shape[1], quick.shape[1]) == (783, 644)
    np.testing.assert_allclose(full, peer[full.columns])
    np.testing.assert_array_equal(quick, full[quick.columns])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", SHORTCUTS)
def test_a_shortcut_equals_tsfreshs_calculator(name):
    (calculator,) = [each for each in tsfresh._calculators("quick") if each.name == name]
    noise = np.random.default_rng(0).normal(size=625)
    # Rounded values lie exactly where a first digit changes, and some are 0.
    for x in (noise, noise[:SHORTEST], noise.round(1), noise * 1e-6, np.cumsum(noise)):
        np.testing.assert_allclose(calculator.measure(x), list(calculator.by_tsfresh(x).values()), rtol=1e-9)


def test_tsfresh_has_the_same_columns_for_beats_gaps_and_nothing():
    ppg = sine(125)
    ppg[:1250] = np.nan
    signals = Signals(ppg, 125.0)
    table = tsfresh.extract(signals, at(125, (0, 10), (20, 20.3)), waves="apg", features="full")
    assert table.iloc[0].isna().all() and table.iloc[1].notna().sum() > 300
    assert list(tsfresh.extract(signals, np.empty((0, 2), int), waves="apg", features="full")) == list(table)
