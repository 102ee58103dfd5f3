"""The estimators that use no signal, and the step that weighs a calibration."""

from bpbench import Estimator

ESTIMATORS: list[Estimator] = []
