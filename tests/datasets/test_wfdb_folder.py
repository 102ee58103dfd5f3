import subprocess
import sys

import cloudpickle
import numpy as np
import pytest

from bpbench import Demographics, InputError, Recording
from bpbench_datasets import mimic, wfdb_folder
from icu_records import damaged, heart, outcomes, write_record, write_segments

HEART = heart(20)
BOTH = {"PLETH": HEART.ppg, "ABP": HEART.abp}


def people(path):
    return {r.name: (r.subject, r.identity) for r in wfdb_folder.load(path) if isinstance(r, Recording)}


def test_subjects_come_from_paths_and_headers(tmp_path):
    write_segments(tmp_path / "p100/p10020306/8000/8000", [BOTH, 100, BOTH])
    write_record(tmp_path / "s00042-2704-05-04-10-44", BOTH)
    write_record(tmp_path / "p000042/x", BOTH)
    write_record(tmp_path / "b1", BOTH, comments=["<age>: 61 <sex>: F <source>: matched/s00007/ <x>: 1"])
    write_record(tmp_path / "3000001_0002", BOTH)
    write_record(tmp_path / "plain", BOTH)
    assert people(tmp_path) == {
        "8000": ("p10020306", "stated"),
        "s00042-2704-05-04-10-44": ("p000042", "stated"),
        "x": ("p000042", "stated"),
        "b1": ("p000007", "stated"),
        "3000001_0002": ("3000001", "unknown"),
        "plain": ("plain", "unknown"),
    }
    assert people(tmp_path / "p100/p10020306/8000") == {"8000": ("p10020306", "stated")}
    assert next(mimic.load(tmp_path / "b1.hea")).demographics == Demographics(61, "F")


def test_people_are_named_as_their_population_names_them(tmp_path):
    for name in ("p100/p10020306/8000/8000", "s00042-2704-05-04-10-44", "3000001_0002", "83404654_0001", "x"):
        write_record(tmp_path / name, BOTH)
    (tmp_path / "subjects.csv").write_text("record,subject\nx,007")

    def ids(recordings):
        return [(r.population, r.person) for r in recordings]

    assert ids(mimic.load(tmp_path)) == [
        *(("mimic", None), ("mimic-iv", None), ("mimic-iv", "10020306"), ("mimic", "42"), ("mimic", "7"))
    ]
    assert ids(wfdb_folder.load(tmp_path, population="MIMIC")) == ids(mimic.load(tmp_path))
    assert ids(wfdb_folder.load(tmp_path, population="vitaldb"))[-1] == ("vitaldb", "7")
    assert set(ids(wfdb_folder.load(tmp_path))) == {("", None)}


def test_linked_folders_are_entered_once(tmp_path):
    write_record(tmp_path / "elsewhere/p000042/x", BOTH)
    write_record(tmp_path / "data/own", BOTH)
    (tmp_path / "data/p000042").symlink_to(tmp_path / "elsewhere/p000042")
    (tmp_path / "data/second").symlink_to(tmp_path / "elsewhere/p000042")
    (tmp_path / "data/loop").symlink_to(tmp_path / "data")
    assert people(tmp_path / "data") == {"own": ("own", "unknown"), "x": ("p000042", "stated")}


def test_the_ecg_is_one_lead_throughout(tmp_path):
    lead = HEART.ppg
    write_segments(tmp_path / "a", [BOTH | {"II": lead, "V": -lead}, BOTH | {"V": -lead}])
    write_record(tmp_path / "b", BOTH | {"V": -lead, "II": lead})
    write_record(tmp_path / "c", BOTH)
    a, b, c = wfdb_folder.load(tmp_path)
    np.testing.assert_allclose(a.channels["ecg"]().read(0, 5000), -np.tile(lead, 2), atol=1e-3)
    np.testing.assert_allclose(b.channels["ecg"]().read(0, 2500), lead, atol=1e-3)
    assert not c.channels


def test_a_table_overrides_them(tmp_path):
    for name in ("a/r", "b/r", "p000042/041", "unlisted"):
        write_record(tmp_path / name, BOTH, comments=["<age>: 61 <sex>: F"])
    table = "Record;Subject;Identity;Age;Height (m)\na/r;007;;40;1,8\nb\\r.hea;7;Inferred;;\n041;007;;;\n"
    (tmp_path / "subjects.csv").write_text(table, encoding="utf-16")
    assert people(tmp_path) == {
        "a/r": ("007", "stated"),
        "b/r": ("7", "inferred"),
        "041": ("007", "stated"),
        "unlisted": ("unlisted", "unknown"),
    }
    first = next(wfdb_folder.load(tmp_path))
    assert first.demographics == Demographics(40, "F", 180)
    assert {file.name for file in first.files} == {"r.hea", "r.dat", "subjects.csv"}


@pytest.mark.parametrize(
    ("table", "problem"),
    [
        ("record,group\nr,1", "no column 'subject'"),
        ("record,subject\nr,", "line 2, column 'subject': is empty"),
        ("record,subject\nr,1\nr,2", "line 3: record 'r' is listed twice"),
        ("record,subject\nr,ab\nq,AB", "only in case"),
        ("record,subject,identity\nr,1,infered", "Did you mean 'inferred'"),
        ("record,subject,sex\nr,1,2", "Write F or M"),
        ("record,subject,height\nr,1,1.8", "name its unit"),
    ],
)
def test_a_faulty_table_stops_the_run(tmp_path, table, problem):
    write_record(tmp_path / "r", BOTH)
    (tmp_path / "subjects.csv").write_text(table)
    with pytest.raises(InputError, match=problem):
        people(tmp_path)


