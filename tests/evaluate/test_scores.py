import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import sem, t

from bpbench import InputError
from bpbench.evaluate import (
    TARGETS,
    ranked_metric,
    read_scores,
    recording_table,
    scores,
    subject_table,
    target_values,
)
from bpbench.evaluate.first_rules import first_scores
from scored import repeated, scored, study, tables

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_errors_by_hand():
    found = scored([120, 120, 120, 140], [122, 124, 126, 130], list("aaab"), baseline=130)
    expected = {
        "me": 0.5,
        "mae": 5.5,
        "subject_mae": 7,
        "rmse": 39**0.5,
        "sd": (155 / 3) ** 0.5,
        "mase": 0.55,
    }
    assert {key: found[key] for key in expected} == approx(expected)
    assert found["by"]["pressure"]["140 to 160"]["me"] == -10
    assert found["per_subject"]["rmse"] == approx(((56 / 3) ** 0.5 + 10) / 2)


def test_repeats_are_neither_an_ensemble_nor_extra_readings():
    samples, high = tables([110, 120, 130], [116, 126, 136])
    found = scores(samples, repeated(high, high.assign(estimate=high["estimate"] - 12)), "sbp")
    assert (found["mae"], found["me"], found["sd"], found["n_samples"]) == approx((6, 0, 43.2**0.5, 3))
    samples, once = study(n_repeats=1)
    one, many = scores(samples, once, "sbp"), scores(samples, repeated(once, once, once), "sbp")
    assert many["subject_mae_ci"] == approx(one["subject_mae_ci"])
    assert many["rmcorr"]["df"] == one["rmcorr"]["df"]
    assert many["standards"]["iso81060_3"]["reasons"] == one["standards"]["iso81060_3"]["reasons"]


def test_repeats_may_test_different_subjects():
    samples, predictions = tables([120] * 4, [121, 123, 125, 130])
    found = scores(samples, repeated(predictions[:3], predictions[3:]), "sbp")
    assert (found["subject_mae"], found["n_subjects"]) == (6.5, 4)
    assert found["standards"]["iso81060_2"]["cohort"]["n_subjects"] == 2


def test_samples_that_share_a_reading_count_once():
    samples, predictions = study(n_repeats=1)
    beats = samples.loc[samples.index.repeat(5)].reset_index(drop=True)
    copies = predictions.loc[predictions.index.repeat(5)].assign(row=beats.index)
    one, five = scores(samples, predictions, "sbp"), scores(beats, copies, "sbp")
    assert (five["n_samples"], five["n_readings"], five["rmcorr"]["df"]) == (3600, 720, 689)
    assert five["standards"]["iso81060_2"]["cohort"] == one["standards"]["iso81060_2"]["cohort"]
    iso_one, iso_five = (found["standards"]["iso81060_3"] for found in (one, five))
    assert iso_five["n_independent"] == approx(iso_one["n_independent"])
    assert iso_five["changes"] == approx(iso_one["changes"])


def test_an_abstention_gets_the_baseline():
    found = scored([120, 160], [121, np.nan], baseline=130)
    assert (found["coverage"], found["subject_mae"], found["accepted"]["mae"]) == (0.5, 15.5, 1)
    assert not found["notes"]


def test_an_abstention_with_no_baseline_is_owned_up_to():
    found = scored([120, 160], [121, np.nan])
    assert (found["coverage"], found["mae"], found["mase"]) == (0.5, 1, None)
    assert "1 of 2 predictions are missing" in found["notes"][0]


def test_the_interval_resamples_groups():
    error = np.random.default_rng(0).gamma(4, 2, 400)
    low, high = scored(np.full(400, 120), 120 + error)["subject_mae_ci"]
    assert (high - low) / 2 == approx(1.96 * error.std() / 20, rel=0.08)
    assert (high + low) / 2 == approx(error.mean(), abs=0.05)
    twins = scored(np.full(800, 120), 120 + np.tile(error, 2), group=np.tile(np.arange(400), 2))
    assert twins["subject_mae_ci"] == approx([low, high])


def test_the_interval_is_students_on_the_scale_of_the_logarithm():
    errors = np.arange(20) ** 1.5
    factor = np.exp(t.ppf(0.975, 19 / 2) * sem(errors) * (1 + 4 / 20) ** 0.5 / errors.mean())
    found = scored(np.full(20, 120), 120 + errors)
    assert found["subject_mae_ci"] == approx([errors.mean() / factor, errors.mean() * factor])


