"""Every score of one result, as one JSON document."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from bpbench.evaluate import agreement, phases
from bpbench.evaluate.accuracy import accuracy, subject_interval
from bpbench.evaluate.arithmetic import (
    NOISE_MMHG,
    OVERFLOW,
    Scores,
    average,
    explained,
    json_safe,
    mean,
    sizes,
    varies,
)
from bpbench.evaluate.classes import class_accuracy, class_scores
from bpbench.evaluate.pairs import Pairs, by_repeat, coded, scorable
from bpbench.evaluate.standards import no_standards, standards
from bpbench.evaluate.strata import by_stratum, named
from bpbench.evaluate.targets import Target, find_target, ranked_metric

NO_BASELINE = "These predictions come with no baseline."
NOTHING = "No sample has both a reference and an estimate."
ONE_CLASS = "A class is absent from the references or is never predicted."


def scores(samples: pd.DataFrame, predictions: pd.DataFrame, target: str) -> Scores:
    """Score the tables of a `PredictionTables`: each repeat over its out-of-fold predictions, then their mean.

    An abstention gets the baseline's prediction. What is undefined is None, and `reasons` (or the `reason` of
    the part that holds it) says why. Nothing in the document names a subject or a recording.
    """
    aim = find_target(target)
    tested = by_repeat(samples, predictions)
    repeats = [pairs for pairs in map(scorable, tested) if len(pairs)]
    # Estimates wild enough to overflow give null scores, not warnings.
    with np.errstate(all="ignore"):
        if not repeats:
            found, reasons = _no_pressures(NOTHING)
        elif aim.classify:
            found, reasons = _classes(repeats)
        else:
            found, reasons = _pressures(repeats, samples, aim)
        repeats = repeats or [scorable(tested[0])]
        if aim.classify and not len(repeats[0]):
            found |= {**class_scores(repeats[0]), "majority": None}
        interval = f"{ranked_metric(aim)}_ci"
        found[interval] = subject_interval(repeats, coded(samples["group"])[0], aim.classify)
        found["accepted"] = _accepted(repeats, aim)
        found["by"] = by_stratum(
            repeats, samples, aim.pressure or "sbp", class_accuracy if aim.classify else accuracy
        )
    reasons[interval] = "An interval needs at least two subjects."

    notes = _notes(tested)
    for standard in found["standards"].values():
        standard["reasons"] += notes
    document = json_safe({"target": aim.name, **_counts(tested), **found, "notes": notes})
    otherwise = OVERFLOW if len(repeats[0]) else NOTHING
    document["reasons"] = {key: reasons.get(key, otherwise) for key in document if document[key] is None}
    return document


def _counts(tested: list[Pairs]) -> Scores:
    def distinct(name: str) -> int:
        return len(sizes(np.concatenate([getattr(pairs, name) for pairs in tested])))

    return {
        "n_subjects": distinct("subject"),
        "n_recordings": distinct("recording"),
        "n_readings": distinct("reading"),
        "n_samples": distinct("row"),
        "n_repeats": len(tested),
        **average({"coverage": mean(pairs.accepted)} for pairs in tested),
    }


def _notes(tested: list[Pairs]) -> list[str]:
    if unfilled := sum(int((~np.isfinite(pairs.estimate)).sum()) for pairs in tested):
        return [
            f"{unfilled:,} of {sum(map(len, tested)):,} predictions are missing, and no baseline fills in. "
            "Every score and verdict leaves them out, which flatters a method that drops hard cases."
        ]
    return []


def _errors(pairs: Pairs) -> Scores:
    return {**accuracy(pairs), "r": pairs.correlation(pairs.reference, pairs.estimate)}


def _why_no_r(repeats: list[Pairs]) -> str:
    pairs = repeats[0]
    if len(pairs) < 3:
        return "There are too few samples."
    if not varies(pairs.reference):
        return "The reference is constant."
    return agreement.FLAT if varies(pairs.estimate) else "The estimates are constant."


def _baseline(repeats: list[Pairs], score: Callable[[Pairs], Scores], reason: str) -> Scores | None:
    if not all(np.isfinite(pairs.baseline).all() for pairs in repeats):
        return None
    return explained(average(score(pairs.of_baseline) for pairs in repeats), reason)


def _accepted(repeats: list[Pairs], target: Target) -> Scores:
    parts = [pairs if pairs.accepted.all() else pairs.take(pairs.accepted) for pairs in repeats]
    score = class_scores if target.classify else _errors
    found = average({**part.counts(), **score(part)} for part in parts)
    if not (parts := [part for part in parts if len(part)]):
        return explained(found, "The method accepted no sample.")
    return explained(found, ONE_CLASS if target.classify else _why_no_r(parts))


def _pressures(repeats: list[Pairs], samples: pd.DataFrame, target: Target) -> tuple[Scores, dict[str, str]]:
    errors = average(map(_errors, repeats))
    baseline = _baseline(repeats, accuracy, "An SD needs two samples.")
    masks = named(samples["phase"])
    found = {
        **errors,
        "mase": errors["mae"] / baseline["mae"] if baseline and baseline["mae"] > NOISE_MMHG else math.nan,
        "baseline": baseline,
        "rmcorr": agreement.rmcorr(repeats),
        "bland_altman": agreement.bland_altman(repeats),
        "spread": agreement.spread(repeats),
        "per_subject": agreement.per_unit(repeats, "subject"),
        "per_recording": agreement.per_unit(repeats, "recording"),
        "dip": phases.dip(repeats, masks, target.relative),
        "change": phases.changes(repeats, masks) or None,
        "standards": no_standards("The standards are for absolute pressure, and this target is relative.")
        if target.relative
        else standards(repeats, samples, str(target.pressure)),
    }
    reasons = {
        "mase": "The baseline makes no error." if baseline else NO_BASELINE,
        "baseline": NO_BASELINE,
        "change": "No recording has readings in two phases.",
    }
    if math.isfinite(errors["rmse"]):
        reasons |= dict.fromkeys(("sd", "r"), _why_no_r(repeats))
    return found, reasons


def _classes(repeats: list[Pairs]) -> tuple[Scores, dict[str, str]]:
    found = average(map(class_scores, repeats))
    blank, reasons = _no_pressures("This target is a class, not a pressure.")
    reasons |= {**dict.fromkeys(found, ONE_CLASS), "majority": NO_BASELINE}
    return {**found, "majority": _baseline(repeats, class_scores, ONE_CLASS), **blank}, reasons


def _no_pressures(reason: str) -> tuple[Scores, dict[str, str]]:
    """The keys that scripts may expect of any result."""
    keys: tuple[str, ...] = (
        "subject_mae",
        "subject_mae_ci",
        "mae",
        "me",
        "sd",
        "rmse",
        "r",
        "mase",
        "baseline",
    )
    keys += ("spread", "per_subject", "per_recording", "change")
    found = {
        **dict.fromkeys(keys),
        "rmcorr": {**dict.fromkeys(("r", "df", "slope", "p", "ci")), "reason": reason},
        "bland_altman": {
            **dict.fromkeys(("bias", "sd", "proportional_bias", "lower", "upper")),
            "reason": reason,
        },
        "dip": phases.no_dip(reason),
        "standards": no_standards(reason),
    }
    return found, dict.fromkeys(keys, reason)
