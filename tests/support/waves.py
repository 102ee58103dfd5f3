"""Made-up windows for the tests of networks. The second harmonic of each wave follows its SBP."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bpbench import Context, Windows


@dataclass
class Waves:
    X: pd.DataFrame
    y: np.ndarray
    context: Context

    def take(self, rows):
        return Waves(self.X.iloc[rows], self.y[rows], self.context.take(rows))

    def fit(self, model, **keywords):
        return self.context.fit(model, self.X, self.y, **keywords)

    def predict(self, model):
        return self.context.predict(model, self.X)

    def mae(self, model):
        return np.abs(self.predict(model) - self.y).mean()


def waves(n=96, seed=0, length=50, per_subject=4, joint=True, **fields):
    """Waves at 25 Hz. The training mean has an MAE of about 11 mmHg on them."""
    rng = np.random.default_rng(seed)
    level, subject = rng.uniform(0, 1, n), np.arange(n) // per_subject
    angle = 2 * np.pi * (np.arange(length) / 25 + rng.uniform(0, 1, (n, 1)))
    values = np.sin(angle) + level[:, None] * np.sin(2 * angle)
    y = np.column_stack([90 + 60 * level, 60 + 30 * level]) if joint else 90 + 60 * level
    context = Context(
        recording=subject,
        time_s=np.arange(n) % per_subject * 100.0,
        phase=np.full(n, ""),
        windows=Windows.of(values[:, None], rate_hz=25),
        joint=joint,
        groups=subject,
        subject=subject,
        **fields,
    )
    return Waves(pd.DataFrame(index=range(n)), y, context)
