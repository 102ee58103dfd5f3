"""Users' modules: their constructors, outputs, instances and pretrained weights."""

import os

import numpy as np
import pytest
import torch
from safetensors.torch import save_file
from torch import nn

from bpbench import InputError
from bpbench_plugins.networks.estimators import Network
from small_networks import Encoder, Small, returning
from waves import waves


def fit(module, data=None, **settings):
    return (data or waves()).fit(Network(module=module, **{"epochs": 1, "learning_rate": 0.03} | settings))


@pytest.mark.parametrize(
    ("module", "settings", "joint"),
    [
        (returning(lambda out: out.squeeze(), outputs=1), {}, True),
        (returning(lambda out: (out[:, 0], out[:, 1:])), {}, True),
        (returning(lambda out: out[:, :, None]), {}, False),
        (returning(lambda out: {"bp": out, "loss": None}), {"output": "bp"}, True),
        (returning(torch.sigmoid), {"target_scale": "min-max", "learning_rate": 0.1}, True),
        (Encoder, {}, True),
    ],
    ids=["one output", "two heads", "two outputs for one target", "a dict", "a sigmoid", "an embedding"],
)
def test_outputs_of_every_usual_form_are_learnt(module, settings, joint):
    model = fit(module, waves(joint=joint), epochs=40, **settings)
    assert waves(seed=1, joint=joint).mae(model) < (5 if joint else 7)


def test_a_constructor_gets_only_what_it_names():
    given = {}

    class Named(nn.Module):
        def __init__(self, in_channels, seq_len, fs, n_features, num_classes, hidden, **others):
            super().__init__()
            given.update(
                shape=(in_channels, seq_len), fs=fs, n=(n_features, num_classes, hidden), others=others
            )
            self.dense = nn.Linear(seq_len + n_features, num_classes)

        def forward(self, x, features):
            return self.dense(torch.cat([x[:, 0], features], dim=1))

    data = waves()
    data.X = data.X.assign(sbp=data.y[:, 0])
    assert data.mae(fit(Named, data, arguments={"hidden": 7}, epochs=30)) < 2
    assert given == {"shape": (1, 50), "fs": 25, "n": (1, 2, 7), "others": {}}


NET = """
import torch
from torch import nn
from net_sizes import SIZE
torch.manual_seed(1)
class Net(nn.Sequential):
    def __init__(self):
        super().__init__(nn.Flatten(), nn.LazyLinear(SIZE))
"""


def test_a_file_and_those_beside_it_are_read_again_and_cannot_fix_the_seed(tmp_path):
    path = tmp_path / "my net.py"
    path.write_text(NET)
    for size in (3, 4):
        (tmp_path / "net_sizes.py").write_text(f"SIZE = {size}")
        assert fit(f"{path}:Net").state_["head.weight"].shape == (2, size)
    first, second = (fit(f"{path}:Net", frozen=True, seed=seed).state_["copies.0.1.bias"] for seed in (0, 1))
    assert not np.array_equal(first, second)
    with pytest.raises(InputError, match=r"unknown class 'Nett'\. Did you mean 'Net'"):
        fit(f"{path}:Nett")


def in_mmhg(out):
    return out * 10 + torch.tensor([120.0, 70.0])


def with_other_statistics():
    """As if pretrained on signals of another level. Training replaces these statistics."""
    module = Small()
    module.body[1].running_mean.fill_(-5000)
    return module


@pytest.mark.parametrize(
    ("module", "settings"),
    [
        (returning(in_mmhg), {"target_scale": "none"}),
        (returning(in_mmhg), {"frozen": True}),
        (returning(lambda out: out + 100, outputs=8), {}),
        (with_other_statistics(), {"keep_weights": True}),
    ],
    ids=["mmHg as asked", "frozen", "an embedding", "pretrained"],
)
def test_large_outputs_are_accepted_where_they_are_sound(module, settings, monkeypatch):
    probed = fit(module, **settings).state_
    monkeypatch.setattr("bpbench_plugins.networks.model.Model.fixed_offsets", lambda _: [])
    np.testing.assert_equal(probed, fit(module, **settings).state_)


def with_token():
    module = Small()
    module.token = nn.Parameter(torch.zeros(3))
    return module


