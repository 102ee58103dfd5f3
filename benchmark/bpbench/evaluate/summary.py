"""Compute every score of one result."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bpbench.evaluate import agreement, phases
from bpbench.evaluate.accuracy import accuracy, from_calibration
from bpbench.evaluate.arithmetic import (
    NOISE_MMHG,
    OVERFLOW,
    Figures,
    average,
    defined,
    explained,
    mean,
    number,
    sizes,
    varies,
)
from bpbench.evaluate.classes import class_accuracy, class_figures, with_confusion
from bpbench.evaluate.pairs import Pairs, Repeats, by_repeat, coded, scorable
from bpbench.evaluate.rmcorr import FLAT, rmcorr
from bpbench.evaluate.score_types import (
    SCORING,
    Accepted,
    AcceptedClasses,
    Baseline,
    ClassScores,
    ClassStratum,
    Majority,
    Pressures,
    PressureScores,
    Scores,
    Stratum,
    Tested,
)
from bpbench.evaluate.standards import standards
from bpbench.evaluate.strata import by_stratum, named
from bpbench.evaluate.subjects import ranked_interval
from bpbench.evaluate.targets import Target, find_target
from bpbench.evaluate.verdicts import Standards

NO_BASELINE = "These predictions come with no baseline."
NOTHING = "No sample has both a reference and an estimate."
NONE_ACCEPTED = "The method accepted no sample."
ONE_CLASS = "A class is absent from the references or is never predicted."
ONE_SAMPLE = "An SD needs two samples."
ONE_SUBJECT = "An interval needs at least two subjects."


def score_tables(
    samples: pd.DataFrame,
    predictions: pd.DataFrame,
    target: str,
    calibrated: bool = False,
    blind: bool = False,
) -> Scores:
    """Score the tables of a `PredictionTables`. An abstention gets the baseline's prediction.

    `blind` says that the method had no input to tell subjects apart by.
    """
    return score_repeats(by_repeat(samples, predictions, blind), samples, find_target(target), calibrated)


def scores(samples: pd.DataFrame, predictions: pd.DataFrame, target: str) -> dict[str, Any]:
    """`score_tables` as JSON, for predictions that were not calibrated."""
    return score_tables(samples, predictions, target).to_json()


def score_repeats(tested: Repeats, samples: pd.DataFrame, target: Target, calibrated: bool) -> Scores:
    """`tested` still has the abstentions that no baseline fills."""
    repeats, counts = tested.map(scorable), _tested(tested, target)
    found: Scores
    # Estimates wild enough to overflow give undefined scores, not warnings.
    with np.errstate(all="ignore"):
        if target.classify:
            found = _class_scores(repeats or Repeats([scorable(tested[0])]), samples, counts)
            why = {"majority": NO_BASELINE, "subject_error_ci": ONE_SUBJECT}
            otherwise = ONE_CLASS if repeats else NOTHING
        elif repeats:
            found = _pressure_scores(repeats, samples, target, counts, calibrated)
            why, otherwise = _why_undefined(found, repeats), OVERFLOW
        else:
            accepted = _accepted(Repeats([scorable(tested[0])]))
            by: dict = by_stratum(repeats, samples, str(target.pressure), accuracy)
            found = PressureScores(
                **vars(counts), **vars(Pressures.undefined(NOTHING)), accepted=accepted, by=by
            )
            why, otherwise = {}, NOTHING
    reasons = {key: why.get(key, otherwise) for key, value in vars(found).items() if value is None}
    return replace(found, reasons=reasons)


def _tested(tested: Repeats, target: Target) -> Tested:
    def distinct(name: str) -> int:
        return len(sizes(np.concatenate([getattr(pairs, name) for pairs in tested])))

    notes = []
    if unfilled := sum(int((~np.isfinite(pairs.estimate)).sum()) for pairs in tested):
        notes.append(
            f"{unfilled:,} of {sum(map(len, tested)):,} predictions are missing, and no baseline fills in. "
            "Every score and verdict leaves them out, which flatters a method that drops hard cases."
        )
    return Tested(
        target=target.name,
        scoring=SCORING,
        n_subjects=distinct("subject"),
        n_recordings=distinct("recording"),
        n_readings=distinct("reading"),
        n_samples=distinct("row"),
        n_repeats=len(tested),
        **defined(average({"coverage": mean(pairs.accepted)} for pairs in tested)),
        notes=tuple(notes),
    )


def _pressure_scores(
    repeats: Repeats, samples: pd.DataFrame, target: Target, counts: Tested, calibrated: bool
) -> PressureScores:
    errors, pressure = _errors(repeats), str(target.pressure)
    baseline, mase = None, math.nan
    if _has_baseline(repeats):
        naive = accuracy(repeats.map(lambda pairs: pairs.of_baseline))
        baseline = Baseline(**explained(naive, ONE_SAMPLE))
        mase = errors["mae"] / naive["mae"] if naive["mae"] > NOISE_MMHG else math.nan
    if target.relative:
        verdicts = Standards.not_applicable(
            "The standards are for absolute pressure, and this target is relative."
        )
    else:
        verdicts = standards(repeats, samples, pressure, counts.notes)
    masks, group = named(samples["phase"]), coded(samples["group"])[0]
    return PressureScores(
        **vars(counts),
        **defined(errors),
        subject_mae_ci=ranked_interval(repeats, group, classify=False),
        mase=number(mase),
        baseline=baseline,
        accepted=_accepted(repeats),
        rmcorr=rmcorr(repeats, group),
        bland_altman=agreement.bland_altman(repeats),
        spread=agreement.spread(repeats),
        per_subject=agreement.per_unit(repeats, "subject"),
        per_recording=agreement.per_unit(repeats, "recording"),
        dip=phases.dip(repeats, masks, target.relative),
        change=phases.changes(repeats, masks) or None,
        from_calibration=from_calibration(repeats) if calibrated and baseline else None,
        standards=verdicts,
        by={
            kind: {name: Stratum(**explained(figures, ONE_SAMPLE)) for name, figures in strata.items()}
            for kind, strata in by_stratum(repeats, samples, pressure, accuracy).items()
        },
    )


def _class_scores(repeats: Repeats, samples: pd.DataFrame, counts: Tested) -> ClassScores:
    found = with_confusion(average(map(class_figures, repeats)), ONE_CLASS)
    del found["reason"]
    majority = None
    if len(repeats[0]) and _has_baseline(repeats):
        naive = average(class_figures(pairs.of_baseline) for pairs in repeats)
        majority = Majority(**with_confusion(naive, ONE_CLASS))
    parts = [_only_accepted(pairs) for pairs in repeats]
    accepted = average({**part.counts(), **class_figures(part)} for part in parts)
    strata = by_stratum(repeats, samples, "sbp", lambda some: average(map(class_accuracy, some)))
    return ClassScores(
        **vars(counts),
        **found,
        subject_error_ci=ranked_interval(repeats, coded(samples["group"])[0], classify=True),
        majority=majority,
        accepted=AcceptedClasses(**with_confusion(accepted, ONE_CLASS if any(parts) else NONE_ACCEPTED)),
        by={
            kind: {name: ClassStratum(**defined(figures), reason=None) for name, figures in some.items()}
            for kind, some in strata.items()
        },
    )


def _errors(repeats: Repeats) -> Figures:
    correlation = average({"r": pairs.correlation(pairs.reference, pairs.estimate)} for pairs in repeats)
    return accuracy(repeats) | correlation


def _has_baseline(repeats: Repeats) -> bool:
    return all(np.isfinite(pairs.baseline).all() for pairs in repeats)


def _only_accepted(pairs: Pairs) -> Pairs:
    return pairs if pairs.accepted.all() else pairs.take(pairs.accepted)


def _accepted(repeats: Repeats) -> Accepted:
    parts = [_only_accepted(pairs) for pairs in repeats]
    counts = average(map(Pairs.counts, parts))
    if filled := type(repeats)(filter(len, parts)):
        return Accepted(**explained(counts | _errors(filled), _why_no_r(filled[0])))
    return Accepted(**explained(counts | _errors(Repeats(parts[:1])), NONE_ACCEPTED))


def _why_undefined(found: PressureScores, repeats: Repeats) -> dict[str, str]:
    """The reason for each score that may be None without an overflow."""
    why = {
        "mase": "The baseline makes no error." if found.baseline else NO_BASELINE,
        "baseline": NO_BASELINE,
        "change": "No recording has readings in two phases.",
        "from_calibration": "These predictions are not of a calibrated task.",
    }
    if found.rmse is not None:
        why |= {"sd": _why_no_r(repeats[0]), "r": _why_no_r(repeats[0]), "subject_mae_ci": ONE_SUBJECT}
    return why


def _why_no_r(pairs: Pairs) -> str:
    if len(pairs) < 3:
        return "There are too few samples."
    if not varies(pairs.reference):
        return "The reference is constant."
    return FLAT if varies(pairs.estimate) else "The estimates are constant."
