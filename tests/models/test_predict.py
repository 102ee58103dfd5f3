"""`fit` and `predict`: what is learnt, how a new signal is cut and screened, and what the user is told."""

from dataclasses import replace
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import wfdb
from scipy.interpolate import CubicSpline

import bpbench
import toys
from bpbench import (
    Demographics,
    Extractor,
    InputError,
    Method,
    Recording,
    Reference,
    Segments,
    Signal,
    registry,
)
from bpbench.methods.trained.card import HeldOut
from bpbench.methods.trained.cutting import resampled
from bpbench.methods.trained.screening import faults
from bpbench.signal import bandpass

UNTESTED = "toy-line has no held-out score for SBP or DBP, so it was not shown to beat a constant."


@pytest.fixture
def fit(install, tmp_path, monkeypatch):
    """Fits the toy method, whose estimate of SBP is the PPG's level."""
    monkeypatch.chdir(tmp_path)
    install(toys.dataset(toys.people(6, 3)), *toys.PLUGINS)
    return lambda method=None, **more: bpbench.fit(
        method or toys.method(tmp_path), **{"datasets": "toy", "jobs": 0} | more
    )


def steps(*levels, seconds=30, fs=toys.FS):
    return np.concatenate([level + toys.pulses(seconds, fs=fs) for level in levels])


def seeing(seen, inputs=("ppg",)):
    """A method that notes what its extractor is given."""

    def extract(signals, intervals):
        seen.append((signals, intervals))
        return np.ones(len(intervals))

    return Method("seeing", extractors=[Extractor("seen", extract, inputs=inputs)], estimator="mean")


def test_the_commands_fit_a_file_and_apply_it(fit, cli, tmp_path):
    method = toys.method(tmp_path)
    done = cli("fit", "--method", method, "--dataset", "toy", "--out", "models/m", "--jobs", 0)
    assert done.status == 0 and "6 subjects, 18 samples of 30 s" in done.out and "No held-out" in done.out
    ppg = steps(120, 120, 140, 0, fs=100)
    ppg[3000:5900], ppg[5900:6000] = 120, 140
    pd.DataFrame({"ppg": ppg[:-500]}).to_csv("=me.csv", index=False)

    done = cli("predict", "models/m", "=me.csv", "--rate", 100, "--json", "--out", "estimates.csv")
    first, second, third = done.document["results"]
    assert second == {
        "file": "=me.csv",
        "start_s": 30,
        "end_s": 60,
        "sbp": None,
        "dbp": None,
        "reason": "flat",
    }
    assert [first["sbp"], first["dbp"], third["sbp"]] == pytest.approx([120, 72, 140], abs=0.05)
    assert "not a medical measurement" in done.document["notice"] and "resampled to 50 Hz" in done.err
    written = pd.read_csv("estimates.csv")
    assert written["sbp"].round().fillna(0).tolist() == [120, 0, 140] and written["file"][0] == "'=me.csv"

    done = cli("predict", "models/m", "=me.csv", "--rate", 100)
    assert "not a medical measurement" in done.out and "No estimate for 1 of 3 samples: flat (1)" in done.out
    for arguments, message in [
        (["predict", "models/m", "=me.csv"], "--rate"),
        (["predict", "models/m", "=me.csv", "--rate", 100, "--out", "=me.csv"], "holds no estimates"),
        (["predict", "=me.csv", "models/m"], "The model comes first"),
        (["fit", "--method", "mean", "--out", "=me.csv"], "is not a bpbench model"),
        (["fit", "--method", "mean", "--out", "m", "--target", "nt-vs-ht"], "estimates pressures"),
    ]:
        done = cli(*arguments)
        assert done.status == 2 and message in done.err


def test_a_file_that_looks_upside_down_gets_a_note_and_can_be_flipped(fit, tmp_path):
    phase = np.arange(1500) / 50 % 1
    pd.DataFrame({"light": -(120 + np.minimum(phase / 0.15, (1 - phase) / 0.85))}).to_csv(
        "f.csv", index=False
    )
    model = fit()
    assert "upside down" in model.predict("f.csv", 50, channel="light").attrs["notes"][0]
    flipped = model.predict(tmp_path / "f.csv", 50, channel="light", invert=True)
    assert flipped["sbp"][0] == pytest.approx(120, abs=0.5) and flipped.attrs["notes"] == [UNTESTED]


