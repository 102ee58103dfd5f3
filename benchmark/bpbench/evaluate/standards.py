"""Verdicts against the limits of the device standards, from statistics averaged over the repeats.

The limits come from published tables and notes on the standards; docs/metrics.md says which.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from bpbench.evaluate.accuracy import error_scores
from bpbench.evaluate.agreement import variance_components
from bpbench.evaluate.arithmetic import Scores, at_most, average, explained, mean, means, ratio
from bpbench.evaluate.change_tracking import MIN_EVENTS, change_tracking
from bpbench.evaluate.iso_cohort import RANGES, cohort
from bpbench.evaluate.pairs import Pairs

MEETS, FAILS = "meets the limits", "outside the limits"
INSUFFICIENT, NOT_APPLICABLE = "cohort insufficient", "not applicable"

# ISO 81060-2:2018, Table 1: the greatest SD of the subjects' mean errors, for mean errors of 0.0 to 5.0.
CRITERION2_SD = (
    *(6.95, 6.95, 6.95, 6.95, 6.93, 6.92, 6.91, 6.90, 6.89, 6.88),
    *(6.87, 6.86, 6.84, 6.82, 6.80, 6.78, 6.76, 6.73, 6.71, 6.68),
    *(6.65, 6.62, 6.58, 6.55, 6.51, 6.47, 6.43, 6.39, 6.34, 6.30),
    *(6.25, 6.20, 6.14, 6.09, 6.03, 5.97, 5.89, 5.83, 5.77, 5.70),
    *(5.64, 5.56, 5.49, 5.41, 5.33, 5.25, 5.16, 5.08, 5.01, 4.90),
    4.79,
)
IEEE_MAE = {"A": 5, "B": 6, "C": 7}
# The least percent of errors within 5, 10 and 15 mmHg.
BHS_PERCENT = {"A": (60, 85, 95), "B": (50, 75, 90), "C": (40, 65, 85)}

_OUTCOMES = {
    "iso81060_2": ("criterion1", "criterion2"),
    "mae5_sd8": ("met",),
    "iso81060_3": ("accuracy", "tracking"),
    "ieee1708": ("grade",),
    "bhs": ("grade",),
}


def no_standards(reason: str) -> Scores:
    return {
        name: {**dict.fromkeys(keys), "verdict": NOT_APPLICABLE, "reasons": [reason], "reason": reason}
        for name, keys in _OUTCOMES.items()
    }


def standards(repeats: list[Pairs], samples: pd.DataFrame, pressure: str) -> Scores:
    found = average(map(_statistics, repeats))
    verdicts = {
        "iso81060_2": _iso81060_2(found, repeats, samples, pressure),
        "mae5_sd8": _mae5_sd8(found),
        "iso81060_3": _iso81060_3(found, repeats, samples, pressure),
        "ieee1708": _ieee1708(found),
        "bhs": _bhs(found),
    }
    if all(pairs.counts()["n_subjects"] < 2 for pairs in repeats):
        for key in ("mae5_sd8", "ieee1708", "bhs"):
            verdicts[key]["verdict"] = INSUFFICIENT
            verdicts[key]["reasons"].append("One subject is no cohort.")
    _compare_with_baseline(verdicts, repeats)
    return verdicts


def criterion2_limit(me: float) -> float:
    """The table's limit for this mean error, rounded half up to 0.1 mmHg. NaN beyond the table."""
    tenths = np.floor(np.round(abs(me) * 10, 8) + 0.5)
    return CRITERION2_SD[int(tenths)] if tenths < len(CRITERION2_SD) else math.nan


def _statistics(pairs: Pairs) -> Scores:
    offsets = means(pairs.error, pairs.subject) - mean(pairs.error)
    return {
        **error_scores(pairs.error),
        "subject_sd": math.sqrt(ratio((offsets**2).sum(), max(0, len(offsets) - 1))),
        **{f"within_{mmhg}": 100 * mean(at_most(np.abs(pairs.error), mmhg)) for mmhg in (5, 10, 15)},
    }


def _check(name: str, *limits: tuple[str, float, float]) -> tuple[bool | None, str]:
    """Whether each (label, value, limit) holds, with a sentence that says so. None if one is undefined."""
    if missing := [label for label, value, _ in limits if math.isnan(value)]:
        return None, f"{name} cannot be judged: too few data for the {' and '.join(missing)}."
    met = all(at_most(abs(value), limit) for _, value, limit in limits)
    figures = ", ".join(f"{label} {value:.2f} (limit {limit:g})" for label, value, limit in limits)
    return met, f"{name} is {'met' if met else 'not met'}: {figures}."


def _undecided(*checks: tuple[bool | None, str]) -> str | None:
    return " ".join(sentence for met, sentence in checks if met is None) or None


def _criterion1(found: Scores) -> tuple[bool | None, str]:
    return _check("Criterion 1", ("mean error", found["me"], 5), ("SD", found["sd"], 8))


def _criterion2(found: Scores) -> tuple[bool | None, str]:
    limit = criterion2_limit(found["me"])
    if math.isnan(limit) and not math.isnan(found["subject_sd"]):
        return False, "Criterion 2 is not met: its table has no limit for a mean error beyond 5."
    return _check("Criterion 2", ("SD of the subjects' mean errors", found["subject_sd"], limit))


