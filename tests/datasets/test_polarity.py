import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from bpbench import InputError, Segments, Signal
from bpbench_datasets import ambulatory, exercise, mimic, psg, wfdb_folder
from bpbench_datasets.polarity import oriented, polarity_notes
from bpbench_datasets.study.signals import read_signals
from icu_records import heart, write_record
from study_files import notes, samples, study

HEART = heart(40)
RAW = pd.DataFrame({"ppg": -HEART.ppg.round(4)}).to_csv(index=False)
CUFF = "time,sys,dia\n35,120,80"


def noted(signals):
    """How many get the note as they are, and how many when they are turned over."""
    return [
        sum(bool(polarity_notes(oriented(ppg, flip), False)) for ppg in signals) for flip in (False, True)
    ]


def test_unsigned_segments_are_turned_over():
    stack = Segments.of((HEART.ppg * 1000 + 2000).astype(np.uint16).reshape(8, -1), 125)
    assert_array_equal(oriented(stack, True).read(1, 3), -stack.read(1, 3).astype(float))
    assert noted([stack]) == [0, 1]


def test_what_is_no_clear_pulse_gets_no_note():
    noise = np.random.default_rng(0).normal(size=(20, 10_000))
    unclear = [
        *noise,
        *noise.cumsum(axis=1),
        np.sin(np.arange(5000) / 20),
        np.ones(999),
        [np.nan] * 999,
        [1],
        [],
    ]
    assert noted([Signal.of(values, 125) for values in unclear]) == [0, 0]


def test_a_day_costs_nine_short_reads():
    reads = []
    day = Signal(
        125, 125 * 86400, lambda start, stop: reads.append(stop - start) or -HEART.ppg[: stop - start]
    )
    assert polarity_notes(day, False) and reads == [1000] * 9


def test_a_study_is_noted_and_flipped_only_when_asked(tmp_path):
    recording = study(tmp_path, ppg=RAW, reference=CUFF, rate=125)
    assert "set `invert` to yes" in notes(recording)
    assert_array_equal(samples(recording.ppg()), -HEART.ppg.round(4))
    for dataset in (psg, ambulatory, exercise):
        assert_array_equal(samples(dataset.load(tmp_path, invert=True)[0].ppg()), HEART.ppg.round(4))
    recording = study(tmp_path, ppg=RAW, reference=CUFF, rate=125, invert="yes")
    assert "upside down" not in notes(recording)
    assert_array_equal(samples(recording.ppg()), HEART.ppg.round(4))
    study(tmp_path, ppg=RAW, reference=CUFF, rate=125, invert="no")
    assert_array_equal(samples(psg.load(tmp_path, invert=True)[0].ppg()), -HEART.ppg.round(4))
    with pytest.raises(InputError, match="Write yes or no"):
        study(tmp_path, invert="up")


def test_a_single_file_is_noted_and_flipped(tmp_path):
    (tmp_path / "a.csv").write_text(RAW)
    assert "--invert" in read_signals(tmp_path / "a.csv", rate_hz=125).notes[0].summary
    assert read_signals(tmp_path / "a.csv", rate_hz=125, invert=True).notes == ()


@pytest.mark.parametrize("dataset", [wfdb_folder, mimic])
def test_records_are_flipped_before_their_beats_are_paired(tmp_path, dataset):
    write_record(tmp_path / "up", {"PLETH": HEART.ppg, "ABP": HEART.abp})
    write_record(tmp_path / "down", {"PLETH": -HEART.ppg, "ABP": HEART.abp})
    (_, up), (down, wrongly) = dataset.load(tmp_path), dataset.load(tmp_path, invert=True)
    assert_frame_equal(down.reference().readings, up.reference().readings)
    assert "upside down" not in notes(up) + notes(down)
    assert "It was inverted, as asked" in notes(wrongly)


def test_real_signals_both_ways_up(real_data):
    with zipfile.ZipFile(real_data / "ppg-bp/PPG-BP Database.zip") as archive:
        names = [name for name in archive.namelist() if name.endswith(".txt") and "0_subject" in name]
        segments = [Signal.of(np.array(archive.read(name).split(), float), 1000) for name in names]
    records = {
        folder: [read_signals(path).ppg for path in (real_data / folder).glob(pattern)]
        for folder, pattern in (("challenge-2015", "*.hea"), ("mimic/bidmc", "bidmc??.hea"))
    }
    surgery = [Signal.of(np.load(path)["ppg"], 50) for path in (real_data / "vitaldb").glob("*/*.npz")]
    assert list(map(noted, (segments, *records.values(), surgery))) == [[2, 650], [0, 75], [0, 10], [0, 55]]
