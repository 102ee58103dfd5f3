import struct

import numpy as np
import pytest

import bpbench
from bpbench import InputError
from bpbench_datasets.mimic_bp import load, splits
from icu_records import heart

HEART = heart(90)


def write_npy(path, rows):
    """A .npy file from the format's description, with no help from NumPy."""
    header = repr({"descr": "<f8", "fortran_order": False, "shape": rows.shape}).ljust(117) + "\n"
    values = struct.pack(f"<{rows.size}d", *rows.ravel())
    path.write_bytes(b"\x93NUMPY\x01\x00" + struct.pack("<H", len(header)) + header.encode() + values)


@pytest.fixture
def folder(tmp_path):
    for kind in ("ppg", "abp", "labels"):
        (tmp_path / "data" / kind).mkdir(parents=True)
    for k in range(1, 5):
        arrays = {"ppg": HEART.ppg * k, "abp": HEART.abp, "labels": np.tile([100.0 + 10 * k, 70], 3)}
        for kind, values in arrays.items():
            write_npy(tmp_path / "data" / kind / f"p00000{k}_{kind}.npy", values.reshape(3, -1))
    for part, names in {"train": ["p000001", "p000002"], "val": ["p000003"], "test": ["p000004"]}.items():
        (tmp_path / "data" / f"{part}_subjects.txt").write_text(repr(names))
    return tmp_path / "data"


def test_labels_are_the_publishers_or_else_the_waves(folder):
    (folder / "labels/p000002_labels.npy").unlink()
    np.save(folder / "labels/p000003_labels.npy", np.ones((2, 2)))
    (folder / "ppg/p000004_ppg.npy").unlink()
    first, second, third, fourth = load(folder)
    assert first.person == "1" and first.ppg().lengths.tolist() == [3750] * 3
    assert first.reference().readings.to_numpy().tolist() == [[110, 70]] * 3
    np.testing.assert_allclose(second.reference().readings["sbp"], 120, atol=2)
    with pytest.raises(InputError, match="3 pairs"):
        third.reference()
    assert "needs a file of PPG" in fourth.reason


def test_the_official_split_runs_by_name(folder):
    task = bpbench.load("fixed-split", datasets="mimic-bp", data=folder, splits="official", jobs=0)
    (split,) = task.splits
    assert set(task.samples["subject"].iloc[split.test]) == {"p000004"}
    assert set(task.samples["subject"].iloc[split.validation]) == {"p000003"}
    (folder / "test_subjects.txt").write_text("['p000004', 'p00")
    with pytest.raises(InputError, match="truncated"):
        splits(folder, "official")


def test_the_real_lists(real_data):
    table = splits(real_data / "formats/mimic-bp", "official")
    assert table["part"].value_counts().to_dict() == {"train": 1100, "test": 229, "validation": 195}
    assert table["subject"].is_unique
