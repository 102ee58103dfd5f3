import numpy as np
import pytest

import bpbench
from array_writers import cell, save_73, segments, struct_array
from bpbench import Demographics, InputError
from bpbench_datasets.pulsedb.recordings import load
from bpbench_datasets.pulsedb.splits import splits
from icu_records import heart

DATA = segments()
SUBJECTS = ["p000003_0", "p000007_0", "p000003_1", "p000009_1"]
# Row 6 k + j of DATA is segment j of subject k.
SETS = {
    "Train": [0, 1, 2, 3, 12, 13, 15, 16],
    "CalBased_Test": [4, 5, 14],
    "CalFree_Test": [6, 7, 8, 18, 19],
    "AAMI_Test": [23],
}


def segment(row):
    is_vital = row >= 12
    return {
        "CaseID": "c1487" if is_vital else "2187-04-19-08-50",
        "PPG_F": DATA["ppg"][row, :, None].astype(float),
        "PPG_Raw": 2.0 * DATA["ppg"][row, :, None],
        "ECG_F": 3.0 * DATA["ppg"][row, :, None],
        "SegSBP": DATA["sbp"][row],
        "SegDBP": DATA["dbp"][row],
        "Age": 50.0 + row // 6,
        "Gender": "MF"[is_vital],
    } | ({"Height": 160.0, "Weight": 60.0} if is_vital else {})


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    root = tmp_path_factory.mktemp("pulsedb")
    for k, subject in enumerate(SUBJECTS):
        file = root / "Segment_Files" / ("PulseDB_MIMIC", "PulseDB_Vital")[k // 2] / f"{subject[:7]}.mat"
        save_73(file, {"Subj_Wins": struct_array([segment(row) for row in range(6 * k, 6 * k + 6)])})
    for name, rows in SETS.items():
        info = [{"Subj_Name": SUBJECTS[row // 6], "Subj_SegIDX": row % 6 + 1.0} for row in rows]
        save_73(root / "Info_Files" / f"{name}_Info.mat", {f"{name}_Subset": struct_array(info)})
        own = [segment(row) for row in rows]
        subset = {
            "Subject": cell(SUBJECTS[row // 6] for row in rows),
            "Gender": cell(each["Gender"] for each in own),
            "Signals": np.array(
                [np.hstack([each["ECG_F"], each["PPG_F"], each["PPG_Raw"]]).T for each in own]
            ),
        }
        for field, source in {"SBP": "SegSBP", "DBP": "SegDBP", "Age": "Age", "Height": "Height"}.items():
            subset[field] = np.array([[each.get(source, np.nan)] for each in own])
        save_73(root / "Subset_Files" / f"{name}_Subset.mat", {"Subset": subset})
    return root


def whole(wave):
    return wave().read(0, len(wave()))


def test_segment_files_keep_the_two_parts_apart(tree):
    found = list(load(tree))
    assert [each.subject for each in found] == SUBJECTS
    assert [(each.population, each.person) for each in found[::2]] == [("mimic", "3"), ("vitaldb", "3")]
    assert [each.demographics for each in found[::2]] == [
        Demographics(50, "M"),
        Demographics(52, "F", 160, 60),
    ]
    np.testing.assert_array_equal(whole(found[1].ppg), DATA["ppg"][6:12])
    np.testing.assert_allclose(whole(found[1].channels["ecg"]), 3 * DATA["ppg"][6:12])
    reference = found[1].reference()
    np.testing.assert_array_equal(reference.readings["sbp"], DATA["sbp"][6:12])
    assert "the reference chose" in reference.notes[0].summary
    first, _ = load(tree, part="vitaldb", signal="raw", invert=True)
    np.testing.assert_array_equal(whole(first.ppg), -2 * DATA["ppg"][12:18])


def test_subset_files_hold_the_same_segments(tree):
    found = {each.name: each for each in load(tree / "Subset_Files")}
    assert len(found) == 7
    for name, rows in {"Train/p000003_1": [12, 13, 15, 16], "AAMI_Test/p000009_1": [23]}.items():
        np.testing.assert_array_equal(whole(found[name].ppg), DATA["ppg"][rows])
        np.testing.assert_allclose(whole(found[name].channels["ecg"]), 3 * DATA["ppg"][rows])
        np.testing.assert_array_equal(found[name].reference().readings["dbp"], DATA["dbp"][rows])
        assert found[name].demographics == Demographics(50 + rows[0] // 6, "F", 160)
    with pytest.raises(InputError, match="only filtered"):
        list(load(tree / "Subset_Files", signal="raw"))


@pytest.mark.parametrize("folder", ["Segment_Files", "Subset_Files"])
@pytest.mark.parametrize(
    ("name", "test"), [("calibration-free", "CalFree_Test"), ("calibration-based", "CalBased_Test")]
)
def test_an_official_split_scores_its_own_segments(tree, folder, name, test):
    results = bpbench.run(
        "fixed-split",
        datasets="pulsedb",
        data=tree / folder,
        splits=name,
        methods="mean",
        targets="sbp",
        jobs=0,
    )
    result = next(each for each in results["results"] if each["method"] == "mean")
    expected = np.abs(DATA["sbp"][SETS[test]] - DATA["sbp"][SETS["Train"]].mean()).mean()
    assert result["mae"] == pytest.approx(expected, abs=1e-3)
    assert result["leaky"] == (name == "calibration-based")


def test_pooling_joins_people_by_their_id_and_warns_where_there_is_none(tree, tmp_path, caplog):
    hearts = [heart(40, seed=seed) for seed in range(3)]
    for folder in ("vitaldb", "uci"):
        (tmp_path / folder).mkdir()
    (tmp_path / "vitaldb/cases.csv").write_text("caseid,subjectid\n6198,3\n9,7\n")
    for case, h in zip((6198, 9), hearts, strict=False):
        np.savez(tmp_path / f"vitaldb/{case}.npz", ppg=h.ppg, abp=h.abp, fs=125)
    np.savetxt(tmp_path / "uci/1.csv", [hearts[2].ppg, hearts[2].abp, hearts[2].ppg], delimiter=",")
    data = {"pulsedb": tree, "vitaldb": tmp_path / "vitaldb", "uci": tmp_path / "uci"}
    task = bpbench.load(datasets=list(data), data=data, one_subject_per_record=True, repeats=1, jobs=0)
    groups = task.samples.groupby("group", observed=True)["subject"].agg(lambda names: sorted(set(names)))
    assert [names for names in groups if len(names) > 1] == [["pulsedb/p000003_1", "vitaldb/3"]]
    assert "pulsedb and uci both hold people of mimic" in caplog.text


def test_a_split_follows_the_part_and_names_a_missing_file(tree):
    table = splits(tree, "aami", part="vitaldb")
    assert table.to_numpy().tolist()[-2:] == [["p000003_1", 4, "train"], ["p000009_1", 5, "test"]]
    assert len(table) == 5
    with pytest.raises(InputError, match=r"no Train_Subset\.mat"):
        splits(tree / "Subset_Files/AAMI_Test_Subset.mat", "aami")


def test_a_loose_file_is_placed_by_its_case_and_a_broken_one_is_skipped(tmp_path):
    folder = tmp_path / "files"
    save_73(folder / "p000001.mat", {"Subj_Wins": segment(12)})
    save_73(
        folder / "p000002.mat", {"Subj_Wins": struct_array([segment(k) | {"IncludeFlag": k} for k in (0, 1)])}
    )
    (folder / "p000004.mat").write_bytes((folder / "p000002.mat").read_bytes()[:3000])
    single, flagged, broken = load(folder)
    assert (single.subject, flagged.subject) == ("p000001_1", "p000002_0") and "truncated" in broken.reason
    np.testing.assert_array_equal(whole(single.ppg), DATA["ppg"][12:13])
    assert single.reference().readings["sbp"].tolist() == [DATA["sbp"][12]]
    assert flagged.reference().readings["segment"].tolist() == [1]


def test_a_real_segment_in_a_segment_file(real_data, tmp_path):
    real = dict(np.load(real_data / "formats/pulsedb/p060441/win10.npz"))
    row = {name: np.reshape(values, (-1, 1)) for name, values in real.items()}
    row |= {name: "".join(map(chr, real[name].ravel())) for name in ("CaseID", "SubjectID", "Gender")}
    save_73(tmp_path / "files/p060441.mat", {"Subj_Wins": struct_array([row, row])})
    (recording,) = load(tmp_path / "files")
    assert (recording.subject, recording.person, recording.demographics) == (
        "p060441_0",
        "60441",
        Demographics(53, "M"),
    )
    np.testing.assert_array_equal(whole(recording.ppg)[1], real["PPG_F"])
    np.testing.assert_allclose(recording.reference().readings["sbp"], 138.944, atol=1e-3)
