"""Invented files in the layouts that labs' devices write. Those in cases/ are whole studies."""

from datetime import datetime
from pathlib import Path

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import bpbench
from bpbench import InputError
from bpbench_datasets import ambulatory, exercise, psg
from bpbench_datasets.study.signals import read_signals
from device_files import EXPORTS, PPG
from study_files import START, edf_bytes, notes, samples, spans, study, times

CASES = Path(__file__).with_name("cases")


def case(name, dataset=psg):
    return {recording.name: recording for recording in dataset.load(CASES / name)}


def written(folder, text, name="export.txt", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def test_six_devices_give_their_samples_and_starts():
    found = case("lab-text-exports")
    assert {(each.ppg().fs, each.ppg().n_samples) for each in found.values()} == {(25, 800)}
    assert {name: (each.ppg().read(0, 1)[0], each.reference().start) for name, each in found.items()} == {
        "opensignals": (30001, datetime(2024, 3, 25, 9)),
        "biosppy": (2000, None),
        "shimmer": (1500.1, datetime(2024, 3, 25, 9)),
        "labchart": (0, None),
        "domino": (0, datetime(2024, 3, 25, 22)),
        "biopac": (0, None),
    }
    for path in (CASES / "lab-text-exports").glob("[!cs]*.txt"):
        assert read_signals(path).ppg.duration_s == 32


@pytest.mark.parametrize("saved", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_needs_no_setting(tmp_path, name, saved):
    text, start, channels = EXPORTS[name]
    text = f"\n{text}".replace("\n", "\r\n") if saved == "utf-16" else text
    reference = "time,sys,dia\n1,120,80"
    recording = study(tmp_path, ppg=("export.txt", text.encode(saved)), reference=reference)
    assert recording.ppg().fs == 50
    assert_array_equal(samples(recording.ppg()), PPG)
    assert recording.reference().start == start
    assert ("ecg" in recording.channels) == ("ecg" in channels)
    if "ecg" in channels:
        assert_array_equal(samples(recording.channels["ecg"]()), -PPG)
    if "acceleration" in channels:
        assert_allclose(samples(recording.acceleration()), [[0, 0, 1]] * len(PPG), atol=1e-3)
    assert "Quixote" not in repr(recording.reference())


def test_samples_that_opensignals_lost_are_a_gap(tmp_path):
    lines = EXPORTS["bitalino"][0].split("\n")
    ppg = read_signals(written(tmp_path, "\n".join(lines[:18] + lines[21:]))).ppg
    assert_array_equal(samples(ppg), np.where(np.isin(np.arange(len(PPG)), [15, 16, 17]), np.nan, PPG))


def test_rows_missing_from_a_timed_export_are_a_gap(tmp_path):
    lines = EXPORTS["labchart"][0].split("\n")
    ppg = read_signals(written(tmp_path, "\n".join(lines[:17] + lines[27:]))).ppg
    assert_array_equal(samples(ppg), np.where(np.arange(len(PPG)) // 10 == 1, np.nan, PPG))


def test_a_selection_from_labchart_keeps_its_own_axis(tmp_path):
    lines = EXPORTS["labchart"][0].split("\n")
    cuff = "time,sys,dia\n1.5,120,80\n100,120,80"
    recording = study(tmp_path, ppg="\n".join(lines[:7] + lines[32:]), reference=cuff)
    assert (times(recording), recording.reference().start) == ([1, 99.5], None)


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (EXPORTS["labchart"][0] * 2, {}, "2 LabChart blocks"),
        (EXPORTS["labchart"][0].replace("\tFinger PPG", "\tPulse"), {}, "--channel; it has: ECG, Pulse"),
        (EXPORTS["labchart"][0].replace("\tECG", "\tEar PPG"), {"channel": "Toe"}, "no signal 'Toe'"),
        (EXPORTS["biopac"][0].replace("ECG100C", "PPG ear"), {}, "several that may be the PPG"),
        (EXPORTS["biopac"][0].replace("\t100\t100", "\t100\t25"), {}, "different rates"),
        (EXPORTS["biosppy"][0], {"rate_hz": 100}, "header gives 50 Hz, but --rate says 100"),
        (EXPORTS["biosppy"][0].replace("PPG\tECG", "ECG"), {}, "no signal with a usual PPG label"),
        (EXPORTS["biosppy"][0].replace("PPG\tECG", "PPG"), {}, "lists 1 columns, but its first row has 2"),
        (EXPORTS["bitalino"][0].replace('"column"', '"c"'), {}, "this OpenSignals file is damaged"),
        ("ppg\n1\n2\n", {}, "give --rate"),
        ("ppg\n1\n2\n", {"rate_hz": 5}, "--rate is 5"),
        ("time,ppg\n0,1\n20,2\n40,1\n", {}, r"0\.05 Hz.*time \(ms\)"),
        ("1711357501\n" + "1.5\n2.5\n" * 50, {"rate_hz": 50}, "line 1: this looks like a start time"),
        ("a,b\n1,2\n", {}, "Name the PPG with --channel"),
        ("".join(f"{k},51{k % 9}\n" for k in range(50)), {"rate_hz": 50}, "has no column 'ppg'"),
    ],
    ids=range(15),
)
def test_a_single_file_that_needs_a_message(tmp_path, text, settings, message):
    with pytest.raises(InputError, match=message) as raised:
        read_signals(written(tmp_path, text), **settings)
    assert "study.csv" not in str(raised.value) and "Quixote" not in str(raised.value)


def test_a_rate_above_a_table_is_taken_with_a_note(tmp_path):
    found = read_signals(written(tmp_path, "# Sampling rate: 0.125 kHz\n# raw ppg data\n1\n2\n3\n"))
    assert (found.ppg.fs, found.ppg.n_samples, found.notes[0].detail) == (125, 3, "125 Hz")


def test_a_number_that_may_be_a_header_is_noted(tmp_path):
    path = written(tmp_path, "125\n" + "0.1\n0.2\n" * 50)
    assert "first number is far" in read_signals(path, rate_hz=125).notes[0].summary


def test_empatica():
    found = case("empatica-e4", ambulatory)
    for recording in found.values():
        assert (recording.ppg().fs, recording.ppg().n_samples, times(recording)) == (64, 2560, [35])
    acceleration = found["s3"].acceleration()
    assert (acceleration.fs, list(acceleration.read(0, 1)[0] * 64)) == (32, [-3, 8, 63])


def test_savetxt():
    (recording,) = case("savetxt-header").values()
    columns = np.loadtxt(CASES / "savetxt-header/signals.txt").T
    assert_array_equal([samples(recording.channels["ecg"]()), samples(recording.ppg())], columns[:2])
    subject, reference, estimate = np.loadtxt(CASES / "savetxt-header/predictions.txt").T[:3]
    (result,) = bpbench.score(CASES / "savetxt-header/predictions.txt", targets="sbp")["results"]
    assert result["n_subjects"] == len(set(subject)) == 10
    assert result["mae"] == pytest.approx(np.abs(reference - estimate).mean())


def test_markers_of_status_are_no_phases():
    for recording in case("device-markers", exercise).values():
        (_, change_s, first), (start_s, end_s, second) = spans(recording)
        assert (first, second, start_s, end_s) == ("rest", "exercise", change_s, 120)
        assert 60 <= change_s < 62 and "status markers" in notes(recording)
    assert "15 of 137 beats" in notes(case("device-markers", exercise)["beatscope"])


@pytest.mark.parametrize(
    ("marker", "phase"),
    [
        *(
            (status, None)
            for status in ("User marker 2", "Cuff = Cuff2", "HCU zeroed", "Key pressed", "121/78")
        ),
        ("ArmCuff: 139/76, Tilt", "tilt"),
        ("Physiocal OFF; Tilt", "tilt"),
        *(
            (own, own)
            for own in (
                "stage 1: 50 w",
                "lbnp -40 mmhg",
                "cuff occlusion",
                "key task",
                "intervals 30/30",
                "cycling 100/50 w",
                "rest, seated",
            )
        ),
    ],
)
def test_a_users_own_markers_stay(tmp_path, marker, phase):
    recording = study(tmp_path, exercise, phases=f'time,marker\n0,rest\n60,"{marker}"')
    assert [name for _, _, name in spans(recording)] == list(filter(None, ["rest", phase]))


def test_markers_with_no_phase_leave_the_recording_usable(tmp_path):
    recording = study(tmp_path, exercise, phases="time,marker\n0,User marker 1\n60,BraCal: begin auto")
    assert recording.reference().phases is None and "2 row(s)" in notes(recording)


def test_beats_held_by_physiocal_are_dropped():
    beatscope, nova = (each.reference() for each in case("physiocal-kept", exercise).values())
    assert beatscope.dropped == nova.dropped == {"Physiocal": 15}
    assert_allclose(beatscope.readings[["time_s", "sbp"]], nova.readings[["time_s", "sbp"]])


def test_novas_single_table_has_its_flag_and_its_start(tmp_path):
    rows = "".join(f"{k}.000;{100 + k};{120 + k};70;{int(k in (2, 3))};\n" for k in range(6))
    text = "Time(sec);fiSYS(mmHg);reSYS(mmHg);reDIA(mmHg);PhysioCalActive(bool);Marker\n" + rows
    reference = study(tmp_path, exercise, reference=("2024-03-25_23.10.00 Basic Nova.csv", text)).reference()
    assert_allclose(
        reference.readings[["time_s", "sbp"]], np.array([[0], [1], [4], [5]]) + np.array([600.3, 120])
    )


def test_a_continuous_edf_whose_times_jump_keeps_its_gap(tmp_path):
    (recording,) = case("edf-c-with-gap").values()
    values = samples(recording.ppg())
    assert_array_equal(np.flatnonzero(np.isnan(values)), np.arange(40 * 25, 70 * 25))
    assert_array_equal(
        values[70 * 25 :], edfio.read_edf(CASES / "edf-c-with-gap/night.edf").signals[0].data[1000:]
    )
    assert "marked as continuous" in notes(recording)

    data = edf_bytes(hours=6 / 3600, annotations=())
    with pytest.raises(InputError, match="out of order"):
        study(tmp_path, ppg=("a.edf", data.replace(b"+5\x14", b"+1\x14"))).ppg()
    for second in b"12345":
        data = data.replace(b"+%c\x14" % second, b"+0\x14")
    assert study(tmp_path, ppg=("a.edf", data)).ppg().duration_s == 6


def test_bdf(tmp_path):
    ppg = case("bdf-and-awp")["bdf"].ppg()
    assert_allclose(samples(ppg), edfio.read_bdf(CASES / "bdf-and-awp/night.bdf").signals[0].data, atol=1e-12)

    values = np.random.default_rng(0).normal(size=400)
    signals = [edfio.BdfSignal(values[:200], 50, label="ECG II"), edfio.BdfSignal(values, 100, label="Pleth")]
    stages = [edfio.EdfAnnotation(0, 2, "Sleep stage W")]
    recorded = edfio.Recording(startdate=START.date())
    data = edfio.Bdf(signals, recording=recorded, starttime=START.time(), annotations=stages).to_bytes()
    night = "a.bdf", data.replace(b"+3\x14", b"+5\x14")
    recording = study(tmp_path, ppg=night, phases=night)
    assert_allclose(
        recording.ppg().read(77, 600), [*values[77:300], *[np.nan] * 200, *values[300:]], atol=1e-5
    )
    assert_allclose(recording.channels["ecg"]().read(0, 150), values[:150], atol=1e-5)
    assert (times(recording), spans(recording)) == ([1800, 5400], [(0, 2, "wake")])


def test_a_format_that_is_not_read_is_named(tmp_path):
    with pytest.raises(InputError, match="is a Contec ABPM file"):
        case("bdf-and-awp")["awp"].reference()
    with pytest.raises(InputError, match=r"is a BIOPAC AcqKnowledge file.*Save it as text"):
        read_signals(written(tmp_path, "\0\1", "rest.acq"))
    for name in ("s2", "s3"):
        with pytest.raises(InputError, match=r"3 x 175.*--dataset arrays"):
            case("short-windows")[name].ppg()


def test_a_vector_in_an_array_file_is_a_signal(tmp_path):
    np.save(tmp_path / "s01.npy", PPG)
    savemat(tmp_path / "s01.mat", {"PLETH": PPG, "ecg": -PPG, "Fs": 50})
    bare, named = read_signals(tmp_path / "s01.npy", rate_hz=50), read_signals(tmp_path / "s01.mat")
    assert_array_equal([samples(bare.ppg), samples(named.ppg), -samples(named.channels["ecg"]())], [PPG] * 3)
    assert (bare.ppg.fs, named.ppg.fs, dict(bare.channels)) == (50, 50, {})
    with pytest.raises(InputError, match="Give --rate"):
        read_signals(tmp_path / "s01.npy")
    with pytest.raises(InputError, match="Fs gives 50 Hz, but --rate says 125"):
        read_signals(tmp_path / "s01.mat", rate_hz=125)


@pytest.mark.parametrize("label", ["sbp,dbp\n121,78", "time,sbp,dbp\n0,121,78", "time,sbp,dbp\n10:15,121,78"])
def test_a_short_recording_owns_its_one_label(tmp_path, label):
    (reading,) = (
        study(tmp_path, ppg="ppg\n" + "1\n2\n" * 70, rate=20, reference=label)
        .reference()
        .readings.itertuples()
    )
    assert (reading.start_s, reading.end_s, reading.sbp, reading.reading) == (0, 7, 121, "reference.csv:2")


def test_a_label_from_another_hour_is_noted(tmp_path):
    ppg = "a.edf", edf_bytes(hours=7 / 3600)
    assert "far from the PPG's (+60 min)" in notes(
        study(tmp_path, ppg=ppg, reference="time,sys,dia\n0:00,120,80")
    )
    assert "far from" not in notes(study(tmp_path, ppg=ppg, reference="time,sys,dia\n23:01,120,80"))


def test_a_short_recording_takes_the_reading_that_covers_it(tmp_path):
    cuff = "time,sys,dia\n22:58:00,130,80\n23:00:20,120,80\n23:02:00,110,80"
    readings = study(tmp_path, ppg=("a.edf", edf_bytes(hours=7 / 3600)), reference=cuff).reference().readings
    assert_array_equal(readings["end_s"], [np.nan, 7, np.nan])


def test_a_short_recording_becomes_a_sample(cli):
    result = cli("data", "describe", "psg", "--data", CASES / "short-windows", "--jobs", 0, "--json")
    assert (result.status, result.document["results"][0]["n_samples"]) == (0, 1)


def test_a_wfdb_base_time_needs_no_date(tmp_path):
    (tmp_path / "r.dat").write_bytes(bytes(400_000))
    header = "r 1 25 0 23:00:00\nr.dat 16 1(0)/NU 16 0 0 0 0 PLETH\n"
    assert times(study(tmp_path, ppg=("r.hea", header))) == [1800, 5400]


def test_an_ecg_beside_the_ppg_changes_nothing_in_it(tmp_path):
    recording = study(
        tmp_path, ppg="ppg,Lead 9,ecg,ecg\n,5,1,2\n1,6,x,\n2,7,,\n", rate=50, columns="ecg=Lead 9"
    )
    assert (list(samples(recording.ppg())), list(samples(recording.channels["ecg"]()))) == ([1, 2], [6, 7])


def test_the_ecg_of_a_real_nox_file(real_data):
    path = real_data / "formats/edf/nox_a1.edf"
    found = read_signals(path)
    assert_array_equal(samples(found.channels["ecg"]()), edfio.read_edf(path).get_signal("ECG").data)
    assert (set(found.channels), found.notes) == ({"ecg", "acceleration"}, ())


def test_a_real_domino_profile(tmp_path, real_data):
    profile = (real_data / "formats/domino/sleep-profile.txt").read_bytes()
    night = "a.edf", edf_bytes(datetime(2024, 5, 30, 20, 59), hours=8)
    phases = study(tmp_path, ppg=night, phases=profile).reference().phases
    epochs = (phases["end_s"] - phases["start_s"]).groupby(phases["phase"]).sum() / 30
    assert epochs.to_dict() == {"wake": profile.count(b"; Wake"), "sleep": 912 - profile.count(b"; Wake")}
    assert (phases["start_s"].min(), phases["end_s"].max()) == (0, 912 * 30)


def test_a_folder_is_no_signal_file():
    with pytest.raises(InputError, match="cannot be read"):
        read_signals("/")