def test_the_first_rules_keep_their_interval():
    found = first_scores(*tables(np.full(20, 120), 120 + np.arange(20) ** 1.5), "sbp")
    assert found.subject_mae_ci == approx([22.436040052, 44.5730088054], abs=1e-9)


def test_order_and_column_types_change_nothing():
    samples, predictions = study()
    order = np.random.default_rng(0).permutation(len(samples))
    text = dict.fromkeys(("subject", "group", "recording", "reading", "phase", "sex"), "category")
    moved = predictions.assign(row=np.argsort(order)[predictions["row"]]).sample(frac=1, random_state=0)
    found = pd.json_normalize(scores(samples.iloc[order].astype(text), moved, "sbp"))
    for key, value in pd.json_normalize(scores(samples, predictions, "sbp")).iloc[0].items():
        assert found[key][0] == approx(value), key


@pytest.mark.parametrize("seed", range(3))
def test_rmcorr_equals_pingouin(seed):
    import pingouin

    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"subject": rng.integers(25, size=90), "x": rng.normal(120, 10, 90)})
    data["y"] = 0.3 * data["x"] + data["subject"] + rng.normal(0, 8, 90)
    found = scored(data["x"], data["y"], data["subject"])["rmcorr"]
    r, df, p = pingouin.rm_corr(data, x="x", y="y", subject="subject").iloc[0, :3]
    assert (found["r"], found["df"], found["p"]) == approx((r, df, p), rel=1e-9)


def test_agreement_equals_numpy():
    samples, predictions = study(n_repeats=1)
    found = scores(samples, predictions, "sbp")
    x, y = samples["reference"], predictions["estimate"]
    each = x.groupby(samples["subject"]).corr(y)
    assert found["r"] == approx(np.corrcoef(x, y)[0, 1])
    assert found["bland_altman"]["proportional_bias"] == approx(np.polyfit((x + y) / 2, y - x, 1)[0])
    assert found["spread"]["ratio"] == approx(y.std() / x.std())
    assert (found["per_subject"]["r"], found["per_recording"]["r_sd"]) == approx((each.mean(), each.std()))
    assert found["by"]["sex"]["F"]["me"] == approx((y - x)[samples["sex"] == "F"].mean())
    for table in (subject_table, recording_table):
        assert table(samples, predictions, "sbp")["r"].to_dict() == approx(each.to_dict())


def test_the_training_mean_has_no_correlation():
    samples, predictions = study()
    assert np.corrcoef(samples["reference"], predictions["baseline"][:720])[0, 1] < -0.05
    found = scores(samples, predictions.assign(estimate=predictions["baseline"]), "sbp")
    assert (found["r"], found["rmcorr"]["r"], found["dip"]["r"], found["mase"]) == (None, None, None, 1)
    assert "one constant for each fold" in found["reasons"]["r"]


def test_one_estimate_for_each_subject_left_out_keeps_its_correlation():
    assert scored([110, 120, 130], [112, 122, 132], fold=[0, 1, 2], baseline=[125, 120, 115])["r"] == approx(
        1
    )


def test_rounding_noise_is_no_correlation():
    samples, predictions = study()
    level = samples["reference"].groupby(samples["subject"]).transform("mean")
    estimate = np.tile(level + 1e-7 * samples["reference"], 2)
    found = scores(samples, predictions.assign(estimate=estimate), "sbp")
    assert (found["rmcorr"]["r"], found["per_subject"]["r"], found["dip"]["r"]) == (None, None, None)


def test_dip_and_change_by_hand():
    phase = ["wake", "sleep", "wake", "sleep", "rest", "exercise"]
    found = scored(
        [120, 108, 100, 105, 120, 170], [120, 114, 100, 101, 125, 150], list("aabbcc"), phase=phase
    )
    dip = found["dip"]
    assert (dip["n"], dip["me"], dip["mae"], dip["r"]) == (2, -1, 5, None)
    assert (dip["percent"]["me"], dip["classes"]["agreement"]) == (-0.5, 0.5)
    assert dip["classes"]["confusion"]["dipper"]["non-dipper"] == 1
    assert {name: change["me"] for name, change in found["change"].items()} == {
        "wake to sleep": 1,
        "rest to exercise": -25,
    }


