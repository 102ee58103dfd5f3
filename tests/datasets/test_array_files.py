import pickle
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import array_writers as writers
from array_writers import WRITERS, segments
from bpbench import InputError, Skipped
from bpbench_datasets.array_files import copies, open_variables, views
from bpbench_datasets.array_files.values import numbers, texts
from bpbench_datasets.array_files.views import View
from bpbench_datasets.arrays.files import load
from icu_records import damaged

DATA = segments()


def check(recordings, data):
    recordings = sorted(pickle.loads(pickle.dumps(list(recordings))), key=lambda each: each.subject)
    assert [each.subject for each in recordings] == sorted(set(data["subject"]))
    for each in recordings:
        own, ppg = data["subject"] == each.subject, each.ppg()
        assert ppg.fs == 125 and ppg.lengths.tolist() == [500] * 6
        np.testing.assert_array_equal(np.vstack([ppg.read(0, 1), ppg.read(1, 6)]), data["ppg"][own])
        for name in ("sbp", "dbp"):
            np.testing.assert_array_equal(each.reference().readings[name], data[name][own])
        assert len(pickle.dumps(each)) < 12_000  # its own rows alone would take that


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("large", [False, True])
def test_every_layout_gives_the_same_segments(tmp_path, monkeypatch, write, large):
    """A large file takes the same paths as a small one does with these limits."""
    if large:
        monkeypatch.setattr(copies, "MAX_BYTES_IN_MEMORY", 1000)
        for limit, value in {
            "HARMLESS_BYTES": 0,
            "MAX_WASTE": 1,
            "CELLS_AT_ONCE": 4,
            "PIECE_BYTES": 9000,
        }.items():
            monkeypatch.setattr(views, limit, value)
    data = segments(interleaved=large)
    write(tmp_path, data)
    check(load(tmp_path), data)


def test_a_large_compressed_array_is_unpacked_once_and_again_when_it_changes(tmp_path, monkeypatch):
    monkeypatch.setattr(copies, "MAX_BYTES_IN_MEMORY", 1000)
    folder = copies.copies_folder(2000)
    before = set(folder.glob("*.npy"))
    for n, data in enumerate((DATA, DATA | {"ppg": DATA["ppg"] + 1}), 1):
        writers.npz_compressed(tmp_path, data)
        for _ in range(2):
            copies._made.cache_clear()  # as in another worker
            check(load(tmp_path), data)
        assert len(set(folder.glob("*.npy")) - before) == n


def test_an_array_that_no_disk_could_hold_is_refused_at_once(tmp_path):
    with h5py.File(tmp_path / "set.h5", "w") as file:
        file.create_dataset("ppg", (10**12, 1250), "f4", chunks=(1, 1250))
        for name in ("sbp", "dbp"):
            file.create_dataset(name, (10**12,), "f4", chunks=(1000,))
    with pytest.raises(InputError, match="too large"):
        list(load(tmp_path, fs=125))


def test_a_full_disk_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(copies, "MAX_BYTES_IN_MEMORY", 1000)
    usage = copies.shutil.disk_usage(tmp_path)._replace(free=100)
    monkeypatch.setattr(copies.shutil, "disk_usage", lambda _: usage)
    writers.npz_compressed(tmp_path, DATA)
    with pytest.raises(InputError, match="Set TMPDIR"):
        next(load(tmp_path)).ppg()


class Trap:
    def __init__(self, file):
        self.file = file

    def __reduce__(self):
        return Path.touch, (self.file,)


@pytest.mark.parametrize("write", [writers.npz, writers.npz_compressed, writers.npy_folder])
def test_nothing_is_unpickled(tmp_path, write):
    trap = np.array([Trap(tmp_path / "ran")] * 24)
    write(tmp_path, DATA | {"notes": trap})
    check(load(tmp_path), DATA)
    for name in ("subject", "ppg"):
        write(tmp_path, DATA | {name: trap})
        with pytest.raises(InputError, match="unpickling"):
            next(load(tmp_path)).ppg()
    (tmp_path / "saved.npy").write_bytes(pickle.dumps(trap))
    with pytest.raises(InputError, match="is a pickle"):
        list(load(tmp_path / "saved.npy"))
    assert not (tmp_path / "ran").exists()


FORMATS = [
    writers.npz,
    writers.npz_compressed,
    writers.npy_records,
    writers.mat_with_characters,
    writers.mat_73,
    writers.h5,
    writers.parquet_lists,
]


