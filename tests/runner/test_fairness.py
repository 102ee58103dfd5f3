"""The rules of a fair comparison."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import toys
from bpbench import Estimator, Extractor, InputError, Protocol, Reference, Split
from bpbench.errors import CheckFailed


@pytest.fixture(autouse=True)
def toy(install):
    install(toys.dataset(toys.people()), *toys.PLUGINS)


def rows(*values):
    return np.array(values)


@pytest.mark.parametrize(
    ("claims", "splits", "message"),
    [
        (["subjects-apart"], [Split(test=rows(0, 1))], "subject s00, or a copy"),
        (["subjects-apart"], [Split(test=np.arange(4), validation=rows(4))], "subject s01, or a copy"),
        (["all-tested"], [Split(test=np.arange(4))], "never tests s01"),
        (["datasets-apart"], [Split(test=np.arange(4))], "toy on both sides"),
        (["calibrated"], [Split(test=rows(0), calibration=rows(1))], "no earlier calibration"),
        (["calibrated"], [Split(test=rows(1, 5), calibration=rows(0))], "s01 with no earlier"),
        ([], [Split(test=rows(1), calibration=rows(0))], "does not claim calibrated"),
        ([], [Split(test=rows(0)), Split(test=rows(0), fold=1)], "another fold"),
        ([], [Split(test=rows(0)), Split(test=rows(1))], "two such folds"),
        ([], [Split(test=rows(0), validation=rows(0))], "twice"),
        ([], [Split(test=rows(-1))], "row positions"),
        ([], [Split(test=np.ones(48, dtype=bool))], "row positions"),
        ([], [Split(test=np.arange(48))], "no training"),
        ([], [], "no split"),
    ],
)
def test_a_protocol_that_breaks_its_claim_is_stopped(install, claims, splits, message):
    install(Protocol("liar", lambda samples: splits, claims=tuple(claims)))
    with pytest.raises(CheckFailed, match=message):
        toys.tasks(protocol="liar")


def test_a_breach_exits_with_1_and_logs_nothing(install, cli):
    install(Protocol("liar", lambda samples: [Split(test=rows(0))]))
    assert cli("run", "--dataset", "toy", "--protocol", "liar", "--jobs", 0).status == 1
    assert cli("leaderboard", "--json").document == {"results": []}


def test_a_protocol_that_claims_nothing_is_marked_by_what_it_does(install):
    install(Protocol("crosses", lambda samples: [Split(test=rows(0))], claims=()))
    install(Protocol("apart", lambda samples: [Split(test=np.arange(4))], claims=()))
    assert toys.tasks(protocol="crosses")[0].info.leaky
    assert not toys.tasks(protocol="apart")[0].info.leaky


def test_subjects_who_share_a_signal_stay_together_even_through_a_third(install):
    def copy(subject, name, seed):
        return toys.person(subject, [120, 130], name=name, noise_seed=seed)

    twins = [copy("a", "a1", "x"), copy("b", "b1", "x"), copy("b", "b2", "y"), copy("c", "c1", "y")]
    install(toys.dataset(toys.people() + twins, "twins"))
    (task,) = toys.tasks(datasets="twins")
    for split in task.splits:
        assert len({"a", "b", "c"} & set(task.samples["subject"][split.test])) in (0, 3)
    assert "a1 and b1 hold an identical signal" in " ".join(task.info.notes)


@pytest.mark.parametrize("method", ["toy-line", "demographics", "demographics-forest"])
def test_changing_test_references_changes_no_prediction(install, tmp_path, method):
    chosen = toys.method(tmp_path) if method == "toy-line" else method
    before = toys.record(toys.entry(toys.run(methods=chosen), method))
    in_fold = before.predictions["fold"] == 0
    tested = set(before.samples["subject"][before.predictions["row"][in_fold]])

    def changed(each):
        readings = each.reference.readings + pd.Series({"time_s": 0, "sbp": 40, "dbp": 9})
        return replace(each, reference=Reference(readings)) if each.subject in tested else each

    install(toys.dataset(map(changed, toys.people()), "changed"))
    after = toys.record(toys.entry(toys.run(methods=chosen, datasets="changed"), method))
    assert after.predictions[in_fold].equals(before.predictions[in_fold])
    assert not np.allclose(after.predictions["estimate"][~in_fold], before.predictions["estimate"][~in_fold])


@pytest.mark.parametrize("protocol", ["strict-subject", "segment-level"])
def test_plugins_see_only_what_they_may(install, tmp_path, protocol):
    seen = {"signals": [], "fit": [], "predict": []}

    def spy(signals, intervals):
        seen["signals"].append(signals)
        return pd.DataFrame({"person": np.full(len(intervals), signals.ppg.sum())})

    class Spy:
        def fit(self, X, y, context):
            seen["fit"].append((X.iloc[:, 0], context))

        def predict(self, X, context):
            seen["predict"].append(context)
            return np.full(len(X), 120.0)

    install(Extractor("spy", spy), Estimator("spy", Spy, validates=True))
    toys.run(protocol=protocol, methods=toys.method(tmp_path, "spy", 'name = "spy"', 'name = "spy"'))
    assert len(seen["predict"]) == 3
    assert all(signals.demographics.age is None for signals in seen["signals"])
    assert all(each.references is None and each.groups is None for each in seen["predict"])
    for person, context in seen["fit"]:
        assert len(context.references) == len(person) == 32
        assert context.recording.dtype.kind == "i"
        crossing = any(set(person[train]) & set(person[held]) for train, held in context.folds(4))
        assert crossing == (protocol == "segment-level")


def test_a_validation_part_goes_only_to_those_who_validate(install, tmp_path):
    sizes = {}

    def counting(name):
        class Counting(toys.Line):
            def fit(self, X, y, context):
                sizes[name] = len(X), len(context.training), [len(held) for _, held in context.folds(2)]
                super().fit(X, y)

        return Counting

    install(Estimator("plain", counting("plain")), Estimator("tuned", counting("tuned"), validates=True))
    methods = [toys.method(tmp_path, name, estimator=f'name = "{name}"') for name in ("plain", "tuned")]
    toys.run(protocol="holdout-subject", folds=None, methods=methods)
    assert sizes == {"plain": (32, 32, [16, 16]), "tuned": (40, 32, [8])}


def test_the_mean_baseline_is_the_training_mean_and_fills_abstentions(tmp_path):
    document = toys.run(methods=toys.method(tmp_path, estimator='name = "line"\nabstain_above = 130'))
    picky, mean = toys.entry(document, "toy-line"), toys.entry(document, "mean")
    record = toys.record(picky)
    table = record.predictions.join(record.samples, on="row")
    for fold, test in table.groupby("fold"):
        assert np.allclose(test["baseline"], table["sbp"][table["fold"] != fold].mean())
    filled = table["estimate"].fillna(table["baseline"])
    assert picky["coverage"] == table["estimate"].notna().mean() < 1
    assert picky["mae"] == pytest.approx((filled - table["sbp"]).abs().mean())
    assert picky["accepted"]["mae"] < 0.01 < picky["mae"]
    assert picky["mase"] == pytest.approx(picky["mae"] / mean["mae"])
    assert mean["mase"] == pytest.approx(1)
    assert set(picky["against"]) == {"mean", "median", "demographics", "no-signal"}


def test_a_task_does_not_depend_on_file_order_or_on_spelling_out_defaults(install, monkeypatch):
    from bpbench import registry

    (one,) = toys.tasks()
    monkeypatch.setitem(registry.installed().datasets, "toy", toys.dataset(toys.people()[::-1]))
    assert toys.tasks(folds=5, unit="reading")[0].info.fingerprint == one.info.fingerprint
    others = [
        {"seed": 1},
        {"repeats": 9},
        {"targets": "dbp"},
        {"unit": "window"},
        {"protocol": "segment-level"},
    ]
    assert len({one.info.fingerprint, *(toys.tasks(**each)[0].info.fingerprint for each in others)}) == 6


def test_unknown_identity_is_refused_until_it_is_assumed(install):
    install(toys.dataset([replace(each, identity="unknown") for each in toys.people()], "anonymous"))
    with pytest.raises(InputError, match="--one-subject-per-record"):
        toys.tasks(datasets="anonymous")
    assert toys.tasks(datasets="anonymous", one_subject_per_record=True)[0].info.labels == [
        "assumed identity"
    ]
    leaky = toys.tasks(datasets="anonymous", protocol="segment-level")
    assert leaky[0].info.labels == ["leaky", "unknown identity"]


def test_a_bad_recording_is_skipped_and_missed_readings_point_at_the_clocks(install):
    good, bad, late, *rest = toys.people()
    bad = replace(bad, ppg=lambda: 1 / 0)
    late = replace(late, reference=Reference(late.reference.readings.assign(time_s=[60, 3700, 3760, 3820])))
    install(toys.dataset([good, bad, late, *rest], "faulty"))
    (task,) = toys.tasks(datasets="faulty")
    notes = " ".join(task.info.notes)
    assert len(task.samples) == 41
    assert "Skipped s01: ZeroDivisionError" in notes
    assert (
        "s02: most readings are outside the PPG. Check the clocks" in notes
        and "3 of 4 readings miss the PPG" in notes
    )


def test_the_cap_is_for_a_subject_over_all_their_recordings(install):
    long = [toys.person("long", [120] * n, name=f"long{k}") for k, n in enumerate((12, 3, 3))]
    install(toys.dataset(toys.people() + long, "uneven"))
    (task,) = toys.tasks(datasets="uneven", max_samples=6)
    counts = task.samples["recording"].value_counts()
    assert [counts[name] for name in ("long0", "long1", "long2", "s00")] == [4, 1, 1, 4]
    assert "over the cap for each subject (12)" in task.info.notes[0]


def test_a_method_without_its_inputs_is_skipped_with_a_reason(install, tmp_path):
    install(Extractor("motion", toys.level, inputs=("acceleration",)))
    document = toys.run(methods=toys.method(tmp_path, extractor='name = "motion"'))
    assert document["omitted"] == [
        {"method": "toy-line", "target": "sbp", "reason": "the data has no acceleration", "failed": False}
    ]


def test_classes_are_scored_beside_the_majority(tmp_path):
    document = toys.run(targets="nt-vs-ht", methods=toys.method(tmp_path, estimator='name = "random-forest"'))
    best, mean = document["results"][0], toys.entry(document, "mean", "nt-vs-ht")
    assert (best["method"], best["n_samples"] < 48) == ("toy-line", True)
    assert best["auc"] > 0.9
    assert mean["accuracy"] == best["majority"]["accuracy"]
