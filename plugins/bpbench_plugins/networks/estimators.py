"""Networks as estimators: a user's module, and the built-in architectures."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
import torch
from pydantic import AfterValidator, Field, PositiveInt
from scipy.special import expit
from sklearn.base import BaseEstimator
from torch import nn

from bpbench import Context, InputError, Unsuitable, Windows
from bpbench_plugins.networks import architectures
from bpbench_plugins.networks.examples import Examples, has_signal
from bpbench_plugins.networks.model import Model
from bpbench_plugins.networks.modules import (
    FACTS,
    constructor,
    copy_of,
    find_module,
    takes_features,
    users_code,
)
from bpbench_plugins.networks.randomness import isolated
from bpbench_plugins.networks.recipe import Recipe
from bpbench_plugins.networks.training import Labelled, Training, fit_head
from bpbench_plugins.networks.weights import load_weights

_CLIP_SD = 5.0


@dataclass(kw_only=True, eq=False, repr=False)
class WaveformNetwork(Recipe, BaseEstimator):
    """A network on `Context.windows`. A subclass names its `architecture`, and its fields are that one's arguments.

    A fitted one holds only numbers and arrays, and builds its module again to predict.
    """

    architecture: ClassVar[type[nn.Module]]

    weights: str | Path | None = None
    weights_prefix: str | None = None
    weights_skip: tuple[str, ...] = ()
    frozen: bool = False
    output: int | str | None = None
    threads: PositiveInt = 1

    def fit(
        self, X: pd.DataFrame, y: np.ndarray, context: Context, sample_weight: np.ndarray | None = None
    ) -> Self:
        rows = has_signal(_windows(context))
        X, context = X.loc[rows], context.take(rows)
        y = np.column_stack([np.asarray(y, dtype=float)[rows]])
        train, held = context.training, None
        if self.patience and not self.frozen:
            train, held = min(context.folds(5), key=lambda fold: abs(len(fold[1]) - len(y) / 5))
        if len(train) < 2:
            raise Unsuitable("a network needs at least two training samples with a waveform")
        self._measure(X.iloc[train], y[train], _windows(context).take(train))
        weights = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight, dtype=float)[rows]
        data = Labelled(
            self._examples(X, context),
            (y - self.centre_) / self.scale_,
            weights[:, None] / weights[train].mean(),
        )
        with isolated(self.seed, self.threads):
            model = self._start(context.device)
            self.losses_: list[float] = []
            if self.frozen:
                fit_head(model, data, context)
            else:
                training = Training(model, self, data.take(train), None if held is None else data.take(held))
                self.losses_ = training.run(context, repr(self.get_params()))
            model.cpu().check_rows_independent()  # again, since layers that start at zero can hide a fault
        self.state_ = {name: value.numpy() for name, value in model.state_dict().items()}
        return self

    def predict(self, X: pd.DataFrame, context: Context) -> np.ndarray:
        """Estimates, or for a class target the probability of the higher class."""
        estimates = self._estimates(self._apply(Model.forward, X, context))
        return estimates if context.joint else estimates[:, 0]

    def embed(self, X: pd.DataFrame, context: Context) -> tuple[np.ndarray, np.ndarray]:
        """The estimates as (sample, output), and the inputs of the last linear layer as (sample, size)."""
        outputs, embeddings = np.hsplit(self._apply(Model.with_embedding, X, context), [len(self.centre_)])
        return self._estimates(outputs), embeddings

    def _maker(self, facts: dict[str, Any]) -> Callable[[], nn.Module]:
        """A function that gives a new module for these facts about the data."""
        own = {each.name for each in fields(self)} - {each.name for each in fields(WaveformNetwork)}
        return constructor(self.architecture, facts, {name: getattr(self, name) for name in own})

    def _measure(self, X: pd.DataFrame, y: np.ndarray, windows: Windows) -> None:
        """Learn the shape of an input, and the scales of the targets and features."""
        self.channels_, self.rate_hz_ = list(windows.channels), float(windows.rate_hz)
        self.length_, self.n_samples_ = self.input_length(windows), len(y)
        if self.classify or self.target_scale == "none":
            self.centre_, spread = np.zeros(y.shape[1]), np.ones(y.shape[1])
        elif self.target_scale == "min-max":
            self.centre_, spread = y.min(axis=0), np.ptp(y, axis=0)
        else:
            self.centre_, spread = y.mean(axis=0), y.std(axis=0)
        self.scale_ = np.where(spread > 0, spread, 1.0)
        values = np.ma.masked_invalid(X.to_numpy(float))
        self.feature_mean_, self.feature_sd_ = values.mean(axis=0).filled(0), values.std(axis=0).filled(0)

    def _examples(self, X: pd.DataFrame, context: Context) -> Examples:
        """A feature that is missing, or did not vary in training, counts as its training mean."""
        centred = X.to_numpy(float) - self.feature_mean_
        known = np.isfinite(centred) & (self.feature_sd_ > 1e-9 * np.abs(self.feature_mean_))
        features = np.divide(centred, self.feature_sd_, out=np.zeros(X.shape), where=known)
        return Examples(_windows(context), features.clip(-_CLIP_SD, _CLIP_SD), self.length_, context.device)

    def _build(self) -> Model:
        n_channels, n_features, n_outputs = len(self.channels_), len(self.feature_mean_), len(self.centre_)
        facts = {
            "n_channels": n_channels,
            "n_outputs": n_outputs,
            "n_features": n_features,
            "length": self.length_,
            "rate_hz": self.rate_hz_,
        }
        shape = (n_channels, self.length_)
        return Model(self._maker(facts), shape, n_features, n_outputs, self.output, self.frozen)

    def _start(self, device: str) -> Model:
        """The model before training."""
        model = self._build()
        if model.bounded_by and self.classify:
            raise InputError(f"{model.name} ends in a {model.bounded_by}. For classes, return the raw logit.")
        if model.bounded_by and self.target_scale == "z-score":
            raise InputError(
                f"{model.name} ends in a {model.bounded_by}, so it cannot give z-scored pressures. "
                'Remove that activation, or set target_scale = "min-max".'
            )
        if self.weights is not None:
            for module in model.copies:
                load_weights(module, Path(self.weights), self.weights_prefix, self.weights_skip)
        model.check_rows_independent()
        if not self.classify and self.target_scale != "none" and (offsets := model.fixed_offsets()):
            raise InputError(
                f"{model.name} gives about {' and '.join(f'{each:.0f}' for each in offsets)} before training, but "
                f'with target_scale = "{self.target_scale}" its targets are near 0. If it gives mmHg, set '
                'target_scale = "none". Otherwise remove the offset from its output.'
            )
        return _on(device, model)

    def _apply(self, method: Callable[..., torch.Tensor], X: pd.DataFrame, context: Context) -> np.ndarray:
        """A method of the fitted model on each window, with NaN for one that holds no signal."""
        examples = self._examples(X, context)
        given = list(examples.windows.channels), examples.windows.rate_hz
        if given != (self.channels_, self.rate_hz_):
            raise ValueError(f"the network was fitted on {self.channels_} at {self.rate_hz_} Hz, not {given}")
        with isolated(self.seed, self.threads):
            model = self._build()
            model.load_state_dict({name: torch.tensor(value) for name, value in self.state_.items()})
            model = _on(context.device, model).eval()
            return examples.apply(partial(method, model))

    def _estimates(self, outputs: np.ndarray) -> np.ndarray:
        estimates = self.centre_ + self.scale_ * outputs
        if not self.classify:
            return estimates
        # A frozen encoder's ridge is fitted to labels of 0 and 1, and a trained network gives logits.
        return estimates.clip(0, 1) if self.frozen else expit(estimates)


@dataclass(kw_only=True, eq=False, repr=False)
class Network(WaveformNetwork):
    """A user's module: a class, an instance, "file.py:Net" or "package.module:Net"."""

    module: Any
    arguments: dict[str, Any] = field(default_factory=dict)
    keep_weights: bool = False

    def __post_init__(self) -> None:
        self._maker(dict.fromkeys(FACTS))  # so that a mistake is reported before a run's first fit

    def _maker(self, facts: dict[str, Any]) -> Callable[[], nn.Module]:
        with isolated(self.seed, self.threads):  # an import may seed the generators, but only the first time
            module = find_module(self.module)
        if not isinstance(module, nn.Module):
            if not takes_features(module):  # then its `n_features` means something else
                facts = {name: value for name, value in facts.items() if name != "n_features"}
            return constructor(module, facts, self.arguments)
        if self.arguments:
            raise InputError("`arguments` are for a class, and `module` is an instance. Pass its class.")
        if self.frozen and not self.keep_weights and self.weights is None:
            raise InputError(
                "An instance gets new weights in every fold, so this frozen one would be random. "
                "If it is pretrained, set keep_weights and pretrained_on."
            )
        return partial(copy_of, module, self.keep_weights)


