from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import wfdb
from numpy.testing import assert_allclose, assert_array_equal

from bpbench import InputError
from bpbench_datasets.formats import wfdb_record
from bpbench_datasets.formats.wfdb_record import ABP_NAMES, PPG_NAMES, open_record, read_record
from icu_records import write_record, write_segments

PPG = np.random.default_rng(0).integers(0, 2000, 20_001) / 1000
ABP = np.round(PPG * 50 + 50, 1)


def whole(signal):
    return signal.read(0, signal.n_samples)


@pytest.mark.parametrize("fmt", ["16", "212", "24", "516"])
def test_any_slice_reads_as_written(tmp_path, monkeypatch, fmt):
    monkeypatch.setattr(wfdb_record, "MAX_READ_SAMPLES", 15_003)
    record = read_record(write_record(tmp_path / "r", {"II": PPG, "Pleth,": PPG, "ART": ABP}, fmt=fmt))
    for start, stop in [(0, 20_001), (7, 8), (333, 12_346), (19_999, 30_000), (5, 5)]:
        assert_allclose(record.signal(*PPG_NAMES).read(start, stop), PPG[start:stop])
        assert_allclose(record.signal(*ABP_NAMES).read(start, stop), ABP[start:stop])
    assert record.notes(*PPG_NAMES) == ()


def test_each_channel_keeps_its_own_rate(tmp_path):
    np.arange(300, dtype="<i2").tofile(tmp_path / "r.dat")
    (tmp_path / "r.hea").write_text(
        "r 2 62.5 100\nr.dat 16x2 1 16 0 0 0 0 PLETH\nr.dat 16 1 16 0 0 0 0 Resp\n"
    )
    ppg = read_record(tmp_path / "r").signal("pleth")
    assert (ppg.fs, ppg.n_samples) == (125, 200)
    assert_array_equal(ppg.read(1, 5), [1, 3, 4, 6])


def test_a_header_may_leave_out_the_length(tmp_path):
    header = write_record(tmp_path / "r", {"PLETH": PPG})
    header.write_text(header.read_text().replace(" 20001", "", 1))
    ppg = read_record(header).signal("PLETH")
    assert ppg.n_samples == len(PPG)
    assert_allclose(ppg.read(5, 50), PPG[5:50])


@pytest.mark.parametrize(
    ("record", "signal"),
    [
        ("r 2 125 0", "r.dat 16 200(5)/mV"),
        ("r 2 1.25e2 500", "r.dat 16 200(5)/mV"),
        ("r 2 +1.25E+02/1e3(0) 500", "r.dat 16 2E2(5)/mV"),
        ("r 2 125 500 23:00:00", "r.dat 16 200(5)/mV"),
        ("r 2 125 500 0:0:0 0/0/0", "r.dat 16 200(5)/mV"),
        ("r 2 125 500 25:00:00", "r.dat 16 200(5)/mV"),
        ("r 2 125 500", "r.dat 16 200/a.u."),
        ("r 2 125 500", "r.v1.dat 16 +200(5)/mV"),
    ],
)
@pytest.mark.parametrize("links", [True, False])
def test_valid_headers_that_the_library_misreads(tmp_path, monkeypatch, record, signal, links):
    def refuse(*arguments):
        raise OSError

    if not links:
        monkeypatch.setattr(Path, "symlink_to", refuse)
    np.arange(1000, dtype="<i2").tofile(tmp_path / signal.split()[0])
    (tmp_path / "r.hea").write_text(f"{record}\n{signal} 16 5 0 0 0 II\n{signal} 16 5 0 0 0 PLETH\n")
    ppg = read_record(tmp_path / "r").signal("PLETH")
    assert (ppg.fs, ppg.n_samples) == (125, 500)
    assert_array_equal(ppg.read(100, 600), (np.arange(201, 1000, 2) - 5) / 200)


@pytest.mark.parametrize("name", ["03700181", "a103l", "mixedsignals", "v102s"])
def test_real_records_read_the_same_through_a_stand_in_header(real_data, name):
    record = read_record(real_data / "formats/wfdb" / name)
    stand_in = open_record(replace(record.header, plain=False))
    assert record.header.plain
    for channel in record.channels:
        assert_array_equal(stand_in.signal(channel).read(501, 3000), record.signal(channel).read(501, 3000))


