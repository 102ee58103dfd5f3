"""The extractor `onnx` and the estimator `passthrough`."""

import hashlib
import pickle

import numpy as np
import pytest
from onnx import helper

import bpbench
import onnx_models
import toys
from bpbench import InputError, Signals, Unsuitable
from bpbench.store import Store, find_runs
from bpbench_plugins.encoders import frozen
from bpbench_plugins.encoders.extractor import extract
from bpbench_plugins.features import waveform
from onnx_models import one_step, peak_model

SIGNALS = Signals(toys.pulses(40, rate_hz=1.1) * np.linspace(1, 2, 2000) ** 3, toys.FS)
INTERVALS = np.arange(0, 2000, 400)[:, None] + [0, 400]
WAVES = waveform.extract(SIGNALS, INTERVALS, length_s=4, rate_hz=50).to_numpy()


def features(path, intervals=INTERVALS, signals=SIGNALS, **settings):
    return extract(signals, intervals, path=path, **{"rate_hz": 50, "length_s": 4} | settings)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "shape", [("b", 1, "t"), ("b", "t"), ("b", "t", 1), (1, 1, 200), (3, 200, 1), (None, "c", 200), (200,)]
)
def test_each_layout_of_the_input_gives_the_same_features(tmp_path, shape, dtype):
    found = features(peak_model(tmp_path / "m.onnx", shape, dtype))
    assert list(found) == ["bp.0", "bp.1", "lowest"]
    peak = WAVES.max(axis=1)
    np.testing.assert_allclose(found, np.c_[120 + 5 * peak, 70 + 2 * peak, WAVES.min(axis=1)], rtol=1e-6)


def test_a_sample_does_not_depend_on_the_others(tmp_path):
    over_the_batch = one_step(tmp_path / "m.onnx", "Softmax", axis=0)
    assert (features(over_the_batch).to_numpy() == 1).all()


def test_a_fixed_length_gives_the_setting_that_is_left_out(tmp_path):
    path = one_step(tmp_path / "m.onnx", shape=(1, 200))
    for left_out in ("rate_hz", "length_s"):
        np.testing.assert_allclose(features(path, **{left_out: None}), WAVES, atol=1e-6)
    with pytest.raises(InputError, match=r"exactly 200 points, but length_s = 5 at rate_hz = 50 gives 250"):
        features(path, length_s=5)
    with pytest.raises(InputError, match="Set rate_hz"):
        features(path, length_s=None, rate_hz=None)


def test_a_whole_sample_fills_a_fixed_length_at_a_higher_rate(tmp_path):
    path = one_step(tmp_path / "m.onnx", shape=(1, 1000))
    assert features(path, rate_hz=125, length_s=8).notna().all(axis=None)


def test_a_short_sample_is_padded_only_if_asked(tmp_path):
    path, short = one_step(tmp_path / "m.onnx", shape=(1, 200)), np.array([[100, 200]])
    wave = waveform.extract(SIGNALS, short, length_s=2, rate_hz=50).to_numpy()[0]
    with pytest.raises(Unsuitable, match="takes 4 s, and a sample has 2 s"):
        features(path, short)
    np.testing.assert_allclose(features(path, short, pad="zeros").iloc[0], [*wave, *np.zeros(100)], atol=1e-6)
    np.testing.assert_allclose(features(path, short, pad="repeat").iloc[0], [*wave, *wave], atol=1e-6)


def test_it_abstains_on_a_gap_and_can_scale_to_min_and_max(tmp_path):
    ppg = SIGNALS.ppg.copy()
    ppg[:400], ppg[550:650] = np.nan, np.nan
    found = features(one_step(tmp_path / "m.onnx", shape=(1, 200)), signals=Signals(ppg, 50), scale="min-max")
    assert found.isna().all(axis=1).tolist() == [True, True, False, False, False]
    assert set(found[2:].min(axis=1)) == {0} and set(found[2:].max(axis=1)) == {1}


def test_one_output_can_be_chosen(tmp_path):
    path = peak_model(tmp_path / "m.onnx")
    assert list(features(path, output="lowest")) == ["lowest"]
    with pytest.raises(InputError, match="Choose from: bp, lowest"):
        features(path, output="embedding")


def two_inputs(path):
    nodes = [helper.make_node("Add", ["ppg", "ecg"], ["out"])]
    return onnx_models.write(path, nodes, {"ppg": [1, 200], "ecg": [1, 200]}, ["out"])


def external(path):
    return peak_model(path, save_as_external_data=True, location="weights.data", size_threshold=0)


