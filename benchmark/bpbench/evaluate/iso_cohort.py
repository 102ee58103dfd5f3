"""Whether the tested people are those that ISO 81060-2 asks for."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bpbench.evaluate.arithmetic import (
    Count,
    Figures,
    Number,
    as_json,
    at_most,
    average,
    defined,
    firsts,
    mean,
    sizes,
)
from bpbench.evaluate.pairs import Pairs, by_repeat

# The low, high and very high reference in mmHg. They must hold 5%, 20% and 5% of the readings.
RANGES = {"sbp": (100, 140, 160), "dbp": (60, 85, 100)}


@dataclass(frozen=True, kw_only=True)
class IsoCohort:
    n_subjects: Count
    n_readings: Count
    n_subjects_with_3_readings: Count
    share_over_12: Number
    share_female: Number
    share_male: Number
    share_low: Number
    share_high: Number
    share_very_high: Number
    sufficient: bool


def cohort(repeats: list[Pairs], samples: pd.DataFrame, pressure: str) -> tuple[IsoCohort, list[str]]:
    """What one repeat tests, on average, and a sentence for each requirement that it does not meet."""
    age = samples["age"].to_numpy(float)
    female, male = ((samples["sex"] == sex).to_numpy(bool, na_value=False) for sex in "FM")
    low, high, very_high = RANGES[pressure]

    def one(pairs: Pairs) -> Figures:
        readings = pairs.readings
        people = readings.row[firsts(readings.subject)]
        reference = np.round(readings.reference, 9)
        return {
            "n_subjects": len(people),
            "n_readings": len(readings),
            "n_subjects_with_3_readings": int((sizes(readings.subject) >= 3).sum()),
            "share_over_12": mean(age[people] > 12),
            "share_female": mean(female[people]),
            "share_male": mean(male[people]),
            "share_low": mean(reference <= low),
            "share_high": mean(reference >= high),
            "share_very_high": mean(reference >= very_high),
        }

    found = average(map(one, repeats))
    label = pressure.upper()
    counts: dict[str, tuple[float, str]] = {
        "n_subjects": (85, "Subjects"),
        "n_readings": (255, "Readings"),
        "n_subjects_with_3_readings": (85, "Subjects with three readings"),
    }
    shares = {
        "share_over_12": (1.0, "Subjects known to be over 12 years old"),
        "share_female": (0.3, "Subjects known to be female"),
        "share_male": (0.3, "Subjects known to be male"),
        "share_low": (0.05, f"Readings with {label} of {low} or less"),
        "share_high": (0.2, f"Readings with {label} of {high} or more"),
        "share_very_high": (0.05, f"Readings with {label} of {very_high} or more"),
    }
    unmet = [
        f"{what}: {found[key]:{form}}, and {least:{least_form}} are needed."
        for needs, form, least_form in ((counts, "g", "g"), (shares, ".1%", ".0%"))
        for key, (least, what) in needs.items()
        if not at_most(least - found[key], 0)
    ]
    return IsoCohort(**defined(found), sufficient=not unmet), unmet


def describe_cohort(samples: pd.DataFrame, pressure: str) -> dict[str, Any]:
    """The evaluator's judgement of the cohort, as JSON, as if every sample were tested."""
    tested = pd.DataFrame({"row": range(len(samples)), "repeat": 0, "fold": 0, "estimate": 0, "baseline": 0})
    found, unmet = cohort(by_repeat(samples.assign(reference=samples[pressure]), tested), samples, pressure)
    return {**as_json(found), "limits": list(RANGES[pressure]), "unmet": unmet}
