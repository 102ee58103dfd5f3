from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bpbench import InputError
from bpbench_datasets import exercise
from saved_tables import PREAMBLE, SAVED, as_text
from study_files import START, edf_bytes, notes, spans, study, times

CUFF_ROWS = [
    ["DATE.TIME", "SYST", "MAP", "DIAST", "WAKE"],
    ["2024-03-25 23:30:00", "120.5", "95", "80", "1"],
    ["2024-03-25 23:45:00", "0", "0", "0", "1"],
    ["2024-03-26 00:00:00", "180", "120", "90", "0"],
    ["2024-03-26 00:00:40", "112", "", "70", "0"],
    ["2024-03-26 00:15:00", "90", "88", "85", "0"],
    ["2024-03-26 00:30:00", "Err 2", "", "", "0"],
    ["2024-03-26 09:00:00", "130", "100", "85", "1"],
]


def cuff(*moments):
    return "time,sys,dia\n" + "".join(f"{moment},120,80\n" for moment in moments)


def night(start, hours=8, **options):
    return "night.edf", edf_bytes(start, hours, **options)


def beatscope(rows):
    header = "Time (s);Systolic Pressure (mmHg);Diastolic Pressure (mmHg);Mean Pressure (mmHg);Markers;"
    body = [
        f"23:{k // 60:02}:{k % 60:02},500;{sbp};{dbp};0;{marker};"
        for k, (sbp, dbp, marker) in enumerate(rows)
    ]
    return "\r\n".join(
        ["BeatScope Easy", "Identification;Age (yrs)", "Zebulon Quixote;93", "", header, *body]
    )


@pytest.mark.parametrize("way", SAVED)
def test_a_cuff_table_reads_the_same_however_it_is_saved(tmp_path, way):
    reference = study(tmp_path, reference=SAVED[way](CUFF_ROWS)).reference()
    assert reference.readings.to_numpy().tolist() == [
        [1800, 120.5, 80, 95, "wake"],
        [3640, 112, 70, 84, "sleep"],
        [36000, 130, 85, 100, "wake"],
    ]
    assert reference.dropped == {"failed reading": 2, "impossible pressure": 1, "repeated reading": 1}
    assert (reference.continuous, reference.start) == (False, START)


@pytest.mark.parametrize("way", SAVED)
def test_a_table_of_beats_reads_the_same_however_it_is_saved(tmp_path, way):
    rows = [["time (s)", "sbp", "dbp"], *([f"{k}.25", f"{120 + k}.5", "80"] for k in range(5))]
    reference = study(tmp_path, exercise, reference=SAVED[way](rows)).reference()
    assert reference.continuous
    assert_allclose(reference.readings[["time_s", "sbp"]], np.arange(5)[:, None] + [0.55, 120.5])


def test_real_ambulatory_readings_are_shared_out_by_subject_and_visit(tmp_path, real_data):
    path = real_data / "formats/abpm_hypnos.csv"
    total = 0
    for (subject, visit), rows in pd.read_csv(path, parse_dates=["DATE.TIME"]).groupby(["ID", "VISIT"]):
        start = rows["DATE.TIME"].min()
        cells = {"subject": subject, "visit": visit, "start": start}
        reference = study(tmp_path, reference=path.read_bytes(), **cells).reference()
        rows = rows.assign(time_s=(rows["DATE.TIME"] - start).dt.total_seconds())
        both = reference.readings.merge(rows.drop_duplicates("time_s", keep="last"), on="time_s")
        assert len(both) == len(reference.readings) == len(rows) - sum(reference.dropped.values())
        assert both[["sbp", "dbp"]].to_numpy().tolist() == both[["SYST", "DIAST"]].to_numpy().tolist()
        assert list(both["phase"] == "wake") == list(both["WAKE"] == 1)
        total += len(both)
    assert total >= 245
    with pytest.raises(InputError, match="no row whose 'ID' is '007'"):
        study(tmp_path, reference=path.read_bytes()).reference()