def test_arrays_of_each_shape(fit):
    model = fit(targets=["map"])
    rows = model.predict(np.stack([steps(120), steps(150)]), fs=50)
    assert rows["file"].tolist() == [0, 1] and rows["map"].tolist() == pytest.approx([88, 110], abs=0.05)
    assert model.predict(np.stack([steps(120), steps(150)])[:, None], fs=50).equals(rows)
    for same in (steps(120)[:, None], steps(120)[None, None], pd.Series(steps(120)), list(steps(120))):
        assert model.predict(same, fs=50).equals(rows[:1])
    assert model.predict(steps(120, seconds=16), fs=50)["map"].notna().tolist() == [True]
    assert model.predict(steps(120, seconds=14), fs=50)["reason"].tolist() == ["too short"]
    assert "outside the training pressures" in model.predict(steps(300), fs=50).attrs["notes"][0]
    for ppg, fs, message in [
        (steps(1), None, "fs=125"),
        (np.ones((500, 3)), 50, "shape"),
        (np.ones((3, 2, 500)), 50, r"several channels.*X\[:, 0\]"),
        (steps(1), 5, "limits"),
    ]:
        with pytest.raises(InputError, match=message):
            model.predict(ppg, fs)


def test_a_file_of_segments_gives_a_result_for_each_row(fit, cli):
    model, X = fit(), np.stack([steps(120), steps(150), steps(130)])
    model.save("m")
    np.savez("lab.npz", X=X[:, None], y=np.ones((3, 2)), subject_ids=[1, 2, 3])
    np.savez("turned.npz", wave=X.T, other=X.T, fs=50)
    np.savez("padded.npz", ppg=np.pad(X, [(0, 0), (0, 1600)]), lengths=[1500] * 3, fs=50)
    np.save("one.npy", X[0])
    for file, channel in (("lab.npz", None), ("turned.npz", "wave"), ("padded.npz", None)):
        found = model.predict(file, 50, channel=channel)
        assert found["row"].tolist() == [0, 1, 2] and found["sbp"].equals(model.predict(X, 50)["sbp"])
    command = ["predict", "m", "lab.npz", "one.npy", "--rate", 50, "--out", "estimates.csv"]
    assert "lab.npz[2]" in cli(*command).out
    assert [each["row"] for each in cli(*command, "--json").document["results"]] == [0, 1, 2, None]
    np.savez("two.npz", X=np.stack([X, X], axis=1))
    np.savez("square.npz", X=np.ones((50, 50)), fs=50)
    for file, message in [
        ("lab.npz", "Give --rate"),
        ("turned.npz", "--channel"),
        ("two.npz", "channel alone"),
        ("square.npz", "rows or its columns. Add a variable"),
    ]:
        with pytest.raises(InputError, match=message):
            model.predict(file)


@pytest.mark.parametrize(
    ("skill", "words"),
    [
        ((False, False), "shown to beat a constant"),
        ((None, None), "shown to beat a constant"),
        ((True, False), "shown to beat no-signal"),
        ((True, True), ""),
    ],
)
def test_a_method_without_skill_is_said_to_have_none(fit, cli, monkeypatch, skill, words):
    errors = {"subject_mae": 17.6, "mae": 17.6, "mase": 1.0, "labels": (), "run_id": "1"}
    score = HeldOut(target="sbp", protocol="p", beats_constant=skill[0], beats_no_signal=skill[1], **errors)
    monkeypatch.setattr("bpbench.methods.trained.training._held_out", lambda *_: (score,))
    options = ["--dataset", "toy", "--target", "sbp", "--out", "m", "--jobs", 0]
    fitted = cli("fit", "--method", toys.method(Path.cwd()), *options)
    assert fitted.out.endswith("Next: bpbench predict m FILE\n")
    np.save("f.npy", steps(120))
    notes = " ".join(bpbench.predict("m", steps(120), 50).attrs["notes"])
    for text in (fitted.out, cli("predict", "m", "f.npy", "--rate", 50).out, notes):
        assert words in text and ("shown to beat" in text) == bool(words)


