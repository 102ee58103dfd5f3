"""Dense and recurrent networks on features, which read the samples of each recording as a sequence."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from typing import Self

import numpy as np
import pandas as pd
import torch
from sklearn.base import BaseEstimator
from torch import nn

from bpbench import Context, InputError
from bpbench_plugins.estimators.learner import Columns, finite

_PADDING = -1
_CLIP_SD = 5.0
_ROWS_AT_ONCE = 8192


def sequences(context: Context, rows: np.ndarray, length: int) -> np.ndarray:
    """`rows` as (sequences, steps) positions in time order, each line from one recording and padded with -1.

    A recording with more than `length` rows is cut into near-equal parts.
    """
    rows = rows[np.lexsort((context.time_s[rows], context.recording[rows]))]
    recordings = np.split(rows, np.flatnonzero(np.diff(context.recording[rows])) + 1)
    parts = [part for whole in recordings for part in np.array_split(whole, ceil(len(whole) / length))]
    table = np.full((len(parts), max(map(len, parts))), _PADDING)
    for line, part in zip(table, parts, strict=True):
        line[: len(part)] = part
    return table


class Stack(nn.Module):
    """An optional layer of perceptrons, an optional BiLSTM, any number of LSTMs, and a linear output."""

    def __init__(self, inputs: int, outputs: int, dense: int, bilstm: int, lstm: list[int], seed: int):
        super().__init__()
        # Layers on the meta device draw nothing from PyTorch's global generator.
        self.dense = nn.Linear(inputs, dense, device="meta") if dense else None
        width = dense or inputs
        self.both_ways = nn.ModuleList(
            nn.LSTM(width, bilstm, batch_first=True, device="meta") for _ in range(2 if bilstm else 0)
        )
        widths = [2 * bilstm or width, *lstm]
        self.one_way = nn.ModuleList(
            nn.LSTM(a, b, batch_first=True, device="meta") for a, b in pairwise(widths)
        )
        self.output = nn.Linear(widths[-1], outputs, device="meta")
        generator = torch.Generator().manual_seed(seed)
        for layer in self.modules():
            for name, empty in list(layer.named_parameters(recurse=False)):
                values = torch.zeros(empty.shape)
                if values.ndim > 1:
                    nn.init.xavier_uniform_(values, generator=generator)
                setattr(layer, name, nn.Parameter(values))

    def forward(self, x: torch.Tensor, real: torch.Tensor) -> torch.Tensor:
        """(sequences, steps, inputs) to (sequences, steps, outputs). `real` is false on the padding."""
        if self.dense:
            x = torch.relu(self.dense(x))
        if self.both_ways:
            # Reversing the real steps alone keeps the padding last, and is faster than packing.
            step = torch.arange(x.shape[1])
            mirror = torch.arange(len(x))[:, None], torch.where(real, real.sum(1)[:, None] - 1 - step, step)
            x = torch.cat([self.both_ways[0](x)[0], self.both_ways[1](x[mirror])[0][mirror]], dim=2)
        for layer in self.one_way:
            x = layer(x)[0]
        return self.output(x)


@dataclass(kw_only=True, eq=False, repr=False)
class Network(BaseEstimator):
    """A network trained by Adam on the weighted squared error, or on the cross-entropy of a class target.

    A fifth of the training subjects is held out, or the protocol's validation part. Training stops after
    `patience` epochs without a better loss there, or at `epochs` or `max_updates`, and keeps the best
    epoch. `losses_` holds that loss for each epoch. A sequence has at most `length` samples, and a batch
    about `batch_samples`. With `joint`, systolic, diastolic and mean pressure are learnt together.
    """

    length: int = 128
    batch_samples: int = 512
    learning_rate: float = 0.005
    epochs: int = 200
    patience: int = 20
    max_updates: int | None = None
    joint: bool = False
    seed: int = 0
    classify: bool = False

    def layers(self) -> tuple[int, int, list[int]]:
        """The number of perceptrons, of BiLSTM cells each way, and of cells in each LSTM. 0 means none."""
        raise NotImplementedError

    def fit(
        self, X: pd.DataFrame, y: np.ndarray, context: Context, sample_weight: np.ndarray | None = None
    ) -> Self:
        self._check()
        # Subjects differ in size, and a fold of a few samples, or of nearly all, would stop training badly.
        train, held = min(context.folds(5), key=lambda fold: abs(len(fold[1]) - len(X) / 5))
        targets = self._targets(np.asarray(y, dtype=float), context)
        self.columns_ = Columns.of(finite(X)[train])
        self.mean_, self.sd_ = float(targets[train, 0].mean()), float(targets[train, 0].std())
        self.state_: dict[str, np.ndarray] = {}  # arrays, since a saved model holds no tensor
        self.losses_: list[float] = []
        if not len(self.columns_.kept) or not self.sd_:
            return self
        if not self.classify:
            # One scale for all outputs keeps the loss proportional to the error in mmHg.
            targets = (targets - targets[train].mean(axis=0)) / self.sd_
        weights = np.ones(len(X)) if sample_weight is None else sample_weight / sample_weight[train].mean()
        with _one_thread():
            stack = self._train(
                self._inputs(X),
                torch.tensor(targets, dtype=torch.float32),
                torch.tensor(weights, dtype=torch.float32),
                sequences(context, train, self.length),
                sequences(context, held, self.length),
            )
        self.state_ = {name: values.numpy() for name, values in stack.state_dict().items()}
        return self

    def stack(self) -> Stack:
        """The fitted network."""
        stack = Stack(len(self.columns_.kept), len(self.state_["output.bias"]), *self.layers(), seed=0)
        stack.load_state_dict({name: torch.tensor(values) for name, values in self.state_.items()})
        return stack

    def predict(self, X: pd.DataFrame, context: Context) -> np.ndarray:
        """Estimates, or for a class target the probability of the higher class."""
        estimates = np.full(len(X), self.mean_)
        if self.state_ and len(X):
            with _one_thread():
                table = sequences(context, np.arange(len(X)), self.length)
                rows, outputs = _evaluate(self.stack(), self._inputs(X), table)
                first = outputs[:, 0].double()
                estimates[rows] = (
                    first.sigmoid() if self.classify else self.mean_ + self.sd_ * first
                ).numpy()
        return estimates

    def _check(self) -> None:
        for name, value in self.get_params().items():
            if name in ("seed", "classify", "joint") or value is None:
                continue
            if np.any(np.asarray(value) <= 0):
                raise InputError(f"the network's `{name}` is {value}. It must be above 0.")

    def _targets(self, y: np.ndarray, context: Context) -> np.ndarray:
        if not self.joint or self.classify or context.references is None:
            return y[:, None]
        pressures = context.references[["sbp", "dbp", "map"]].to_numpy(dtype=float).T
        return np.column_stack([y, *(p for p in pressures if np.isfinite(p).all() and not np.allclose(p, y))])

    def _inputs(self, X: pd.DataFrame) -> torch.Tensor:
        values = np.clip(self.columns_.standardised(finite(X)), -_CLIP_SD, _CLIP_SD)
        return torch.tensor(values, dtype=torch.float32)

    def _train(
        self, x: torch.Tensor, y: torch.Tensor, weights: torch.Tensor, train: np.ndarray, held: np.ndarray
    ) -> Stack:
        error = nn.functional.binary_cross_entropy_with_logits if self.classify else nn.functional.mse_loss

        def loss(rows: np.ndarray, outputs: torch.Tensor) -> torch.Tensor:
            return (weights[rows, None] * error(outputs, y[rows], reduction="none")).mean()

        seed = self.seed % 2**63
        stack, random = Stack(x.shape[1], y.shape[1], *self.layers(), seed), np.random.default_rng(seed)
        optimiser = torch.optim.Adam(stack.parameters(), lr=self.learning_rate, fused=True)
        batches = min(len(train), ceil((train != _PADDING).sum() / self.batch_samples))
        epochs = (
            self.epochs if self.max_updates is None else min(self.epochs, ceil(self.max_updates / batches))
        )
        best, best_loss, best_epoch = copy.deepcopy(stack.state_dict()), np.inf, 0
        for epoch in range(epochs):
            for batch in np.array_split(random.permutation(train), batches):
                optimiser.zero_grad()
                loss(*_forward(stack, x, batch)).backward()
                nn.utils.clip_grad_norm_(stack.parameters(), 1.0, foreach=True)
                optimiser.step()
            self.losses_.append(float(loss(*_evaluate(stack, x, held))))
            if self.losses_[-1] < best_loss:
                best, best_loss, best_epoch = copy.deepcopy(stack.state_dict()), self.losses_[-1], epoch
            elif epoch - best_epoch >= self.patience:
                break
        stack.load_state_dict(best)
        return stack


@dataclass(kw_only=True, eq=False, repr=False)
class Dense(Network):
    """One hidden layer of perceptrons. Each sample is estimated on its own."""

    perceptrons: int = 8

    def layers(self) -> tuple[int, int, list[int]]:
        return self.perceptrons, 0, []


@dataclass(kw_only=True, eq=False, repr=False)
class LSTM(Network):
    """A layer of perceptrons, then an LSTM."""

    perceptrons: int = 8
    cells: int = 32

    def layers(self) -> tuple[int, int, list[int]]:
        return self.perceptrons, 0, [self.cells]


@dataclass(kw_only=True, eq=False, repr=False)
class BiLSTM(Network):
    """A BiLSTM with `cells` each way, then an LSTM for each size in `stacked`."""

    cells: int = 16
    stacked: list[int] | tuple[int, ...] = (32, 32, 32)

    def layers(self) -> tuple[int, int, list[int]]:
        return 0, self.cells, list(self.stacked)


def _forward(stack: Stack, x: torch.Tensor, table: np.ndarray) -> tuple[np.ndarray, torch.Tensor]:
    """The rows that a table of sequences names, and the outputs for them."""
    table = table[:, (table != _PADDING).any(axis=0)]
    real = table != _PADDING
    mask = torch.from_numpy(real)
    return table[real], stack(x[torch.from_numpy(table)], mask)[mask]


def _evaluate(stack: Stack, x: torch.Tensor, table: np.ndarray) -> tuple[np.ndarray, torch.Tensor]:
    parts = np.array_split(table, min(len(table), ceil(table.size / _ROWS_AT_ONCE)))
    with torch.no_grad():
        rows, outputs = zip(*(_forward(stack, x, part) for part in parts), strict=True)
    return np.concatenate(rows), torch.cat(outputs)


@contextmanager
def _one_thread() -> Iterator[None]:
    """Use one thread, since the order of a sum, and so the result, depends on their number."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
