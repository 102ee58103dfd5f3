"""The whole product on real data, against figures that others computed."""

import pytest

import bpbench
from toys import entry, record


@pytest.fixture(autouse=True)
def data_root(real_data, home, monkeypatch):
    monkeypatch.setenv("BPBENCH_DATA", str(real_data))


def test_strict_subject():
    document = bpbench.run(datasets="ppg-bp", repeats=2, jobs=0)
    assert (entry(document, "mean")["n_subjects"], entry(document, "mean")["n_samples"]) == (219, 657)
    for method, sbp, dbp in [("mean", 16.30, 8.78), ("demographics", 13.87, 8.54)]:
        assert entry(document, method)["mae"] == pytest.approx(sbp, abs=0.15)
        assert entry(document, method, "dbp")["mae"] == pytest.approx(dbp, abs=0.15)
    assert entry(document, "fleischhauer2022")["coverage"] >= 0.9
    assert entry(document, "demographics-forest")["mae"] > 13

    stored = record(entry(document, "mean"))
    table = stored.predictions.join(stored.samples, on="row")
    assert (table[table["subject"].isin(["23", "24"])].groupby("repeat")["fold"].nunique() == 1).all()
    assert any("23_3 and 24_1 hold an identical signal" in note for note in document["notes"])


def test_splitting_segments_flatters_a_forest_that_never_sees_the_ppg():
    options = {
        "datasets": "ppg-bp",
        "methods": "demographics-forest",
        "targets": "sbp",
        "repeats": 1,
        "jobs": 0,
    }
    found = entry(bpbench.run("segment-level", **options), "demographics-forest")
    assert found["mae"] < 7 and found["leaky"]


def test_papageis_split_gives_its_published_baseline_and_shares_a_recording(real_data):
    splits = real_data / "expected/ppg_bp_papagei_split.csv"
    document = bpbench.run("fixed-split", datasets="ppg-bp", splits=splits, methods="mean", jobs=0)
    assert entry(document, "mean")["mae"] == pytest.approx(15.799, abs=5e-4)
    assert entry(document, "mean", "dbp")["mae"] == pytest.approx(9.372, abs=5e-4)
    assert entry(document, "mean")["leaky"]
    assert "23 and 24 share one recording (23_3 and 24_1)" in " ".join(document["notes"])


def test_minirocket_beats_the_mean_by_as_much_as_its_peers_do():
    document = bpbench.run(datasets="ppg-bp", methods="minirocket", targets="sbp", repeats=2, jobs=0)
    assert 11 / 16.3 < entry(document, "minirocket")["mase"] <= 0.83  # an MAE under 11 would mean a leak


def test_splitting_beats_flatters_fleischhauer_in_intensive_care(real_data):
    options = {"datasets": "wfdb", "data": real_data / "challenge-2015", "unit": "beat", "targets": "sbp"}
    strict, leaky = (
        entry(
            bpbench.run(protocol, methods="fleischhauer2022", repeats=1, jobs=0, **options),
            "fleischhauer2022",
        )
        for protocol in ("strict-subject", "beat-level")
    )
    assert strict["n_samples"] == leaky["n_samples"] > 25_000
    assert leaky["mae"] <= strict["mae"] - 5
    assert (strict["labels"], leaky["labels"]) == (
        ["inferred identity", "looks ahead"],
        ["leaky", "inferred identity", "looks ahead"],
    )


def test_mimic_runs_on_seven_subjects_and_says_why_it_skips_the_rest():
    document = bpbench.run(datasets="mimic", methods="mean", targets="sbp", repeats=1, jobs=0)
    assert entry(document, "mean")["n_subjects"] == 7
    notes = " ".join(document["notes"])
    assert all(word in notes for word in ("83411188", "84050536", "numerics", "over the cap"))
