"""Values that other people computed."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from bpbench.evaluate import corrected_t, dip_table
from bpbench.evaluate.agreement import variance_components
from bpbench.evaluate.limits import criterion2_limit
from bpbench.evaluate.pairs import join
from scored import scored, tables


@pytest.fixture
def expected(real_data):
    def expected(*keys):
        found = json.loads((real_data / "expected/statistics.json").read_text())
        for key in keys:
            found = found[key]
        return found, pd.read_csv(real_data / "expected" / found["file"])

    return expected


def test_rmcorr_of_bland_and_altman(expected):
    values, data = expected("rmcorr")
    found = scored(data["paco2"], data["ph"], data["subject"])["rmcorr"]
    for source, tolerance in (("published", 1e-7), ("run_R_rmcorr_0.7.0", 1e-9)):
        known = values[source]
        assert [found["r"], *found["ci"]] == approx([known["r"], *known["ci95"]], abs=tolerance)
        assert (found["df"], found["p"]) == approx((known["df"], known["p"]), abs=1e-10)
    assert found["slope"] == approx(known["slope_ph_on_paco2"], abs=1e-9)


def test_limits_of_agreement_for_repeated_measures(expected):
    values, data = expected("bland_altman_2007")
    columns = data["ic"], data["rv"], data["subject"]
    found, parts = scored(*columns), variance_components(join(*tables(*columns)))
    limits = found["bland_altman"]
    for source, tolerance in (("published", 1e-6), ("recomputed", 1e-9)):
        known = values["true_value_varies"][source]
        assert [limits[key] for key in ("bias", "sd", "lower", "upper")] == approx(
            [known["bias"], known["sd"], *known["loa"]], abs=tolerance
        )
        for key in ("ms_between", "ms_within", "divisor"):
            assert parts[key] == approx(known[key], abs=tolerance)
    assert found["sd"] == approx(values["ignoring_subjects"]["published"]["sd"], abs=1e-6)
    known, iso = values["iso_81060_3"]["recomputed"], found["standards"]["iso81060_3"]
    assert (iso["s_corr"], iso["icc"], iso["n_independent"]) == approx(
        (known["s_corr"], known["icc"], known["n_ind_r_is_divisor"]), abs=1e-9
    )


@pytest.mark.parametrize("name", ["correctr_vignette", "sklearn_example", "small_2x5"])
def test_corrected_t(expected, name):
    values, data = expected("corrected_t", name)
    first, second = values["difference"].split(" - ")
    found = corrected_t(data[first] - data[second], values["n_test"] / values["n_train"])
    known = values["recomputed"]
    assert [found.difference, found.t, found.df, found.p, *found.ci] == approx(
        [known["mean"], known["t"], known["df"], known["p_two_sided"], *known["ci95"]], abs=1e-9
    )
    if name == "sklearn_example":
        plain = corrected_t(data[first] - data[second], 0)
        assert plain.t == approx(values["published"]["uncorrected_t"], abs=5e-4)


def test_criterion_2_table(expected):
    _, table = expected("iso_81060_2_criterion2")
    assert [criterion2_limit(-me) for me in table["abs_mean_error"]] == table["max_sd_table"].tolist()


@pytest.mark.parametrize(("column", "side"), [("SYST", "sys"), ("DIAST", "dia")])
def test_dips_of_the_hypnos_study(real_data, column, side):
    data = pd.read_csv(real_data / "formats/abpm_hypnos.csv")
    published = pd.read_csv(real_data / "expected/abpm_hypnos_dip.csv", dtype=str)
    recording = data["ID"].astype(str) + "-" + data["VISIT"].astype(str)
    phase = np.where(data["WAKE"], "wake", "sleep")
    dips = dip_table(*tables(data[column], data[column], data["ID"], recording=recording, phase=phase), "sbp")
    assert len(published) == 4
    for _, row in published.iterrows():
        found, printed = dips.loc[f"{row['id']}-{row['visit']}"], row[f"dip_{side}"]
        assert round(found["reference_percent"] / 100, len(printed.split(".")[1])) == float(printed)
        assert found["reference_class"] == row[f"class_{side}"]


def trial(tn, fp, fn, tp):
    counts = (tn, fp, fn, tp)
    return scored(np.repeat([0, 0, 1, 1], counts), np.repeat([0, 1, 0, 1], counts), target="nt-vs-pht")


def test_table_3_of_hu_2023():
    found = trial(305, 43, 42, 243)
    printed = {"specificity": 87.64, "sensitivity": 85.26, "accuracy": 86.57, "precision_weighted": 86.58}
    printed |= {"f1_weighted": 86.57, "auc": 86.45, "mcc": 72.88, "kappa": 72.88, "f1": 85.11}
    assert {key: round(100 * found[key], 2) for key in printed} == printed
    second = trial(342, 6, 9, 246)
    assert [round(100 * second[key], 2) for key in ("accuracy", "f1_weighted")] == [97.51, 97.51]