def test_vendors_layouts(tmp_path):
    spacelabs = 'Zebulon Quixote\n17.11.1931\n3\n23,40,118,88,71,62,0,""\n23,55,150,99,80,60,"EE",""\n'
    reference = study(tmp_path, reference=spacelabs + '0,10,110,80,65,60,"","a, b"\n<XML/>').reference()
    assert reference.readings.to_numpy().tolist() == [[2400, 118, 71, 88], [4200, 110, 65, 80]]
    assert reference.dropped == {"failed reading": 1}

    rows = [["Datum", "01.01.2020"], *PREAMBLE, ["Datum", "Uhrzeit", "Systole", "Diastole"]]
    mobil = as_text([*rows, ["26.03.2024", "00:10", "110", "65"]], "\t")
    assert times(study(tmp_path, reference=("export.xls", mobil))) == [4200]


def test_an_id_column_may_number_the_rows(tmp_path):
    text = "ID,time,sys,dia\n1,23:30,120,80\n2,00:30,110,70\n"
    assert times(study(tmp_path, reference=text)) == [1800, 5400]
    assert times(study(tmp_path, reference=text.replace("\n2,", "\n007,"))) == [5400]
    with pytest.raises(InputError, match="name subjects or number the rows"):
        study(tmp_path, reference=text, subject="2").reference()