def test_each_unusable_record_gets_its_own_reason(tmp_path):
    for name in ("good", "gone", "kpa"):
        write_record(tmp_path / name, BOTH)
    write_record(tmp_path / "numerics", {"HR": HEART.ppg}, fs=1)
    write_record(tmp_path / "ecg", {"II": HEART.ppg, "ABP": HEART.abp})
    write_record(tmp_path / "flat", BOTH | {"ABP": HEART.abp * 0})
    (tmp_path / "gone.dat").unlink()
    (tmp_path / "kpa.hea").write_text((tmp_path / "kpa.hea").read_text().replace("mmHg", "kPa"))
    (tmp_path / "junk.hea").write_bytes(b"\0\1\2")
    (tmp_path / "._good.hea").write_bytes(b"\0\1\2")
    found = outcomes(wfdb_folder.load(tmp_path))
    assert len(found.pop("good").readings) > 20
    reasons = {
        "numerics": "numerics record",
        "ecg": "no PPG (PLETH): it has II, ABP",
        "flat": "arterial line flat",
        "gone": "missing: gone.dat",
        "kpa": "not calibrated in mmHg",
        "junk": "not a WFDB record line",
    }
    assert found.keys() == reasons.keys()
    assert all(reason in found[name] for name, reason in reasons.items()), found


def test_channels_can_be_named_and_recordings_pickled(tmp_path):
    write_record(tmp_path / "r", {"Finger": HEART.ppg, "ART2": HEART.abp})
    (recording,) = wfdb_folder.load(tmp_path, ppg_channel="finger", abp_channel="ART2")
    readings = cloudpickle.loads(cloudpickle.dumps(recording)).reference().readings
    np.testing.assert_allclose(readings["sbp"], HEART.sbp[HEART.beat_at(readings["time_s"])], atol=0.7)


def test_an_empty_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="no WFDB header"):
        people(tmp_path)


def test_listing_records_imports_no_signal_library(tmp_path):
    write_segments(tmp_path / "r", [BOTH], fmt="516")
    script = (
        "import sys, pathlib; from bpbench_datasets import mimic, ppg_bp, queensland;"
        "print([r.subject for r in mimic.load(pathlib.Path(sys.argv[1]))],"
        "{'wfdb', 'scipy', 'numba', 'pooch'} & set(sys.modules))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True).strip() == "['r'] set()"
    )


@pytest.mark.parametrize("fmt", ["212", "516"])
def test_damaged_files_give_only_reasons(tmp_path, fmt):
    write_segments(tmp_path / "r", [BOTH, 50, BOTH], fmt=fmt)
    write_record(tmp_path / "single", BOTH, fmt=fmt)
    rng, files, refused = np.random.default_rng(0), sorted(tmp_path.iterdir()), 0
    for file in files * 3:
        content = file.read_bytes()
        file.write_bytes(damaged(content, rng))
        found = outcomes(wfdb_folder.load(tmp_path))
        file.write_bytes(content)
        assert not isinstance(found["r" if file.stem == "single" else "single"], str)
        refused += any(isinstance(outcome, str) for outcome in found.values())
    assert 0 < refused < 3 * len(files)


def test_real_mimic(real_data):
    recordings = list(mimic.load(real_data / "mimic"))
    found = outcomes(recordings)
    used = [r for r in recordings if not isinstance(found[r.name], str)]
    assert len({r.subject for r in used if r.name.startswith("bidmc")}) == 6
    assert [(r.name, r.subject) for r in used[10:]] == [("83404654", "p10020306")]
    assert "missing or cut short" in found["83404654"].notes[0].summary
    assert "no pulses" in found["83411188"]
    assert "no arterial pressure" in found["84050536"]
    assert sum("numerics" in str(outcome) for outcome in found.values()) == 10


def test_real_challenge_2015(real_data):
    recordings = list(wfdb_folder.load(real_data / "challenge-2015"))
    assert len({r.subject for r in recordings}) == 48
    assert {r.identity for r in recordings} == {"inferred"}
    found = outcomes(recordings)
    assert "damped" in found.pop("b485l")
    assert sum(len(reference.readings) for reference in found.values()) > 25_000


def test_real_awkward_records(real_data):
    found = outcomes(wfdb_folder.load(real_data / "formats/wfdb"))
    assert {name for name, outcome in found.items() if not isinstance(outcome, str)} == {
        "041s",
        "mixedsignals",
    }
    assert len(found) == 9
    found = outcomes(wfdb_folder.load(real_data / "formats/wfdb-unusable"))
    # These three have stretches of true pulses in both channels; the other lines never show a beat.
    assert {name for name, outcome in found.items() if not isinstance(outcome, str)} == {
        "a539l",
        "v353l",
        "v483l",
    }
    assert found["a539l"].readings["time_s"].max() < 20


def test_real_wrapped_ppg_is_seen_throughout(real_data):
    from bpbench.data.arterial.continuous import _broken
    from bpbench_datasets.formats.wfdb_record import read_record

    ppg = read_record(real_data / "formats/wfdb/v102s").signal("PLETH")
    assert _broken(ppg.read(0, ppg.n_samples), ppg.fs).mean() > 0.95
