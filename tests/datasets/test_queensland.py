import numpy as np
import pandas as pd
import pytest

from bpbench import InputError
from bpbench_datasets import queensland
from icu_records import damaged, heart, outcomes

HEART = heart(120, fs=100)
N = len(HEART.ppg)
CUFF = ["NBP (Sys)", "NBP (Dia)", "NBP (Mean)"]


def case():
    """Two minutes with an old value, a reading at 40 s, the same again at 70 s, and a third at 110 s."""
    table = pd.DataFrame(
        {"Time": "00:00:00_000", "RelativeTimeMilliseconds": np.arange(N) * 10, "Clock": "13:54"}
    )
    table[[*CUFF, "NBP (Pulse)", "ART (Sys)", "ART (Dias)", "ART (Mean)"]] = np.nan
    held = {0: (100, 60, 73), 30: (170, None, None), 35: (90, None, None), 40: (120, 80, 93)}
    held |= {60: (160, None, None), 70: (120, 80, 93), 80: (None,) * 3, 90: (120, 80, 93), 110: (131, 77, 95)}
    for time_s, values in held.items():
        table.loc[time_s * 100 :, CUFF] = np.array(values, dtype=float)
    return table.assign(Pleth=HEART.ppg.round(4), ART=np.nan, Alarms="")


def write(root, table, rows=4000):
    folder = root / "case03/fulldata"
    folder.mkdir(parents=True, exist_ok=True)
    files = []
    for number, first in enumerate(range(0, len(table), rows), 1):
        lines = table.iloc[first : first + rows].to_csv(index=False).splitlines()
        lines[5] += "SpO2 LOW, 88, 90"
        files.append(folder / f"uq_vsd_case03_fulldata_{number:02}.csv")
        files[-1].write_text("\r\n".join(lines) + "\r\n")
    return files


def only(root, **settings):
    (recording,) = queensland.load(root, **settings)
    return recording


def test_each_held_cuff_value_is_one_reading(tmp_path):
    files = write(tmp_path, case())
    (tmp_path / "case03/uq_vsd_case03_trenddata.csv").write_text("Time,HR\n")
    recording = only(tmp_path)
    reference = recording.reference()
    assert (recording.name, recording.subject, recording.files) == ("case03", "case03", tuple(files))
    expected = [[40, 120, 80, 93], [70, 120, 80, 93], [110, 131, 77, 95]]
    assert reference.readings[["time_s", "sbp", "dbp", "map"]].to_numpy().tolist() == expected
    assert reference.dropped["cuff value measured outside the files"] == 1
    assert not reference.continuous


def test_gaps_and_missing_files_keep_the_time_axis(tmp_path):
    table = case()
    table.loc[100:199, "Pleth"] = np.nan
    write(tmp_path, table, rows=3500)[1].unlink()
    recording = only(tmp_path)
    table.loc[3500:6999, "Pleth"] = np.nan
    assert recording.ppg().fs == 100
    np.testing.assert_array_equal(recording.ppg().read(0, N), table["Pleth"])
    assert recording.reference().readings["time_s"].tolist() == [110]


def test_the_arterial_waveform_comes_first_unless_the_cuff_is_asked_for(tmp_path):
    write(tmp_path, case().assign(ART=HEART.abp.round(2)))
    readings = only(tmp_path).reference().readings
    np.testing.assert_allclose(readings["sbp"], HEART.sbp[HEART.beat_at(readings["time_s"])], atol=0.7)
    assert len(readings) > 140
    assert len(only(tmp_path, reference="cuff").reference().readings) == 3


def test_the_monitors_figures_serve_without_a_waveform(tmp_path):
    table = case().drop(columns="ART")
    table.loc[6000:, ["ART (Sys)", "ART (Dias)"]] = 125, 66
    table.loc[10_000:, ["ART (Sys)", "ART (Dias)"]] = 290, 288
    write(tmp_path, table)
    reference = only(tmp_path).reference()
    assert reference.continuous
    assert reference.readings["time_s"].between(60, 100).all()
    assert reference.readings[["sbp", "dbp"]].drop_duplicates().to_numpy().tolist() == [[125, 66]]
    assert reference.dropped["impossible pressure"] in range(23, 28)


def test_a_dead_line_falls_back_on_the_cuff(tmp_path):
    write(tmp_path, case().assign(ART=8.0))
    reference = only(tmp_path).reference()
    assert len(reference.readings) == 3
    assert "no usable beats" in reference.notes[0]


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"RelativeTimeMilliseconds": np.arange(N) * 1000}, "a row every 1000 ms"),
        ({"RelativeTimeMilliseconds": np.arange(N) % 4000 * 10}, "same time as another file"),
        ({"RelativeTimeMilliseconds": np.arange(N) * 10**7}, "within 48 hours"),
        ({"Pleth": np.nan}, "Pleth is empty"),
        ({"NBP (Dia)": np.nan}, "no cuff reading"),
    ],
)
def test_a_faulty_case_is_skipped_with_its_reason(tmp_path, change, problem):
    write(tmp_path, case().assign(**change))
    assert problem in outcomes(queensland.load(tmp_path))["case03"]


def test_a_folder_without_full_data_is_refused(tmp_path):
    with pytest.raises(InputError, match="trend files"):
        only(tmp_path)


def test_damaged_files_give_only_reasons(tmp_path):
    (file,) = write(tmp_path, case().iloc[3900:4200])
    intact, rng, kinds = file.read_bytes(), np.random.default_rng(0), set()
    for _ in range(80):
        file.write_bytes(damaged(intact, rng))
        kinds.add(type(outcomes(queensland.load(tmp_path))["case03"]).__name__)
    assert kinds == {"str", "Reference"}


def test_invert_restores_an_upside_down_ppg(tmp_path):
    h = heart(40, fs=100)
    table = pd.DataFrame({"RelativeTimeMilliseconds": 10 * np.arange(4000), "Pleth": -h.ppg, "ART": h.abp})
    table.to_csv(tmp_path / "uq_vsd_case01_fulldata_01.csv", index=False)
    (case,) = queensland.load(tmp_path, invert=True)
    np.testing.assert_allclose(case.ppg().read(0, 4000), h.ppg)
    assert len(case.reference().readings) > 40 and "upside down" not in str(case.reference().notes)


@pytest.mark.parametrize(("name", "separator"), [("person5", ";"), ("person20", ",")])
def test_real_waves_give_the_monitors_own_pressures(real_data, tmp_path, name, separator):
    """A user cut these tables and renamed the column Pleth."""
    source = real_data / "formats/queensland-extract" / f"{name}.csv"
    (tmp_path / "uq_vsd_case01_fulldata_01.csv").write_bytes(source.read_bytes().replace(b"PPG", b"Pleth", 1))
    (case,) = queensland.load(tmp_path)
    reference, monitor = case.reference(), pd.read_csv(source, sep=separator)
    assert "arterial waveform" in reference.notes[0] and len(reference.readings) > 0.8 * len(monitor) / 100
    expected = monitor[["ART (Sys)", "ART (Dia)"]].median()
    np.testing.assert_allclose(reference.readings[["sbp", "dbp"]].median(), expected, atol=3)
