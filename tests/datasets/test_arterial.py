import numpy as np
import pandas as pd
import pytest

from bpbench import InputError, Signal
from bpbench.data.arterial import reference as arterial
from bpbench.data.arterial.reference import arterial_reference
from bpbench.signal import lowpass
from icu_records import heart


def reference_of(h):
    return arterial_reference(Signal.of(h.abp, h.fs), Signal.of(h.ppg, h.fs))


def assert_paired(h, readings, share=0.9):
    """Neighbouring beats differ by up to 16 mmHg, so a wrong pairing shows in `sbp`."""
    beat = h.beat_at(readings["time_s"])
    np.testing.assert_allclose(readings["sbp"], h.sbp[beat], atol=0.7)
    np.testing.assert_allclose(readings["time_s"], (h.onset_s + h.lag_s)[beat] + 0.15, atol=0.05)
    assert len(readings) >= share * ((h.onset_s > 0) & (h.onset_s < len(h.abp) / h.fs)).sum()


@pytest.mark.parametrize("period_s", [0.4, 0.8, 1.5])
@pytest.mark.parametrize("lag_s", [0.0, 0.25, 0.5, 1.0, 1.4])
def test_each_beat_finds_its_own_pulse(period_s, lag_s):
    h = heart(90, period_s=period_s, lag_s=lag_s)
    reference = reference_of(h)
    assert_paired(h, reference.readings)
    assert reference.continuous
    assert not reference.notes


def test_pressures_are_those_of_the_waveform():
    h = heart()
    readings = reference_of(h).readings
    edges = np.round(h.onset_s * h.fs).astype(int)
    means = [h.abp[edges[k] : edges[k + 1]].mean() for k in h.beat_at(readings["time_s"])]
    np.testing.assert_allclose(readings["map"], means, atol=0.5)
    np.testing.assert_allclose(readings["dbp"], h.dbp, atol=0.1)
    assert readings["map"].equals(readings["map"].round(2))


@pytest.mark.parametrize("later_lag_s", [0.45, 0.6])
def test_the_lag_may_change_within_a_record(later_lag_s):
    h = heart(240, period_s=0.5, lag_s=0.1, later_lag_s=later_lag_s)
    readings = reference_of(h).readings
    assert_paired(h, readings[(readings["time_s"] - 120).abs() > 4])


def test_a_paced_rhythm_takes_the_usual_lag_and_says_so():
    h = heart(period_s=0.6, lag_s=0.3, jitter=0)
    reference = reference_of(h)
    assert_paired(h, reference.readings)
    assert "lag is in doubt" in reference.notes[0]


def test_heights_settle_a_paced_rhythm():
    h = heart(period_s=0.6, lag_s=0.9, jitter=0)
    h.ppg = (h.ppg - 1) * (h.sbp - 70)[h.beat_at(np.arange(len(h.ppg)) / h.fs)]
    assert_paired(h, reference_of(h).readings)


def test_the_signals_may_differ_in_rate():
    h, slow = heart(fs=250), heart(fs=50)
    assert_paired(h, arterial_reference(Signal.of(h.abp, 250), Signal.of(slow.ppg, 50)).readings)


def test_pieces_bound_the_reads_and_change_nothing(monkeypatch):
    h, sizes = heart(400), []
    whole = reference_of(h).readings

    def read(start, stop):
        sizes.append(stop - start)
        return h.abp[start:stop]

    monkeypatch.setattr(arterial, "PIECE_S", 70.0)
    pieced = arterial_reference(Signal(h.fs, len(h.abp), read), Signal.of(h.ppg, h.fs)).readings
    pd.testing.assert_frame_equal(pieced, whole)
    assert max(sizes) == 130 * h.fs


@pytest.mark.parametrize(
    ("channel", "spoil", "reason"),
    [
        ("abp", lambda x: np.full_like(x, 280), "arterial flush"),
        ("abp", lambda x: np.full_like(x, 90), "arterial line flat"),
        ("abp", lambda x: x - 100, "impossible pressure"),
        ("abp", lambda x: np.minimum(x, 104), "arterial wave clipped"),
        ("abp", lambda x: 90 + (x - 90) / 4, "arterial wave damped or weak"),
        ("abp", lambda x: x + 16 * np.sin(np.arange(len(x)) * 0.7), "arterial wave noisy"),
        ("ppg", lambda x: x % 0.6, "PPG missing, flat or wrapped"),
        ("ppg", lambda x: np.ones_like(x), "PPG missing, flat or wrapped"),
        ("ppg", lambda x: x * np.nan, "PPG missing, flat or wrapped"),
    ],
)
def test_a_fault_is_dropped_and_counted(channel, spoil, reason):
    h = heart(120)
    values = getattr(h, channel)
    values[5000:7500] = spoil(values[5000:7500])
    reference = reference_of(h)
    assert not reference.readings["time_s"].between(41, 59.5).any()
    assert 19 <= reference.dropped[reason] <= 34
    assert_paired(h, reference.readings[~reference.readings["time_s"].between(39, 61.5)], share=0.72)


def test_a_lone_outlier_is_dropped():
    h = heart()
    beat = slice(*np.round(h.onset_s[30:32] * h.fs).astype(int))
    h.abp[beat] += h.abp[beat] - h.dbp
    reference = reference_of(h)
    assert reference.dropped["pressure far from its neighbours"] == 1
    assert reference.readings["sbp"].max() < 129


@pytest.mark.parametrize("seed", range(3))
def test_a_dead_sensors_noise_yields_nothing(seed):
    h = heart(300)
    h.ppg = lowpass(np.random.default_rng(seed).normal(size=len(h.ppg)), h.fs, 2 + seed)
    with pytest.raises(InputError, match="no matching PPG pulse"):
        reference_of(h)


def test_signals_that_never_overlap_are_refused():
    h = heart()
    h.abp[:] = np.nan
    with pytest.raises(InputError, match="never hold samples at the same time"):
        reference_of(h)
