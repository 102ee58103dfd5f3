"""A short synthetic signal that is saved with a model's estimates for it, to tell later whether they have changed."""

import numpy as np

from bpbench.data.recording import Demographics
from bpbench.data.signals import Signal
from bpbench.errors import InputError
from bpbench.methods.trained.card import InputCard, TrainedMethod
from bpbench.methods.trained.estimating import estimate
from bpbench.plugin import NOT_CHANNELS

# Another processor rounds differently, which can move a sample across a split of a tree.
TOLERANCE_MMHG = 0.5
N_SAMPLES = 3
SHORTEST_S = 12.0

_PERSON = Demographics(age=50, sex="F", height_cm=170, weight_kg=70)


def make_probe(wanted: InputCard) -> np.ndarray:
    """Pulses whose rate and shape drift, at the first training rate."""
    duration_s = max(N_SAMPLES * wanted.length_s, 0 if wanted.separate else SHORTEST_S)
    time_s = np.arange(round(duration_s * wanted.rates_hz[0]) + 1) / wanted.rates_hz[0]
    drift = time_s / duration_s
    phase = (time_s * (1.1 + 0.15 * drift) + 0.02 * np.sin(1.6 * time_s)) % 1
    systole = (phase / 0.18) ** 2 * np.exp(2 - phase / 0.09)
    reflection = (0.2 + 0.2 * drift) * np.exp(-(((phase - 0.5) / 0.1) ** 2))
    return systole + reflection + 0.05 * np.sin(1.6 * time_s)


def probe_estimates(model: TrainedMethod, probe: np.ndarray) -> np.ndarray:
    """The model's estimates for the probe, which also stands in for its other channels."""
    wanted, fs = model.card.input, model.card.input.rates_hz[0]
    channels = {
        name: Signal.of(
            np.outer(probe, [0.01, 0.02, 0.03]) + np.eye(3)[2] if name == "acceleration" else probe, fs
        )
        for name in wanted.inputs
        if name not in NOT_CHANNELS
    }
    table = estimate(model, Signal.of(probe, fs), channels, _PERSON, screen=False)
    return table[list(model.card.targets)].to_numpy(float)


def check_probe(model: TrainedMethod, probe: np.ndarray, expected: np.ndarray) -> None:
    found = probe_estimates(model, probe)
    if found.shape != expected.shape or (np.isnan(found) != np.isnan(expected)).any():
        change = "it abstains on other parts of its test signal"
    elif not np.allclose(found, expected, rtol=1e-4, atol=TOLERANCE_MMHG, equal_nan=True):
        change = f"its estimates for its test signal differ by up to {np.nanmax(np.abs(found - expected)):.1f} mmHg"
    else:
        return
    raise InputError(
        f"it does not predict what it did when it was fitted: {change}. Fit it again, or use the code and the "
        "versions that it was fitted with."
    )
