from datetime import datetime, timedelta

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bpbench import InputError
from bpbench_datasets import ambulatory
from bpbench_datasets.formats import signal_columns
from bpbench_datasets.formats.signal_files import read_signal
from bpbench_datasets.formats.timed_signal import Options
from saved_tables import SAVED, as_text
from study_files import START, edf_bytes, notes, samples, spans, study, times


def table(seconds, values=None, header="time,ppg"):
    values = range(len(seconds)) if values is None else values
    return header + "\n" + "".join(f"{t},{v}\n" for t, v in zip(seconds, values, strict=True))


def read_ppg(path, channel=""):
    return read_signal(path, "ppg", Options((("ppg", channel),)))


def test_a_real_nox_file_gives_its_pulse_waveform(tmp_path, real_data):
    path = real_data / "formats/edf/nox_a1.edf"
    recording = study(tmp_path, ppg=("nox.edf", path.read_bytes()))
    whole = edfio.read_edf(path)
    ppg, acceleration = recording.ppg(), recording.acceleration()
    assert (ppg.fs, ppg.duration_s, acceleration.fs) == (75, 120, 20)
    assert_array_equal(ppg.read(700, 5000), whole.get_signal("Pulse Waveform").data[700:5000])
    assert_array_equal(samples(acceleration)[:, 2], whole.get_signal("Z Axis").data)
    assert recording.reference().start == datetime(2018, 2, 6, 1, 36, 50)


@pytest.mark.parametrize(
    ("name", "channel", "index", "fs"),
    [
        ("duplicate_channel_labels", "EEG F1-Ref#2", 2, 250),
        ("short_psg", "eog horizontal", 2, 100),
        ("test_uneven_samp", "0.2Hz Blk 1/0uV", 1, 12.8),
        ("test_utf8", "Fp1", 0, 128),
        ("nox_a1", "1 Impédance", 1, 1),
    ],
)
def test_awkward_real_files_are_read_by_channel(real_data, name, channel, index, fs):
    path = real_data / f"formats/edf/{name}.edf"
    signal = read_ppg(path, channel).signal
    assert signal.fs == fs
    pieces = [signal.read(start, start + 997) for start in range(0, signal.n_samples, 997)]
    assert_array_equal(np.concatenate(pieces), edfio.read_edf(path).signals[index].data)


def test_real_files_are_refused_for_true_reasons(real_data):
    folder = real_data / "formats/edf"
    for path in set(folder.glob("*.edf")) - {folder / "nox_a1.edf"}:
        with pytest.raises(InputError, match="no signal with a usual PPG label"):
            read_ppg(path)
    with pytest.raises(InputError, match="2 signals labelled 'EEG F1-Ref'"):
        read_ppg(folder / "duplicate_channel_labels.edf", "EEG F1-Ref")
    with pytest.raises(InputError, match=r"3,000 samples in 0\.1 s"):
        read_ppg(folder / "edfAnnonC.edf", "Channel 1")


def test_a_real_discontinuous_file_keeps_its_gaps(real_data):
    path = real_data / "formats/edf/edfPlusD.edf"
    values = samples(read_ppg(path, "ramp").signal).reshape(-1, 200)
    stored = np.flatnonzero(np.isfinite(values).all(axis=1))
    assert len(values) > len(stored) == 11
    assert all(b"+%d\x14\x14" % second in path.read_bytes() for second in stored)
    assert_array_equal(values[stored].ravel(), edfio.read_edf(path).get_signal("ramp").data)


def test_gaps_in_edf_become_nan(tmp_path):
    data = edf_bytes(hours=4 / 3600, annotations=()).replace(b"EDF+C", b"EDF+D")
    data = data.replace(b"+3\x14\x14", b"+7\x14\x14").replace(b"+2\x14\x14", b"+6\x14\x14")
    ppg = study(tmp_path, ppg=("a.edf", data)).ppg()
    assert_array_equal(samples(ppg), [*range(50), *[np.nan] * 100, *range(50, 100)])
    assert_array_equal(ppg.read(149, 152), [np.nan, 50, 51])
    with pytest.raises(InputError, match="out of order"):
        study(tmp_path, ppg=("a.edf", data.replace(b"+7\x14", b"+5\x14"))).ppg()


