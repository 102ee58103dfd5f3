"""The answers on skill: against a constant, against no-signal, within a person, and on another dataset."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from bpbench.evaluate import ClassScores, PressureScores
from bpbench.evaluate.rmcorr import RmCorr
from bpbench.evaluate.skill import MEAN, MEDIAN, NO_SIGNAL
from bpbench.leaderboard.review.placing import Placing
from bpbench.leaderboard.standings import Row
from bpbench.pages.review.verdicts import (
    Answer,
    Verdict,
    Weighed,
    amount,
    difference,
    fair,
    listed,
    measured,
    no_evidence,
    where,
)

NOT_SIGNALS = {"demographics", "phase"}
# A weaker correlation explains under a quarter of the variance within a person.
STRONG_RMCORR = 0.5
# Other people and another reference do not multiply the error by this much.
FAR_WORSE = 3
WITHOUT_DEMOGRAPHICS = (
    "The baseline uses demographics, and the method does not. To test what the PPG adds to them, give the method "
    "the extractor demographics too."
)


def beats_constant(placings: Sequence[Placing]) -> Answer:
    """Calibrated tasks count only if there is no other, since a calibration alone may beat a constant."""
    usable = fair(placings)
    plain = [each for each in usable if not each.task.info.calibrated] or usable
    weighed = Weighed.of({each: _p_constant(each) for each in _within_datasets(plain)})
    if not weighed.tested:
        return no_evidence(placings)
    answer = _with_figures(weighed, (MEAN, MEDIAN))
    if any(each.against_chance for each in weighed.shown):
        return _adding(answer, "For a class, that means a balanced accuracy above 50%, and not fewer errors.")
    return answer


def ppg_adds(placings: Sequence[Placing]) -> Answer:
    signals = _signals(placings)
    if placings and "ppg" not in signals:
        return _by_its_inputs(placings, "It does not read the PPG")
    weighed = Weighed.of({each: _p_no_signal(each) for each in _within_datasets(fair(placings))})
    if not weighed.tested:
        return no_evidence(placings)
    answer = _with_figures(weighed, (NO_SIGNAL,))
    if weighed.shown and (others := sorted(_signals(weighed.shown) - {"ppg"})):
        caveat = f"But it also reads {listed(others)}, which may be what helps. Review it on the PPG alone."
        return replace(_adding(answer, caveat), verdict=Verdict.CANNOT_TELL)
    if any(_lacks_demographics(each) for each in weighed.not_shown):
        return _adding(answer, WITHOUT_DEMOGRAPHICS)
    return answer


def follows_changes(placings: Sequence[Placing]) -> Answer:
    if placings and not _signals(placings):
        return _by_its_inputs(placings, "It reads no signal, so it can only follow the clock or the phase")
    weighed = Weighed.of({each: _p_following(each) for each in fair(placings)})
    if not weighed.tested:
        return no_evidence(placings, "with changing readings of each person")

    def strength(placing: Placing) -> float:
        return placing.following.r or 0.0 if placing.following else 0.0

    figures = _best_and_worst(weighed, strength, _following_figures)
    weak = [each for each in weighed.shown if round(strength(each), 2) < STRONG_RMCORR]  # as it is shown
    if not weak:
        return weighed.answer(figures)
    caveat = f"What is left is weak (under {STRONG_RMCORR}) on {len(weak)} of the {len(weighed.shown)} shown"
    return weighed.answer(f"{figures}. {caveat}", Verdict.PARTLY)


def carries_over(placings: Sequence[Placing]) -> Answer:
    weighed = Weighed.of({each: _p_no_signal(each) for each in fair(placings) if each.across_datasets})
    if not weighed.tested:
        return no_evidence(placings, "that trains on one dataset and tests on another")
    answer = _with_figures(weighed, (NO_SIGNAL,))
    if any(
        (row := each.row(NO_SIGNAL)) and each.own.score > FAR_WORSE * row.score for each in weighed.not_shown
    ):
        hint = "So large an error suggests a feature that is in the sensor's own units, such as a pulse's height."
        return _adding(answer, hint)
    return answer


def _adding(answer: Answer, sentence: str) -> Answer:
    return replace(answer, evidence=f"{answer.evidence} {sentence}")


def _lacks_demographics(placing: Placing) -> bool:
    """Whether no-signal uses them, and the method does not."""
    rival = placing.row(NO_SIGNAL)
    return bool(rival and "demographics" in {*rival.result.method.inputs} - {*placing.result.method.inputs})


def _within_datasets(placings: list[Placing]) -> list[Placing]:
    """Tasks across datasets have a question of their own. They count here only if there is no other."""
    return [each for each in placings if not each.across_datasets] or placings


def _signals(placings: Sequence[Placing]) -> set[str]:
    return {name for each in placings for name in each.result.method.inputs} - NOT_SIGNALS


def _by_its_inputs(placings: Sequence[Placing], finding: str) -> Answer:
    inputs = [name for each in placings for name in each.result.method.inputs]
    has = f"its only inputs are {listed(inputs)}" if inputs else "it has no input"
    return Answer(Verdict.NO, f"{finding}: {has}.", tuple(placings[0].result.method.labels))


def _p_constant(placing: Placing) -> float | None:
    """Every test must find it better, so the largest p is that of the finding."""
    result = placing.result
    if not result.skill.beats_constant:
        return None if result.skill.beats_constant is None else 1.0
    if placing.against_chance:
        return placing.against_chance.p
    return max(result.against[name].p or 0.0 for name in (MEAN, MEDIAN))


def _p_no_signal(placing: Placing) -> float | None:
    skill = placing.result.skill
    return 1.0 if skill.beats_no_signal is False else skill.p


def _p_following(placing: Placing) -> float | None:
    """Both the rmcorr and what is left of it must be above 0. Estimates that never change follow nothing."""
    scores = placing.result.scores
    if placing.following is None or not isinstance(scores, PressureScores):
        return None
    both = (scores.rmcorr, placing.following)
    if any(each.r is None or each.r <= 0 for each in both):
        return 1.0
    p_values = [each.p_by_subject for each in both if each.p_by_subject is not None]
    return max(p_values) if len(p_values) == len(both) else None


def _with_figures(weighed: Weighed, baselines: Sequence[str]) -> Answer:
    """The answer, with the method's score against the baseline that it beats least clearly."""

    def rival(placing: Placing) -> Row | None:
        def upper_bound(name: str) -> float:
            test = placing.result.against.get(name)
            return test.ci[1] if test and test.ci else 0.0

        return placing.row(max(baselines, key=upper_bound))

    def gain(placing: Placing) -> float:
        row = rival(placing)
        return 1 - placing.own.score / row.score if row and row.score else 0.0

    def figures(placing: Placing) -> str:
        row, scores = rival(placing), placing.result.scores
        if isinstance(scores, ClassScores) and NO_SIGNAL not in baselines:
            return f"a balanced accuracy of {scores.balanced_accuracy or 0:.1%} against 50% by chance"
        own = measured(placing, placing.own.score)
        if row is None or row is placing.own:
            return own
        name = row.result.method.name
        test = placing.result.against.get(name)
        gap = f" (difference {difference(placing, test)})" if test else ""
        text = f"{own} against {amount(placing, row.score)} for the {name} baseline{gap}"
        if test and test.finds_better() and placing.result.skill.beats_constant is False:
            text += ", but it is not shown to beat every constant"
        return text

    return weighed.answer(_best_and_worst(weighed, gain, figures))


