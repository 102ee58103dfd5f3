"""The warnings that travel with a result's figures."""

from dataclasses import dataclass

from bpbench.evaluate import TARGETS


@dataclass(frozen=True)
class Label:
    """`brief` fits beside the name in a terminal. A `grave` label means that the figures are not comparable."""

    meaning: str
    brief: str = ""
    grave: bool = True
    of_method: bool = False


_LABELS = {
    "leaky": Label(
        "The same people or signals are in training and test data, so these figures overstate accuracy on new people.",
        "a subject or a signal is on both sides; not a fair result",
    ),
    "calibrated": Label(
        "Each test subject gave reference readings first. Do not compare with calibration-free results.",
        "the mean is the calibration carried forward",
    ),
    "simulated": Label(
        "The data is simulated. These figures say nothing about accuracy on real people.",
        "says nothing of accuracy on people",
    ),
    "shuffled": Label("Each subject was given another's readings, so no method can have skill."),
    "external": Label(
        "The predictions were made elsewhere, so bpbench could not see how the method was trained.",
        "predicted outside bpbench",
        of_method=True,
    ),
    "contaminated": Label(
        "The method was pre-trained on data that may hold these people, so it is not ranked with the others.",
        "pre-trained on data that may hold these people; not ranked",
        of_method=True,
    ),
    "looks ahead": Label(
        "The method uses signal from after the sample, which no wearable can do live.",
        "uses signal from after the sample",
        grave=False,
        of_method=True,
    ),
}
_IDENTITY = Label(
    "The source does not state who each recording is from, so one person may be on both sides.", grave=False
)


def label(name: str) -> Label:
    """The label of this name. Any other is about the subjects' identity, such as "inferred identity"."""
    return _LABELS.get(name, _IDENTITY)


def baseline_name(target: str, calibrated: bool) -> str:
    """What the baseline beside every prediction is, on such a task."""
    if calibrated:
        return "calibration carried forward"
    return "majority class" if TARGETS[target].classify else "training mean"


def meaning(name: str) -> str:
    """What a label warns of."""
    return label(name).meaning
