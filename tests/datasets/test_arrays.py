import pickle

import h5py
import numpy as np
import pandas as pd
import pytest

import bpbench
from array_writers import cell, save_73, segments
from bpbench import Demographics, InputError, Segments, Signal
from bpbench_datasets.array_files import SUFFIXES
from bpbench_datasets.arrays.files import load
from icu_records import heart

DATA = segments()
PPG, PAIRS = DATA["ppg"], np.column_stack([DATA["sbp"], DATA["dbp"]])
ABP = heart(96).abp.reshape(PPG.shape)


def changed(**variables):
    return {name: values for name, values in (DATA | variables).items() if values is not None}


def whole(wave):
    wave = wave()
    return wave.read(0, len(wave) if isinstance(wave, Segments) else wave.n_samples)


def notes(recording):
    return " ".join(map(str, recording.reference().notes))


NO_LABELS = {"sbp": None, "dbp": None}


@pytest.mark.parametrize(
    ("variables", "settings", "message"),
    [
        ({"ppg": None, "wave": PPG}, {}, r"no PPG.*keys\.ppg=.*wave \(24 x 500\)"),
        ({"PPG": PPG}, {}, r"could be ppg or PPG.*keys\.ppg="),
        ({}, {"keys": {"sbp": "top"}}, "no variable 'top'"),
        ({}, {"keys": {"pgg": "ppg"}}, "Did you mean 'ppg'"),
        ({"fs": None}, {}, "fs=125"),
        ({}, {"fs": 100}, "both 100 and 125 Hz"),
        ({"fs": 0}, {}, "not a positive number"),
        ({"ppg": PPG[:, :24]}, {}, "segments_in=rows"),
        ({"ppg": np.stack([PPG] * 3, axis=1)}, {}, r"keys\.ppg=ppg\[:,0,:\]"),
        ({"ppg": PPG[:0]}, {}, "ppg is empty"),
        ({"sbp": DATA["sbp"] / 200, "dbp": DATA["dbp"] / 200}, {}, r"to 0\.\d+, which is not mmHg"),
        ({"sbp": DATA["sbp"] / 7.5, "dbp": DATA["dbp"] / 7.5}, {}, "not mmHg"),
        ({"dbp": DATA["dbp"] / 200}, {}, "not mmHg"),
        ({**NO_LABELS, "y": (PAIRS - 100) / 30}, {}, "not mmHg"),
        ({"sbp": DATA["dbp"], "dbp": DATA["sbp"]}, {}, "swapped"),
        ({"sbp": DATA["sbp"] * np.nan}, {}, "pressures are missing"),
        ({"sbp": DATA["subject"]}, {}, "should hold numbers"),
        ({"dbp": None}, {}, r"no dbp.*keys\.dbp="),
        (NO_LABELS, {}, r"no pressures.*keys\.abp="),
        ({**NO_LABELS, "y": DATA["sbp"]}, {}, r"keys\.sbp=y\[:,0\]"),
        ({**NO_LABELS, "y": PAIRS}, {"keys": {"sbp": "y[:,2]"}}, "does not fit"),
        ({**NO_LABELS, "abp": ABP[:, :400]}, {}, "differ in shape"),
        ({"sbp": DATA["sbp"][1:]}, {}, "vectors of one length"),
        ({"sbp": DATA["sbp"][1:], "dbp": DATA["dbp"][1:]}, {}, "23 pressures for 24 segments"),
        ({"subject": DATA["subject"][1:]}, {}, "each of the 24 segments"),
        ({"subject": [np.nan, *range(23)]}, {}, "entry 0 of subject is empty"),
        ({"ppg": PPG.ravel()}, {}, "one vector, with 24 pressures"),
        ({"n_samples": np.full(24, 501)}, {}, "up to 500"),
    ],
)
def test_what_is_in_doubt_is_listed_with_its_setting(variables, settings, message):
    with pytest.raises(InputError, match=message):
        list(load(changed(**variables), **settings))