@pytest.mark.parametrize(
    ("module", "settings", "words"),
    [
        ("os:system", {"arguments": {"command": "exit"}}, "is not a torch.nn.Module"),
        (dict, {}, "is not a torch.nn.Module"),
        ("net.py", {}, 'Write "file.py:Net"'),
        ("absent.py:Net", {}, "absent.py could not be imported"),
        (nn.Linear, {}, "Linear could not be built.*in_features.*table `arguments`"),
        (nn.Linear(1250, 2), {}, r"input of \(3, 1, 50\).*length_s"),
        (nn.Conv1d(1, 4, 3), {}, r"returns the shape \(3, 4, 48\)"),
        (nn.Flatten(), {"output": 0}, "Remove the setting `output`"),
        (returning(lambda out: (out, out)), {}, "returns a tuple.*setting `output`"),
        (returning(lambda out: (out, out)), {"output": 2}, "returns no part 2"),
        (returning(torch.relu), {}, "ends in a Relu.*min-max"),
        (returning(in_mmhg), {}, r'about 1\d\d and \d\d before.*target_scale = "none"'),
        (returning(lambda out: 200 * out.sigmoid(), outputs=1), {"target_scale": "min-max"}, "gives mmHg"),
        (returning(torch.sigmoid), {"classify": True}, "ends in a Sigmoid.*logit"),
        (returning(nn.functional.dropout, outputs=40), {}, "is random"),
        (returning(lambda out: out - out.mean(dim=0)), {}, "depends on the rest of its batch"),
        (Small(), {"arguments": {"dropout": 0}}, "Pass its class"),
        (Encoder(), {"frozen": True}, "would be random"),
        (with_token(), {}, "Small.token is frozen or has no reset_parameters"),
        (Small().requires_grad_(False), {}, "set keep_weights"),
        (Small().requires_grad_(False), {"keep_weights": True}, "no weights to train"),
    ],
)
def test_a_module_that_does_not_fit_is_refused(module, settings, words):
    with pytest.raises(InputError, match=words):
        fit(module, **settings)


def test_an_instance_brings_no_weights_into_a_fold_and_is_left_as_it_was():
    trained = Small()
    state = {
        name.removeprefix("copies.0."): torch.tensor(v) for name, v in fit(Small, epochs=40).state_.items()
    }
    trained.load_state_dict(state)
    test = waves(seed=1)
    np.testing.assert_array_equal(test.predict(fit(trained)), test.predict(fit(Small())))
    assert test.mae(fit(trained, keep_weights=True, learning_rate=1e-4)) < 5 < test.mae(fit(trained))
    assert all(torch.equal(value, state[name]) for name, value in trained.state_dict().items())


@pytest.fixture(scope="module")
def pretrained():
    state = fit(Small, waves(seed=2), epochs=40).state_
    return {name.removeprefix("copies.0."): torch.tensor(value) for name, value in state.items()}


def in_a_checkpoint(state, path):
    torch.save({"epoch": 3, "net": {f"module.{name}": value for name, value in state.items()}}, path)


@pytest.mark.parametrize("save", [save_file, torch.save, in_a_checkpoint])
@pytest.mark.parametrize("frozen", [True, False])
def test_an_encoder_starts_from_its_weights(pretrained, tmp_path, save, frozen):
    save(pretrained, tmp_path / "weights")
    settings = {"weights_skip": ["head"], "frozen": frozen, "epochs": 2, "learning_rate": 0.001}
    model = fit(Encoder, weights=tmp_path / "weights", **settings)
    moved = {
        name: np.abs(model.state_[f"copies.0.{name}"] - pretrained[name].numpy()).max()
        for name in ("body.0.weight", "body.1.running_mean")
    }
    if frozen:
        assert max(moved.values()) == 0 and waves(seed=1).mae(model) < 2
    else:
        assert 0 < moved["body.0.weight"] < 0.01


def test_a_frozen_encoder_takes_features_and_serves_classes():
    data = waves(joint=False, classify=True)
    data.y = np.arange(96) % 2
    data.X = data.X.assign(sex=data.y)
    chances = data.predict(fit(Encoder, data, frozen=True, classify=True))
    assert np.abs(chances - data.y).max() < 0.05 and 0 <= chances.min() <= chances.max() <= 1


class MakesAFolder:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def test_weights_that_do_not_fit_are_refused(pretrained, tmp_path):
    path = tmp_path / "weights.pt"

    def refused(content, words, module=Small, **settings):
        torch.save(content, path)
        with pytest.raises(InputError, match=words):
            fit(module, weights=path, **settings)

    refused({"net": MakesAFolder(tmp_path / "ran")}, "can run code")
    assert not (tmp_path / "ran").exists()
    refused(Small(), "state_dict")
    refused([1, 2], "holds no weights")
    refused(pretrained, "has 'head.bias', 'head.weight', which the network lacks", Encoder)
    refused(Encoder().state_dict(), "lacks 'head.bias', 'head.weight'")
    refused(Small(n_outputs=5).state_dict(), r"head.weight has the shape \(5, 8\)")
    refused({"student": pretrained, "teacher": pretrained}, "'student.', 'teacher.'. Name one")
    assert waves(seed=1).mae(fit(Small, weights=path, weights_prefix="teacher", learning_rate=1e-4)) < 5
    save_file(pretrained, path)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="is damaged"):
        fit(Small, weights=path)