@pytest.mark.parametrize(
    ("name", "make", "message"),
    [
        ("m.pt2", lambda path: path.write_bytes(b"PK"), "torch.export archive"),
        ("m.pth", lambda path: path.write_bytes(b"PK"), "PyTorch pickle"),
        ("MLmodel", lambda path: path.write_text("flavors:"), "MLflow pyfunc"),
        ("m.onnx", lambda path: path.write_bytes(pickle.dumps([1])), "is a pickle"),
        ("m.onnx", lambda path: path.write_bytes(peak_model(path).read_bytes()[:90]), "cannot be opened"),
        ("m.onnx", lambda path: path.touch(), "cannot be opened"),
        ("m.onnx", lambda path: one_step(path, "Mine", domain="my.ops"), "only standard operators"),
        ("m.onnx", lambda path: one_step(path, "RandomNormalLike"), "evaluation mode"),
        ("m.onnx", lambda path: one_step(path, shape=("b", 3, "t")), "for one channel"),
        ("m.onnx", lambda path: one_step(path, shape=("b", "x", "y")), "for one channel"),
        ("m.onnx", two_inputs, "with one input"),
        ("m.onnx", external, "weights in another file"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_with_the_reason(tmp_path, name, make, message):
    make(tmp_path / name)
    with pytest.raises(InputError, match=message):
        features(tmp_path / name)


def test_the_runtime_cannot_reach_external_weights_either(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(frozen, "_onnx_content", lambda path: path.read_bytes())
    with pytest.raises(InputError, match="cannot be opened"):
        features(external(tmp_path / "m.onnx"))


def test_an_output_whose_size_follows_the_input_is_refused(tmp_path):
    with pytest.raises(InputError, match="averaged over time"):
        features(one_step(tmp_path / "m.onnx"), np.array([[0, 150]]))


def test_a_process_opens_a_file_once_and_again_when_it_changes(tmp_path):
    path = peak_model(tmp_path / "m.onnx")
    first = frozen.open_model(path, None)
    assert frozen.open_model(path, None) is first
    assert frozen.open_model(one_step(path), None) is not first


def finished(path, **columns):
    extractor = {"name": "onnx", "path": str(path), "rate_hz": 50, "output": "bp"}
    return bpbench.Method("finished", extractors=[extractor], estimator={"name": "passthrough", **columns})


def test_a_finished_regressor_gives_its_outputs_unchanged_and_its_hash_is_recorded(tmp_path, install):
    install(toys.dataset(toys.people(6, 2)))
    path = tmp_path / "m.onnx"
    for levels in ((120, 60), (150, 90)):  # the second file has the first one's name
        peak_model(path, levels=levels, gains=(0, 0))
        results = toys.run(methods=[finished(path)], targets=["sbp", "dbp", "map"])
        for target, expected in zip(("sbp", "dbp", "map"), (*levels, levels[1] + 20), strict=True):
            np.testing.assert_allclose(results.predictions("finished", target)["estimate"], expected)
        stored = Store().result(find_runs(Store(), ["finished"])[0])
        assert stored.method.files == {"m.onnx": hashlib.sha256(path.read_bytes()).hexdigest()}


@pytest.mark.parametrize(
    ("levels", "columns", "expected"),
    [
        ((70, 120), {"sbp": 1, "dbp": "onnx.bp.0"}, [120, 70]),
        ((70, 120), {}, "at or below DBP"),
        ((0.4, 0.2), {}, "no SBP in mmHg"),
        ((120, 70), {"sbp": 0}, "no column for dbp"),
        ((120, 70), {"sbp": 2}, "from 0 to 1"),
        ((120, 90, 70), {}, "which of 3 columns"),
    ],
)
def test_passthrough_takes_the_right_columns_or_says_why_not(tmp_path, install, levels, columns, expected):
    install(toys.dataset(toys.people(2, 1)))
    method = finished(peak_model(tmp_path / "m.onnx", levels=levels, gains=[0] * len(levels)), **columns)
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            bpbench.fit(method, datasets="toy", jobs=0)
    else:
        found = bpbench.fit(method, datasets="toy", jobs=0).predict(toys.pulses(30), fs=toys.FS)
        assert found[["sbp", "dbp"]].to_numpy().tolist() == [expected]


def test_a_published_encoder_scores_as_it_does_elsewhere_and_is_contaminated_on_mimic(real_data, monkeypatch):
    monkeypatch.setenv("BPBENCH_DATA", str(real_data))
    path = real_data / "models" / "ppg-pt.onnx"
    method = bpbench.Method(
        "ppg-pt",
        extractors=[{"name": "onnx", "path": str(path), "rate_hz": 50, "low_hz": 1, "high_hz": 15}],
        steps=[{"name": "tune", "space": {"alpha": [0.1, 1, 10, 100, 1000, 10000]}}],
        estimator="ridge",
        pretrained_on=["mimic"],
    )
    clean = toys.entry(toys.run(datasets="ppg-bp", methods=[method], folds=5), "ppg-pt")
    assert clean["subject_mae"] == pytest.approx(13.97, abs=0.4) and "contaminated" not in clean["labels"]
    seen = toys.run(datasets="mimic", data=real_data / "mimic" / "bidmc", methods=[method], max_samples=2)
    assert "contaminated" in toys.entry(seen, "ppg-pt")["labels"]