def test_segments_keep_their_places_among_gaps_and_missing_files(tmp_path):
    x = PPG[:750]
    parts = [{"PLETH": x}, 750, {"II": x}, {"PLETH": x}, {"PLETH": x}, {"II": -x, "PLETH": x}]
    header = write_segments(tmp_path / "r", parts, start="17:02:28.5 21/1/2135")
    (tmp_path / "r_0004.dat").unlink()
    (tmp_path / "r_0005.hea").unlink()
    record = read_record(header)
    expected = np.concatenate([x, np.full(3000, np.nan), x])
    assert_allclose(whole(record.signal("PLETH")), expected)
    assert_allclose(record.signal("PLETH").read(700, 3800), expected[700:3800])
    assert record.start == datetime(2135, 1, 21, 17, 2, 28, 500_000)
    assert list(map(str, record.notes("PLETH"))) == [
        "segment headers are missing or damaged, and were read as gaps (1 file(s), 0.1 min)",
        "PLETH signal files are missing or cut short, and were read as gaps (1 file(s), 0.1 min)",
    ]
    assert [file.name for file in record.files("PLETH") if file.suffix == ".dat"] == [
        "r_0001.dat",
        "r_0006.dat",
    ]


@pytest.mark.parametrize("fmt", ["16", "212", "516"])
def test_a_truncated_file_keeps_what_it_has(tmp_path, fmt):
    header = write_record(tmp_path / "r", {"PLETH": PPG}, fmt=fmt)
    content = (tmp_path / "r.dat").read_bytes()
    (tmp_path / "r.dat").write_bytes(content[: len(content) // 2 + 1])
    record = read_record(header)
    values = whole(record.signal("PLETH"))
    n = int(np.isfinite(values).sum())
    assert 6000 < n <= 10_001
    assert_allclose(values[:n], PPG[:n])
    assert "cut short" in record.notes("PLETH")[0].summary


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("", "no record line"),
        ("r 2 125 10\nr.dat 16", "announces 2 signals but lists 1"),
        ("r 1 0 10\nr.dat 16", "rate of 0 Hz"),
        ("r 1 9999999 10\nr.dat 16", "limits are"),
        ("r 1 125 99999999999999\nr.dat 16", "limit is 90"),
        ("r 1 10000 9999999999\nr.dat 16", "limit is 2,000,000,000"),
        ("r 1 1 10\nr.dat 16x9999", "samples a frame"),
        ("r 1 125 10\nr.dat 16 1O0/mmHg", "line 2 is not a WFDB signal line"),
        ("r 1 125 10\n../r.dat 16", "line 2 is not"),
        ("r/1 1 125 10\nsub/r 10", "line 2 is not a WFDB segment line"),
        ("r/1 1 125 11\ns 10", "its segments hold 10"),
        ("Jane Doe, 1 May 1950\nr.dat 16", "line 1 is not"),
        ("r 1 125 10\nr.dat 8 1 8 0 0 0 0 PLETH", "format 8 is not supported"),
    ],
)
def test_a_faulty_header_is_refused_unquoted(tmp_path, text, problem):
    (tmp_path / "r.hea").write_text(text)
    with pytest.raises(InputError, match=problem) as error:
        read_record(tmp_path / "r.hea").signal("PLETH")
    assert "r.hea" in str(error.value)
    assert "Jane" not in str(error.value)


def test_a_path_that_the_library_would_split_is_refused(tmp_path):
    write_record(tmp_path / "a" / "r", {"PLETH": PPG})
    with pytest.raises(InputError, match="Rename it"):
        read_record((tmp_path / "a").rename(tmp_path / "a::b") / "r")


def test_brackets_in_a_path_are_no_pattern(tmp_path):
    write_record(tmp_path / "a" / "r", {"PLETH": PPG})
    folder = (tmp_path / "a").rename(tmp_path / "a [1] é")
    assert_allclose(whole(read_record(folder / "r").signal("PLETH")), PPG)


@pytest.mark.parametrize(
    "name",
    [
        "03700181",
        "3000003_0003",
        "a103l",
        "mixedsignals",
        "v102s",
        "multi-segment/041s/041s",
        "multi-segment/s25047/s25047-2704-05-04-10-44",
    ],
)
def test_real_records_read_as_the_library_reads_them_whole(real_data, name):
    path = real_data / "formats/wfdb" / name
    expected, record = wfdb.rdrecord(str(path), smooth_frames=False), read_record(path)
    for channel, values in zip(expected.sig_name, expected.e_p_signal, strict=True):
        signal = record.signal(channel)
        assert_array_equal(np.append(signal.read(0, 701), signal.read(701, signal.n_samples)), values)
