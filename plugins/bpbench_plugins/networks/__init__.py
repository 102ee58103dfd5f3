"""Networks on the waveform. This module only declares them; each is imported when it is used."""

from functools import partial

from bpbench import Estimator

_needs_torch = partial(Estimator, joint=True, validates=True, requires=("torch",), extra="deep")
_network = partial(_needs_torch, windows={}, file_settings=("weights",))
_at_50_hz = partial(_network, windows={"rate_hz": 50})

ESTIMATORS: list[Estimator] = [
    _network(
        "network",
        f"{__name__}.estimators:Network",
        "Any torch.nn.Module on the waveform",
        wraps="torch.nn.modules.module.Module",
        file_settings=("module", "weights"),
    ),
    _network("resnet1d", f"{__name__}.estimators:ResNet", "A small ResNet on the waveform"),
    _network("se-resnet1d", f"{__name__}.estimators:SEResNet", "A ResNet with squeeze-and-excitation"),
    _at_50_hz("xresnet1d", f"{__name__}.estimators:XResNet", "XResNet1d on the waveform"),
    _at_50_hz("inception1d", f"{__name__}.estimators:Inception", "Inception1D on the waveform"),
    _network("lenet1d", f"{__name__}.estimators:LeNet", "LeNet1D on the waveform"),
    _network(
        "spectro-resnet",
        f"{__name__}.estimators:SpectroResNet",
        "ResNets, a GRU and spectrograms, on the waveform and its derivatives",
        windows={"rate_hz": 32},
    ),
    _needs_torch(
        "personalise",
        f"{__name__}.personalise:Personalise",
        "Step: adapt a network's last layer to each subject's calibration",
    ),
]