def test_a_method_that_was_fitted_on_segments_sees_nothing_around_one(install):
    readings = Reference(pd.DataFrame({"sbp": [120, 130], "dbp": [70, 80]}))
    stack = Segments.of([toys.pulses(4, rate, fs=100) for rate in (1, 1.2)], 100)
    install(toys.dataset([Recording("a", "a", stack, readings)]))
    model = bpbench.fit(seeing(seen := []), datasets="toy", jobs=0)
    seen.clear()
    found = model.predict(toys.pulses(13, fs=250), fs=250)
    assert found[["start_s", "end_s"]].to_numpy().tolist() == [[0, 4], [4, 8], [8, 12]]
    assert [(len(signals.ppg), signals.fs) for signals, _ in seen] == [(400, 100)] * 3


def test_a_method_of_beats_gives_a_row_for_each_and_abstains_between_them(fit):
    ppg = steps(120, seconds=60)
    ppg[1000:2000] = np.nan
    found = fit(unit="beat", max_samples=30).predict(ppg, fs=50)
    beats = found.dropna()
    assert 35 <= len(beats) <= 40 and np.allclose(beats["end_s"] - beats["start_s"], 1, atol=0.1)
    (gap,) = found[found["reason"] == "gap"].itertuples()
    assert (gap.start_s, gap.end_s) == pytest.approx((20, 40), abs=1.5)


def test_a_channel_is_read_from_the_file_or_said_to_be_missing(install, tmp_path):
    ecg = Signal.of(np.sin(np.arange(3000)), 50)
    install(toys.dataset([replace(each, channels={"ecg": ecg}) for each in toys.people(2, 1)]))
    model = bpbench.fit(seeing(seen := [], ("ppg", "ecg")), datasets="toy", jobs=0)
    pd.DataFrame({"ppg": steps(120), "ecg": np.arange(1500) % 7}).to_csv(tmp_path / "f.csv", index=False)
    assert model.predict(tmp_path / "f.csv", 50)["sbp"].notna().all()
    assert seen[-1][0].channels["ecg"].values[:3].tolist() == [0, 1, 2]
    with pytest.raises(InputError, match="needs ecg"):
        model.predict(steps(120), 50)


def test_demographics_are_asked_for_and_checked(fit):
    model = fit("demographics")
    with pytest.raises(InputError, match=r"needs demographics\. Give --age, --sex"):
        model.predict(steps(120), 50)
    with pytest.raises(InputError, match=r"height is 1\.75\. Give it in cm"):
        model.predict(steps(120), 50, demographics=Demographics(age=30, height_cm=1.75))
    young, old = (model.predict(steps(120), 50, demographics=Demographics(age=age)) for age in (25, 75))
    assert young["sbp"][0] != old["sbp"][0] and any("without --sex" in note for note in young.attrs["notes"])


def test_a_grid_must_be_narrowed_to_one_method(fit):
    method = Method("grid", extractors=["level"], estimator="ridge", grid={"ridge.alpha": [1, 1e9]})
    with pytest.raises(InputError, match=r"--set ridge\.alpha=VALUE"):
        fit(method)
    assert fit(method, settings={"ridge.alpha": 0}).predict(steps(111), 50)["sbp"][0] == pytest.approx(
        111, abs=0.05
    )


def test_only_a_fair_run_of_this_very_method_on_this_data_is_recorded(fit, install, tmp_path):
    method = toys.method(tmp_path)
    toys.run(protocol="segment-level", methods=method, folds=None)
    assert fit().info["held_out"] == []
    run = toys.entry(toys.run(methods=method), "toy-line")
    (score,) = fit().info["held_out"]
    assert (score["target"], score["subject_mae"], score["run_id"]) == (
        "sbp",
        run["subject_mae"],
        run["run_id"],
    )
    assert all(score[key] == run["skill"][key] for key in ("beats_constant", "beats_no_signal"))
    assert fit(max_samples=2).info["held_out"] == []
    assert fit(toys.method(tmp_path, extractor='name = "level"\ngain = 2')).info["held_out"] == []


