"""Models that were trained elsewhere. This module only declares them; each is imported when it is used."""

from bpbench import Estimator, Extractor

EXTRACTORS = [
    Extractor(
        "onnx",
        f"{__name__}.extractor:extract",
        "The outputs of a frozen encoder, or a finished regressor, in an ONNX file",
        requires=("onnxruntime",),
        extra="onnx",
        file_settings=("path",),
    ),
]

ESTIMATORS = [
    Estimator(
        "passthrough",
        f"{__name__}.passthrough:Passthrough",
        "Takes a finished regressor's outputs as the estimates, and learns nothing",
    ),
]