def test_the_settings_settle_it():
    signals = np.stack([PPG * 2, PPG], axis=1)[:, :, :24].T
    data = changed(**NO_LABELS, ppg=None, S=signals, bp=np.column_stack([PAIRS, PAIRS]), fs=1)
    keys = {
        "ppg": "S[:,1]",
        "ecg": "S[:, 0, :]",
        "sbp": "bp[:,2]",
        "dbp": "bp[:,1]",
        "fs": "",
        "person": "subject",
    }
    first, _, third, _ = load(data, keys, fs=50, segments_in="columns", invert=True, population="mimic")
    np.testing.assert_array_equal(whole(first.ppg), -PPG[::4, :24])
    np.testing.assert_array_equal(whole(first.channels["ecg"]), 2 * PPG[::4, :24])
    np.testing.assert_array_equal(first.reference().readings, PAIRS[::4])
    assert (first.ppg().fs, third.population, third.subject, third.person) == (50, "mimic", "p007", "7")


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
@pytest.mark.parametrize("name", ["abp", "y"])
def test_an_arterial_wave_labels_segments_in_either_orientation(turn, name):
    rows = heart(200).abp.reshape(100, 250)
    (recording,) = load({"X": turn(rows / 100), name: turn(rows), "fs": 125})
    readings = recording.reference().readings
    assert len(readings) == 100 and recording.identity == "unknown"
    np.testing.assert_allclose(readings["dbp"], 70, atol=0.1)


def test_a_scaled_arterial_wave_is_refused():
    with pytest.raises(InputError, match="which is not mmHg"):
        next(load(changed(**NO_LABELS, abp=ABP / 200))).reference()