def test_the_users_own_column_names_win(tmp_path):
    text = "Taken at,sbp,Upper,dia\n23:30,1,120,80\n"
    recording = study(tmp_path, reference=text, columns="sbp=Upper; time=Taken at")
    assert recording.reference().readings.to_numpy().tolist() == [[1800, 120, 80]]
    with pytest.raises(InputError, match="no column 'Uper'"):
        study(tmp_path, reference=text, columns="sbp=Uper").reference()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,sys,map,dia\n23:30,120,80,93\n23:50,121,81,94", "dbp .* is mostly above map"),
        ("time,sys,dia\n23:30,16,10.6", "kPa"),
        ("date,sys,dia\n2024-03-25,120,80", "no column `time`"),
        ("time,sys,dia,wake\n23:30,120,80,2", "1 for awake"),
        ("time,sys,dia\n", "no readings"),
        (cuff("10:00", "11:00", "12:00", "08:00"), "out of order"),
        (cuff(1711405800), "time zone"),
    ],
)
def test_references_that_need_a_message(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        study(tmp_path, reference=text).reference()


def test_beatscope_with_physiocal_and_markers(tmp_path):
    rows = [[120 + k % 7, 70, ""] for k in range(200)]
    rows[0][2], rows[50][2], rows[150][2] = "Rest", "Cold pressor", "end"
    rows[10][2], rows[12][2] = "Physiocal ON", "Physiocal OFF"
    rows[20][:2] = 0, 0
    # Left on for long, it drops only the beats whose values are held.
    rows[60][2], rows[101][0], rows[102][0] = "Physiocal ON", rows[100][0], rows[100][0]
    export = ("finometer.txt", beatscope(rows))
    recording = study(tmp_path, exercise, reference=export, phases=export, clock_offset=0.5)
    reference = recording.reference()
    assert reference.continuous
    assert reference.dropped == {"Physiocal": 5, "failed reading": 1}
    assert list(reference.readings["time_s"] // 1) == sorted(set(range(200)) - {10, 11, 12, 20, 101, 102})
    assert spans(recording) == [(0, 50, "rest"), (50, 150, "cold pressor")]
    assert "Quixote" not in repr(reference)


def test_a_nova_export_is_gathered_from_its_files(tmp_path):
    def file(name, lines):
        return f"2024-03-25_23.10.00 {name}.csv", "\n".join(["NOVAScope", "Zebulon Quixote", "", *lines])

    def beats(name, value):
        return file(
            name, [f"Time(sec);{name}(mmHg);Marker;", *(f"{k}.000;{value + k}.1234;;" for k in range(4))]
        )

    name, text = beats("reDIA", 70)
    (tmp_path / name).write_text(text)
    files = {"reference": beats("reSYS", 120), "phases": file("Markers", ["Time(sec);Label", '2.000;"Tilt"'])}
    recording = study(tmp_path, exercise, **files)
    assert_allclose(recording.reference().readings, np.arange(4)[:, None] + [600.3, 120.1234, 70.1234])
    assert spans(recording) == [(602, 7200, "tilt")]
    assert tmp_path / name in recording.files

    wave = file("SpO2 Wave", ["Time(sec);SpO2 Wave(-)", *(f"{1 + k / 50:.3f};1" for k in range(200))])
    assert times(study(tmp_path, exercise, ppg=wave, start="12:00", **files))[1] == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("moments", "cells", "expected"),
    [
        (["23:30", "00:30"], {}, [1800, 5400]),
        (["00:30", "00:45"], {}, [5400, 6300]),
        (["00:30", "23:45", "23:30"], {}, [1800, 2700, 5400]),
        (["09:00", "20:00", "23:30", "06:00"], {}, [-50400, -10800, 1800, 25200]),
        (["23:31:30"], {"clock_offset": 90}, [1800]),
        (["23:30"], {"start": "23:15"}, [900]),
        (["30", "600"], {"clock_offset": -5}, [35, 605]),
        (["2024-03-25T23:30+01:00"], {}, [1800]),
        ([1711405800], {"time_zone": "Europe/Berlin"}, [1800]),
        ([1711405800], {"time_zone": "UTC+01:00"}, [1800]),
        (["2024-03-25 23:30"], {"start": "2024-03-25T22:00Z", "time_zone": "Europe/Berlin"}, [1800]),
        (["23:30"], {"start": "2024-03-25T22:00Z", "time_zone": "Europe/Berlin"}, [1800]),
        (["04/03/2024 23:30"], {"start": "2024-04-03 23:00"}, [1800]),
        (["04/03/2024 23:30"], {"start": "04/03/2024 23:00", "date_order": "dmy"}, [1800]),
        (["2024-03-27 23:30"], {}, [1800 + 2 * 86400]),
    ],
)
def test_clocks(tmp_path, moments, cells, expected):
    assert times(study(tmp_path, reference=cuff(*moments), **cells)) == expected


def test_a_withheld_or_invalid_date_leaves_the_time_of_day(tmp_path):
    invalid = edf_bytes().replace(b"25.03.24", b"00.00.00").replace(b"25-MAR-2024", b"00-XXX-0000")
    for data in (edf_bytes(dated=False), invalid):
        reference = study(tmp_path, ppg=("a.edf", data)).reference()
        assert (list(reference.readings["time_s"]), reference.start) == ([1800, 5400], None)
        assert "no usable date" in str(reference.notes)
    with pytest.raises(InputError, match="no start time"):
        study(tmp_path, ppg=night(datetime(2024, 1, 1), dated=False)).reference()


def test_times_of_day_that_fit_two_days_are_refused(tmp_path):
    with pytest.raises(InputError, match="more than one day"):
        study(tmp_path, ppg=night(START, 30), reference=cuff("23:30", "01:00")).reference()


@pytest.mark.parametrize("day", ["2024-10-27 ", ""])
def test_the_end_of_daylight_saving(tmp_path, day):
    moments = [day + time for time in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")]
    files = {"ppg": night(datetime(2024, 10, 27, 1)), "reference": cuff(*moments)}
    assert times(study(tmp_path, time_zone="Europe/Berlin", **files)) == [1800 * k for k in range(1, 7)]
    with pytest.raises(InputError, match="steps back after 02:30"):
        study(tmp_path, **files).reference()
    files["reference"] = cuff(day + "01:30", day + "02:30", day + "03:30")
    reference = study(tmp_path, time_zone="Europe/Berlin", **files).reference()
    assert (list(reference.readings["time_s"]), reference.dropped) == ([1800, 12600], {"no time": 1})


def test_the_start_of_daylight_saving(tmp_path):
    files = {"ppg": night(datetime(2024, 3, 31, 1)), "reference": cuff("01:30", "03:30")}
    assert times(study(tmp_path, time_zone="Europe/Berlin", **files)) == [1800, 5400]
    unchanged = study(tmp_path, **files)
    assert times(unchanged) == [1800, 9000]
    assert "Daylight saving" in notes(unchanged)
    assert "Daylight saving" not in notes(study(tmp_path))
    files["reference"] = cuff("01:30", "02:30", "03:30")
    assert times(study(tmp_path, time_zone="Europe/Berlin", **files)) == [1800, 5400, 9000]