@pytest.mark.parametrize(("source", "target"), [(1000, 125), (64, 250), (124.9, 100)])
def test_resampling_keeps_the_pulse_and_its_gaps_and_drops_what_would_alias(source, target):
    def wave(fs):
        time_s = np.arange(round(20 * fs)) / fs
        return (
            np.sin(7 * time_s)
            + 0.3 * np.sin(40 * time_s)
            + (np.sin(2 * np.pi * 120 * time_s) if fs == 1000 else 0)
        )

    given = wave(source)
    given[round(14 * source) : round(16 * source)] = np.nan
    signal = resampled(Signal.of(given, source), target)
    found = np.concatenate([signal.read(0, 7 * target), signal.read(7 * target, signal.n_samples)])
    np.testing.assert_allclose(found[target : 13 * target], wave(target)[target : 13 * target], atol=2e-3)
    assert np.flatnonzero(np.isnan(found))[[0, -1]] / target == pytest.approx([14, 16], abs=0.03)


def reasons(ppg, fs, length_s=10):
    starts = np.arange(len(ppg) // (length_s * fs)) * length_s
    return faults(Signal.of(ppg, fs), np.column_stack([starts, starts + length_s]))


@pytest.mark.parametrize("length_s", [2, 10])
def test_each_kind_of_unusable_signal_is_named(length_s):
    clean, noise = toys.pulses(120, 1.2, 125), np.random.default_rng(0).normal(size=15_000)
    kinds = [
        ("", clean + 0.02 * noise),
        ("gap", np.where(np.arange(15_000) % 250 < 50, np.nan, clean)),
        ("flat", np.full(15_000, 512.0)),
        ("clipped", np.minimum(clean, 0.5)),
        ("no pulse", noise),
        ("no pulse", noise.cumsum()),
        ("no pulse", bandpass(noise, 125, 0.5, 5)),
        ("no pulse", np.sin(2 * np.pi * 50 * np.arange(15_000) / 125)),
    ]
    assert [set(reasons(ppg, 125, length_s)) for _, ppg in kinds] == [{reason} for reason, _ in kinds]


def test_a_long_sample_whose_end_is_noise_is_unusable():
    ppg = toys.pulses(60, 1.2, 125)
    ppg[-1250:] = np.random.default_rng(0).normal(0.3, 0.3, 1250)
    assert reasons(ppg, 125, 30).tolist() == ["", "no pulse"]


def test_real_records_without_a_pulse_are_refused_and_clean_ones_are_not(real_data, cli, tmp_path):
    bpbench.fit("mean", unit="window", data_options={"subjects": 2}, jobs=0).save(tmp_path / "m")

    def share(*files):
        results = cli("predict", tmp_path / "m", *files, "--json").document["results"]
        return np.mean([each["sbp"] is not None for each in results])

    unusable = real_data / "formats" / "wfdb-unusable"
    assert share(*(unusable / f"{name}.hea" for name in ("a142s", "a539l", "v353l"))) < 0.03
    assert share(*sorted((real_data / "mimic" / "bidmc").glob("*[0-9].hea"))) > 0.97


def test_a_real_signal_gives_nearly_the_same_estimates_at_another_rate(real_data):
    folder = real_data / "mimic" / "bidmc"
    method = Method("shape", extractors=["morphology"], estimator={"name": "ridge", "alpha": 100})
    model = bpbench.fit(method, datasets="mimic", data=folder, max_samples=10, jobs=0)
    record = wfdb.rdrecord(str(sorted(folder.glob("*[0-9].hea"))[0].with_suffix("")), sampto=15_000)
    ppg = record.p_signal[:, [name.strip(",") for name in record.sig_name].index("PLETH")]
    faster = CubicSpline(np.arange(len(ppg)), ppg)(np.arange(4 * len(ppg)) / 4)
    np.testing.assert_allclose(model.predict(faster, 500)["sbp"], model.predict(ppg, 125)["sbp"], atol=0.5)


def test_a_plugin_can_read_its_own_format(fit):
    def read(path, rate_hz, channel, invert):
        return SimpleNamespace(ppg=Signal.of(steps(int(path.name[:3])), 50), channels={}, notes=["made up"])

    plugin = ModuleType("xyz")
    plugin.register_readers = bpbench.hookimpl(lambda register: register(".XYZ", read))
    registry.installed().readers.update(registry.discover({"xyz": lambda: plugin}).readers)
    found = fit().predict("133.xyz")
    assert found["sbp"][0] == pytest.approx(133, abs=0.05) and found.attrs["notes"] == [
        "133.xyz: made up.",
        UNTESTED,
    ]
