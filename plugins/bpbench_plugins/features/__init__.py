"""The built-in extractors. This module only declares them; each is imported when it is used."""

from functools import partial

from bpbench import Extractor

# The longest window, and the beats that its first one is judged against.
_trailing = partial(Extractor, context_s=90.0)
# Half the longest window, half the minute that frames are summarised over, and time for filters to settle.
_centred = partial(Extractor, context_s=190.0, looks_ahead=True)

EXTRACTORS = [
    Extractor(
        "demographics",
        f"{__name__}.demographics:extract",
        "Age, sex and body mass index",
        inputs=("demographics",),
        context_s=0.0,
    ),
    Extractor("waveform", f"{__name__}.waveform:extract", "The filtered, resampled and z-scored PPG"),
    Extractor(
        "tsfresh",
        f"{__name__}.tsfresh:extract",
        "tsfresh's features of the PPG and its two derivatives",
        requires=("tsfresh",),
        extra="tsfresh",
    ),
    _trailing(
        "morphology",
        f"{__name__}.morphology:extract",
        "Amplitudes, times, widths, areas and slopes of the pulse and its two derivatives",
    ),
    _trailing(
        "stiffness-index",
        f"{__name__}.morphology:stiffness_index",
        "Height over the time from the systolic to the diastolic peak",
        inputs=("ppg", "demographics"),
    ),
    Extractor(
        "gamma-gaussian",
        f"{__name__}.gamma_gaussian:extract",
        "15 features of a beat decomposed into a Gamma and a Gaussian kernel",
        context_s=15.0,
    ),
    _centred("activity", f"{__name__}.frames:activity", "Body movement", inputs=("acceleration",)),
    _centred("heart-rate", f"{__name__}.heart_rate:rate", "Mean heart rate"),
    _centred("sample-entropy", f"{__name__}.heart_rate:entropy", "Multiscale entropy of beat intervals"),
    _centred("derivative-morphology", f"{__name__}.contour:derivatives", "Elgendi's indices of the pulse"),
    _centred("four-gaussians", f"{__name__}.four_gaussians:extract", "Each beat as four Gaussians"),
    _centred("monte-moreno", f"{__name__}.frames:monte_moreno", "Energy, entropy and spectrum of frames"),
    # By default its window is the sample alone, so it does not look ahead.
    _centred(
        "pulse-points",
        f"{__name__}.contour:points",
        "17 heights and times of fiducial points",
        looks_ahead=False,
    ),
    Extractor("skewness", f"{__name__}.contour:skewness", "The skewness quality index"),
]
