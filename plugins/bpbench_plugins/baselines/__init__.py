"""The estimators that use no signal, and the step that weighs a calibration."""

from bpbench import Estimator

ESTIMATORS = [
    Estimator(
        "subject-median",
        f"{__name__}.constants:Median",
        "The training median, with equal weight for each subject; never calibrated",
    ),
    Estimator(
        "no-signal",
        f"{__name__}.no_signal:NoSignal",
        "What demographics, the clock, the phase and the dataset tell",
        inputs=("phase",),
    ),
    Estimator(
        "trust-calibration",
        f"{__name__}.trust:TrustCalibration",
        "Step: learn what share of a calibration's offset to apply",
        joint=True,
    ),
]
