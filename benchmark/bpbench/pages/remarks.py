"""What is said around a table of one task's results, wherever it is shown."""

from collections.abc import Sequence

from bpbench.evaluate import ClassScores, PressureScores
from bpbench.evaluate.skill import MEAN, MEDIAN, NO_SIGNAL, Skill, any_skill
from bpbench.evaluate.verdicts import Outcome
from bpbench.pages.columns import Line
from bpbench.pages.labels import baseline_name, label, meaning

# With fewer degrees of freedom, a t-test has little power.
FEWEST_DF = 4
OTHER_TARGET = "The method's paper is about another target, so this result does not test its claim."
CLASSES = "NT, PHT and HT are normotension, prehypertension and hypertension, as JNC 7 defines them."


def tried(lines: Sequence[Line]) -> list[Skill]:
    """The skill of each ranked method that is no baseline."""
    return [line.skill for line in lines if line.competes and not line.is_baseline]


def findings(lines: Sequence[Line]) -> list[str]:
    """What a reader must know before trusting the order of this table, or a figure in it."""
    found = [_on_skill(tried(lines)), _on_power(lines), _on_calibration(lines), _on_classes(lines)]
    isos = [
        (line, line.scores.standards.iso81060_2) for line in lines if isinstance(line.scores, PressureScores)
    ]
    meeting = [line.method for line, iso in isos if line.is_baseline and iso.criterion1]
    if not meeting and any(iso.baseline_meets for _, iso in isos):
        meeting = [MEAN]
    if meeting:
        found.append(
            f"On this cohort, ISO criterion 1 is met with no signal at all: by {', '.join(meeting)}."
        )
    if any(iso.verdict == Outcome.INSUFFICIENT and iso.criterion1 for _, iso in isos):
        found.append("This cohort falls short of ISO 81060-2, whatever the errors.")
    return [each for each in found if each]


def legend(line: Line) -> list[str]:
    """What the columns of a full table mean. Any line of the task tells."""
    scores, baseline = line.scores, baseline_name(line.scores.target, line.calibrated)
    no_signal = "no-signal uses demographics, the clock, the phase, the dataset and any calibration"
    coverage = (
        f"Coverage is the share of samples that the method did not abstain on; the rest get the {baseline}."
    )
    if isinstance(scores, ClassScores):
        return [
            "Error is the share misclassified, averaged within subjects first. Its interval is over subjects.",
            CLASSES,
            f"To beat a constant, the balanced accuracy must be above 50% (p < 0.05); {no_signal}.",
            coverage,
        ]
    found = [
        "Errors are in mmHg, estimate minus reference. MAE is averaged within subjects first, and its interval is "
        f"over subjects. MASE is the MAE of all samples over that of the {baseline}.",
        f"To beat a constant is to beat the mean and the median (p < 0.05); {no_signal}.",
        coverage,
        "ISO criteria are those of ISO 81060-2 whose limits are met. IEEE 1708 and BHS grade the error alone.",
    ]
    if line.calibrated:
        found.append("r of change is the correlation of the changes from the calibration reading.")
    if scores.standards.iso81060_2.verdict == Outcome.INSUFFICIENT:
        found.append("This cohort is not one that ISO 81060-2 accepts.")
    return found


def named(line: Line) -> str:
    """A method's name, with all that must stay beside it when its line is copied alone."""
    marks = ["baseline"] if line.is_baseline else []
    marks += [name for name in line.labels if label(name).grave or label(name).of_method]
    if line.outside_paper_target:
        marks.append("other target")
    return f"{line.method} ({', '.join(marks)})" if marks else line.method


def method_notes(lines: Sequence[Line]) -> list[str]:
    """What the marks that `named` gives to single methods mean."""
    names = dict.fromkeys(name for line in lines for name in line.labels if label(name).of_method)
    notes = [f"{name.capitalize()}: {meaning(name)}" for name in names]
    if any(line.outside_paper_target for line in lines):
        notes.append(f"Other target: {OTHER_TARGET}")
    return notes


def _on_skill(skills: list[Skill]) -> str | None:
    shown = any_skill(skills)
    if shown or not skills:
        return None
    if shown is None:
        return f"Skill was not tested, so there is no leader. {skills[0].reason or ''}".strip()
    if any(each.beats_no_signal for each in skills):
        return (
            f"No method shows skill beyond no-signal once we allow for the {len(skills)} that were tried, "
            "so there is no leader."
        )
    return "No method shows skill beyond no-signal, the best model that sees no PPG. There is no leader."


def _on_power(lines: Sequence[Line]) -> str | None:
    """Where a method is ahead of every baseline, but its tests could hardly have confirmed that."""
    for line in lines:
        if line.against and not line.is_baseline and line.skill.beats_no_signal is False:
            tests = line.against.values()
            if all(
                test.df is not None and test.df < FEWEST_DF and (test.difference or 0) < 0 for test in tests
            ):
                return "With so few subjects or splits, the test can confirm only a very large gain."
    return None


def _on_calibration(lines: Sequence[Line]) -> str | None:
    mase = {line.method: line.figures.get("mase") for line in lines if line.calibrated and line.is_baseline}
    better = [
        f"{name} {value:.2f}" for name in (MEDIAN, NO_SIGNAL) if (value := mase.get(name)) and value < 0.995
    ]
    return (
        f"A MASE under 1 is no skill here, since baselines reach it too: {', '.join(better)}."
        if better
        else None
    )


def _on_classes(lines: Sequence[Line]) -> str | None:
    errors = {line.method: line.scores.ranked or 0 for line in lines if isinstance(line.scores, ClassScores)}
    if MEAN in errors and any(
        line.skill.beats_constant and errors[line.method] > errors[MEAN] for line in lines
    ):
        return (
            "Here, to beat a constant is to have a balanced accuracy above 50%. Some methods do so while they make "
            "more errors than the majority class."
        )
    return None
