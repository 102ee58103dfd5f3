"""Fit whatever a module returns to the outputs that a task needs."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import nn

from bpbench import InputError
from bpbench_plugins.networks.modules import takes_features, users_code

_BOUNDED = ("Relu", "Sigmoid", "Tanh", "Softplus", "Softmax", "LogSoftmax")
# Scaled pressures lie within a few units of 0, and pressures in mmHg far beyond this.
_FAR = 10.0


class Model(nn.Module):
    """A module, with what it lacks to give `n_outputs` numbers for an input of (channel, time) `shape`.

    A module with one output is made twice for SBP and DBP. One with any other wrong number of outputs is an
    encoder, and gets a linear head. Features that the module does not take add a linear term.
    """

    def __init__(
        self,
        make: Callable[[], nn.Module],
        shape: tuple[int, int],
        n_features: int,
        n_outputs: int,
        output: int | str | None,
        is_encoder: bool,
    ) -> None:
        super().__init__()
        first = make().float()
        self.name, self.output, self.passes_features = type(first).__name__, output, takes_features(first)
        waves = torch.linspace(0, 1, 3 * shape[0] * shape[1]).square().mul(200).sin().view(3, *shape)
        example = self.example = waves, torch.zeros(3, n_features)
        self.copies = nn.ModuleList([first])
        result = self._try(*example)
        if result.shape[1] == 1 and not is_encoder:
            self.copies.extend(make().float() for _ in range(1, n_outputs))
        width = self._try(*example).shape[1]
        self.head = nn.Linear(width, n_outputs) if is_encoder or width != n_outputs else None
        linear_term = n_features > 0 and not self.passes_features
        self.slopes = nn.Parameter(torch.zeros(n_features, n_outputs)) if linear_term else None
        self.bounded_by = _last_activation(result) if self.head is None else None

    def encode(self, x: torch.Tensor, features: torch.Tensor) -> torch.Tensor:
        """What the module itself gives, as (batch, number)."""
        keywords = {"features": features} if self.passes_features else {}
        return _joined([self._table(module(x, **keywords), len(x)) for module in self.copies])

    def forward(self, x: torch.Tensor, features: torch.Tensor) -> torch.Tensor:
        outputs = self.encode(x, features)
        if self.head is not None:
            outputs = self.head(outputs)
        return outputs if self.slopes is None else outputs + features @ self.slopes

    def with_embedding(self, x: torch.Tensor, features: torch.Tensor) -> torch.Tensor:
        """The outputs, followed by the inputs of the last linear layer."""
        seen: list[torch.Tensor] = []
        layers = [each for each in self.modules() if isinstance(each, nn.Linear)]
        hooks = [each.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0])) for each in layers]
        outputs = self(x, features)
        for hook in hooks:
            hook.remove()
        return torch.cat([outputs, (seen[-1] if seen else outputs).reshape(len(x), -1)], dim=1)

    def check_rows_independent(self) -> None:
        """Refuse a model on the CPU whose estimate is random, or depends on the other samples in its batch."""
        waves, features = self.example
        other_waves = waves * torch.tensor([-3.0, 1.0, 0.2])[:, None, None]
        first, second = self._try(waves, features)[1], self._try(other_waves, features)[1]
        if not torch.allclose(first, second, rtol=1e-4, atol=1e-5, equal_nan=True):
            raise InputError(
                f"{self.name}'s output for a sample is random, or depends on the rest of its batch. Look for "
                "functional dropout without training=self.training, a recurrent or attention layer without "
                "batch_first=True, or statistics that are taken across the batch."
            )

    def fixed_offsets(self) -> list[float]:
        """The outputs of a model on the CPU, if one stays at a level far from 0 whatever the input; else none.

        Outputs that are only large, as a deep network's may be at first, change with the input or the mode.
        """
        if self.head is not None:
            return []
        waves, features = self.example
        waves = waves * torch.tensor([1.0, 0.01, -1.0])[:, None, None]
        outputs = self._try(waves, features).detach()
        level = outputs.mean(dim=0)
        far = (level.abs() > _FAR) & ((outputs - level).abs().amax(dim=0) < level.abs() / 4)
        if far.any():
            far &= (self._as_in_training(waves, features).mean(dim=0) - level).abs() < level.abs() / 2
        return level.tolist() if far.any() else []

    def _as_in_training(self, x: torch.Tensor, features: torch.Tensor) -> torch.Tensor:
        """The outputs with the batch's own statistics. The running ones and the generator stay as they were."""
        saved = [each.clone() for each in self.buffers()]
        with torch.no_grad(), torch.random.fork_rng(devices=[]):
            outputs = self.train().encode(x, features)
            for each, before in zip(self.buffers(), saved, strict=False):
                each.copy_(before)
        self.eval()
        return outputs

    def _try(self, x: torch.Tensor, features: torch.Tensor) -> torch.Tensor:
        remedy = (
            "If it needs another length or other channels, set rate_hz, length_s and channels under [windows]. "
            "Its `forward` takes the waveform, and may name a second argument `features`."
        )
        with users_code(f"{self.name} failed on a (batch, channel, time) input of {tuple(x.shape)}", remedy):
            return self.eval().encode(x, features)

    def _table(self, result: Any, batch: int) -> torch.Tensor:
        if self.output is not None:
            if isinstance(result, torch.Tensor):
                raise InputError(f"{self.name} returns one tensor. Remove the setting `output`.")
            with users_code(f"{self.name} returns no part {self.output!r}", "Correct the setting `output`."):
                result = result[self.output]
        if isinstance(result, tuple | list) and len(result) == 2 and all(_one_each(x, batch) for x in result):
            return _joined([each.reshape(batch, 1) for each in result])
        if not isinstance(result, torch.Tensor):
            keys = f" with the keys {list(result)}" if isinstance(result, Mapping) else ""
            raise InputError(
                f"{self.name} returns a {type(result).__name__}{keys}. Return one tensor, or choose a part by "
                "its position or key with the setting `output`."
            )
        if result.shape[:1] != (batch,) or sum(size > 1 for size in result.shape[1:]) > 1:
            raise InputError(
                f"{self.name} returns the shape {tuple(result.shape)} for a batch of {batch}. "
                "Return (batch, outputs) or an embedding of (batch, size), for example by a mean over time."
            )
        return result.reshape(batch, -1)


def _joined(tables: list[torch.Tensor]) -> torch.Tensor:
    return tables[0] if len(tables) == 1 else torch.cat(tables, dim=1)


def _one_each(value: Any, batch: int) -> bool:
    return isinstance(value, torch.Tensor) and value.numel() == batch


def _last_activation(result: torch.Tensor) -> str | None:
    """The name of the activation that made `result`, if it has a bounded range."""
    step = result.grad_fn
    while step is not None:
        name = step.name().partition("Backward")[0]
        if name not in ("View", "Squeeze", "Unsqueeze", "Cat"):
            return name if name in _BOUNDED else None
        step = step.next_functions[0][0]
    return None
