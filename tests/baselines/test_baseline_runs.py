"""Whole runs in which something that needs no signal once passed for skill, or for a verdict."""

import numpy as np
import pandas as pd
from pytest import approx
from sklearn.dummy import DummyClassifier
from sklearn.tree import DecisionTreeRegressor

import bpbench
from toys import entry


def clock(signals, intervals):
    return pd.DataFrame({"time_s": intervals[:, 0] / signals.fs})


def run(protocol, estimator, target, **options):
    method = bpbench.Method(name="mine", extractors=[clock], estimator=estimator)
    return bpbench.run(protocol, methods=[method], targets=target, jobs=0, **options)


def test_a_tree_on_the_clock_beats_a_constant_but_not_no_signal():
    options = {"data_options": {"link": False}, "repeats": 2}
    document = run("strict-subject", DecisionTreeRegressor(max_depth=3), "sbp-relative", **options)
    tree = entry(document, "mine", "sbp-relative")
    assert (tree["skill"]["beats_constant"], tree["skill"]["beats_no_signal"]) == (True, False)
    assert tree["rmcorr"]["r"] > 0.6 and abs(tree["against"]["no-signal"]["difference"]) < 0.1


def test_a_coin_and_a_constant_beat_the_mean_in_intensive_care_but_show_no_skill(real_data):
    data = {"wfdb": real_data / "challenge-2015", "ppg-bp": real_data / "ppg-bp"}
    tossed = DummyClassifier(strategy="stratified")
    document = run("leave-one-subject-out", tossed, "nt-vs-ht", datasets="wfdb", data=data["wfdb"])
    coin, majority = (entry(document, name, "nt-vs-ht") for name in ("mine", "mean"))
    assert majority["subject_error"] == approx(0.78, abs=0.01) and coin["against"]["mean"]["p"] < 0.05
    assert coin["skill"]["beats_constant"] is False

    document = run("strict-subject", "subject-median", "dbp", datasets=list(data), data=data, repeats=3)
    constant = entry(document, "mine", "dbp")
    assert constant["against"]["mean"]["difference"] < 0 and constant["skill"]["beats_constant"] is False


def test_held_out_errors_of_opposite_sign_do_not_meet_iso(real_data):
    options = {"datasets": "mimic", "data": real_data / "mimic/bidmc", "targets": "dbp", "jobs": 0}
    found = entry(bpbench.run("holdout-subject", methods="mean", **options), "demographics", "dbp")
    assert (found["subject_mae"], found["sd"]) == approx((15.96, 16.2), abs=0.05)
    assert found["standards"]["iso81060_2"]["criterion1"] is False
    assert found["mae"] <= np.hypot(found["me"], found["sd"])
