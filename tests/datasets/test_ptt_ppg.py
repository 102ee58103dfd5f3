import shutil

import numpy as np
import pandas as pd
import wfdb

from bpbench import Demographics
from bpbench_datasets.ptt_ppg import load
from icu_records import heart, outcomes

FACTS = "<gender>: male <age>: 30 <bp_sys_start>: 120 <bp_sys_end>: 131 <bp_dia_start>: {} <bp_dia_end>: {}"


def write_record(path, channels, comment):
    """A record of 16-bit samples at 125 Hz from the format's description, with no help from the wfdb library."""
    frames = np.round(1000 * np.column_stack(list(channels.values()))).astype("<i2")
    path.with_suffix(".dat").write_bytes(frames.tobytes())
    signals = [f"{path.name}.dat 16 1000(0)/NU 16 0 0 0 0 {name}" for name in channels]
    first = f"{path.name} {len(channels)} 125 {len(frames)}"
    path.with_suffix(".hea").write_text("\n".join([first, *signals, f"# {comment}", ""]))


def test_a_record_has_a_reading_at_each_end(tmp_path):
    h = heart(100)
    still = {"a_x": 0 * h.ppg, "a_y": 0 * h.ppg, "a_z": 0 * h.ppg + 9.807}
    channels = {"ecg": h.ppg / 2, "pleth_1": 9 - h.ppg, "pleth_2": 5 - h.ppg, **still}
    write_record(tmp_path / "s2_run", channels, FACTS.format(80, 82))
    write_record(tmp_path / "s3_sit", channels, FACTS.format(120, 131))
    run, faulty = load(tmp_path)
    assert (run.subject, run.demographics) == ("s2", Demographics(30, "M"))
    np.testing.assert_allclose(run.ppg().read(0, 500), h.ppg[:500] - 9, atol=1e-3)
    np.testing.assert_allclose(run.channels["acceleration"]().read(0, 2), [[0, 0, 1]] * 2, atol=1e-3)
    reference = run.reference()
    rows = reference.readings[["start_s", "end_s", "sbp", "dbp", "phase"]].to_numpy().tolist()
    assert rows == [[0, 30, 120, 80, "run"], [70, 100, 131, 82, "run"]] and len(reference.notes) == 1
    assert "version 1.1.0" in faulty.reason
    other = next(load(tmp_path, "pleth_2", invert=False))
    assert other.ppg().read(0, 500).max() < 5 and "upside down" in str(other.reference().notes)


def test_the_real_headers_agree_with_the_publishers_table(real_data, tmp_path):
    """The signals are not at hand, so each header gets a signal file of zeros."""
    source = real_data / "formats/ptt-ppg"
    assert all("missing" in reason for reason in outcomes(load(source)).values())
    table = pd.read_csv(source / "csv/subjects_info.csv", index_col="record")
    for header in source.glob("*.hea"):
        shutil.copy(header, tmp_path)
        (tmp_path / f"{header.stem}.dat").write_bytes(bytes(2700))
    found = list(load(tmp_path))
    assert len(found) == 66 and len({each.subject for each in found}) == 22
    for each in found[::3]:
        row, readings = table.loc[each.name], each.reference().readings
        assert readings["sbp"].tolist() == [row.bp_sys_start, row.bp_sys_end]
        assert readings["dbp"].tolist() == [row.bp_dia_start, row.bp_dia_end]
        assert each.demographics == Demographics(row.age, row.gender[0].upper(), row.height, row.weight)
        assert each.ppg().fs == 500 and 484 <= each.ppg().duration_s <= 552


def test_the_real_headers_give_acceleration_in_metres_per_second_squared(real_data):
    """A header holds each channel's first sample. At rest, their total is gravity."""
    for file in (real_data / "formats/ptt-ppg").glob("*_sit.hea"):
        header = wfdb.rdheader(file.with_suffix(""))
        first = (np.array(header.init_value) - header.baseline) / header.adc_gain
        assert 9 < np.linalg.norm(first[[header.sig_name.index(f"a_{axis}") for axis in "xyz"]]) < 10.5
