"""Channels beside the PPG, and the windows that are made of them."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import bpbench
import toys
from bpbench import Estimator, Extractor, InputError, Method, Signal
from bpbench.data.raw import RawSignals
from bpbench.execution.workspace import open_workspace
from bpbench.method_file import WindowSettings
from bpbench.methods.waveforms import recording_windows
from bpbench.methods.window_store import cohort_windows


def with_ecg(people, gain=1.0):
    """An ECG at twice the rate, whose level is the SBP."""
    return [
        replace(each, channels={"ecg": Signal.of(gain * each.ppg.read(0, None).repeat(2), 2 * toys.FS)})
        for each in people
    ]


def ecg_level(signals, intervals):
    values, fs = signals.channels["ecg"]
    assert not len(signals.ppg)
    return [values[start:stop].mean() for start, stop in np.round(intervals * fs / signals.fs).astype(int)]


ON_ECG = Method(
    "on-ecg", extractors=Extractor("ecg-level", ecg_level, inputs=("ecg",)), estimator=LinearRegression()
)


def test_a_channel_reaches_the_method_that_asks_and_changes_no_fingerprint(install):
    def unreadable():
        raise InputError("the lead is off")

    people = with_ecg(toys.people(6))
    people[0] = replace(people[0], channels={"ecg": unreadable})
    install(toys.dataset(people))
    found = toys.entry(toys.run(methods=ON_ECG), "on-ecg")
    assert found["inputs"] == ["ecg"] and found["n_subjects"] == 6
    assert found["coverage"] == pytest.approx(5 / 6) and found["accepted"]["mae"] < 0.01

    people[:] = toys.people(6)
    document = toys.run(methods=ON_ECG)
    assert toys.entry(document, "mean")["task"] == found["task"]
    assert [(each["reason"], each["failed"]) for each in document["omitted"]] == [
        ("the data has no ecg", False)
    ]


def test_a_channel_is_not_read_unless_it_is_asked_for(install, tmp_path):
    def noting():
        (tmp_path / "read").touch()

    install(toys.dataset([replace(each, channels={"ecg": noting}) for each in toys.people(6)]), *toys.PLUGINS)
    assert toys.entry(toys.run(methods=toys.method(tmp_path)), "toy-line")["mae"] < 0.01
    assert not (tmp_path / "read").exists()


def test_a_changed_channel_gives_a_new_result(install):
    install(toys.dataset(people := with_ecg(toys.people(6))))
    assert toys.entry(toys.run(methods=ON_ECG), "on-ecg")["mae"] < 0.01
    people[:3] = with_ecg(people[:3], gain=2)
    assert toys.entry(toys.run(methods=ON_ECG), "on-ecg")["mae"] > 1


def test_an_unknown_input_and_an_arterial_channel_are_errors(install, cli):
    install(toys.dataset(people := toys.people(6)), Extractor("typo", toys.level, inputs=("ekg",)))
    with pytest.raises(InputError, match=r"unknown input 'ekg'\. Did you mean 'ecg'"):
        toys.run(methods=Method("mine", extractors="typo", estimator="ridge"))
    assert "unknown input 'ekg'" in cli("plugins", "check", "typo").out
    people[0] = replace(people[0], channels={"ABP": people[0].ppg})
    with pytest.raises(InputError, match="cannot be a channel"):
        toys.run()


def wave(time_s):
    return np.sin(2 * np.pi * 1.5 * time_s) + 0.5 * np.sin(2 * np.pi * 4 * time_s + 1)


def windows_of(values, fs, intervals_s, **settings):
    job = RawSignals(Signal.of(values, fs), fs), np.round(np.array(intervals_s) * fs).astype(int)
    return recording_windows(WindowSettings(**settings), job).arrays


@pytest.mark.parametrize("fs", [25, 62.5, 125, 1000])
def test_a_window_is_the_z_scored_end_of_its_sample_at_any_rate_gain_and_offset(fs):
    values = 5000 + 30 * wave(np.arange(round(40 * fs)) / fs)
    window = windows_of(values, fs, [(10, 30)], rate_hz=100, length_s=8)["values"][0, 0]
    expected = wave(22 + np.arange(800) / 100)
    assert np.abs(window - expected / expected.std())[:500].max() < 0.05
    assert (window.mean(), window.std()) == pytest.approx((0, 1), abs=1e-5)


def test_a_window_agrees_with_scipy_on_a_real_pulse(real_data):
    ppg = np.load(next((real_data / "formats/pulsedb").rglob("*.npz")))["PPG_Record"].ravel()
    expected = signal.sosfiltfilt(signal.butter(4, (0.5, 12), "bandpass", fs=125, output="sos"), ppg)
    window = windows_of(ppg, 125, [(0, 10)], length_s=10)["values"][0, 0]
    assert np.corrcoef(window[250:-250], expected[250:-250])[0, 1] > 0.995


def test_short_broken_and_flat_samples_and_nothing_from_outside_a_sample():
    values = wave(np.arange(3000) / 50)
    values[600:605], values[1100:1400], values[1500:2000] = np.nan, np.nan, 3.0
    spans = [(0, 2), (10, 20), (20, 30), (30, 40), (45, 55)]
    found = windows_of(values, 50, spans, rate_hz=50, length_s=10)
    assert found["lengths"].tolist() == [100, 395, 0, 0, 500]
    assert not found["values"][0, 0, 100:].any() and np.isnan(found["values"][2:4]).all()
    values[2750:], values[2000:2250] = 99, -99
    assert np.array_equal(
        windows_of(values, 50, spans, rate_hz=50, length_s=10)["values"][4], found["values"][4]
    )


def test_windows_are_written_once_travel_as_a_path_and_are_made_again_if_damaged(install, home):
    install(toys.dataset(with_ecg(toys.people(6))))
    task = bpbench.load(datasets="toy", jobs=0)
    first = np.array(task.windows(50, 2, channels=["ppg", "ecg"]))
    assert (first.shape, first.dtype) == ((24, 2, 100), np.float32)
    assert np.corrcoef(first[:, 0].ravel(), first[:, 1].ravel())[0, 1] > 0.99
    (file,) = home.glob("cache/windows/*/*.f32")
    written = file.stat().st_mtime_ns
    task.windows(50, 2, channels=["ppg", "ecg"])[:] = 0
    settings = WindowSettings(rate_hz=50, length_s=2, channels=["ppg", "ecg"])
    with open_workspace(0) as workspace:
        windows, _ = cohort_windows(toys.tasks()[0].cohort, settings, workspace)
    assert file.stat().st_mtime_ns == written and len(pickle.dumps(windows)) < 2000
    assert np.array_equal(pickle.loads(pickle.dumps(windows)).take(np.array([3, 5]))[1], first[5])
    file.write_bytes(bytes(first.nbytes))
    assert np.array_equal(task.windows(50, 2, channels=["ppg", "ecg"]), first)


def paced(subject, sbp):
    """The pulse rate of each minute tells its SBP."""
    ppg = np.concatenate([toys.pulses(60, each / 100) for each in sbp])
    return replace(toys.person(subject, sbp), ppg=Signal.of(ppg, toys.FS))


def main_frequency(windows):
    return np.abs(np.fft.rfft(windows[:, 0], 20_000)).argmax(axis=1)[:, None]


class OnContext:
    def fit(self, X, y, context):
        assert X.shape[1] == 0 and context.windows.rate_hz == 50
        self.line = LinearRegression().fit(main_frequency(context.windows[:]), y)

    def predict(self, X, context):
        return self.line.predict(main_frequency(context.windows[:]))


def test_windows_reach_a_plugin_through_its_context_and_a_pipeline_as_its_array(install, tmp_path):
    rng = np.random.default_rng(0)
    install(toys.dataset([paced(f"s{k}", rng.uniform(100, 160, 4)) for k in range(6)]))
    install(Estimator("on-context", OnContext, windows={"rate_hz": 100}))
    (file := tmp_path / "plugin.toml").write_text('estimator = "on-context"')
    pipeline = make_pipeline(FunctionTransformer(main_frequency), LinearRegression())
    document = toys.run(
        methods=[file, Method("array", windows={}, estimator=pipeline)], grid={"windows.rate_hz": [50]}
    )
    for name in ("plugin[rate_hz=50]", "array[rate_hz=50]"):
        assert toys.entry(document, name)["mae"] < 0.5 and toys.entry(document, name)["inputs"] == ["ppg"]
    with pytest.raises(InputError, match="does not fit a rate of 20 Hz"):
        toys.run(methods=file, grid={"windows.rate_hz": [20]})
