import numpy as np
import pandas as pd
import pytest

from bpbench import InputError, Segments, Signal, arterial_reference
from bpbench.data.arterial import continuous, segments
from bpbench.signal import lowpass
from icu_records import heart


def reference_of(h):
    return arterial_reference(Signal.of(h.ppg, h.fs), Signal.of(h.abp, h.fs))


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
    assert "lag is in doubt" in reference.notes[0].summary


def test_heights_settle_a_paced_rhythm():
    h = heart(period_s=0.6, lag_s=0.9, jitter=0)
    h.ppg = (h.ppg - 1) * (h.sbp - 70)[h.beat_at(np.arange(len(h.ppg)) / h.fs)]
    assert_paired(h, reference_of(h).readings)


def test_the_signals_may_differ_in_rate():
    h, slow = heart(fs=250), heart(fs=50)
    assert_paired(h, arterial_reference(Signal.of(slow.ppg, 50), Signal.of(h.abp, 250)).readings)


def test_pieces_bound_the_reads_and_change_nothing(monkeypatch):
    h, sizes = heart(400), []
    whole = reference_of(h).readings

    def read(start, stop):
        sizes.append(stop - start)
        return h.abp[start:stop]

    monkeypatch.setattr(continuous, "PIECE_S", 70.0)
    pieced = arterial_reference(Signal.of(h.ppg, h.fs), Signal(h.fs, len(h.abp), read)).readings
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


def labels_of(rows, fs=125):
    return arterial_reference(Segments.of(rows, fs), Segments.of(rows, fs))


def test_a_segment_is_labelled_by_the_mean_of_its_whole_beats():
    h = heart(100)
    readings = labels_of(h.abp.reshape(10, -1)).readings
    starts, ends = h.onset_s[:-1], h.onset_s[1:]
    expected = [h.sbp[:-1][(starts > 10 * k + 0.04) & (ends < 10 * k + 9.96)].mean() for k in range(10)]
    assert readings["segment"].tolist() == list(range(10))
    np.testing.assert_allclose(readings["sbp"], expected, atol=0.7)
    np.testing.assert_allclose(readings["dbp"], h.dbp, atol=0.1)


@pytest.mark.parametrize("shift", [0, 8, 40])
def test_a_segment_may_be_one_beat_cut_anywhere(shift):
    h = heart(30)
    edges = np.round(h.onset_s[5:30] * h.fs).astype(int) - shift
    rows = np.split(h.abp, edges)[1:-1]
    readings = labels_of(rows).readings
    np.testing.assert_allclose(readings["sbp"], h.sbp[5:29], atol=0.2)
    np.testing.assert_allclose(readings["dbp"], h.dbp, atol=0.1)
    np.testing.assert_allclose(readings["map"], [row.mean() for row in rows], atol=0.01)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda x: np.full_like(x, 280), "arterial flush"),
        (lambda x: np.full_like(x, 90), "arterial line flat"),
        (lambda x: x - 100, "impossible pressure"),
        (lambda x: np.minimum(x, 104), "arterial wave clipped"),
        (lambda x: 90 + (x - 90) / 4, "arterial wave damped or weak"),
        (lambda x: x + 16 * np.sin(np.arange(len(x)) * 0.7), "arterial wave noisy"),
        (lambda x: np.where(np.arange(len(x)) < 300, x, np.nan), "too few whole arterial beats"),
    ],
)
def test_a_faulty_segment_is_dropped_and_leaves_the_others_as_they_were(spoil, reason):
    rows = heart(50).abp.reshape(5, -1)
    clean = labels_of(rows).readings
    rows[2] = spoil(rows[2])
    reference = labels_of(rows)
    assert reference.dropped == {reason: 1}
    pd.testing.assert_frame_equal(reference.readings, clean.drop(2).reset_index(drop=True))


def test_a_segment_far_from_the_others_is_kept_in_any_batch(monkeypatch):
    rows = heart(42).abp.reshape(21, -1).round().astype(np.int16)
    rows[10] += 45
    together = labels_of(rows).readings
    monkeypatch.setattr(segments, "BATCH_SAMPLES", 1)
    pd.testing.assert_frame_equal(labels_of(rows).readings, together)
    assert len(together) == 21 and together["dbp"][10] == 115


def test_waves_that_are_not_cut_alike_are_refused():
    rows = heart(20).abp.reshape(2, -1)
    for ppg, message in [
        (Segments.of(rows[:1], 125), "1 segments of PPG and 2"),
        (Segments.of(rows[:, :625], 125), "5 s of PPG and 10 s"),
        (Signal.of(rows[0], 125), "both be Segments"),
    ]:
        with pytest.raises(InputError, match=message):
            arterial_reference(ppg, Segments.of(rows, 125))


def test_a_real_segment_gets_nearly_pulsedbs_own_label(real_data):
    """PulseDB reads the wave at marks that may miss its extremes by a few samples."""
    real = np.load(real_data / "formats/pulsedb/p060441/win10.npz")
    abp = real["ABP_Raw"]
    (label,) = labels_of(abp[None]).readings.itertuples()
    np.testing.assert_allclose([label.sbp, label.dbp], [real["SegSBP"], real["SegDBP"]], atol=1.5)
    peaks, feet = (
        real[marks].astype(int)[:-1, None] - 1 + np.arange(-5, 6) for marks in ("ABP_SPeaks", "ABP_Turns")
    )
    extremes = abp[peaks].max(axis=1).mean(), abp[feet].min(axis=1).mean()
    np.testing.assert_allclose([label.sbp, label.dbp], extremes, atol=0.01)