def test_segments_are_put_in_time_order_within_each_recording():
    time_s = 10.0 * np.arange(24)[::-1]
    for labels in ({}, {**NO_LABELS, "abp": ABP}):
        found = {
            each.name: each for each in load(changed(**labels, time_s=time_s, recording=np.arange(24) // 12))
        }
        assert len(found) == 8
        np.testing.assert_array_equal(whole(found["a/1"].ppg), PPG[[20, 16, 12]])
        assert found["a/1"].reference().readings["time_s"].tolist() == [30, 70, 110]


def test_segments_may_differ_in_length():
    lengths = 60 + np.arange(24)
    ragged = [row[:n] for row, n in zip(PPG, lengths, strict=True)]
    frame = pd.DataFrame(changed(ppg=ragged)).set_index("subject")
    for data in (changed(ppg=ragged), changed(n_samples=lengths), frame):
        ppg = next(load(data)).ppg()
        assert ppg.lengths.tolist() == lengths[::4].tolist()
        np.testing.assert_array_equal(ppg.read(1, 2)[0, :64], ragged[4])


def test_demographics_are_read_where_they_are_plain():
    first = next(load(changed(Age=np.full(24, 61), Gender=["female"] * 24, height=170, weight=np.nan)))
    assert first.demographics == Demographics(61, "F", 170, None) and not notes(first)
    first = next(load(changed(sex=np.arange(24) % 2, height=1.7, ecg=PPG[:, :9])))
    assert first.demographics == Demographics() and not first.channels
    assert all(f"{name} is not read" in notes(first) for name in ("sex", "height", "ECG"))


def test_an_upside_down_ppg_is_noted_and_never_flipped_unasked():
    first = next(load(changed(ppg=-PPG)))
    assert "upside down" in notes(first) and (whole(first.ppg) < 0).all()
    assert not notes(next(load(changed(ppg=-PPG), invert=True)))


def test_a_vector_is_a_recording_or_one_segment():
    h = heart(100)
    cases = [
        ({"abp": h.abp}, Signal, True),
        ({"sbp": [120, 125], "dbp": [80, 82], "time_s": [40, 90]}, Signal, False),
        ({"sbp": h.sbp[9:99], "dbp": np.full(90, 70), "time_s": h.onset_s[9:99] + 0.45}, Signal, True),
        ({"sbp": 120, "dbp": 80}, Segments, False),
        ({"y": [80, 120]}, Segments, False),
    ]
    for labels, kind, continuous in cases:
        (recording,) = pickle.loads(
            pickle.dumps(list(load({"ppg": h.ppg, "fs": 125, "subject": 3.0, **labels})))
        )
        assert isinstance(recording.ppg(), kind) and recording.reference().continuous == continuous
        assert recording.subject == "3" and 112 < recording.reference().readings["sbp"].iloc[0] < 128
        np.testing.assert_array_equal(whole(recording.ppg).ravel(), h.ppg)


def test_one_reading_for_all_segments_is_shared():
    (recording,) = load(changed(sbp=120, dbp=80, subject="a"))
    readings = recording.reference().readings
    assert len(readings) == 24 and len(readings.drop_duplicates()) == 1 and "reading" in readings


def test_a_long_table_has_a_row_for_each_sample(tmp_path):
    h = heart(30)
    own = pd.DataFrame({"PLETH": h.ppg, "ART": h.abp, "time_s": np.arange(3750) / 125})
    table = pd.concat([own.assign(subject=1), own.assign(subject=2, PLETH=h.ppg * 2)]).sort_values("time_s")
    table.to_parquet(tmp_path / "long.parquet")
    _, second = load(tmp_path, fs=125)
    np.testing.assert_array_equal(whole(second.ppg), h.ppg * 2)
    assert len(second.reference().readings) > 30
    with pytest.raises(InputError, match=r"not 0\.008 s apart at 0\.792 s"):
        list(load(table.drop(index=range(100, 200)), fs=125))


def test_long_cells_with_an_arterial_wave_are_recordings(tmp_path):
    hearts = [heart(70), heart(80)]
    waves = {name: cell(getattr(h, name)[:, None] for h in hearts) for name in ("ppg", "abp")}
    save_73(tmp_path / "set.mat", waves | {"subject": cell(["a", "b"]), "fs": 125.0})
    found = [(each.subject, each.ppg().duration_s, each.reference().continuous) for each in load(tmp_path)]
    assert found == [("a", 70, True), ("b", 80, True)]


def test_groups_parts_and_prefixes_name_their_recordings(tmp_path):
    with h5py.File(tmp_path / "groups.h5", "w") as file:
        file.attrs["fs"] = 125
        for k in (1, 2):
            file[f"s{k}/ppg"], file[f"s{k}/y"] = PPG * k, PAIRS + k
            file[f"s{k}"].attrs["subject"] = f"person {k}"
    np.savez(
        tmp_path / "parts.npz", X_train=PPG * 3, y_train=PAIRS + 3, test_X=PPG * 4, test_y=PAIRS + 4, fs=125
    )
    for k in (5, 6):
        np.save(tmp_path / f"n_{k}_ppg.npy", PPG * k)
        np.save(tmp_path / f"n_{k}_labels.npy", PAIRS + k)
    np.save(tmp_path / "fs.npy", 125)
    np.savez(tmp_path / "scaler.npz", mean=3)
    skipped, *found = load(tmp_path)
    assert skipped.name == "scaler" and "no PPG" in skipped.reason
    found = {each.name: each for each in found}
    for k, name in enumerate(["groups/s1", "groups/s2", "parts/train", "parts/test", "n_5", "n_6"], 1):
        np.testing.assert_array_equal(whole(found[name].ppg), PPG * k)
        np.testing.assert_array_equal(found[name].reference().readings, PAIRS + k)
        assert found[name].identity == ("stated" if k < 3 else "unknown")


def test_two_versions_of_a_ppg_never_share_one_set_of_labels(tmp_path):
    for name, values in changed(ppg=None, ppg_clean=PPG, ppg_noisy=PPG + 1).items():
        np.save(tmp_path / f"{name}.npy", values)
    with pytest.raises(InputError, match="no pressures for ppg_clean"):
        list(load(tmp_path))
    assert len(list(load(tmp_path, {"ppg": "ppg_noisy"}))) == 4


def test_without_subjects_the_rules_are_those_of_wfdb(tmp_path, cli):
    folder = tmp_path / "nights"
    folder.mkdir()
    for k in range(4):
        np.savez(folder / f"night{k}.npz", ppg=PPG[k::4], y=PAIRS[k::4], id=np.arange(6))
    words = ["run", "--dataset", "arrays", "--data", folder, "--data-option", "fs=125", "--method", "mean"]
    words += ["--folds", 2, "--repeats", 1, "--jobs", 0, "--target", "sbp", "--data-option", "keys.ppg=ppg"]
    refused = cli(*words)
    assert refused.status == 2 and "subjects.csv" in refused.err
    assert cli(*words, "--one-subject-per-record").status == 0
    (folder / "subjects.csv").write_text(
        "record,subject,age\nnight0,A,50\nnight1,A,50\nnight2,B,\nnight3,C,\n"
    )
    found = list(load(folder, fs=125))
    assert [each.subject for each in found] == ["A", "A", "B", "C"]
    assert found[0].demographics.age == 50 and folder / "subjects.csv" in found[0].files


@pytest.mark.parametrize("interleaved", [False, True])
def test_a_worker_gets_only_its_own_rows_from_memory(interleaved):
    data = segments(interleaved)
    for given in (data, data | {"ppg": data["ppg"].T}, pd.DataFrame(data | {"ppg": list(data["ppg"])})):
        for each in load(given):
            sent = pickle.dumps(each)
            assert len(sent) < 0.33 * data["ppg"].nbytes
            np.testing.assert_array_equal(
                whole(pickle.loads(sent).ppg), data["ppg"][data["subject"] == each.subject]
            )


def test_memory_and_a_file_give_one_result_and_a_change_in_memory_is_seen(tmp_path):
    def mean_error(data):
        results = bpbench.run(
            datasets="arrays", data=data, methods="mean", targets="sbp", folds=4, repeats=1, jobs=0
        )
        return next(each for each in results["results"] if each["method"] == "mean")["mae"]

    np.savez(tmp_path / "set.npz", **DATA)
    sbp, who = DATA["sbp"], DATA["subject"]
    expected = np.mean([abs(value - sbp[who != name].mean()) for value, name in zip(sbp, who, strict=True)])
    assert mean_error(DATA) == mean_error(tmp_path / "set.npz") == pytest.approx(expected, abs=1e-3)
    assert mean_error(changed(sbp=2 * sbp - 100)) == pytest.approx(2 * expected, abs=1e-3)


def test_a_real_pulsedb_segment_as_a_user_saved_it(real_data):
    (recording,) = load(real_data / "formats/pulsedb", fs=125)
    assert (recording.subject, recording.demographics) == ("p060441", Demographics(53, "M"))
    assert whole(recording.ppg).shape == whole(recording.channels["ecg"]).shape == (1, 1250)
    np.testing.assert_allclose(recording.reference().readings, [[138.944, 77.608]], atol=1e-3)


def test_unused_variables_that_could_be_ids_are_named_and_never_taken(tmp_path):
    data = changed(
        subject=None, groups=DATA["subject"], arm=np.arange(24.0) % 2, quality=np.linspace(0, 1, 24)
    )
    sets = {f"{name}_{part}": data[name] for name in data for part in ("train", "test")}
    np.savez(tmp_path / "lab.npz", **data)
    for given in (data, sets, tmp_path / "lab.npz"):
        with pytest.raises(InputError, match=r"keys\.subject=NAME \(it could be groups or arm\)"):
            bpbench.load(datasets="arrays", data=given, jobs=0)
    assert len({each.subject for each in load(sets, keys={"subject": "groups"})}) == 4
    (tmp_path / "subjects.csv").write_text("record,subject\nlab,a")
    assert [notes(each) for each in load(tmp_path / "lab.npz")] == [""]


@pytest.mark.parametrize(("fs", "words"), [(125, ""), (400, "too fast"), (40, "too slow")])
def test_an_implausible_pulse_rate_points_to_fs(fs, words):
    found = notes(next(load(changed(ppg=PPG.reshape(12, -1), sbp=120, dbp=80, subject="a", fs=fs))))
    assert words in found and (f"fs={fs}" in found) == bool(words)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"data": DATA}, r'^data= was given.*datasets="arrays"'),
        ({"data": PPG}, r'^data= was given.*datasets="arrays"'),
        ({"data": DATA, "datasets": "ppg-bp"}, r'takes a path.*datasets="arrays"'),
        *(({"data": f"lab{suffix}"}, "add --dataset arrays") for suffix in SUFFIXES),
        ({"data": "folder"}, "Add --dataset NAME"),
    ],
)
def test_data_without_its_dataset_names_the_one_that_reads_it(given, words):
    with pytest.raises(InputError, match=words):
        bpbench.load(**given, jobs=0)