@pytest.mark.parametrize("write", FORMATS)
def test_a_truncated_or_empty_file_is_named(tmp_path, write):
    write(tmp_path, DATA)
    (file,) = tmp_path.glob("set.*")
    content = file.read_bytes()
    for size, cause in ((len(content) - 9, "truncated"), (len(content) // 2, "truncated"), (0, "is empty")):
        file.write_bytes(content[:size])
        with pytest.raises(InputError, match=rf"set\.\w+: .*{cause}"):
            list(load(file))


@pytest.mark.parametrize(
    "write", [writers.npz, writers.npz_compressed, writers.npy_records, writers.parquet_lists]
)
def test_damage_gives_results_or_input_errors(tmp_path, write):
    write(tmp_path, DATA)
    (file,) = tmp_path.glob("set.*")
    content, rng, n_refused = file.read_bytes(), np.random.default_rng(0), 0
    for _ in range(40):
        head = damaged(content[:130], rng) + content[130:]
        file.write_bytes(head if rng.integers(2) else content[:-900] + damaged(content[-900:], rng))
        try:
            for each in load(file):
                assert isinstance(each, Skipped) or len(each.reference().readings) == len(each.ppg())
        except InputError:
            n_refused += 1
    assert n_refused > 10


def test_a_member_that_is_shorter_than_its_header_says(tmp_path):
    np.save(tmp_path / "ppg.npy", DATA["ppg"])
    with zipfile.ZipFile(tmp_path / "set.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("ppg.npy", (tmp_path / "ppg.npy").read_bytes()[:1000])
    with pytest.raises(InputError, match="872 of its 48,000 bytes"):
        open_variables(tmp_path / "set.npz")


def test_arrays_that_were_appended_to_one_file_are_not_lost(tmp_path):
    with (tmp_path / "ppg.npy").open("wb") as file:
        np.save(file, DATA["ppg"])
        np.save(file, DATA["ppg"])
    with pytest.raises(InputError, match="one array in each"):
        open_variables(tmp_path / "ppg.npy")


def test_hdf5_reads_no_other_file(tmp_path):
    writers.h5(tmp_path, DATA)
    with h5py.File(tmp_path / "links.h5", "w") as file:
        file["linked"] = h5py.ExternalLink("set.h5", "signals/ppg")
        file["loop"] = file["/"]
        file.create_dataset("outside", (10,), "u1", external=[(str(tmp_path / "set.h5"), 0, 10)])
    found = open_variables(tmp_path / "links.h5")
    assert "linked" not in found
    with pytest.raises(InputError, match="other files"):
        found["outside"].whole()


def test_a_matlab_string_is_refused_with_its_remedy(tmp_path):
    writers.mat_73(tmp_path, DATA)
    with h5py.File(tmp_path / "set.mat", "a") as file:
        del file["subject"]
        file["subject"] = np.array([[0xDD000000, 2, 1, 1, 1, 1]], dtype="u4")
        file["subject"].attrs.update({"MATLAB_class": np.bytes_("string"), "MATLAB_object_decode": 3})
    with pytest.raises(InputError, match="cellstr"):
        list(load(tmp_path))


def test_files_that_matlab_itself_wrote():
    """SciPy ships them, and its own tests state their values."""
    folder = Path(scipy.io.__file__).parent / "matlab/tests/data"
    if not folder.is_dir():
        pytest.skip("this SciPy comes without its test files")

    def view(stem, name=None):
        return View.of(open_variables(folder / f"test{stem}_7.4_GLNX86.mat")[name or f"test{stem}"])

    for stem in ("hdf5", "double"):
        assert view(stem, "testdouble").variable.shape == (1, 9)
        np.testing.assert_allclose(numbers(view(stem, "testdouble")), np.arange(9) * np.pi / 4)
    np.testing.assert_array_equal(numbers(view("3dmatrix")), np.arange(1, 25).reshape((2, 3, 4), order="F"))
    assert list(texts(view("stringarray")).all()) == ["one", "two", "three"]
    assert list(texts(view("structarr", "teststructarr/one")).all()) == ["1", "number 1"]
    np.testing.assert_allclose(numbers(view("struct", "teststruct/doublefield")), [2**0.5, np.e, np.pi])
    np.testing.assert_array_equal(numbers(view("emptycell")), [1, 2, np.nan, np.nan, 3])
