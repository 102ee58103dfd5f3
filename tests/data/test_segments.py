"""Stacks of pre-cut segments: their samples, and what an extractor sees of them."""

import numpy as np
import pandas as pd
import pytest

import bpbench
import toys
from bpbench import Dataset, InputError, Recording, Reference, Segments
from bpbench.data import pieces
from bpbench.data.segment_samples import cut_segments, scan


def labels(sbp, **more):
    return Reference(pd.DataFrame({"sbp": sbp, "dbp": 0.6 * np.array(sbp), **more}))


def stack(subject, sbp, seconds=4, **more):
    """The level of each segment is its SBP."""
    noise = np.random.default_rng(list(subject.encode())).normal(
        0, 0.002, (len(sbp), round(seconds * toys.FS))
    )
    ppg = Segments.of(np.array(sbp)[:, None] + toys.pulses(seconds) + noise, toys.FS)
    return Recording(subject, subject, ppg, labels(sbp, **more))


def test_each_sound_segment_is_one_sample_and_the_rest_are_counted():
    wave = toys.pulses(2)
    half_missing = np.where(np.arange(100) < 51, np.nan, wave)
    ppg = Segments.of([wave, wave[:40], np.ones(100), half_missing, wave[:5], wave + 1], toys.FS)
    samples, dropped, _ = cut_segments(ppg, labels([120, 121, 122, 123, 124, np.nan]), "reading", 10)
    assert (samples["start"].tolist(), samples["stop"].tolist()) == ([0, 100], [100, 140])
    assert samples["sbp"].tolist() == [120, 121] and np.isnan(samples["time_s"]).all()
    assert dropped == {
        "samples whose PPG is missing or flat": 2,
        "segments shorter than a beat": 1,
        "readings with missing or impossible values": 1,
    }


def test_windows_and_beats_stay_inside_their_segment_and_share_its_label():
    ppg = Segments.of([toys.pulses(5), toys.pulses(1.5), toys.pulses(4)], toys.FS)
    reference = labels([140, 120, 130], segment=[2, 0, 1], time_s=[900, 100, 500])
    windows, dropped, _ = cut_segments(ppg, reference, "window", 2)
    assert windows["start"].tolist() == [50, 150, 325, 425] and windows["sbp"].tolist() == [
        120,
        120,
        140,
        140,
    ]
    assert windows["start_s"].tolist() == [101, 103, 900, 902] and dropped == {
        "segments with no whole window": 1
    }
    beats = cut_segments(ppg, reference, "beat", 2)[0]
    assert len(beats["start"]) >= 5
    assert (beats["start"] >= ppg.edges[beats["segment"]]).all()
    assert (beats["stop"] <= ppg.edges[beats["segment"] + 1]).all()


@pytest.mark.parametrize(
    ("reference", "words"),
    [
        (labels([120]), "2 segments and 1 readings"),
        (labels([120, 121], segment=[0, 2]), "from 0 to 1"),
        (labels([120, 121], time_s=[9, 1]), "not in time order"),
    ],
)
def test_labels_that_do_not_fit_are_refused(reference, words):
    with pytest.raises(InputError, match=words):
        cut_segments(Segments.of([toys.pulses(2)] * 2, toys.FS), reference, "reading", 10)


def test_a_hash_follows_the_values_and_not_their_storage(monkeypatch):
    values = np.random.default_rng(0).integers(0, 99, (7, 60))
    hashes = scan(Segments.of(values.astype(np.int16), 50))[0]
    monkeypatch.setattr(pieces, "BATCH_POINTS", 130)
    padded = np.asfortranarray(np.pad(values.astype(float), ((0, 0), (0, 9)), constant_values=7))
    assert (
        scan(Segments(50, np.full(7, 60), lambda first, stop: padded[first:stop]))[0].tolist()
        == hashes.tolist()
    )
    values[3, -1] += 1
    assert (scan(Segments.of(values, 50))[0] != hashes).tolist() == [at == 3 for at in range(7)]


def test_an_extractor_sees_one_segment_at_a_time_and_the_cache_has_an_entry_a_recording(install, cli):
    rng = np.random.default_rng(0)
    install(toys.dataset([stack(f"s{k}", rng.uniform(100, 160, 30)) for k in range(6)]))

    def all_it_sees(signals, intervals):
        return [{"level": signals.ppg.mean(), "length": len(signals.ppg)}]

    table = bpbench.load(datasets="toy", jobs=0).features(all_it_sees)
    samples = bpbench.load(datasets="toy", jobs=0).samples
    assert (table["all_it_sees.length"] == 200).all() and len(table) == 180
    assert np.ptp(table["all_it_sees.level"] - samples["sbp"]) < 0.01
    counts = {each["kind"]: each["entries"] for each in cli("cache", "show", "--json").document["results"]}
    assert counts["features"] == 6


def test_subjects_who_share_one_segment_stay_on_one_side(install):
    people = [stack(f"s{k}", [110 + k, 120 + k, 130 + k]) for k in range(6)]
    copied = np.vstack([people[4].ppg.read(0, 2), people[1].ppg.read(2, 3)])
    people[4] = Recording("s4", "s4", Segments.of(copied, toys.FS), people[4].reference)
    install(toys.dataset(people))
    task = bpbench.load(datasets="toy", jobs=0)
    assert task.samples.groupby("subject", observed=True)["group"].first().tolist() == [
        "s0",
        "s1",
        "s2",
        "s3",
        "s1",
        "s5",
    ]
    assert "Subjects s1 and s4 count as one group" in " ".join(task.notes)


def test_an_official_split_is_taken_by_name_and_one_that_shares_subjects_is_leaky(install):
    people = [stack(f"s{k}", [110 + k, 120 + k, 130 + k]) for k in range(3)]

    def official(path, name):
        if name == "apart":
            return pd.DataFrame({"subject": ["s0", "s1", "s2"], "part": ["train", "train", "test"]})
        rows = [(f"s{k}", at, "test" if at == 2 else "train") for k in range(3) for at in range(3)]
        return pd.DataFrame(rows, columns=["recording", "segment", "part"])

    install(
        Dataset(
            "toy", lambda path: people, needs_files=False, splits=official, split_names=("apart", "shared")
        )
    )
    apart, shared = (
        bpbench.load("fixed-split", datasets="toy", splits=name, jobs=0) for name in ("apart", "shared")
    )
    assert (apart.splits[0].test.tolist(), apart.labels) == ([6, 7, 8], [])
    assert (shared.splits[0].test.tolist(), shared.labels) == ([2, 5, 8], ["leaky"])
    with pytest.raises(InputError, match="Did you mean 'apart'"):
        bpbench.load("fixed-split", datasets="toy", splits="aprt", jobs=0)


def test_segments_can_be_described_and_checked(install, cli, tmp_path):
    install(toys.dataset([stack(f"s{k}", [110, 120, 130], time_s=[0, 60, 120]) for k in range(3)]))
    (found,) = cli("data", "describe", "toy", "--plot", tmp_path / "a.png", "--jobs", 0, "--json").document[
        "results"
    ]
    assert (found["n_samples"], found["plot"]["recording"]) == (9, "s0")
    assert {each["status"] for each in cli("plugins", "check", "toy", "--json").document["results"]} == {
        "passed"
    }