def _best_and_worst(
    weighed: Weighed, merit: Callable[[Placing], float], figures: Callable[[Placing], str]
) -> str:
    """The figures of the best task, and of the worst if the finding holds on any: the best alone would flatter."""
    best = max(_pressures_first(weighed.shown or weighed.not_shown), key=merit)
    worst = min(_pressures_first(weighed.not_shown or weighed.shown), key=merit)
    if len(weighed.tested) == 1:
        return f"for {where(best)} it has {figures(best)}"
    text = f"at best, for {where(best)}, it has {figures(best)}"
    if weighed.shown and worst is not best:
        text += f"; at worst, for {where(worst)}, {figures(worst)}"
    return text


def _pressures_first(placings: list[Placing]) -> list[Placing]:
    """A gain in the share of wrong classes cannot be compared with one in mmHg."""
    return [each for each in placings if isinstance(each.result.scores, PressureScores)] or placings


def _following_figures(placing: Placing) -> str:
    own, left = _rmcorr(placing.own), placing.following
    if own is None or own.r is None:
        return "estimates that do not change within a person"
    rival = _rmcorr(placing.row(NO_SIGNAL))
    clock = f"{rival.r:z.2f}" if rival and rival.r is not None else "none"
    text = f"an rmcorr of {own.r:z.2f} ({NO_SIGNAL}: {clock})"
    timed = placing.task.samples["time_s"].notna().any()
    beyond = f"beyond {'the clock' if timed else 'the order of the samples'} and any calibration"
    if left is None or left.r is None:
        return f"{text}, of which nothing is left {beyond}"
    bounds = " (95% interval {:z.2f} to {:z.2f})".format(*left.ci_by_subject) if left.ci_by_subject else ""
    return f"{text}, and {left.r:z.2f} {beyond}{bounds}"


def _rmcorr(row: Row | None) -> RmCorr | None:
    return row.result.scores.rmcorr if row and isinstance(row.result.scores, PressureScores) else None
