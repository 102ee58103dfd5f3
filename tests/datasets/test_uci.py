import numpy as np
import pytest
from scipy.io import savemat

from array_writers import cell, save_73
from bpbench_datasets.uci import load
from icu_records import heart, outcomes

HEARTS = [heart(24), heart(16, seed=1)]
MATRICES = [np.array([h.ppg, h.abp, h.ppg / 2]) for h in HEARTS]


def test_both_kinds_of_mat_file_and_csv_files_give_the_same_records(tmp_path):
    save_73(tmp_path / "a/Part_1.mat", {"Part_1": cell(MATRICES, (1, -1))})
    savemat(tmp_path / "part_2.mat", {"p": cell(MATRICES, (1, -1))})
    np.savetxt(tmp_path / "rec_1.csv", MATRICES[0], delimiter=",", newline="\r\n")
    np.savetxt(tmp_path / "rec_2.csv", MATRICES[1].T, delimiter=";", newline=";\n")
    (tmp_path / "rec_2.csv").write_text((tmp_path / "rec_2.csv").read_text().replace(".", ","), "utf-16")
    (tmp_path / "subjects.csv").write_text("record,subject\npart_2/2,A\n")
    found = list(load(tmp_path))
    assert [each.subject for each in found] == ["a/Part_1/1", "a/Part_1/2", "part_2/1", "A", "rec_1", "rec_2"]
    assert [each.identity for each in found].count("unknown") == 5
    for each, h in zip(found, HEARTS * 3, strict=True):
        np.testing.assert_array_equal(each.ppg().read(0, 9999), h.ppg)
        np.testing.assert_array_equal(each.channels["ecg"]().read(0, 9999), h.ppg / 2)
        readings = each.reference().readings
        np.testing.assert_allclose(readings["sbp"], h.sbp[h.beat_at(readings["time_s"])], atol=0.7)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("1,2,3\n#N/A,2,3\n1,2,3\n1,2,3", "has text"),
        ("1,2,3,4\n1,2,3,4\n1,2", "ragged"),
        ("1,2,3,4\n1,2,3,4\n", "2 x 4"),
    ],
)
def test_a_broken_csv_file_is_named(tmp_path, text, cause):
    (tmp_path / "7.csv").write_text(text)
    assert cause in outcomes(load(tmp_path))["7"]


def test_real_records(real_data):
    found = outcomes(load(real_data / "uci"))
    usable = {name: each.readings for name, each in found.items() if not isinstance(each, str)}
    assert len(found) == len(usable) == 25
    abp = np.loadtxt(real_data / "uci/Part_1/1.csv", delimiter=",")[1]
    seconds = abp[: len(abp) // 125 * 125].reshape(-1, 125)
    expected = np.median([seconds.max(axis=1), seconds.min(axis=1)], axis=1)
    np.testing.assert_allclose(usable["Part_1/1"][["sbp", "dbp"]].median(), expected, atol=2)