def _odd(kernel: int) -> int:
    if kernel % 2 == 0:
        raise ValueError("the length of a kernel must be odd")
    return kernel


Kernel = Annotated[PositiveInt, AfterValidator(_odd)]


@dataclass(kw_only=True, eq=False, repr=False)
class ResNet(WaveformNetwork):
    """`width` is the number of channels in the first two blocks."""

    architecture = architectures.ResNet1d
    width: PositiveInt = 32


@dataclass(kw_only=True, eq=False, repr=False)
class SEResNet(WaveformNetwork):
    """The defaults are the size that González et al. chose for PPG-BP."""

    architecture = architectures.SEResNet1d
    stem_kernel: Kernel = 9
    kernel: Kernel = 5
    blocks: PositiveInt = 4


@dataclass(kw_only=True, eq=False, repr=False)
class XResNet(WaveformNetwork):
    """The published `width` is 64."""

    architecture = architectures.XResNet1d
    depth: Literal[18, 34, 50, 101] = 18
    width: PositiveInt = 32


@dataclass(kw_only=True, eq=False, repr=False)
class Inception(WaveformNetwork):
    """`width` is that of each of a block's four branches, and `kernel` the longest of its three."""

    architecture = architectures.Inception1d
    blocks: Annotated[int, Field(gt=0, multiple_of=3)] = 3
    width: PositiveInt = 8
    kernel: Kernel = 19


@dataclass(kw_only=True, eq=False, repr=False)
class LeNet(WaveformNetwork):
    """Its size follows from the length of its input."""

    architecture = architectures.LeNet1d


@dataclass(kw_only=True, eq=False, repr=False)
class SpectroResNet(WaveformNetwork):
    """`width` is the number of channels in each ResNet's first block. Later blocks have twice as many."""

    architecture = architectures.SpectroResNet1d
    width: PositiveInt = 12
    blocks: PositiveInt = 1


def _windows(context: Context) -> Windows:
    if context.windows is None:
        raise InputError("a network reads `Context.windows`. Register its estimator with `windows={}`.")
    return context.windows


def _on(device: str, model: Model) -> Model:
    with users_code(f"torch cannot use the device {device!r}", "Leave out --device to use the CPU."):
        return model.to(device)
