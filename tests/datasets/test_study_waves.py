"""A study whose reference is an arterial or finger-pressure wave."""

from datetime import timedelta

import edfio
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from bpbench import InputError, Signal, arterial_reference
from bpbench_datasets import exercise
from icu_records import heart, write_record
from study_files import START, samples, study

HEART = heart(40)
TIME_S = np.arange(len(HEART.ppg)) / 125


@pytest.fixture(scope="module")
def expected():
    return arterial_reference(ppg=Signal.of(HEART.ppg, 125), abp=Signal.of(HEART.abp, 125)).readings


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def edf(start=START, unit="mmHg", **signals):
    signals = [edfio.EdfSignal(x, 125, label=label, physical_dimension=unit) for label, x in signals.items()]
    return edfio.Edf(
        signals, recording=edfio.Recording(startdate=start.date()), starttime=start.time()
    ).to_bytes()


def same_file(name, content):
    return {"ppg": (name, content), "reference": (name, content)}


LATER = START + timedelta(seconds=90)
LABCHART = "Interval=\t8 ms\nChannelTitle=\tBP\tPPG\nRange=\t200.0 mmHg\t2.000 V\n"
STUDIES = {
    "one table": same_file("a.csv", csv(time=TIME_S, ABP=HEART.abp, ppg=HEART.ppg)),
    "own name": same_file("a.csv", csv(P1=HEART.abp, ppg=HEART.ppg)) | {"rate": 125, "columns": "abp=P1"},
    "two columns": {"ppg": csv(ppg=HEART.ppg), "reference": "\n".join(map(str, HEART.abp)), "rate": 125},
    "one edf": same_file("a.edf", edf(Pleth=HEART.ppg, Finapres=HEART.abp)),
    "two clocks": {
        "ppg": ("a.edf", edf(Pleth=HEART.ppg)),
        "reference": ("b.edf", edf(LATER, ART=HEART.abp)),
        "clock_offset": 90,
    },
    "labchart": same_file("a.txt", LABCHART + "".join(map("{}\t{}\n".format, HEART.abp, HEART.ppg))),
}


@pytest.mark.parametrize("name", STUDIES)
def test_a_wave_gives_the_beats_that_it_gives_a_plugin(tmp_path, expected, name):
    reference = study(tmp_path, exercise, **STUDIES[name]).reference()
    assert reference.continuous and len(expected) > 40
    assert_allclose(reference.readings, expected, atol=0.011)


def test_a_wfdb_record_serves_as_both(tmp_path, expected):
    header = write_record(tmp_path / "r", {"PLETH": HEART.ppg, "ABP": HEART.abp}).read_text()
    assert_allclose(study(tmp_path, **same_file("r.hea", header)).reference().readings, expected, atol=0.05)


def test_novas_wave_is_placed_by_its_name_and_loses_physiocal(tmp_path, expected):
    name = "2024-03-25_23.00.04 {}.csv".format
    flags = {"Time(sec)": [0, 10, 14], "PhysioCalActive(bool)": [0, 1, 0]}
    (tmp_path / name("PhysioCalActive")).write_text(csv(**flags))
    wave = name("reBAP"), csv(**{"Time(sec)": TIME_S[:-500], "reBAP(mmHg)": HEART.abp[500:]})
    reference = study(tmp_path, exercise, ppg=("a.edf", edf(Pleth=HEART.ppg)), reference=wave).reference()
    held = expected["time_s"].between(14, 18.5)
    kept = expected[~held & (expected["time_s"] > 6)]
    assert reference.dropped["Physiocal"] == held.sum() > 4
    assert_allclose(reference.readings.query("time_s > 6"), kept, atol=0.011)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (same_file("a.edf", edf(unit="V", Pleth=HEART.ppg, ABP=HEART.abp)), "is in 'V', not mmHg"),
        (same_file("a.edf", edf(Pleth=HEART.ppg)), "usual pressure wave label.*abp=.*it has: Pleth"),
        (same_file("a.csv", csv(time=TIME_S, abp=HEART.abp / 100, ppg=HEART.ppg)), "a.csv: .*wave in mmHg"),
        ({"ppg": csv(ppg=HEART.ppg), "reference": csv(abp=HEART.abp[::2]), "rate": 125}, "states no rate"),
        (STUDIES["two clocks"] | {"clock_offset": 0}, "does not overlap"),
    ],
    ids=range(5),
)
def test_waves_that_need_a_message(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        study(tmp_path, **files).reference()


@pytest.mark.parametrize(("name", "delimiter"), [("person5", ";"), ("person20", ",")])
def test_real_queensland_tables_agree_with_the_monitors_own_figures(tmp_path, real_data, name, delimiter):
    path = real_data / f"formats/queensland-extract/{name}.csv"
    table = pd.read_csv(path, sep=delimiter)
    recording = study(tmp_path, exercise, **same_file("a.csv", path.read_bytes()))
    assert recording.ppg().fs == 100
    assert_array_equal(samples(recording.ppg()), table["PPG"])
    assert_array_equal(samples(recording.channels["ecg"]()), table["ECG"])
    readings = recording.reference().readings
    waves = {role: Signal.of(table[column], 100) for role, column in (("ppg", "PPG"), ("abp", "ART"))}
    assert_frame_equal(readings, arterial_reference(**waves).readings)
    shown = table.loc[(readings["time_s"] * 100).round(), ["ART (Sys)", "ART (Dia)"]].to_numpy()
    assert len(readings) > 0.7 * len(table) / 100
    # The monitor shows an average of several beats, so only the bias can be compared.
    assert (np.abs(np.median(readings[["sbp", "dbp"]] - shown, axis=0)) < 3).all()
