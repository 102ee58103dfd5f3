import gzip
import pickle
import struct
import zipfile

import numpy as np
import pandas as pd
import pytest

from bpbench import Demographics, InputError
from bpbench_datasets.vitaldb import tracks
from bpbench_datasets.vitaldb.cases import load
from bpbench_datasets.vitaldb.tables import read_cases, read_tracks
from icu_records import heart, outcomes, serve

CASES = """\ufeffcaseid,subjectid,age,sex,height,weight
1,70,77,M,160.2,67.5
2,70,>89,M,160,66
3,9,40,F,,
4,5,1,F,70,9
"""
HEART = heart(40, fs=500)
WAVES = {"SNUADC/PLETH": 30 * HEART.ppg, "SNUADC/ART": HEART.abp, "SNUADC/ECG_II": HEART.ppg / 2}
FILLERS = dict(zip(WAVES, (-198.25, -495.626, -4.95626), strict=True))


def track_csv(name, values):
    """A waveform laid out as the real file of the API is."""
    times = ["0", "0.002", *[""] * (len(values) - 3), f"{len(values) / 500:g}"]
    cells = ["" if np.isnan(value) else f"{value:g}" for value in values]
    return (f"Time,{name}\n" + "".join(f"{t},{v}\n" for t, v in zip(times, cells, strict=True))).encode()


def track_id(case, name):
    return f"{case:020x}{list(WAVES).index(name):020x}"


def track_list(cases):
    rows = [f"{case},{name},{track_id(case, name)}\n" for case, names in cases.items() for name in names]
    return "caseid,tname,tid\n" + "".join(rows)


def write_vital(folder, waves):
    """A packed file of floats, by the publisher's library."""
    file = pytest.importorskip("vitaldb").VitalFile()
    file.dtstart, file.dtend = 4e9, 4e9 + 40
    for name, values in waves.items():
        file.add_track(name, [{"dt": 4e9, "val": values.astype(np.float32)}], srate=500)
    file.to_vital(str(folder / "0001.vital"), compresslevel=1)


def write_vital_from_its_description(folder, waves):
    """Whole numbers with a gain and an offset, a record for each second, and none for a second that is missing."""
    pytest.importorskip("vitaldb")

    def text(words):
        return struct.pack("<I", len(words)) + words.encode()

    packets = [(9, struct.pack("<I", 1) + 2 * text("SNUADC") + text(""))]
    for track, (name, values) in enumerate(waves.items(), 1):
        offset, gain = FILLERS[name], abs(FILLERS[name]) / 49_000
        names = text(name.split("/")[1]) + text("")
        scale = struct.pack("<ffIfddBI", 0, 1, 0, 500, gain, offset, 0, 1)
        packets.append((0, struct.pack("<HBB", track, 1, 6) + names + scale))
        for second, own in enumerate(values.reshape(-1, 500)):
            if np.isfinite(own).all():
                stored = np.round((own - offset) / gain).astype("<u2").tobytes()
                packets.append((1, struct.pack("<HdHI", 10, 4e9 + second, track, 500) + stored))
    body = b"".join(struct.pack("<BI", kind, len(content)) + content for kind, content in packets)
    (folder / "1.vital").write_bytes(gzip.compress(b"VITA" + struct.pack("<IH10x", 3, 10) + body, 1))


def write_tracks_by_case(folder, waves):
    (folder / "1").mkdir()
    for number, (name, values) in enumerate(waves.items()):
        (folder / "1" / f"track{number}.csv.gz").write_bytes(gzip.compress(track_csv(name, values), 1))


def write_tracks_by_id(folder, waves):
    (folder / "trks.csv").write_text(track_list({1: waves}))
    for name, values in waves.items():  # unpacked by the browser, but not renamed
        (folder / f"{track_id(1, name)}.csv.gz").write_bytes(track_csv(name, values))


def write_arrays(folder, waves):
    np.savez(
        folder / "case_0001.npz", fs=500, **{name.split("/")[1]: values for name, values in waves.items()}
    )


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "vitaldb").mkdir()
    (tmp_path / "vitaldb" / "cases.csv").write_text(CASES)
    return tmp_path / "vitaldb"


def whole(signal):
    return signal.read(0, signal.n_samples)


