"""An extractor declares `looks_ahead` exactly if its features change when the signal stops soon after."""

import numpy as np
import pandas as pd
import pytest

from bpbench import Demographics, Signals
from bpbench.plugin import resolve
from bpbench_plugins.features import EXTRACTORS

FS = 50
SETTLING_S = 2


def wandering(rng, n):
    """A value for each of `n` points that drifts between 0 and 1 over tens of seconds."""
    return np.interp(np.arange(n) / (20 * FS), np.arange(40), rng.uniform(size=40))


def recording(seed):
    """Six minutes of PPG and acceleration, whose rate, shape, size and movement all drift."""
    rng, n = np.random.default_rng(seed), 360 * FS
    phase = np.cumsum(1 + 0.5 * wandering(rng, n)) / FS % 1
    ppg = np.exp(-(((phase - 0.25) / (0.08 + 0.04 * wandering(rng, n))) ** 2))
    ppg += (0.2 + 0.4 * wandering(rng, n)) * np.exp(-(((phase - 0.55) / 0.15) ** 2))
    ppg = 20 + ppg * (1 + wandering(rng, n)) + rng.normal(0, 0.002, n)
    return ppg, [0, 0, 1] + 0.2 * rng.normal(size=(n, 3)) * wandering(rng, n)[:, None]


@pytest.mark.parametrize(
    "extractor", [each for each in EXTRACTORS if not each.file_settings], ids=lambda e: e.name
)
def test_looks_ahead_is_declared_exactly_where_later_signal_matters(extractor):
    def features(seed, seen_s):
        ppg, acceleration = (values[: seen_s * FS] for values in recording(seed))
        person = Demographics(20 + seed, "M", 170, 70)
        signals = Signals(ppg, FS, demographics=person, acceleration=acceleration, acceleration_fs=FS)
        return resolve(extractor.function)(signals, np.array([[170, 180]]) * FS)

    live, afterwards = (
        pd.concat([features(seed, seen_s) for seed in range(6)], ignore_index=True)
        for seen_s in (180 + SETTLING_S, 360)
    )
    # The typical feature's change, as a share of its spread between recordings.
    change = ((live - afterwards).abs().mean() / afterwards.std()).median()
    assert (change > 0.1) if extractor.looks_ahead else (change < 0.01)