def _iso81060_2(found: Scores, repeats: list[Pairs], samples: pd.DataFrame, pressure: str) -> Scores:
    first, second = _criterion1(found), _criterion2(found)
    if pressure in RANGES:
        people, unmet = cohort(repeats, samples, pressure)
        verdict = INSUFFICIENT if unmet else MEETS if first[0] and second[0] else FAILS
        scope = f"This covers {pressure.upper()} alone; the standard needs both SBP and DBP."
    else:
        people, unmet, verdict = None, [], NOT_APPLICABLE
        scope = "The standard covers SBP and DBP; its limits are shown for MAP only as a comparison."
    limit = criterion2_limit(found["me"])
    return {
        "criterion1": first[0],
        "criterion2": second[0],
        "subject_sd": found["subject_sd"],
        "subject_sd_limit": limit,
        "cohort": people,
        "verdict": verdict,
        "reasons": [first[1], second[1], *unmet, scope],
        "reason": _undecided(first, second)
        or (second[1] if math.isnan(limit) else None if people else scope),
    }


def _mae5_sd8(found: Scores) -> Scores:
    check = _check("The rule", ("MAE", found["mae"], 5), ("SD", found["sd"], 8))
    return {
        "met": check[0],
        "verdict": {True: MEETS, False: FAILS, None: INSUFFICIENT}[check[0]],
        "reasons": [check[1], "Papers use this form. It is not ISO 81060-2, and has no cohort rules."],
        "reason": _undecided(check),
    }


def _iso81060_3(found: Scores, repeats: list[Pairs], samples: pd.DataFrame, pressure: str) -> Scores:
    s_corr = average(map(variance_components, repeats))["sd"]
    # Samples that share a reading add no independent pairs.
    counted = average({**variance_components(p.readings), **p.readings.counts()} for p in repeats)
    k, n_independent = counted["n_subjects"], counted["n_independent"]
    changes = change_tracking(repeats, samples["time_s"].to_numpy(float), pressure)
    accuracy = _check("Accuracy", ("mean error", found["me"], 6), ("corrected SD", s_corr, 10))
    tracking = _check(
        "Change tracking",
        ("median percent error", changes["p50"], 25),
        ("85th percentile", changes["p85"], 50),
    )
    unmet = []
    if k < 30:
        unmet.append(f"Subjects: {k:g}, and 30 are needed.")
    if not n_independent >= 278:
        number = "unknown" if math.isnan(n_independent) else math.floor(n_independent)
        unmet.append(f"Independent readings: {number}, and 278 are needed.")
    if (enough := changes["n_subjects_with_50_events"]) < k:
        unmet.append(f"Subjects with {MIN_EVENTS} changes in pressure: {enough:g}, and all {k:g} are needed.")
    statistics = {"s_corr": s_corr, "icc": counted["icc"], "n_independent": n_independent}
    statistics = explained(statistics, "The ICC needs two subjects, repeated readings and errors that vary.")
    return {
        "accuracy": accuracy[0],
        "tracking": tracking[0],
        **statistics,
        "changes": changes,
        "verdict": INSUFFICIENT if unmet else MEETS if accuracy[0] and tracking[0] else FAILS,
        "reasons": [accuracy[1], tracking[1], *unmet, f"This covers {pressure.upper()} alone."],
        "reason": " ".join(filter(None, (_undecided(accuracy, tracking), statistics["reason"]))) or None,
    }


def _ieee1708(found: Scores) -> Scores:
    grade = next((grade for grade, limit in IEEE_MAE.items() if at_most(found["mae"], limit)), "D")
    reasons = [
        f"MAE {found['mae']:.2f}; grades A, B and C end at 5, 6 and 7.",
        "This is the 2014 edition's grade of the error alone, not of the cohort or the procedure.",
    ]
    return {"grade": grade, "verdict": f"grade {grade}", "reasons": reasons, "reason": None}


def _bhs(found: Scores) -> Scores:
    within = {key: found[key] for key in ("within_5", "within_10", "within_15")}
    percents = np.array(list(within.values()))
    grade = next((grade for grade, least in BHS_PERCENT.items() if at_most(least - percents, 0).all()), "D")
    shown = "C" if grade == "D" else grade
    reasons = [
        "{:.1f}%, {:.1f}% and {:.1f}% of errors are within 5, 10 and 15 mmHg; ".format(*percents)
        + "grade {} needs {}%, {}% and {}%.".format(shown, *BHS_PERCENT[shown]),
        "This grades the error alone, not the cohort or the procedure.",
    ]
    return {"grade": grade, **within, "verdict": f"grade {grade}", "reasons": reasons, "reason": None}


def _compare_with_baseline(verdicts: Scores, repeats: list[Pairs]) -> None:
    """Add `baseline_meets` to each verdict: on a narrow cohort, limits can be met with no signal at all."""
    if all(np.isfinite(pairs.baseline).all() for pairs in repeats):
        naive = [pairs.of_baseline for pairs in repeats]
        name = "The training mean" if all(pairs.flat for pairs in naive) else "The baseline"
    else:
        naive = [replace(pairs, estimate=np.full(len(pairs), mean(pairs.reference))) for pairs in repeats]
        name = "A constant at the mean reference"
    found = average(map(_statistics, naive))
    s_corr = average(map(variance_components, naive))["sd"]
    first, second = _criterion1(found)[0], _criterion2(found)[0]
    feats = {
        "iso81060_2": (first, "meets criteria 1 and 2" if second else "meets criterion 1"),
        "mae5_sd8": (_mae5_sd8(found)["met"], "meets these limits"),
        "iso81060_3": (at_most(abs(found["me"]), 6) and at_most(s_corr, 10), "meets the accuracy limits"),
    }
    for key, graded in (("ieee1708", _ieee1708(found)), ("bhs", _bhs(found))):
        feats[key] = (graded["grade"] <= min(verdicts[key]["grade"], "C"), f"gets {graded['verdict']}")
    for key, (met, feat) in feats.items():
        verdicts[key]["baseline_meets"] = bool(met)
        if met:
            verdicts[key]["reasons"].append(f"{name} {feat} on this cohort, with no use of the signal.")
