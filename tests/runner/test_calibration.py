"""Calibration: which readings a subject gives, and what a method may do with them."""

import numpy as np
import pandas as pd
import pytest

import bpbench
import toys
from bpbench import Estimator, Method

SBP = [100, 104, 109, 115, 122, 130, 139, 149]


@pytest.fixture(autouse=True)
def people(install):
    """Readings a minute apart; sample k lasts from 60 k + 29 s to 60 k + 59 s."""
    install(toys.dataset(found := [toys.person(f"s{k}", np.add(SBP, k)) for k in range(6)]), *toys.PLUGINS)
    return found


def roles(**options):
    task = bpbench.load("calibrated", datasets="toy", folds=6, repeats=1, protocol_options=options, jobs=0)
    split = task.splits[0]
    first = split.calibration.min()
    return "".join(
        "c" if row in split.calibration else "t" if row in split.test else "." for row in first + np.arange(8)
    )


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "c.tttttt"),
        ({"readings": 2, "gap_s": 0}, "cctttttt"),
        ({"duration_s": 150}, "ccc.tttt"),
        ({"duration_s": 10, "readings": 2}, "cc.ttttt"),
        ({"every_s": 240}, "c.ttc.tt"),
        ({"every_s": 180, "gap_s": 0}, "cttcttct"),
        ({"every_s": 360}, "c.tttt.."),
    ],
)
def test_a_calibration_is_a_number_of_readings_or_a_time_and_may_recur(options, expected):
    assert roles(**options) == expected


def calibrated(method, **options):
    results = toys.run(protocol="calibrated", methods=method, protocol_options=options)
    return results.predictions(getattr(method, "name", method)).sort_values("sample", ignore_index=True)


def test_each_test_sample_uses_the_last_calibration_before_it():
    table = calibrated("mean", every_s=240).query("subject == 's0'").sort_values("time_s")
    assert table["baseline"].tolist() == pytest.approx([100, 100, 122, 122])
    assert table["estimate"].tolist() == pytest.approx([100, 100, 122, 122])
    assert table["since_calibration_s"].tolist() == [90, 150, 90, 150]


def blind_at_first(signals, intervals, *, n: int):
    return toys.level(signals, intervals).mask(pd.DataFrame({"level": np.arange(len(intervals)) < n}))


class Biased(toys.Line):
    def predict(self, X):
        return super().predict(X) + 50


@pytest.mark.parametrize(("n", "coverage"), [(1, 1), (2, 0)])
def test_a_method_that_abstains_on_its_calibration_uses_what_comes_before_the_test(install, n, coverage):
    install(bpbench.Extractor("blind", blind_at_first, context_s=None))
    table = calibrated(Method("m", extractors={"name": "blind", "n": n}, estimator=Biased))
    assert table["estimate"].notna().mean() == coverage
    assert not (np.abs(table["estimate"] - table["reference"]) > 0.01).any()


def test_an_outside_method_may_fill_in_the_spare_rows_or_leave_them_out(cli, tmp_path):
    options = "--dataset", "toy", "--protocol", "calibrated", "--target", "sbp", "--repeats", 1, "--jobs", 0
    cli("splits", *options, "--out", tmp_path / "task")
    samples = pd.read_csv(tmp_path / "task/samples.csv")
    form = pd.read_csv(tmp_path / "task/predictions.csv").merge(samples, on="sample")
    form["sbp_pred"] = (form["sbp_ref"] + 50).mask(form["start_s"] == 29)

    def scored(table, name):
        return toys.entry(
            bpbench.score(table, task_file=tmp_path / "task/task.json", name=name, jobs=0), name
        )

    assert (scored(form, "all")["coverage"], scored(form, "all")["mae"]) == (1, 0)
    assert scored(form[form["start_s"] != 89], "fewer")["coverage"] == 0


def test_all_that_is_left_out_is_counted(people):
    people.append(toys.person("s0", SBP[:3], name="s0-again"))
    notes = " ".join(bpbench.load("calibrated", datasets="toy", jobs=0).notes)
    assert "36 of 51 samples are tested" in notes and "6 calibrate; 6 are too close" in notes
    assert "1 of 7 recordings are never tested (s0-again). For 1 of them, no clock" in notes


class Remembering:
    """Answers with the sum of all references that `adapt` ever gave it, and so shows any that it should not have."""

    def fit(self, X, y, context):
        per_subject = pd.DataFrame({"number": context.calibration, "given": context.calibrates}).groupby(
            context.subject
        )
        assert (per_subject["given"].sum() == 2).all() and (per_subject["number"].nunique() == 3).all()
        self.seen = []

    def adapt(self, X, y, context):
        assert context.references is None and len(X) == len(y)
        self.seen += list(y)

    def predict(self, X):
        return np.full(len(X), float(sum(self.seen)))


def test_adapting_sees_one_calibration_and_changes_no_other(install):
    install(Estimator("remembering", Remembering))
    table = calibrated(Method("m", estimator="remembering"), every_s=240)
    assert table["estimate"].tolist() == pytest.approx(table["baseline"].tolist())