def test_a_relative_target_has_no_standard_and_no_percent():
    found = scored(
        [6, -6], [2, -2], ["a", "a"], phase=["wake", "sleep"], sbp=[126, 114], target="sbp-relative"
    )
    assert (found["dip"]["me"], found["dip"]["percent"]) == (-8, None)
    assert {standard["verdict"] for standard in found["standards"].values()} == {"not applicable"}


def test_target_values():
    sbp, dbp = [119.9, 120, 110, 139.9, 140, 110, np.nan], [79.9, 70, 80, 89.9, 70, 90, 70]
    samples = pd.DataFrame({"sbp": sbp, "dbp": dbp})
    np.testing.assert_equal(target_values(samples, "nt-vs-pht"), [0, 1, 1, 1, np.nan, np.nan, np.nan])
    np.testing.assert_equal(target_values(samples, "nt-vs-ht"), [0, np.nan, np.nan, np.nan, 1, 1, np.nan])
    np.testing.assert_equal(target_values(samples, "nt-pht-vs-ht"), [0, 0, 0, 0, 1, 1, np.nan])
    samples = pd.DataFrame({"sbp": [100, 100, 130, 150], "recording": list("aaab"), "reading": list("xxyz")})
    assert target_values(samples, "sbp-relative").tolist() == [-15, -15, 15, 0]
    with pytest.raises(InputError, match="Did you mean 'sbp'"):
        target_values(samples, "sbpp")


def test_degenerate_cases_are_null():
    alone = scored([110, 120, 135], [112, 119, 130], list("aaa"))
    assert (alone["subject_mae_ci"], alone["rmcorr"]["r"], alone["bland_altman"]["sd"]) == (None, None, None)
    assert alone["standards"]["iso81060_2"]["criterion2"] is None
    assert {standard["verdict"] for standard in alone["standards"].values()} == {"cohort insufficient"}
    single = scored([110, 120, 135], [112, 119, 130], phase="wake")
    assert (single["rmcorr"]["r"], single["dip"]["mae"], single["change"]) == (None, None, None)
    assert single["bland_altman"]["sd"] == approx(single["sd"])


def unexplained(document):
    """The keys that are null with no reason beside them."""
    for key, value in document.items():
        if isinstance(value, dict):
            yield from (f"{key}.{inner}" for inner in unexplained(value))
        elif (
            value is None
            and key != "reason"
            and not (document.get("reason") or key in document.get("reasons", ()))
        ):
            yield key


ROW = st.tuples(
    st.sampled_from([0.0, 1.0]),
    st.sampled_from([0.0, 0.3, 1.0, np.nan]),
    st.sampled_from(["Ann", "Bob", "Cyd"]),
    st.sampled_from(["", "wake", "sleep"]),
    st.integers(0, 1),
)


@pytest.mark.parametrize("target", ["sbp", "map", "dbp-relative", "nt-vs-ht"])
@given(st.lists(ROW, max_size=9), st.sampled_from([0.4, np.nan]))
def test_any_table_gives_json_with_a_reason_for_each_null(target, rows, baseline):
    data = pd.DataFrame(rows, columns=["reference", "estimate", "subject", "phase", "repeat"])
    offset, scale = (0, 1) if TARGETS[target].classify else (110, 30)
    x, y, naive = (offset + scale * value for value in (data["reference"], data["estimate"], baseline))
    samples, predictions = tables(
        x, y, data["subject"], baseline=naive, phase=data["phase"], time_s=data.index
    )
    found = scores(samples, predictions.assign(repeat=data["repeat"]), target)
    text = json.dumps(found, allow_nan=False)
    assert read_scores(found).to_json() == found
    assert not list(unexplained(found))
    assert "too large" not in text and "Ann" not in text
    assert {ranked_metric(target), "mae", "mase", "rmcorr", "bland_altman", "dip", "standards"} <= set(found)


def test_estimates_that_overflow_pass_nothing():
    found = scored([110, 120, 130, 140], [1e200, 120, 1e200, 141], list("aabb"), time_s=range(4))
    json.dumps(found, allow_nan=False)
    assert found["rmse"] is None and found["r"] is None and found["rmcorr"]["r"] is None
    assert not list(unexplained(found))
    assert not found["standards"]["iso81060_2"]["criterion1"]


def test_scoring_imports_nothing_slow():
    code = (
        "import sys, scored; scored.scores(*scored.study(), 'sbp');"
        "sys.exit(sorted({'sklearn', 'pingouin', 'scipy.stats'} & set(sys.modules)) or 0)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[1] / "support")
