"""The layers of the built-in networks. Each maps (batch, channel, time) to (batch, output)."""

from itertools import pairwise

import torch
from torch import nn

from bpbench import Unsuitable

_XRESNET_BLOCKS = {18: (2, 2, 2, 2), 34: (3, 4, 6, 3), 50: (3, 4, 6, 3), 101: (3, 4, 23, 3)}
_SPECTROGRAM_S = 64 / 125


def _conv(inputs: int, outputs: int, kernel: int, stride: int = 1) -> nn.Conv1d:
    """A padded convolution with no bias, since a batch norm follows. The kernel must be odd."""
    return nn.Conv1d(inputs, outputs, kernel, stride, kernel // 2, bias=False)


def _conv_norm(inputs: int, outputs: int, kernel: int, stride: int = 1) -> list[nn.Module]:
    return [_conv(inputs, outputs, kernel, stride), nn.BatchNorm1d(outputs)]


def _conv_norm_relu(inputs: int, outputs: int, kernel: int, stride: int = 1) -> list[nn.Module]:
    return [*_conv_norm(inputs, outputs, kernel, stride), nn.ReLU(inplace=True)]


class Residual(nn.Module):
    """The ReLU of the sum of two paths. An empty shortcut passes its input on."""

    def __init__(self, path: list[nn.Module], shortcut: list[nn.Module]) -> None:
        super().__init__()
        self.path, self.shortcut = nn.Sequential(*path), nn.Sequential(*shortcut)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return (self.path(x) + self.shortcut(x)).relu_()


class MeanOverTime(nn.Module):
    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return x.mean(dim=2)


class MaxAndMeanHead(nn.Sequential):
    """The head of XResNet1d and Inception1D, on each channel's maximum and mean over time."""

    def __init__(self, width: int, n_outputs: int) -> None:
        super().__init__(nn.BatchNorm1d(2 * width), nn.Dropout(0.5), nn.Linear(2 * width, n_outputs))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return super().forward(torch.cat([x.max(dim=2).values, x.mean(dim=2)], dim=1))


class ResNet1d(nn.Sequential):
    """A strided stem and four residual blocks, of which the last two are twice as wide."""

    def __init__(self, n_channels: int, n_outputs: int, width: int) -> None:
        layers = _conv_norm_relu(n_channels, width, 9, stride=2)
        widths = (width, width, width, 2 * width, 2 * width)
        for (inputs, outputs), stride in zip(pairwise(widths), (2, 1, 2, 2), strict=True):
            path = [*_conv_norm_relu(inputs, outputs, 5, stride), *_conv_norm(outputs, outputs, 5)]
            layers.append(Residual(path, _conv_norm(inputs, outputs, 1, stride) if stride > 1 else []))
        super().__init__(*layers, MeanOverTime(), nn.Dropout(0.2), nn.Linear(widths[-1], n_outputs))


class SEBlock(nn.Module):
    """A pre-activation block with squeeze-and-excitation, whose shortcut has no weights."""

    def __init__(self, inputs: int, outputs: int, kernel: int, stride: int) -> None:
        super().__init__()
        self.path = nn.Sequential()
        for width, step in ((inputs, stride), (outputs, 1)):
            conv = nn.Conv1d(width, outputs, kernel, step, kernel // 2, groups=2)
            self.path.extend([nn.BatchNorm1d(width), nn.ReLU(), nn.Dropout(0.5), conv])
        squeezed = max(4, outputs // 16)
        self.gate = nn.Sequential(
            MeanOverTime(),
            nn.Linear(outputs, squeezed, bias=False),
            nn.ReLU(),
            nn.Linear(squeezed, outputs, bias=False),
            nn.Sigmoid(),
        )
        new_channels = nn.ZeroPad2d((0, 0, (outputs - inputs) // 2, (outputs - inputs) // 2))
        self.shortcut = nn.Sequential(nn.MaxPool1d(stride, ceil_mode=True), new_channels)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        change = self.path(x)
        return change * self.gate(change)[:, :, None] + self.shortcut(x)


class SEResNet1d(nn.Sequential):
    """The ResNet of González et al. 2023. Each pair of blocks doubles the width and quarters the length."""

    def __init__(self, n_channels: int, n_outputs: int, stem_kernel: int, kernel: int, blocks: int) -> None:
        widths = [32, *(32 * 2 ** (block // 2) for block in range(blocks))]
        super().__init__(
            nn.Conv1d(n_channels, 32, stem_kernel, padding=stem_kernel // 2),
            nn.BatchNorm1d(32),
            nn.ReLU(),
            nn.MaxPool1d(4, ceil_mode=True),
            *(SEBlock(*pair, kernel, 4 if block % 2 else 1) for block, pair in enumerate(pairwise(widths))),
            nn.BatchNorm1d(widths[-1]),
            nn.ReLU(),
            MeanOverTime(),
            nn.Linear(widths[-1], n_outputs),
        )


class XResNet1d(nn.Sequential):
    """Four stages of one width. From depth 50, blocks are bottlenecks that expand to four times that width."""

    def __init__(self, n_channels: int, n_outputs: int, depth: int, width: int) -> None:
        layers = [
            *_conv_norm_relu(n_channels, 32, 5, stride=2),
            *_conv_norm_relu(32, 32, 5),
            *_conv_norm_relu(32, width, 5),
            nn.MaxPool1d(3, stride=2, padding=1),
        ]
        inputs, outputs = width, 4 * width if depth >= 50 else width
        for stage, blocks in enumerate(_XRESNET_BLOCKS[depth]):
            for block in range(blocks):
                layers.append(_xresnet_block(inputs, width, outputs, 2 if stage > 0 and block == 0 else 1))
                inputs = outputs
        super().__init__(*layers, MaxAndMeanHead(outputs, n_outputs))
        for layer in self.modules():
            if isinstance(layer, nn.Conv1d):
                nn.init.kaiming_normal_(layer.weight)


def _xresnet_block(inputs: int, width: int, outputs: int, stride: int) -> Residual:
    if outputs == width:
        path = [*_conv_norm_relu(inputs, width, 5, stride), *_conv_norm(width, outputs, 5)]
    else:
        path = [
            *_conv_norm_relu(inputs, width, 1),
            *_conv_norm_relu(width, width, 5, stride),
            *_conv_norm(width, outputs, 1),
        ]
    nn.init.zeros_(path[-1].weight)  # so that each block starts as its shortcut
    shortcut = [nn.AvgPool1d(2, ceil_mode=True)] if stride > 1 else []
    if inputs != outputs:
        shortcut += _conv_norm(inputs, outputs, 1)
    return Residual(path, shortcut)


class InceptionBlock(nn.Module):
    """Convolutions of three lengths and a max-pool, side by side, each `width` wide."""

    def __init__(self, inputs: int, width: int, kernel: int) -> None:
        super().__init__()
        self.bottleneck = _conv(inputs, width, 1)
        self.convs = nn.ModuleList(_conv(width, width, kernel // part // 2 * 2 + 1) for part in (1, 2, 4))
        self.pooled = nn.Sequential(nn.MaxPool1d(3, stride=1, padding=1), _conv(inputs, width, 1))
        self.norm = nn.BatchNorm1d(4 * width)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        narrow = self.bottleneck(x)
        return self.norm(torch.cat([*(conv(narrow) for conv in self.convs), self.pooled(x)], dim=1)).relu_()


class Inception1d(nn.Sequential):
    """Inception blocks at full length, with a shortcut around every three."""

    def __init__(self, n_channels: int, n_outputs: int, blocks: int, width: int, kernel: int) -> None:
        layers, inputs, outputs = [], n_channels, 4 * width
        for _ in range(blocks // 3):
            path = [InceptionBlock(each, width, kernel) for each in (inputs, outputs, outputs)]
            layers.append(Residual(path, _conv_norm(inputs, outputs, 1)))
            inputs = outputs
        super().__init__(*layers, MaxAndMeanHead(outputs, n_outputs))


class LeNet1d(nn.Sequential):
    """Three unpadded convolutions and two dense layers, for inputs of one length."""

    def __init__(self, n_channels: int, n_outputs: int, length: int) -> None:
        layers, remaining = [], length
        for (inputs, outputs), pool in zip(pairwise((n_channels, 32, 64, 128)), (2, 2, 1), strict=True):
            layers += [nn.Conv1d(inputs, outputs, 5, stride=2), nn.BatchNorm1d(outputs), nn.ReLU()]
            if pool > 1:
                layers.append(nn.MaxPool1d(pool))
            remaining = ((remaining - 5) // 2 + 1) // pool
        if remaining < 1:
            raise Unsuitable(f"lenet1d needs inputs of at least 95 points, and these have {length}")
        dense = [nn.Linear(128 * remaining, 128), nn.ReLU(), nn.Linear(128, n_outputs)]
        super().__init__(*layers, nn.Flatten(), *dense)


class Spectrogram(nn.Module):
    """The flattened spectrogram in decibels, z-scored within each input, with frames that do not overlap."""

    def __init__(self, length: int, frame: int) -> None:
        super().__init__()
        self.frame, self.padding = frame, -length % frame
        self.size = (length + self.padding) // frame * (frame // 2 + 1)
        self.register_buffer("taper", torch.hann_window(frame), persistent=False)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        frames = nn.functional.pad(x, (0, self.padding)).unflatten(2, (-1, self.frame))
        decibels = 20 * torch.fft.rfft(frames * self.taper).abs().clamp(min=1e-5).log10().flatten(1)
        return nn.functional.layer_norm(decibels, decibels.shape[1:])


class SpectroResNet1d(nn.Module):
    """The network of Slapničar et al. 2019.

    The signal and its two derivatives each have a ResNet and a spectrogram. A GRU reads the three ResNets.
    """

    def __init__(
        self, n_channels: int, n_outputs: int, length: int, rate_hz: float, width: int, blocks: int
    ) -> None:
        super().__init__()
        widths = [n_channels, *(2 * width if block else width for block in range(blocks))]
        self.rate_hz = rate_hz
        self.spectrogram = Spectrogram(length, round(_SPECTROGRAM_S * rate_hz))
        self.temporal = nn.ModuleList(
            nn.Sequential(nn.BatchNorm1d(n_channels), *(_spectro_block(*pair) for pair in pairwise(widths)))
            for _ in range(3)
        )
        # After the ReLU, the batch norm would divide a rarely active unit by a variance near 0.
        self.spectral = nn.ModuleList(
            nn.Sequential(nn.Linear(n_channels * self.spectrogram.size, 32), nn.BatchNorm1d(32), nn.ReLU())
            for _ in range(3)
        )
        self.gru_norm = nn.BatchNorm1d(3 * widths[-1])
        self.gru = nn.GRU(3 * widths[-1], 65, batch_first=True)
        self.head = nn.Sequential(nn.BatchNorm1d(65 + 3 * 32))
        for inputs in (65 + 3 * 32, 32):
            self.head.extend([nn.Linear(inputs, 32), nn.ReLU(), nn.Dropout(0.25)])
        self.head.append(nn.Linear(32, n_outputs))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        signals = [x]
        for _ in range(2):
            signals.append(nn.functional.pad(signals[-1].diff() * self.rate_hz, (0, 1)))
        temporal = torch.cat([path(each) for path, each in zip(self.temporal, signals, strict=True)], dim=1)
        last_state = self.gru(self.gru_norm(temporal).transpose(1, 2))[1][0]
        spectral = [path(self.spectrogram(each)) for path, each in zip(self.spectral, signals, strict=True)]
        return self.head(torch.cat([last_state, *spectral], dim=1))


def _spectro_block(inputs: int, outputs: int) -> nn.Sequential:
    path = [
        nn.ZeroPad1d((3, 4)),
        nn.Conv1d(inputs, outputs, 8, bias=False),
        nn.BatchNorm1d(outputs),
        nn.ReLU(),
        *_conv_norm_relu(outputs, outputs, 5),
        *_conv_norm(outputs, outputs, 5),
    ]
    return nn.Sequential(Residual(path, _conv_norm(inputs, outputs, 1)), nn.AvgPool1d(2, stride=1))
