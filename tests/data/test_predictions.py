import numpy as np
import pandas as pd
import pytest

from bpbench import InputError
from bpbench.data.prediction_file import read_predictions
from bpbench.evaluate import scores

PAIR = "subject,sbp_ref,sbp_pred"
BOTH = f"{PAIR},dbp_ref,dbp_pred"


@pytest.fixture
def read(tmp_path):
    def read(*lines, encoding="utf-8"):
        path = tmp_path / "mine.csv"
        path.write_text("\n".join(lines) + "\n", encoding=encoding)
        return read_predictions(path)

    return read


def test_a_spreadsheet_export_equals_a_frame(read):
    saved = read(
        "My study", " Subject ;SBP ref (mmHg);SBP pred", "007;120,5;118", "", "7;130;n/a", encoding="utf-16"
    )
    frame = pd.DataFrame({"subject": ["007", "7"], "sbp_ref": [120.5, 130], "sbp_pred": [118, None]})
    found = scores(*saved["sbp"], "sbp")
    assert found == scores(*read_predictions(frame)["sbp"], "sbp")
    assert (found["n_subjects"], found["coverage"], found["mae"]) == (2, 0.5, 2.5)


def test_a_missing_reference_drops_the_row_for_that_pressure_only(read, caplog):
    found = read(BOTH, "a,,121,80,81", "b,130,133,85,83")
    assert [scores(*found[target], target)["me"] for target in found] == [3, -0.5]
    assert "line 2, column 'sbp_ref': no reference" in caplog.text


def test_a_row_of_dashes_is_no_prediction(read):
    assert read(PAIR, ",-,-", "a,120,121")["sbp"][0]["subject"].tolist() == ["a"]


def test_names_are_scoped_by_subject_and_dataset(read):
    rows = ["1,120,121,x,night", "1,120,121,y,night", "2,120,121,y,night", "2,125,121,y,day"]
    samples, _ = read(f"{PAIR},dataset,recording", *rows)["sbp"]
    assert (samples["subject"].nunique(), samples["recording"].nunique()) == (3, 4)
    samples, _ = read(f"{PAIR},recording", "a/b,120,121,c", "a,120,121,b/c")["sbp"]
    assert samples["recording"].nunique() == 2


def test_repeats_are_not_extra_readings(read):
    rows = ["a,120,124,1", "a,120,124,1", "b,130,134,1", "b,130,128,2", "a,120,118,2", "a,120,118,2"]
    found = scores(*read(f"{PAIR},repeat", *rows)["sbp"], "sbp")
    assert (found["n_samples"], found["n_readings"], found["n_repeats"], found["mae"]) == (3, 3, 2, 3)


@pytest.mark.parametrize(("second", "n_readings"), [(120, 1), (135, 2)])
def test_recordings_share_a_reading_only_if_its_reference_agrees(read, second, n_readings):
    samples, _ = read(f"{PAIR},recording,reading", "a,120,121,x,1", f"a,{second},122,y,1")["sbp"]
    assert samples["reading"].nunique() == n_readings


def test_times_of_day_run_on_past_midnight(read, caplog):
    rows = ["a,120,121,23:30", "b,120,121,08:00", "a,121,121,", "a,122,121,00:10", "b,125,121,08:30"]
    samples, _ = read(f"{PAIR},time", *rows)["sbp"]
    np.testing.assert_array_equal(samples["time_s"], [0, 0, np.nan, 2400, 1800])
    assert not caplog.text


def test_phase_and_sex_in_other_words(read):
    samples, _ = read(f"{PAIR},phase,sex", "a,120,121,Awake,female", "b,120,121,SLEEP,m", "c,120,121,NA,")[
        "sbp"
    ]
    assert samples[["phase", "sex"]].to_numpy().tolist() == [["wake", "F"], ["sleep", "M"], ["", ""]]


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        ((PAIR, "a,120,0", "b,120,121"), "impossible estimate is scored"),
        ((BOTH, "a,80,120,90,80", "b,120,120,80,80"), "SBP is not above DBP"),
        ((f"{PAIR},dbp_ref", "a,120,121,80", "b,120,121,80"), "no column 'dbp_pred'"),
        ((f"{PAIR},fold", "a,120,121,1", "a,125,121,2"), "leaky"),
        ((f"{PAIR},sex", "a,120,121,1", "b,120,121,2"), "sex counts as unknown"),
        ((f"{PAIR},age", "a,120,121,300", "b,120,121,40"), "not an age"),
        ((f"{PAIR},time", "a,120,121,10:00", "a,125,121,09:00"), "out of order"),
        ((PAIR, "a,120,121", "a,120,125"), "column 'reading'"),
    ],
)
def test_doubtful_rows_are_scored_with_a_warning(read, caplog, lines, warning):
    assert len(read(*lines)["sbp"][1]) == 2
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ((PAIR,), "no rows"),
        (("sbp_ref,sbp_pred", "120,121"), "no column 'subject'"),
        (("subject,sbp_ref,dbp_pred", "a,120,80"), "no column 'sbp_pred' or 'dbp_ref'"),
        ((PAIR, "a,,120"), "every reference is empty"),
        ((PAIR, "a,120,121", ",120,121"), "line 3.*names no subject"),
        ((PAIR, "a,16.1,15.8", "b,17,18"), "kPa"),
        ((PAIR, "a,0.41,0.45"), "looks scaled"),
        ((PAIR, "a,120,121", "b,999,121"), "line 3.*'999' is not a possible pressure"),
        ((BOTH, "a,80,81,120,121"), "swapped"),
        ((BOTH, "a,120,81,80,121"), "'sbp_pred'.*swapped"),
        ((f"{PAIR},phase", "a,120,121,nap"), "'nap' is not a phase"),
        ((f"{PAIR},reading", "a,120,121,1", "a,125,121,1"), "line 3.*another reference"),
        ((f"{PAIR},repeat", "a,120,121,1", "a,125,121,"), "names no repeat"),
        ((f"{PAIR},model", "a,120,121,svr", "a,120,121,cnn"), "second method"),
        ((f"{PAIR},time", "a,120,121,01/02/2024 10:00"), "ambiguous"),
    ],
)
def test_bad_input_gets_a_message(read, lines, message):
    with pytest.raises(InputError, match=f"mine.csv.*{message}"):
        read(*lines)
