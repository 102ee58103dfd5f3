"""A model's file: what it holds, what it needs of the user, and what is refused."""

import io
import json
import pickle
import shlex
import sys
import zipfile
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import skops.io
from sklearn import (
    ensemble,
    feature_selection,
    gaussian_process,
    linear_model,
    neighbors,
    neural_network,
    svm,
)
from sklearn.decomposition import PCA
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import bpbench
import toys
from bpbench import InputError, Method, Model, registry
from bpbench.methods.trained import archive
from onnx_models import peak_model

PPG = 125 + toys.pulses(60)
NETWORK = """
from pathlib import Path
from torch import nn

Path("imported").touch()

class Net(nn.Sequential):
    def __init__(self):
        super().__init__(nn.Conv1d(1, 2, 5), nn.AdaptiveAvgPool1d(2), nn.Flatten())
"""


@pytest.fixture
def saved(install, tmp_path, monkeypatch):
    """Fits a method, saves it as "m", and gives its estimates."""
    monkeypatch.chdir(tmp_path)
    install(toys.dataset(toys.people(6, 2)), *toys.PLUGINS)

    def save(method=None):
        model = bpbench.fit(method or toys.method(tmp_path), datasets="toy", targets="sbp", jobs=0)
        model.save("m")
        estimates = model.predict(PPG, 50)
        assert estimates["sbp"].notna().all()
        return estimates

    return save


def members(file):
    with zipfile.ZipFile(file) as opened:
        return {name: opened.read(name) for name in opened.namelist()}


def zipped(content, **options):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", **options) as opened:
        for name, data in content.items():
            opened.writestr(name, data)
    return buffer.getvalue()


def edit(manifest=None, schema=None, **replaced):
    """Change the file "m" as its maker could, with right checksums."""
    outer = members("m")
    inner = members(io.BytesIO(outer["estimators.skops"]))
    for content, name, change in ((outer, "model.json", manifest), (inner, "schema.json", schema)):
        if change:
            change(document := json.loads(content[name]))
            content[name] = json.dumps(document)
    Path("m").write_bytes(zipped(outer | {"estimators.skops": zipped(inner)} | replaced))


def encoder_method(folder):
    extractor = {"name": "onnx", "path": str(peak_model(folder / "encoder.onnx")), "rate_hz": 50}
    return Method("encoded", extractors=[extractor], estimator="ridge")


def network_method(module="net.py:Net"):
    Path("net.py").write_text(NETWORK)
    Path("mine.toml").write_text(f'[estimator]\nname = "network"\nmodule = "{module}"\nmax_steps = 2\n')
    return "mine.toml"


def test_the_file_records_its_data_and_carries_its_encoder_but_no_name_or_path(saved, tmp_path):
    expected = saved(encoder_method(tmp_path))
    (tmp_path / "encoder.onnx").unlink()
    model = Model.load("m")
    assert model.predict(PPG, 50).equals(expected)
    pressures = np.concatenate([each.reference.readings["sbp"] for each in toys.people(6, 2)])
    assert model.info["data"] == {
        **{"datasets": ["toy"], "subjects": 6, "samples": 12, "simulated": False},
        "range_mmhg": {"sbp": [pressures.min(), pressures.max()]},
    }
    assert model.info["input"]["rates_hz"] == [50] and "onnxruntime" in model.info["versions"]
    content = Path("m").read_bytes()
    assert str(tmp_path).encode() not in content and b'"s01"' not in content
    model.save("again")
    assert bpbench.predict("again", PPG, 50).equals(expected)