@pytest.mark.parametrize(
    "write",
    [write_vital, write_vital_from_its_description, write_tracks_by_case, write_tracks_by_id, write_arrays],
)
def test_every_form_gives_the_same_case(folder, write):
    waves = {name: values.copy() for name, values in WAVES.items()}
    for values, filler in zip(waves.values(), FILLERS.values(), strict=True):
        values[1000:1010], values[2000:2500] = filler, np.nan
    write(folder, waves)
    (case,) = pickle.loads(pickle.dumps(list(load(folder))))
    assert (case.name, case.subject, case.person) == ("1", "70", "70")
    assert case.demographics == Demographics(77, "M", 160.2, 67.5)
    for signal, name in ((case.ppg(), "SNUADC/PLETH"), (case.channels["ecg"](), "SNUADC/ECG_II")):
        expected = WAVES[name].copy()
        expected[1000:1010] = expected[2000:2500] = np.nan
        np.testing.assert_allclose(whole(signal), expected, rtol=2e-4)
        assert signal.fs == 500
    reference = case.reference()
    readings = reference.readings
    np.testing.assert_allclose(readings["sbp"], HEART.sbp[HEART.beat_at(readings["time_s"])], atol=0.1)
    assert len(readings) > 38 and "impossible pressure" not in reference.dropped


def test_cases_of_one_person_share_a_subject_and_invert_restores_the_ppg(folder):
    for case in (1, 2, 3, 77):
        np.savez(folder / f"{case}.npz", ppg=-HEART.ppg, abp=HEART.abp)
    found = list(load(folder, fs=500, invert=True))
    assert [each.subject for each in found[:3]] == ["70", "70", "9"]
    assert found[1].demographics.age == 90 and "does not list this case" in found[3].reason
    np.testing.assert_array_equal(whole(found[0].ppg()), HEART.ppg)
    assert "fs=125" in outcomes(load(folder))["1"]


def test_a_file_and_its_folder_must_not_name_two_cases(folder):
    (folder / "3").mkdir()
    write_arrays(folder / "3", WAVES)
    (skipped,) = load(folder)
    assert "case 1 or 3" in skipped.reason


def test_what_is_missing_is_named(folder):
    with pytest.raises(InputError, match="found no signals"):
        list(load(folder))
    write_tracks_by_id(folder, {"SNUADC/PLETH": HEART.ppg})
    assert "no track SNUADC/ART" in outcomes(load(folder))["1"]
    (folder / "trks.csv").unlink()
    assert "trks.csv" in next(load(folder)).reason
    (folder / "cases.csv").unlink()
    with pytest.raises(InputError, match="no case table"):
        list(load(folder))


@pytest.mark.parametrize("write", [write_vital, write_tracks_by_case, write_tracks_by_id, write_arrays])
@pytest.mark.parametrize(("share", "cause"), [(0.6, "truncated"), (0, "is empty")])
def test_a_broken_download_is_never_a_short_case(folder, write, share, cause, capsys):
    write(folder, WAVES)
    for file in folder.rglob("*.*"):
        if file.name not in ("cases.csv", "trks.csv"):
            file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    assert cause in outcomes(load(folder))["1"]
    assert not capsys.readouterr().out


@pytest.mark.parametrize("write", [write_vital, write_tracks_by_case])
def test_an_oversized_track_is_refused(folder, write, monkeypatch):
    write(folder, WAVES)
    monkeypatch.setattr(tracks, "MAX_SAMPLES", 1000)
    assert "48 hours" in outcomes(load(folder))["1"]


@pytest.fixture
def api(tmp_path, monkeypatch):
    site = tmp_path / "site"
    site.mkdir()
    cases = {1: WAVES, 2: WAVES, 3: ["SNUADC/PLETH"], 4: list(WAVES)[:2]}
    files = {
        track_id(case, name): track_csv(name, WAVES[name][:9000]) for case in cases for name in cases[case]
    }
    for name, content in {"cases": CASES.encode(), "trks": track_list(cases).encode(), **files}.items():
        (site / name).write_bytes(gzip.compress(content, 1))
    with serve(site, monkeypatch) as server:
        server.site = site
        yield server


@pytest.fixture
def fetch(cli, api, tmp_path):
    return lambda *words: cli(
        "data", "fetch", "vitaldb", "--data", tmp_path / "got", "--option", f"url={api.url}", *words
    )


