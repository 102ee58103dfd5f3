"""The answer on the device standards."""

from collections.abc import Iterable, Sequence

from bpbench.evaluate import PressureScores
from bpbench.evaluate.verdicts import Outcome
from bpbench.leaderboard.review.placing import Placing
from bpbench.leaderboard.standings import Row
from bpbench.pages.review.verdicts import Answer, Verdict, fair, labels_of, listed, no_evidence, where

BOTH = {"sbp", "dbp"}
LIMITS_ONLY = "the error limits of ISO 81060-2 (on a cohort that it does not accept)"

Passes = dict[Placing, list[str]]


def meets_standard(placings: Sequence[Placing]) -> Answer:
    """A pass counts if the method beats no-signal on that task, and no baseline passes too."""
    judged = [each for each in placings if each.task.info.target in BOTH]
    usable = [each for each in fair(placings) if each in judged]
    if not usable:
        return no_evidence(placings, "with SBP or DBP as its target")
    met = {each: _met(each.own) for each in usable}
    by_baselines = {each: [name for row in each.standing.baselines for name in _met(row)] for each in usable}
    earned = {
        each: [name for name in names if name not in by_baselines[each]]
        for each, names in met.items()
        if each.result.skill.beats_no_signal
    }
    plain = [each for each in usable if not each.task.info.calibrated]
    everywhere = [
        name
        for name in _names(earned)
        if name != LIMITS_ONLY and all(name in earned.get(each, ()) for each in plain)
    ]
    if everywhere and {each.task.info.target for each in plain} == BOTH:
        verdict = Verdict.YES
        sentences = [
            f"It meets {listed(everywhere)} on every fair task of SBP or DBP without calibration "
            f"({listed(map(where, plain))}), and no baseline does. That is no clinical validation."
        ]
    elif _names(earned):
        verdict = Verdict.PARTLY
        sentences = [
            f"It meets {_passes(earned)}, but none for both SBP and DBP on every board without calibration."
        ]
    else:
        verdict, sentences = Verdict.NO, [_closest(plain or usable, any_met=bool(_names(met)))]

    unearned = {each: [name for name in met[each] if name not in earned.get(each, ())] for each in usable}
    if _names(unearned):
        sentences.append(
            f"It meets {_passes(unearned)}, but no better than can be done with no signal: there "
            f"{_owed_to(unearned, by_baselines)}."
        )
    elif verdict == Verdict.NO and _names(by_baselines):
        sentences.append(f"Only a baseline, with no signal, meets {_passes(by_baselines)}.")
    unfair = {each: _met(each.own) for each in judged if each not in usable}
    if verdict != Verdict.YES and _names(unfair):
        sentences.append(f"It meets {_passes(unfair)}, which does not count.")
    return Answer(verdict, " ".join(sentences), labels_of(plain if verdict == Verdict.YES else usable))


def _met(row: Row) -> list[str]:
    """The standards that a result meets. IEEE 1708 accepts the grades A to C, and the BHS protocol A and B."""
    scores = row.result.scores
    if not isinstance(scores, PressureScores):
        return []
    standards, iso = scores.standards, scores.standards.iso81060_2
    passes = {
        "ISO 81060-2": iso.verdict == Outcome.MEETS,
        LIMITS_ONLY: iso.verdict == Outcome.INSUFFICIENT and iso.criterion1 and iso.criterion2,
        "ISO 81060-3": standards.iso81060_3.verdict == Outcome.MEETS,
        "IEEE 1708 (grade C or better)": standards.ieee1708.verdict in (Outcome.A, Outcome.B, Outcome.C),
        "BHS (grade B or better)": standards.bhs.verdict in (Outcome.A, Outcome.B),
    }
    return [name for name, passed in passes.items() if passed]


def _names(passes: Passes) -> list[str]:
    return list(dict.fromkeys(name for names in passes.values() for name in names))


def _passes(passes: Passes) -> str:
    """The standards, with the tasks on which they are met."""
    tasks: dict[str, list[str]] = {}
    for placing, names in passes.items():
        if names:
            tasks.setdefault(listed(names), []).append(where(placing))
    return "; and ".join(f"{names} for {listed(some)}" for names, some in tasks.items())


def _owed_to(unearned: Passes, by_baselines: Passes) -> str:
    reasons = []
    for placing, names in unearned.items():
        if set(names) - set(by_baselines[placing]):
            reasons.append("it does not beat no-signal")
        elif names and placing.task.info.calibrated:
            reasons.append("a baseline with the calibration meets it too")
        elif names:
            reasons.append("a baseline meets it too")
    return ", or ".join(dict.fromkeys(reasons))


def _closest(placings: Iterable[Placing], any_met: bool) -> str:
    """A sentence with the mean error and SD of the task with the least RMSE, for SBP if that was run."""
    opening = "It meets none by its own skill" if any_met else "It meets none"
    figures = [
        (each.task.info.target != "sbp", scores.rmse, scores.sd, scores.me, where(each))
        for each in placings
        if isinstance(scores := each.result.scores, PressureScores) and None not in (scores.sd, scores.me)
    ]
    if not figures:
        return f"{opening}."
    *_, sd, me, task = min(figures)
    return (
        f"{opening}. For {task}, its best board for that pressure, its mean error is {me:z.1f} and its SD "
        f"{sd:.1f} mmHg, where ISO 81060-2 allows 5 and 8."
    )