def test_an_encoder_that_changes_after_the_fit_is_noticed(saved, tmp_path):
    model = bpbench.fit(encoder_method(tmp_path), datasets="toy", jobs=0)
    peak_model(tmp_path / "encoder.onnx", gains=(1, 1))
    for use in (lambda: model.predict(PPG, 50), lambda: model.save("m")):
        with pytest.raises(InputError, match="has changed"):
            use()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "steps",
    [
        [StandardScaler(), PCA(1), svm.SVR()],
        [
            feature_selection.SelectKBest(feature_selection.f_regression, k=1),
            neighbors.KNeighborsRegressor(2),
        ],
        [FunctionTransformer(np.log1p), gaussian_process.GaussianProcessRegressor()],
        [ensemble.HistGradientBoostingRegressor(max_iter=2, min_samples_leaf=2)],
        [neural_network.MLPRegressor(hidden_layer_sizes=3, max_iter=3)],
        [ensemble.StackingRegressor([("line", linear_model.ElasticNetCV(cv=2))], cv=2)],
    ],
)
def test_a_pipeline_of_scikit_learn_needs_no_code_to_load(saved, steps):
    expected = saved(Method("mine", extractors=["level"], estimator=make_pipeline(SimpleImputer(), *steps)))
    assert bpbench.predict("m", PPG, 50).equals(expected)


def highest(signals, intervals):
    return [signals.ppg[start:stop].max() for start, stop in intervals]


class Halved(linear_model.Ridge):
    def predict(self, X):
        return super().predict(X) / 2


def halve(X):
    return X / 2


@pytest.mark.parametrize(
    ("extractor", "estimator"),
    [
        (highest, "ridge"),
        ("level", Halved()),
        ("level", make_pipeline(FunctionTransformer(halve), svm.SVR())),
    ],
)
def test_python_code_is_not_saved_and_must_be_given_again(saved, extractor, estimator):
    method = Method("mine", extractors=[extractor], estimator=estimator)
    expected = saved(method)
    with pytest.raises(InputError, match=r"code that it does not hold \((highest|Halved|halve)\)"):
        Model.load("m")
    assert bpbench.predict("m", PPG, 50, method=method).equals(expected)
    other = replace(method, extractors=[bpbench.Extractor("highest", halve)], estimator=svm.SVR())
    with pytest.raises(InputError, match="fitted with other code"):
        Model.load("m", other)


def test_what_cannot_be_loaded_is_not_written(saved):
    method = Method(
        "mine", extractors=["level"], estimator=make_pipeline(FunctionTransformer(lambda X: X), svm.SVR())
    )
    with pytest.raises(InputError, match=r"cannot be saved: it holds .*<lambda>"):
        saved(method)
    assert not Path("m").exists()


@pytest.mark.parametrize("module", ["net.py:Net", "net:Net"])
def test_a_users_network_loads_only_with_its_unchanged_code(saved, module, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "net", raising=False)
    expected = saved(network_method(module))
    assert b"Conv1d" not in Path("m").read_bytes() and str(tmp_path).encode() not in Path("m").read_bytes()
    Path("net.py").write_text(f'"""Mine."""\n{NETWORK.replace("(1, 2, 5)", "(1,2,5)")}\n\n# edited')
    assert bpbench.predict("m", PPG, 50, method="mine.toml").equals(expected)
    Path("imported").unlink()
    Path("net.py").write_text(NETWORK + "EDITED = True")
    for method, message in ((None, "--method"), ("mine.toml", "other code"), ("mean", "has network where")):
        with pytest.raises(InputError, match=message):
            Model.load("m", method)
    assert not Path("imported").exists()


def test_a_network_class_from_python_can_be_given_again(saved):
    from torch import nn

    class Net(nn.Flatten):
        pass

    method = Method("mine", estimator={"name": "network", "module": Net, "max_steps": 2})
    assert saved(method).equals(bpbench.predict("m", PPG, 50, method=method))


@pytest.fixture
def net_class(saved, tmp_path, monkeypatch):
    network_method()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "net", raising=False)
    yield import_module("net").Net
    del sys.modules["net"]


def test_a_class_and_its_address_stand_for_each_other(saved, net_class):
    in_python = Method("mine", estimator={"name": "network", "module": net_class, "max_steps": 2})
    for fitted, given in (("mine.toml", in_python), (in_python, "mine.toml")):
        assert saved(fitted).equals(bpbench.predict("m", PPG, 50, method=given))
    Path("net.py").write_text(NETWORK.replace("(1, 2, 5)", "(1, 2, 7)"))
    with pytest.raises(InputError, match=r"other code.*given as a Python object.*method=bpbench\.Method"):
        Model.load("m", "mine.toml")


