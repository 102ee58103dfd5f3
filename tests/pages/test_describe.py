from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import toys
from bpbench import Demographics, InputError, Recording, Reference, Signal, Skipped
from bpbench.data.pieces import PIECE_S
from bpbench.pages.describe.alignment import alignment_figure, overview

NO_SAMPLES = np.empty((0, 2), dtype=int)


@pytest.fixture
def describe(cli, install, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(recordings, *options):
        if recordings is not None:
            install(toys.dataset(recordings))
        return cli("data", "describe", "toy", "--jobs", 0, *options)

    return run


def late(recording, by_s):
    readings = recording.reference.readings
    return replace(recording, reference=Reference(readings.assign(time_s=readings["time_s"] + by_s)))


def unreadable():
    raise InputError("the file is cut short.")


def lines(figure):
    return {line.get_label(): line for axes in figure.axes for line in axes.lines}


def test_counts_are_those_worked_out_by_hand(describe, tmp_path):
    first = toys.person("a", [100, 120, 140], demographics=Demographics(age=30, sex="F"), simulated=True)
    phases = pd.DataFrame({"start_s": [0, 120], "end_s": [120, 180], "phase": ["wake", "sleep"]})
    first = replace(first, reference=replace(first.reference, phases=phases, dropped={"failed reading": 2}))
    recordings = [
        first,
        toys.person("b", [160], name="b1", noise_seed="same", demographics=Demographics(age=50, sex="M")),
        toys.person("b", [160], name="b2", noise_seed="same"),
        toys.person("c", [130], noise_seed="twin"),
        toys.person("d", [130], noise_seed="twin"),
        Skipped("e", "no PPG"),
    ]
    (found,) = describe(recordings, "--json").document["results"]
    assert [found[f"n_{each}"] for each in ("subjects", "recordings", "readings", "samples")] == [4, 5, 7, 7]
    assert (found["hours"], found["sample_hours"]) == pytest.approx((7 / 60, 3.5 / 60))
    assert found["pressures"]["sbp"]["mean"] == pytest.approx(940 / 7)
    assert (found["age"]["n"], found["age"]["mean"]) == (2, 40)
    assert found["sex"] == {"female": 1, "male": 1, "unknown": 2}
    iso = found["iso81060_2"]["sbp"]
    assert [iso[f"share_{key}"] for key in ("low", "high", "very_high")] == pytest.approx(
        [1 / 7, 3 / 7, 2 / 7]
    )
    assert "Subjects: 4, and 85 are needed." in iso["unmet"]
    assert {each["phase"]: each["sbp"] for each in found["phases"]} == {"wake": 110, "sleep": 140}
    assert (found["dropped"], found["labels"]) == ({"failed reading": 2}, ["simulated"])
    assert (tmp_path / found["plot"]["file"]).read_bytes().startswith(b"\x89PNG")

    shown = describe(None).out
    for text in ("SIMULATED", "b1 = b2: within subject b", "c = d: between subjects c and d", "e: no PPG"):
        assert text in shown
    assert max(map(len, shown.splitlines())) <= 80


def test_with_no_samples_every_reason_and_the_plot_remain(describe, tmp_path):
    recordings = [late(toys.person(f"s{k:02}", [120, 130]), 3600 * (k + 1)) for k in range(12)]
    done = describe(
        [replace(recordings[0], name="broken", subject="a", ppg=unreadable), *recordings], "--json"
    )
    (found,) = done.document["results"]
    assert done.status == 2 and "gives no samples" in done.err
    assert sum("clocks" in each["reason"] for each in found["skipped"]) == 12
    assert {"name": "broken", "reason": "the file is cut short."} in found["skipped"]
    assert found["plot"]["recording"] == "s00" and (tmp_path / "describe-toy.png").exists()


def test_an_empty_description_has_the_keys_of_a_full_one(describe, cli, install):
    install(toys.dataset([], "empty"))
    empty = cli("data", "describe", "--dataset", "empty", "--jobs", 0, "--json")
    assert empty.status == 2 and "no recordings" in empty.err
    assert set(empty.document["results"][0]) == set(describe(toys.people(1), "--json").document["results"][0])


def test_identity_may_be_unknown_and_a_clock_fault_is_drawn_first(describe):
    people = [replace(each, identity="unknown") for each in toys.people(3)]
    done = describe([*people[:2], late(people[2], 180)])
    assert done.status == 0 and "UNKNOWN IDENTITY" in done.out and "recording s02," in done.out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--recording", "s0"], "unknown recording 's0'"),
        (["--recording", "gone"], "it was skipped: no PPG"),
        (["--at", "999"], "runs from 0 to 240 s"),
        (["--plot", "plot.doc"], ".png, .pdf, .svg"),
        (["--dataset", "simulated"], "one dataset at a time"),
        (["--unit", "hour"], "unknown unit"),
    ],
)
def test_bad_options_are_refused(describe, options, message):
    done = describe([*toys.people(2), Skipped("gone", "no PPG")], *options)
    assert done.status == 2 and message in done.err


def test_the_overview_reads_in_blocks_and_loses_no_spike_or_gap():
    values = toys.pulses(2.5 * PIECE_S, rate_hz=1.25)
    values[100_000], values[200_003] = 9.0, np.nan
    reads = []
    bins = overview(Signal(toys.FS, len(values), lambda a, b: reads.append(b - a) or values[a:b]))
    assert max(reads) <= PIECE_S * toys.FS
    assert bins.loc[bins["high"] == 9, "time_s"].tolist() == [1998]
    assert bins.loc[bins["gap"], "time_s"].tolist() == [3999]
    assert bins["pulse_bpm"].median() == pytest.approx(75, abs=0.5)


def test_readings_and_beats_are_drawn_where_they_are():
    readings = pd.DataFrame({"time_s": [-30, 50, 86_400], "sbp": 120, "dbp": 80, "phase": ["", "sleep", ""]})
    recording = Recording("$a_$", "a", Signal.of(toys.pulses(100), toys.FS), Reference(readings))
    figure, _ = alignment_figure(recording, "toy", NO_SAMPLES, None, 50)
    drawn = lines(figure)
    assert list(drawn["Readings (1)"].get_xdata()) == list(drawn["Flagged sleep"].get_xdata()) == [50]
    assert list(drawn["Readings outside the PPG (2)"].get_xdata()) == [-30, 600]
    assert "24.00 h" in figure.axes[2].get_title("left")
    assert drawn["Peak"].get_xdata() % 1 == pytest.approx(0.3, abs=0.03)
    figure.draw_without_rendering()


def test_a_ppg_is_drawn_without_its_reference_and_no_plot_without_a_ppg(describe):
    recordings = [
        replace(toys.person("a", [120]), reference=unreadable),
        replace(toys.person("b", [120]), ppg=unreadable),
    ]
    assert describe(recordings, "--json").document["results"][0]["plot"]["recording"] == "a"
    done = describe(None, "--recording", "b")
    assert "There is no plot" in done.out and "b cannot be drawn: the file is cut short" in done.err


def test_ppg_bp_is_described_as_published(cli, real_data, tmp_path):
    options = "--data", real_data / "ppg-bp", "--plot", tmp_path / "plot.pdf", "--jobs", 0, "--json"
    (found,) = cli("data", "describe", "ppg-bp", *options).document["results"]
    assert (found["n_subjects"], found["n_readings"], found["n_samples"]) == (219, 219, 657)
    assert found["sex"] == {"female": 115, "male": 104, "unknown": 0}
    assert {"recordings": ["23_3", "24_1"], "subjects": ["23", "24"]} in found["duplicates"]
