"""The one training loop, with early stopping and checkpoints, and the ridge for a frozen encoder."""

import copy
import hashlib
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sklearn.linear_model import Ridge

from bpbench import Context, InputError
from bpbench_plugins.networks.examples import Examples
from bpbench_plugins.networks.model import Model
from bpbench_plugins.networks.randomness import reseed
from bpbench_plugins.networks.recipe import Recipe

_CHECKPOINT_EVERY_S = 5.0
_PENALTIES = np.logspace(-2, 6, 17)


@dataclass(frozen=True, eq=False)
class Labelled:
    """Examples with their scaled targets, as (sample, output), and their weights, as (sample, 1)."""

    examples: Examples
    targets: np.ndarray
    weights: np.ndarray

    def take(self, rows: np.ndarray) -> "Labelled":
        return Labelled(self.examples.take(rows), self.targets[rows], self.weights[rows])


class Training:
    """One fit of a model by gradient descent. With `held_out` data, the best epoch on it is kept."""

    def __init__(self, model: Model, recipe: Recipe, data: Labelled, held_out: Labelled | None) -> None:
        self.model, self.recipe, self.data, self.held_out = model, recipe, data, held_out
        self.batches, self.steps = recipe.batches(len(data.targets)), recipe.steps(len(data.targets))
        self.epochs = -(-self.steps // self.batches)
        trainable = [each for each in model.parameters() if each.requires_grad]
        if not trainable:
            raise InputError(f"{model.name} has no weights to train. To fit a head on it, set frozen = true.")
        self.optimiser = recipe.make_optimiser(trainable)
        self.schedule = recipe.make_schedule(self.optimiser, self.steps)
        self.losses: list[float] = []
        self.best: dict[str, torch.Tensor] = {}

    def run(self, context: Context, settings: str) -> list[float]:
        """Train, and return each epoch's loss: on the held-out data if there is any, else in training.

        A checkpoint is used only by a fit with the same `settings`, starting weights and data.
        """
        checkpoint = context.checkpoints / f"{self._key(settings)}.pt" if context.checkpoints else None
        if checkpoint:
            self._resume(checkpoint)
        saved_at = time.monotonic()
        while len(self.losses) < self.epochs and not self._out_of_patience():
            loss = self._epoch(len(self.losses))
            self.losses.append(loss if self.held_out is None else self._loss_on(self.held_out))
            if not np.isfinite(self.losses[-1]):
                raise InputError(
                    f"the loss of {self.model.name} is {self.losses[-1]} after epoch {len(self.losses)}. "
                    "Lower `learning_rate`, or look for a division by zero in the network."
                )
            if self.held_out is not None and self._epochs_since_best() == 0:
                self.best = copy.deepcopy(self.model.state_dict())
            if checkpoint and time.monotonic() - saved_at >= _CHECKPOINT_EVERY_S:
                self._save(checkpoint)
                saved_at = time.monotonic()
            context.progress(len(self.losses), self.epochs)
        if self.best:
            self.model.load_state_dict(self.best)
        return self.losses

    def _epoch(self, epoch: int) -> float:
        # Seeding each epoch lets a resumed fit draw the numbers that an uninterrupted one would.
        generator = reseed(self.recipe.seed, 1 + epoch)
        examples = self.data.examples
        targets, weights = examples.tensor(self.data.targets), examples.tensor(self.data.weights)
        batches = np.array_split(generator.permutation(len(examples)), self.batches)
        batches = batches[: self.steps - epoch * self.batches]
        total = torch.zeros((), device=examples.device)
        self.model.train()
        for rows in batches:
            outputs = self.model(*examples.batch(rows, generator.random(len(rows))))
            loss = self.recipe.mean_loss(outputs, targets[rows], weights[rows])
            self.optimiser.zero_grad()
            loss.backward()
            self.optimiser.step()
            self.schedule.step()
            total += loss.detach()
        return float(total) / len(batches)

    def _loss_on(self, data: Labelled) -> float:
        outputs = data.examples.apply(self.model.eval())
        return float(self.recipe.mean_loss(*map(data.examples.tensor, (outputs, data.targets, data.weights))))

    def _epochs_since_best(self) -> int:
        return len(self.losses) - 1 - int(np.argmin(self.losses))

    def _out_of_patience(self) -> bool:
        return bool(self.best) and self._epochs_since_best() >= self.recipe.patience

    def _key(self, settings: str) -> str:
        digest = hashlib.sha256(settings.encode())
        for values in self.model.state_dict().values():
            digest.update(values.cpu().numpy().tobytes())
        for data in filter(None, (self.data, self.held_out)):
            digest.update(data.examples.digest().encode() + data.targets.tobytes() + data.weights.tobytes())
        return digest.hexdigest()

    def _parts(self) -> dict[str, Any]:
        return {"model": self.model, "optimiser": self.optimiser, "schedule": self.schedule}

    def _save(self, path: Path) -> None:
        state = {name: part.state_dict() for name, part in self._parts().items()}
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".part")
        torch.save(state | {"losses": self.losses, "best": self.best}, unfinished)
        unfinished.replace(path)

    def _resume(self, path: Path) -> None:
        try:
            state = torch.load(path, "cpu", weights_only=True)
        except Exception:  # there is none, or it is damaged: training from the start gives the same model
            return
        for name, part in self._parts().items():
            part.load_state_dict(state[name])
        self.losses, self.best = state["losses"], state["best"]


def fit_head(model: Model, data: Labelled, context: Context) -> None:
    """Fit only the head, by a ridge on the embeddings and features whose penalty is chosen on inner folds."""
    embeddings = data.examples.apply(model.eval().encode)
    x = np.hstack([embeddings] if model.slopes is None else [embeddings, data.examples.features])
    rows, weights = context.training, data.weights[:, 0]
    mean, sd = x[rows].mean(axis=0), x[rows].std(axis=0)
    sd[sd <= 1e-5 * np.abs(mean)] = np.inf  # a column that varies by rounding alone is left out
    x = (x - mean) / sd

    def fitted(penalty: float, rows: np.ndarray) -> Ridge:
        return Ridge(penalty).fit(x[rows], data.targets[rows], sample_weight=weights[rows])

    def squared_error(penalty: float, train: np.ndarray, held: np.ndarray) -> float:
        errors = fitted(penalty, train).predict(x[held]).reshape(len(held), -1) - data.targets[held]
        return float((data.weights[held] * errors**2).sum())

    folds = context.folds(5)
    ridge = fitted(min(_PENALTIES, key=lambda each: sum(squared_error(each, *fold) for fold in folds)), rows)
    slopes = np.atleast_2d(ridge.coef_) / sd
    width = embeddings.shape[1]
    head: Any = model.head
    with torch.no_grad():
        head.weight.copy_(torch.tensor(slopes[:, :width]))
        head.bias.copy_(torch.tensor(ridge.intercept_ - slopes @ mean))
        if model.slopes is not None:
            model.slopes.copy_(torch.tensor(slopes[:, width:].T))