def test_fit_prints_a_command_that_works(saved, cli):
    command = ["fit", "--method", network_method(), "--dataset", "toy", "--out", "my model", "--jobs", 0]
    np.savez("ppg.npz", ppg=PPG, fs=50)
    printed = cli(*command).out.partition("Next: bpbench ")[2]
    assert cli(*shlex.split(printed.replace("FILE", "ppg.npz"))).status == 0
    assert "write your network.module into" in cli(*command, "--set", "network.module=./net.py:Net").out


def test_the_manuals_recipe_gets_the_weights_out(saved, net_class):
    import torch

    Path("net.py").write_text(NETWORK.replace("Pool1d(2)", "Pool1d(1)"))  # two outputs, so no head is added
    model = bpbench.fit("mine.toml", datasets="toy", jobs=0)
    model.save("model.bpbench")
    Path("net.py").unlink()
    page = (Path(__file__).parents[2] / "docs" / "predicting.md").read_text()
    exec(page.partition("### A network's weights")[2].split("```")[1].removeprefix("python"), names := {})
    (module := net_class()).load_state_dict(torch.load("weights.pt"))
    fitted = model._trained.fits[0].model
    np.testing.assert_array_equal(module[0].weight.detach(), fitted.state_["copies.0.0.weight"])
    assert names["network"].centre_.tolist() == fitted.centre_.tolist()


def test_the_weights_that_a_network_started_from_are_not_needed_again(saved, tmp_path):
    from safetensors.torch import save_file

    from bpbench_plugins.networks.architectures import ResNet1d

    save_file(
        ResNet1d(n_channels=1, n_outputs=2, width=4).state_dict(), weights := tmp_path / "w.safetensors"
    )
    estimator = {"name": "resnet1d", "width": 4, "weights": str(weights), "max_steps": 2}
    expected = saved(Method("tuned", estimator=estimator))
    weights.unlink()
    assert bpbench.predict("m", PPG, 50).equals(expected)
    assert str(tmp_path).encode() not in Path("m").read_bytes()


def test_a_file_cannot_make_a_network_import_what_it_names(saved):
    saved(network_method())
    Path("other.py").write_text(NETWORK.replace("imported", "other was run"))

    def name_other(schema):
        schema["content"][0]["content"]["content"]["module"]["content"] = '"other.py:Net"'

    edit(lambda manifest: manifest["card"]["method"]["models"][0].update(code={}), name_other)
    with pytest.raises(InputError, match="cannot be loaded"):
        Model.load("m")
    assert not Path("other was run").exists()


@pytest.mark.parametrize(
    ("loader", "module", "name"),
    [
        ("ObjectNode", "stranger", "Thing"),
        ("FunctionNode", "stranger", "thing"),
        ("TypeNode", "stranger", "Thing"),
        ("ListNode", "stranger", "Thing"),
        ("FunctionNode", "numpy", "load"),
        ("ConstructorFromReduceNode", "numpy", "memmap"),
        ("ConstructorFromReduceNode", "sklearn.linear_model._ridge", "Ridge"),
        ("ObjectNode", "sklearn.feature_extraction.text", "CountVectorizer"),
        ("ObjectNode", "toys", "Path"),
        ("ObjectNode", "bpbench_plugins.networks.estimators", "Network"),
    ],
)
def test_only_listed_types_are_loaded_and_no_module_is_imported(saved, loader, module, name, monkeypatch):
    saved()
    Path("stranger.py").write_text("open('imported', 'w').close()")
    monkeypatch.syspath_prepend(Path.cwd())
    edit(
        schema=lambda schema: schema["content"][0].update(
            __loader__=loader, __module__=module, __class__=name
        )
    )
    with pytest.raises(InputError, match=f"it holds {module}.{name}, which bpbench does not load"):
        Model.load("m")
    assert not Path("imported").exists()


