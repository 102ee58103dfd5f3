"""Which built-in plugins keep their names when a user's plugin or method file has the same one.

The first release refused these names to users, and the baselines must be the same everywhere. Every other built-in
came later, when a user may already have had its name. It gives way, so that the user's program keeps its result.
"""

BUILT_IN_ORIGINS = ("bpbench_datasets", "bpbench_plugins", "bpbench_protocols")

_FIRST_RELEASE = {
    "datasets": "simulated ppg-bp queensland mimic wfdb psg ambulatory exercise",
    "extractors": "demographics waveform tsfresh morphology stiffness-index gamma-gaussian activity heart-rate "
    "sample-entropy derivative-morphology four-gaussians monte-moreno pulse-points skewness",
    "estimators": "mean ridge svr decision-tree random-forest adaboost gbdt xgboost catboost lightgbm minirocket "
    "rocket-and-trees dense lstm bilstm dip-regression significant tune favour-low running-median condition "
    "amplify rrelieff quality-gate by-phase",
    "methods": "bpbench-reference bpbench-reference-demographics demographics demographics-forest "
    "fleischhauer2022 fleischhauer2022-catboost fleischhauer2022-lightgbm hayashi2023 hayashi2023-paper hu2023 "
    "hu2023-sets hu2023-paper hu2023-tree hu2023-adaboost hu2023-gbdt hu2023-forest hu2023-xgboost "
    "hu2023-lightgbm mean minirocket minirocket-demographics radha2019 radha2019-linear radha2019-forest "
    "radha2019-dense radha2019-paper radha2019-demographic-dip radha2019-heart-rate-dip yilmaz2023 "
    "yilmaz2023-windows yilmaz2023-paper",
    "protocols": "strict-subject holdout-subject leave-one-subject-out calibrated cross-dataset fixed-split "
    "segment-level beat-level",
}
_OF_LATER_BASELINES = {
    "methods": ("median", "no-signal"),
    "estimators": ("subject-median", "no-signal", "trust-calibration"),
}


def came_later(kind: str, name: str, origin: str | None) -> bool:
    """Whether this is a built-in that the first release did not have. `origin` registered it."""
    return origin in BUILT_IN_ORIGINS and name not in _FIRST_RELEASE[kind].split()


def gives_way(kind: str, name: str, origin: str | None) -> bool:
    """Whether a user's plugin or method file of this name takes the place of the one that `origin` registered."""
    return came_later(kind, name, origin) and name not in _OF_LATER_BASELINES.get(kind, ())
