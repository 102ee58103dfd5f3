"""SHAP values of one fold's model on that fold's test samples (Lundberg and Lee 2017, arXiv:1705.07874).

The players are the feature columns. A column that is left out takes training samples' values in every row
that the model sees, neighbours included, while times and phases stay as they are. So whatever steps wrap the
estimator, a sample's values add up to the estimate that was scored.
"""

import time
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bpbench.data.split import Split
from bpbench.execution.cache import Cached
from bpbench.methods.fitted import FittedMethod
from bpbench.methods.folds import FoldData, fit_split, predict_split

# What an estimate depends on, from least to most.
SCOPES = ("sample", "recording", "fold")
# Single-precision models round differently in batches of different size.
TOLERANCE = 1e-3
BATCH_ROWS = 4096
FEWEST_DRAWS, MOST_DRAWS = 8, 32


@dataclass(frozen=True, eq=False)
class Order:
    """Explain the first `n` of `rows`, which are test rows of `split`; fewer if that would exceed `budget_s`."""

    target: str
    split: Split
    rows: np.ndarray
    n: int
    budget_s: float


@dataclass(frozen=True, eq=False)
class _Fold:
    """A fold's fitted method, and the `column` of its estimates that is explained."""

    data: FoldData
    split: Split
    method: FittedMethod
    column: int

    @property
    def y(self) -> np.ndarray:
        return self.data.labels.y[:, self.column]

    def predict(self, rows: np.ndarray, X: np.ndarray, recording: np.ndarray) -> np.ndarray:
        """Estimates for features `X`, at the times and phases, and with the windows, of `rows`."""
        inputs = replace(self.data.inputs.take(rows), X=X, recording=recording)
        return self.method.predict(inputs)[:, self.column]

    def background(self) -> np.ndarray:
        """Training rows that are spread evenly over the reference. Many features leave time for fewer."""
        inputs = self.data.inputs
        rows = self.split.train(len(inputs))
        rows = rows[inputs.usable[rows]]
        n = min(len(rows), int(np.clip(1000 // len(inputs.columns), FEWEST_DRAWS, MOST_DRAWS)))
        ordered = rows[np.argsort(self.y[rows], kind="stable")]
        return np.random.default_rng(0).permutation(ordered[(2 * np.arange(n) + 1) * len(rows) // (2 * n)])


def explain_split(data: FoldData, order: Order) -> Cached:
    """Refit a split and explain some of its test rows.

    `refit` has an estimate for each test row. `rows`, `estimate`, `base` and `shap` are for those explained.
    """
    split, inputs = order.split, data.inputs
    fitted = _Fold(data, split, fit_split(data, split), data.labels.targets.index(order.target))
    raw, final = (each[:, fitted.column] for each in predict_split(data, split, fitted.method))
    seen = np.union1d(split.test, split.calibration)
    seen = seen[inputs.usable[seen]]
    rows = order.rows[np.isfinite(final[order.rows])]
    if not len(rows):
        return Cached({}, {"refit": final[split.test]})

    scope = _scope(fitted, seen, raw)
    block = np.arange(len(raw)) if scope == "sample" else inputs.recording
    if scope == "fold":
        block = np.zeros(len(raw), int)
    others = fitted.background()
    # The rows, over all draws, that there is time for.
    allowance = order.budget_s / (_cost_s(fitted, seen) * (2 * len(inputs.columns) + 1))
    blocks = pd.unique(block[rows[: order.n]])
    sizes = np.cumsum(np.bincount(block[seen])[blocks])
    blocks = blocks[: max(1, np.count_nonzero(sizes * len(others) <= allowance))]
    rows = np.sort(rows[np.isin(block[rows], blocks)][: order.n])
    needed = seen[np.isin(block[seen], blocks)]
    n_draws = len(others) if scope == "sample" else int(np.clip(allowance / len(needed), 1, len(others)))

    draws = [_draw(fitted, needed, rows, others, draw, scope != "fold") for draw in range(n_draws)]
    base, values = (np.mean(each, axis=0) for each in zip(*draws, strict=True))
    arrays = {"rows": rows, "estimate": final[rows], "base": base + (final - raw)[rows], "shap": values}
    return Cached({"scope": scope, "n_draws": n_draws}, {"refit": final[split.test], **arrays})


def _scope(fitted: _Fold, seen: np.ndarray, estimates: np.ndarray) -> str:
    """Find by trial how much of the test set an estimate needs."""

    def same(found: np.ndarray, rows: np.ndarray) -> bool:
        return np.allclose(found, estimates[rows], rtol=0, atol=TOLERANCE, equal_nan=True)

    X, recording = fitted.data.inputs.X, fitted.data.inputs.recording
    # Beside a recording with other values, a model that pools recordings gives itself away.
    first = seen[recording[seen] == recording[seen[0]]]
    strangers = np.resize(fitted.background(), len(first))
    beside = fitted.predict(np.tile(first, 2), X[np.r_[first, strangers]], np.repeat([0, 1], len(first)))
    if not same(beside[: len(first)], first):
        return "fold"
    trial = seen[:: 1 + len(seen) // BATCH_ROWS]
    return "sample" if same(fitted.predict(trial, X[trial], np.arange(len(trial))), trial) else "recording"


def _cost_s(fitted: _Fold, seen: np.ndarray) -> float:
    """Processor time for one row of a batch."""
    rows = np.resize(seen, BATCH_ROWS // 4)
    recording = _apart(fitted.data.inputs.recording[seen], -(-len(rows) // len(seen)))[: len(rows)]
    began = time.process_time()
    fitted.predict(rows, fitted.data.inputs.X[rows], recording)
    return max(time.process_time() - began, 1e-4) / len(rows)


def _apart(recording: np.ndarray, copies: int) -> np.ndarray:
    """Keys for copies of some rows, in which no two copies share a recording."""
    return (recording + (recording.max() + 1) * np.arange(copies)[:, None]).ravel()


def _draw(
    fitted: _Fold, needed: np.ndarray, rows: np.ndarray, others: np.ndarray, draw: int, batched: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Base and SHAP values of `rows` from one order of the features, taken forwards and backwards.

    Over `len(others)` draws, each row meets each background row once.
    """
    import shap

    inputs = fitted.data.inputs
    own, absent = inputs.X[needed], inputs.X[others[(needed + draw) % len(others)]]
    wanted = np.searchsorted(needed, rows)
    mean = fitted.y[fitted.split.train(len(inputs))].mean()

    def estimates(masks: np.ndarray) -> np.ndarray:
        X = np.where(masks[:, None, :] > 0, own, absent).reshape(-1, own.shape[1])
        found = fitted.predict(np.tile(needed, len(masks)), X, _apart(inputs.recording[needed], len(masks)))
        found = found.reshape(len(masks), -1)[:, wanted]
        return np.where(np.isnan(found), mean, found)  # as in the ranked score

    n_features = own.shape[1]
    state = np.random.get_state()  # noqa: NPY002 (shap seeds the global generator)
    try:
        seed = fitted.method.seed + draw
        explainer = shap.PermutationExplainer(estimates, lambda mask, x: (mask * x)[None], seed=seed)
        # Calling the explainer itself starts a progress bar, whose lock a worker would leak.
        found = explainer.explain_row(
            np.ones(n_features),
            main_effects=False,
            error_bounds=False,
            outputs=None,
            max_evals=2 * n_features + 1,
            batch_size=max(1, BATCH_ROWS // len(needed)) if batched else 1,
            silent=True,
        )
    finally:
        np.random.set_state(state)  # noqa: NPY002
    return np.reshape(found["expected_values"], len(rows)), np.reshape(
        found["values"], (n_features, len(rows))
    ).T