def test_a_stack_may_call_only_predict(saved):
    saved()
    stack = ensemble.StackingRegressor([])
    stack.stack_method_ = ["set_params"]
    edit(**{"estimators.skops": skops.io.dumps([stack])})
    with pytest.raises(InputError, match="other than predict"):
        Model.load("m")


def test_a_file_cannot_point_an_extractor_at_another_file(saved, tmp_path):
    saved(encoder_method(tmp_path))
    settings = {"path": "encoder.onnx", "rate_hz": 50}
    edit(lambda manifest: manifest["card"]["method"]["extractors"][0].update(files={}, settings=settings))
    with pytest.raises(InputError, match="names a file for onnx that it does not hold"):
        Model.load("m")


def test_damage_anywhere_is_refused_or_changes_nothing(saved):
    expected, whole = saved(), Path("m").read_bytes()
    places = np.random.default_rng(0).integers(len(whole), size=40)
    cut = [whole[:at] for at in (0, 3, 45, len(whole) // 2, len(whole) - 1)]
    flipped = [whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :] for at in (*places, *range(-90, -1, 3))]
    refused = 0
    for content in (*cut, *flipped):
        Path("m").write_bytes(content)
        try:
            assert Model.load("m").predict(PPG, 50).equals(expected)
        except InputError:
            refused += 1
    assert refused >= 45


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda: edit(lambda manifest: manifest.update(format=2)), "has format 2.*Upgrade"),
        (lambda: edit(lambda manifest: manifest.update(kind="other")), "not a bpbench model"),
        (lambda: edit(lambda manifest: manifest.pop("card")), "damaged"),
        (lambda: edit(**{"model.json": "[" * 100_000}), "damaged"),
        (lambda: edit(**{"estimators.skops": pickle.dumps([1])}), "damaged"),
        (
            lambda: edit(lambda each: each["card"]["method"]["extractors"][0].update(name="os:getcwd")),
            "Install",
        ),
        (lambda: Path("m").write_bytes(zipped(members("m"), compression=zipfile.ZIP_DEFLATED)), "compressed"),
        (lambda: Path("m").write_bytes(pickle.dumps([1])), "is a pickle"),
        (lambda: Path("m").write_bytes(skops.io.dumps([1])), "not a bpbench model"),
        (lambda: Path("m").unlink(), "no model file"),
    ],
)
def test_a_foreign_file_is_refused_with_a_message(saved, spoil, message):
    saved()
    spoil()
    with pytest.raises(InputError, match=message):
        Model.load("m")


def test_kinds_that_run_code_are_refused_by_name_and_so_is_a_huge_file(saved, monkeypatch):
    saved()
    monkeypatch.setattr(archive, "MAX_BYTES", 1000)
    Path("net.pt2").write_bytes(zipped({"data.pkl": b""}))
    Path("logged").mkdir()
    Path("logged/MLmodel").touch()
    for path, message in (
        ("net.pt2", "torch.export"),
        ("logged", "MLflow pyfunc"),
        ("m", "a model may have"),
    ):
        with pytest.raises(InputError, match=message):
            Model.load(path)


def test_a_new_version_gives_a_warning_and_changed_estimates_a_refusal(saved, caplog):
    expected, extractors = saved(), registry.installed().extractors
    extractors["level"] = replace(extractors["level"], version="2")
    edit(lambda manifest: manifest["card"]["versions"].update(numpy="1.26.4", scipy="1.0.0"))
    assert bpbench.predict("m", PPG, 50).equals(expected)
    assert "plugin level 1, now 2; numpy 1.26.4, now 2" in caplog.text and "scipy" not in caplog.text
    extractors["level"] = replace(extractors["level"], function=lambda *given: toys.level(*given) + 3)
    with pytest.raises(InputError, match=r"differ by up to 3\.0 mmHg"):
        Model.load("m")
