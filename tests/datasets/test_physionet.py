from datetime import datetime

import numpy as np
import pytest
import wfdb

from bpbench import InputError
from bpbench_datasets import mimic
from bpbench_datasets.formats.wfdb_record import read_record
from bpbench_datasets.physionet import fetch
from icu_records import heart, outcomes, serve, write_record, write_segments

HEART = heart(90)
BOTH = {"II": HEART.ppg, "ABP": HEART.abp, "Pleth": HEART.ppg}


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    """MIMIC-IV's layout. The first subject has no arterial line, and the second a dead one."""
    root = tmp_path_factory.mktemp("database")
    records = [[{"Pleth": HEART.ppg}], [BOTH | {"ABP": HEART.abp * 0}], [1250, BOTH, BOTH], [BOTH], [BOTH]]
    folders = [f"waves/p100/p1000000{k}/" for k in range(len(records))]
    for k, (folder, segments) in enumerate(zip(folders, records, strict=True)):
        write_segments(root / folder / f"8{k}/8{k}", segments, fmt="516", start="10:00:00 02/01/2150")
        (root / folder / "RECORDS").write_text(f"../../escape\n/escape\n8{k}/8{k}\n")
    (root / "RECORDS").write_text("\n".join(["../p10000009/", "waves/p100/p10000008/", *folders]))
    return root


@pytest.fixture
def server(database, monkeypatch):
    with serve(database, monkeypatch) as server:
        yield server


def test_excerpts_load_with_their_subjects(server, tmp_path):
    fetch(tmp_path / "mimic", subjects=2, minutes=1, url=server.url)
    recordings = list(mimic.load(tmp_path))
    assert [(r.subject, r.identity) for r in recordings] == [("p10000002", "stated"), ("p10000003", "stated")]
    ppg = recordings[0].ppg()
    np.testing.assert_allclose(ppg.read(0, ppg.n_samples), HEART.ppg[:7500], atol=0.0005)
    assert recordings[0].reference().start == datetime(2150, 1, 2, 10, 0, 10)
    assert len([file for file in tmp_path.rglob("*") if file.is_file()]) == 4
    assert not any("escape" in path or "p10000009" in path or "p10000004" in path for path in server.requests)
    excerpt = wfdb.rdrecord(str(recordings[0].files[0].with_suffix("")), physical=False)
    assert [c % 65536 for c in excerpt.checksum] == excerpt.calc_checksum()


@pytest.mark.parametrize("fault", [503, "cut"])
def test_a_broken_download_resumes(server, tmp_path, fault):
    server.faults["83_0001.dat"] = fault
    with pytest.raises(InputError, match="1 of 2 subjects"):
        fetch(tmp_path, subjects=2, minutes=1, url=server.url)
    assert len(list(mimic.load(tmp_path))) == 1
    server.faults.clear()
    server.requests.clear()
    fetch(tmp_path, subjects=2, minutes=1, url=server.url)
    assert len(list(mimic.load(tmp_path))) == 2
    assert not any("p10000002" in path for path in server.requests)


def test_minutes_add_up_over_segments_and_a_shortfall_is_reported(server, tmp_path):
    fetch(tmp_path, subjects=1, minutes=1, url=server.url)
    with pytest.raises(InputError, match=r"only 1 subject\(s\) with 2.5 minutes"):
        fetch(tmp_path, subjects=2, minutes=2.5, url=server.url)
    assert [r.ppg().duration_s for r in mimic.load(tmp_path)] == [90, 60]


@pytest.mark.parametrize("listing", ["3544749_0001\n3544749\n", "3544749\nsame\n3544749_0001\n"])
def test_a_segment_counts_once_however_it_is_listed(tmp_path, monkeypatch, listing):
    folder = tmp_path / "database/p00/p000020"
    header = write_segments(folder / "3544749", [BOTH], start="10:00:00 02/01/2150")
    (folder / "same.hea").write_text(header.read_text())
    (folder / "RECORDS").write_text(listing)
    (tmp_path / "database/RECORDS").write_text("p00/p000020/\n")
    with serve(tmp_path / "database", monkeypatch) as server:
        with pytest.raises(InputError, match="only 0 subject"):
            fetch(tmp_path / "kept", subjects=1, minutes=2.5, url=server.url)
        fetch(tmp_path / "kept", subjects=1, minutes=1, url=server.url)
    assert next(mimic.load(tmp_path / "kept")).reference().start == datetime(2150, 1, 2, 10)


def test_the_layout_of_mimic_iii(tmp_path, monkeypatch):
    folder = tmp_path / "database/p00/p000020"
    write_segments(folder / "3544749", [BOTH], fmt="212")
    write_record(folder / "3544749n", {"HR": HEART.ppg}, fs=1)
    (folder / "RECORDS").write_text("3544749n\n3544749\n3544749_0001\n")
    (tmp_path / "database/RECORDS").write_text("p00/p000020/\n")
    with serve(tmp_path / "database", monkeypatch) as server:
        fetch(tmp_path / "mimic", subjects=1, minutes=1, url=server.url.rstrip("/"))
    assert [r.subject for r in mimic.load(tmp_path / "mimic")] == ["p000020"]


def test_absurd_requests_are_refused_at_once(server, tmp_path):
    with pytest.raises(InputError, match="at least 1 subject"):
        fetch(tmp_path, subjects=0, url=server.url)
    assert not server.requests


def test_real_flac_segments_give_exact_excerpts(real_data, tmp_path, monkeypatch):
    source, folder = real_data / "mimic/mimic4wdb/p100/p10020306/83404654", tmp_path / "database/p10020306"
    folder.mkdir(parents=True)
    (folder / "83404654").symlink_to(source)
    (folder / "RECORDS").write_text("83404654/83404654\n")
    (folder.parent / "RECORDS").write_text("p10020306/\n")
    with serve(folder.parent, monkeypatch) as server:
        fetch(tmp_path / "mimic", subjects=1, minutes=3, url=server.url)
    (recording,) = mimic.load(tmp_path / "mimic")
    assert len(outcomes([recording])[recording.name].readings) >= 10
    excerpt, segment = read_record(recording.files[0]), read_record(source / recording.name[:13])
    for channel in ("ABP", "Pleth"):
        signal = excerpt.signal(channel)
        assert signal.duration_s == pytest.approx(180, abs=0.1)
        np.testing.assert_array_equal(
            signal.read(0, 99_999), segment.signal(channel).read(0, signal.n_samples)
        )