@pytest.mark.parametrize(
    ("at", "field", "message"),
    [
        (244, b"0.000001", "the limit is 10,000 Hz"),
        (244, b"86400   ", "the limit is 90"),
        (252, b"9999", "damaged"),
    ],
)
def test_absurd_edf_headers_are_refused(tmp_path, at, field, message):
    data = bytearray(edf_bytes())
    data[at : at + len(field)] = field
    with pytest.raises(InputError, match=message):
        study(tmp_path, ppg=("a.edf", bytes(data))).ppg()


def test_an_edf_that_is_cut_short_gives_what_it_has(tmp_path):
    recording = study(tmp_path, ppg=("a.edf", edf_bytes()[:-75]))
    assert recording.ppg().duration_s == 7198
    assert "cut short (a.edf: 7198 of 7200 records)" in notes(recording)


def test_wfdb(tmp_path):
    (tmp_path / "r.dat").write_bytes(np.arange(500, dtype="<i2").tobytes())
    header = "r 1 50 500 23:00:00 25/03/2024\nr.dat 16 1(0)/NU 16 0 0 0 0 PLETH\n"
    recording = study(tmp_path, ppg=("r.hea", header))
    assert_array_equal(samples(recording.ppg()), np.arange(500))
    assert times(recording) == [1800, 5400]
    assert tmp_path / "r.dat" in recording.files


@pytest.mark.parametrize("way", SAVED)
def test_a_ppg_table_reads_the_same_however_it_is_saved(tmp_path, way):
    moments = [START + timedelta(seconds=k / 50) for k in range(-50, 50)]
    rows = [["time", "ppg"], *([f"{t:%Y-%m-%d %H:%M:%S.%f}"[:-3], f"{k}.5"] for k, t in enumerate(moments))]
    recording = study(tmp_path, ppg=SAVED[way](rows))
    assert recording.ppg().fs == 50
    assert_array_equal(samples(recording.ppg()), np.arange(100) + 0.5)
    assert times(recording) == [1801, 5401]


@pytest.mark.parametrize(("fs", "digits"), [(64, 3), (256, 3), (700, 3), (75, 2), (62.5, 6)])
def test_rounded_times_and_gaps(tmp_path, fs, digits):
    kept = np.delete(np.arange(6000), [1000, 1001, 1002, *range(3000, 3500)])
    ppg = study(tmp_path, ppg=table(np.round(kept / fs, digits), kept)).ppg()
    values = samples(ppg)
    assert ppg.fs == pytest.approx(fs, rel=1e-3)
    assert_array_equal(values[np.isfinite(values)], kept)
    assert np.abs(np.flatnonzero(np.isfinite(values)) - kept).max() <= (digits == 2)


def test_a_ppg_clock_may_follow_daylight_saving(tmp_path):
    text = table(["02:59:59.96", "02:59:59.98", "02:00:00.00", "02:00:00.02"])
    ppg = study(tmp_path, ppg=text, start="2024-10-27T02:59:59.96+02:00", time_zone="Europe/Berlin").ppg()
    assert (ppg.fs, list(samples(ppg))) == (50, [0, 1, 2, 3])


