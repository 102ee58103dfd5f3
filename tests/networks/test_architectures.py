"""The built-in networks have as many parameters as their authors' code gives, and take any input."""

import numpy as np
import pytest
import torch

from bpbench import Unsuitable
from bpbench.registry import installed
from bpbench_plugins.networks import architectures
from bpbench_plugins.networks.estimators import LeNet
from waves import waves


def count(module):
    return sum(each.numel() for each in module.parameters())


@pytest.mark.parametrize(
    ("method", "architecture", "length", "published"),
    [
        ("xresnet1d-paper", architectures.XResNet1d, {}, 1_804_962),
        ("inception1d-paper", architectures.Inception1d, {}, 472_258),
        ("lenet1d-paper", architectures.LeNet1d, {"length": 1250}, 658_626),
        # This one is known only by arithmetic from the published layers.
        (
            "slapnicar2019-paper",
            architectures.SpectroResNet1d,
            {"length": 625, "rate_hz": 125},
            pytest.approx(770_000, abs=5000),
        ),
    ],
)
def test_a_paper_variant_has_the_published_size(method, architecture, length, published):
    settings = installed().methods[method].estimator.settings
    size = {name: settings[name] for name in ("depth", "width", "blocks", "kernel") if name in settings}
    assert count(architecture(1, 2, **length, **size)) == published


@pytest.mark.parametrize(
    ("architecture", "size", "published"),
    [
        (architectures.ResNet1d, (32,), 100_898),
        (architectures.XResNet1d, (18, 64), 346_018),
        (architectures.XResNet1d, (50, 64), 886_690),
        (architectures.SEResNet1d, (9, 5, 4), 49_346),
        (architectures.SEResNet1d, (5, 3, 8), 486_338),
        (architectures.SEResNet1d, (13, 5, 8), 791_746),
        (architectures.SEResNet1d, (9, 3, 10), 1_934_914),
    ],
)
def test_the_other_published_sizes(architecture, size, published):
    assert count(architecture(1, 2, *size)) == published


def test_lenet_declines_an_input_that_is_too_short():
    data = waves(8, length=95)
    assert np.isfinite(data.predict(data.fit(LeNet(epochs=1)))).all()
    with pytest.raises(Unsuitable, match="at least 95 points, and these have 94"):
        waves(8, length=94).fit(LeNet(epochs=1))


def test_an_unusual_window_gets_no_wild_output_from_the_spectrogram():
    """A unit that is silent in training has no variance, and a batch norm after it would multiply it by 300."""
    torch.manual_seed(0)
    network = architectures.SpectroResNet1d(1, 2, 96, 32, width=2, blocks=1)
    time_s = torch.arange(96) / 32
    with torch.no_grad():
        for _ in range(150):
            phase = torch.pi * (1 + torch.rand(16, 1, 1) / 2) * (time_s + torch.rand(16, 1, 1))
            network(3 * phase.sin() ** 4 - 1)
        assert network.eval()(torch.randn(64, 1, 96)).abs().max() < 5