@pytest.mark.parametrize(("flag", "names"), [("--cases", ["1", "2"]), ("--subjects", ["1", "4"])])
def test_fetch_takes_cases_with_both_tracks_and_names_the_terms(fetch, tmp_path, flag, names):
    done = fetch(flag, 2)
    assert done.status == 0 and "CC BY-NC-SA" in " ".join(done.err.split())
    found = outcomes(load(tmp_path / "got"))
    assert list(found) == names and all(len(each.readings) > 15 for each in found.values())
    assert "ecg" in next(load(tmp_path / "got")).channels


@pytest.mark.parametrize("fault", ["cut", 503])
def test_fetch_goes_on_where_it_broke_off(fetch, api, tmp_path, fault):
    api.faults[track_id(2, "SNUADC/ART")] = fault
    done = fetch("--cases", 3)
    assert done.status == 2 and "1 of 3 cases" in " ".join(done.err.split())
    assert not list((tmp_path / "got").rglob(".*"))
    api.faults.clear()
    api.requests.clear()
    assert fetch("--cases", 3).status == 0
    assert len(api.requests) == 4
    assert list(outcomes(load(tmp_path / "got"))) == ["1", "2", "4"]


def test_fetch_refuses_what_it_cannot_use(fetch, api, tmp_path):
    assert "only 3 cases" in " ".join(fetch("--cases", 4).err.split())
    assert fetch("--cases", 0).status == fetch("--cases", 1, "--subjects", 1).status == 2
    (api.site / track_id(1, "SNUADC/PLETH")).write_text("<html>Please log in</html>")
    assert "not a whole table or track" in " ".join(fetch("--cases", 1).err.split())
    assert not list((tmp_path / "got" / "1").iterdir())


def test_the_real_tables(real_data):
    for file in ("vitaldb/cases.csv", "formats/vitaldb/clinical_data.csv"):
        cases = read_cases(real_data / file)
        assert (len(cases), len({each.subject for each in cases.values()})) == (6388, 6090)
        assert cases[6198].subject == 3 and cases[1] == (5955, Demographics(77, "M", 160.2, 67.5))
    listed = read_tracks(real_data / "formats/vitaldb/caseList.csv")
    assert len(listed) == 3506 and listed[1] == {"ppg": "9acbed98f1f15c7827ee3bcc55eaef19f861b824"}


def test_the_real_api_track(real_data):
    file = next((real_data / "formats/vitaldb").glob("abp_track_*.zip"))
    signal = tracks.csv_track(file)
    assert signal.fs == 500 and signal.duration_s == pytest.approx(11541.15, abs=0.01)
    with zipfile.ZipFile(file) as archive:
        expected = pd.read_csv(archive.open(archive.namelist()[0]))["SNUADC/ART"]
    np.testing.assert_allclose(whole(signal), expected, rtol=1e-6)
    numeric = next((real_data / "formats/vitaldb").glob("track_*.gz"))
    with pytest.raises(InputError, match="not a waveform"):
        tracks.csv_track(numeric)


def test_case_13_agrees_at_500_hz_and_at_50_hz(real_data):
    """The 50 Hz copy is every tenth sample from minute 30 on, after the missing ones were deleted."""
    fast, slow = (next(load(real_data / each / "13")) for each in ("formats/vitaldb/500hz", "vitaldb"))
    assert fast.subject == slow.subject and (fast.ppg().fs, slow.ppg().fs) == (500, 50)
    assert np.nanmin(whole(fast.ppg())) > -14
    raw = np.load(fast.files[0])["ppg"]
    kept = (900_000 + np.flatnonzero(np.isfinite(raw[900_000:-300_000])))[::10]
    np.testing.assert_array_equal(raw[kept], np.load(slow.files[0])["ppg"])
    fast, slow = fast.reference().readings, slow.reference().readings
    slow = slow.assign(time_s=kept[(50 * slow["time_s"]).round().astype(int)] / 500)
    both = pd.merge_asof(slow, fast, on="time_s", direction="nearest", tolerance=0.1).dropna()
    assert len(both) > 0.95 * max(len(slow), fast["time_s"].between(1800, kept[-1] / 500).sum())
    for name in ("sbp", "dbp", "map"):
        assert (both[f"{name}_x"] - both[f"{name}_y"]).abs().mean() < 1  # the monitor's step, in mmHg