def test_samples_that_share_a_time_are_spread(tmp_path):
    ppg = study(tmp_path, ppg=table(np.arange(3200) // 32)).ppg()
    assert ppg.fs == 32
    assert_array_equal(samples(ppg), np.arange(3200))


def test_a_wandering_rate_is_interpolated_to_the_stated_times(tmp_path):
    seconds = np.cumsum(np.repeat([0.02, 0.021], 2000)) - 0.02
    recording = study(tmp_path, ppg=table(seconds.round(4), seconds.round(4)), start="23:00")
    ppg = recording.ppg()
    assert_allclose(samples(ppg)[:-1], np.arange(ppg.n_samples - 1) / ppg.fs, atol=1e-6)
    assert "interpolated" in notes(recording)


@pytest.mark.parametrize(
    "text", ["ppg\n1,5\n\n3\nNaN\n5\n", "1.5\n\n3\nnan\n5\n", "n,ppg\n1,1.5\n2,\n3,3\n4,\n5,5"]
)
def test_without_times_a_missing_sample_keeps_its_place(tmp_path, text):
    assert_array_equal(samples(study(tmp_path, ppg=text, rate=50).ppg()), [1.5, np.nan, 3, np.nan, 5])


@pytest.mark.parametrize(
    ("text", "cells", "message"),
    [
        ("ppg\n1\n2\n", {}, "give `rate`"),
        (table([0, 20, 40]), {"rate": 50}, r"0\.05 Hz.*time \(ms\)"),
        (table([0, 0.02, 0.01]), {}, "line 4.*runs backwards"),
        (table([0, 0.02, 9e7]), {}, "the limit is 90"),
        (table([0, 1e-6, 2e-6]), {}, "the limit is 10,000"),
        (table([0, 0.02]), {"channel": "red"}, "no column 'red'"),
        ("Time(sec);Pleth(nA)\n0;1\n0.02;2", {}, "photodiode"),
    ],
)
def test_ppg_tables_that_need_a_message(tmp_path, text, cells, message):
    with pytest.raises(InputError, match=message):
        study(tmp_path, ppg=text, **cells).ppg()


def test_a_table_is_parsed_once_but_never_stale(tmp_path, monkeypatch):
    parsed, read = [], signal_columns.read_named
    monkeypatch.setattr(signal_columns, "read_named", lambda *args: parsed.append(1) or read(*args))
    text = table(np.arange(9000) / 50, ["1,0,0,1"] * 9000, "time,ppg,x,y,z")
    recording = study(tmp_path, ppg=text, start="23:00")
    assert not parsed
    recording.ppg(), recording.acceleration(), recording.reference()
    assert len(parsed) == 1
    (tmp_path / "ppg.csv").write_text(text.replace(",1,0", ",2,0"))
    assert samples(recording.ppg())[0] == 2


@pytest.mark.parametrize(
    ("unit", "one_g"), [(" (mg)", 1000), (" [m/s²]", 9.80665), ("", 9.80665), ("", 64), ("", 1)]
)
def test_acceleration_is_in_g_and_starts_with_the_ppg(tmp_path, unit, one_g):
    stamps = [f"23:00:{2 + k / 10:04.1f}" for k in range(30)]
    (tmp_path / "acc.csv").write_text(table(stamps, [f"0,0,{one_g}"] * 30, f"time,x{unit},y{unit},z{unit}"))
    recording = study(tmp_path, acceleration="acc.csv")
    assert_allclose(samples(recording.acceleration())[:, 2], [np.nan] * 20 + [1] * 30)
    assert tmp_path / "acc.csv" in recording.files
    assert study(tmp_path).acceleration is None


def test_sleep_is_estimated_from_movement_where_no_diary_is_given(tmp_path):
    hours = np.arange(12 * 3600) / 3600
    restless = (hours < 2) | (hours >= 9) | (abs(hours - 5) < 0.1)
    axes = np.random.default_rng(0).normal(size=(len(hours), 3)) * np.where(restless, 0.2, 0.005)[:, None]
    rows = np.column_stack([np.arange(len(hours)), axes.round(3)])
    (tmp_path / "acc.csv").write_text(as_text([["time", "x", "y", "z"], *rows.tolist()]))
    recording = study(tmp_path, ambulatory, ppg=("a.edf", edf_bytes(hours=12)), acceleration="acc.csv")
    (_, _, before), (start_s, end_s, phase), (_, _, after) = spans(recording)
    assert (before, phase, after) == ("wake", "sleep", "wake")
    assert_allclose([start_s, end_s], [2 * 3600, 9 * 3600], atol=600)
    assert "estimated from acceleration" in notes(recording)
