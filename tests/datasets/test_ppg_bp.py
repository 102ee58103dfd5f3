import hashlib
import io
import zipfile

import cloudpickle
import numpy as np
import openpyxl
import pytest

from bpbench import Demographics, InputError
from bpbench_datasets import ppg_bp
from icu_records import damaged, outcomes, serve


def segment(n=2100, first=2000):
    return "".join(f"{first + k % 97}.0\t" for k in range(n))


def write_archive(folder, **changes):
    book = openpyxl.Workbook()
    book.active.append(["A title"])
    names = ["Num.", "subject_ID", "Sex(M/F)", "Age(year)", "Height(cm)", "Weight(kg)"]
    book.active.append([*names, "Systolic Blood Pressure(mmHg)", "Diastolic Blood Pressure(mmHg)"])
    book.active.append([1, 10, "Female", 41, 160, 55, 131, 82])
    book.active.append([2, 9, "Male", 52, 180, 81, 112, 71])
    book.save(sheet := io.BytesIO())
    segments = {"10_1": segment(), "10_2": segment(4200), "9_1": segment(first=1500)} | changes
    folder.mkdir(exist_ok=True)
    with zipfile.ZipFile(folder / ppg_bp.ARCHIVE, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"Data File/{ppg_bp.SHEET}", sheet.getvalue())
        for name, text in segments.items():
            archive.writestr(f"Data File/0_subject/{name}.txt", text)
            archive.writestr(f"__MACOSX/Data File/0_subject/._{name}.txt", "junk")
    return folder / ppg_bp.ARCHIVE


def content(path):
    return [
        (r.name, r.subject, r.demographics, r.ppg().read(0, 9999).tobytes(), r.reference().readings.to_dict())
        for r in ppg_bp.load(path)
    ]


def test_segments_share_their_subjects_reading(tmp_path):
    recordings = cloudpickle.loads(cloudpickle.dumps(list(ppg_bp.load(write_archive(tmp_path)))))
    assert [(r.name, r.subject) for r in recordings] == [("9_1", "9"), ("10_1", "10"), ("10_2", "10")]
    assert recordings[1].demographics == Demographics(41, "F", 160, 55)
    first, joined = (r.reference().readings.iloc[0] for r in recordings[1:])
    assert first[["sbp", "dbp", "start_s", "end_s"]].tolist() == [131, 82, 0, 2.1]
    assert (joined["reading"], joined["end_s"]) == (first["reading"], 4.2)
    assert np.flatnonzero(np.isnan(recordings[2].ppg().read(0, 4200))).tolist() == [2100]


@pytest.mark.parametrize("level", ["", "db", "db/Data File", "db/Data File/0_subject"])
def test_unzipped_is_the_same_at_any_level(tmp_path, level):
    archive = write_archive(tmp_path / "zipped")
    zipfile.ZipFile(archive).extractall(tmp_path / "plain/db")
    assert content(tmp_path / "plain" / level) == content(archive) == content(archive.parent)


def test_bad_segments_are_skipped_with_reasons(tmp_path):
    changes = {"9_1": segment(1000), "9_2": "a\tb", "9_3": "1\t" * 2_000_000, "77_1": segment()}
    found = outcomes(ppg_bp.load(write_archive(tmp_path, **changes)))
    assert "has 1000 samples" in found["9_1"]
    assert "not a number" in found["9_2"]
    assert "over 2,000,000 bytes" in found["9_3"]
    assert "no pressures for subject 77" in found["77_1"]
    assert len(found["10_1"].readings) == 1


def test_an_empty_folder_says_where_to_get_it(tmp_path):
    with pytest.raises(InputError, match="figshare"):
        content(tmp_path)


def test_a_damaged_archive_gives_only_clear_errors(tmp_path):
    intact, rng, refused = write_archive(tmp_path).read_bytes(), np.random.default_rng(0), 0
    for number in range(60):
        (file := tmp_path / f"{number}.zip").write_bytes(damaged(intact, rng))
        try:
            outcomes(ppg_bp.load(file))
        except InputError:
            refused += 1
    assert refused > 20


@pytest.fixture
def server(tmp_path, monkeypatch):
    archive = write_archive(tmp_path / "site").rename(tmp_path / "site/file")
    monkeypatch.setattr(ppg_bp, "SHA256", hashlib.sha256(archive.read_bytes()).hexdigest())
    with serve(archive.parent, monkeypatch) as server:
        yield server


def test_fetch_downloads_once(server, tmp_path, capsys):
    for _ in range(2):
        ppg_bp.fetch(tmp_path / "data/ppg-bp", url=server.url + "file")
    assert server.requests == ["/file"]
    assert len(content(tmp_path / "data/ppg-bp")) == 3
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(("fault", "problem"), [(503, "HTTPError"), ("cut", "could not"), (None, "checksum")])
def test_a_failed_fetch_leaves_nothing_and_says_what_to_do(server, tmp_path, fault, problem):
    server.faults["file"] = fault
    (tmp_path / "site/file").write_bytes(b"other" * 1000)
    with pytest.raises(InputError, match=f"{problem}.*Get it from {server.url}file and save it as .*zip"):
        ppg_bp.fetch(tmp_path / "data", url=server.url + "file")
    assert not list(tmp_path.glob("data/*"))


def test_the_real_database(real_data):
    recordings = {r.name: r for r in ppg_bp.load(real_data / "ppg-bp")}
    assert (len(recordings), len({r.subject for r in recordings.values()})) == (657, 219)
    assert hashlib.sha256(recordings["2_1"].files[0].read_bytes()).hexdigest() == ppg_bp.SHA256
    signals = {name: r.ppg().read(0, 9999) for name, r in recordings.items()}
    assert [name for name, values in signals.items() if np.isnan(values).any()] == ["231_1", "231_2"]
    np.testing.assert_array_equal(signals["23_3"], signals["24_1"])
    assert all(r.demographics.bmi and r.demographics.sex for r in recordings.values())


def test_invert_changes_only_the_sign(tmp_path):
    archive = write_archive(tmp_path / "zip")
    for plain, inverted in zip(ppg_bp.load(archive), ppg_bp.load(archive, invert=True), strict=True):
        np.testing.assert_array_equal(inverted.ppg().read(0, 9999), -plain.ppg().read(0, 9999))
        assert inverted.reference().readings.equals(plain.reference().readings)


def test_the_real_segments_look_upside_down_only_when_inverted(real_data):
    noted = [
        sum(bool(each.reference().notes) for each in ppg_bp.load(real_data / "ppg-bp", invert))
        for invert in (False, True)
    ]
    assert noted[0] == 0 and noted[1] > 657 / 2
