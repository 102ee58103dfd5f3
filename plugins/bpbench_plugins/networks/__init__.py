"""Networks on the waveform, and their one training loop."""

from bpbench import Estimator

ESTIMATORS: list[Estimator] = []
