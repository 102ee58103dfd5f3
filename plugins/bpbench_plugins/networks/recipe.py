"""The settings that say how a network is trained."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch.nn import functional
from torch.optim import lr_scheduler

from bpbench import Windows

_DEFAULT_EPOCHS, _DEFAULT_MAX_STEPS = 40, 1200
_LOSSES = {"l1": functional.l1_loss, "mse": functional.mse_loss, "huber": functional.huber_loss}


@dataclass(kw_only=True, eq=False, repr=False)
class Recipe:
    """How a network is trained. docs/networks.md describes each setting."""

    epochs: PositiveInt | None = None
    max_steps: PositiveInt | None = None
    batch_size: Annotated[int, Field(ge=2)] = 32
    loss: Literal["l1", "mse", "huber"] = "l1"
    optimiser: Literal["adamw", "adam", "rmsprop", "sgd"] = "adamw"
    learning_rate: PositiveFloat = 0.003
    weight_decay: NonNegativeFloat | None = None
    schedule: Literal["one-cycle", "cosine", "constant"] = "one-cycle"
    crop: Annotated[float, Field(gt=0, le=1)] = 1.0
    max_crop_s: PositiveFloat | None = None
    patience: NonNegativeInt = 0
    target_scale: Literal["z-score", "min-max", "none"] = "z-score"
    seed: int = 0
    classify: bool = False

    def input_length(self, windows: Windows) -> int:
        """The number of points that the network sees at once, given its training windows."""
        length = windows.shape[2]
        if self.crop < 1:
            length = round(self.crop * float(np.median(windows.lengths)))
        if self.max_crop_s is not None:
            length = min(length, round(self.max_crop_s * windows.rate_hz))
        return max(length, 1)

    def batches(self, n_samples: int) -> int:
        """The number of batches in an epoch. None has a single sample, which a batch norm would refuse."""
        return min(-(-n_samples // self.batch_size), n_samples // 2)

    def steps(self, n_samples: int) -> int:
        """The number of batches in the whole training."""
        batches = self.batches(n_samples)
        if self.epochs is None:
            return self.max_steps or min(_DEFAULT_EPOCHS * batches, _DEFAULT_MAX_STEPS)
        return min(self.epochs * batches, self.max_steps or self.epochs * batches)

    def mean_loss(self, outputs: torch.Tensor, targets: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
        error = functional.binary_cross_entropy_with_logits if self.classify else _LOSSES[self.loss]
        return (weights * error(outputs, targets, reduction="none")).mean()

    def make_optimiser(self, parameters: Iterable[torch.Tensor]) -> torch.optim.Optimizer:
        options = {"lr": self.learning_rate}
        if self.weight_decay is not None:
            options["weight_decay"] = self.weight_decay
        if self.optimiser == "rmsprop":
            return torch.optim.RMSprop(parameters, alpha=0.9, **options)
        if self.optimiser == "sgd":
            return torch.optim.SGD(parameters, momentum=0.9, **options)
        adam = torch.optim.AdamW if self.optimiser == "adamw" else torch.optim.Adam
        return adam(parameters, fused=True, **options)

    def make_schedule(self, optimiser: torch.optim.Optimizer, steps: int) -> lr_scheduler.LRScheduler:
        if self.schedule == "one-cycle":
            return lr_scheduler.OneCycleLR(optimiser, self.learning_rate, total_steps=steps)
        if self.schedule == "cosine":
            return lr_scheduler.CosineAnnealingLR(optimiser, steps)
        return lr_scheduler.ConstantLR(optimiser, factor=1.0)
