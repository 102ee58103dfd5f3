"""Verdicts against the device standards: their limits, their cohorts, and whether a baseline passes too."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bpbench.evaluate.agreement import variance_components
from bpbench.evaluate.arithmetic import Figures, average, defined, explained, mean, number
from bpbench.evaluate.change_tracking import MIN_EVENTS, tracking, tracking_figures
from bpbench.evaluate.iso_cohort import RANGES, cohort
from bpbench.evaluate.limits import BHS_PERCENT, WITHIN_MMHG, Judged, criterion2_limit
from bpbench.evaluate.pairs import Repeats
from bpbench.evaluate.verdicts import Bhs, Grade, Graded, Iso2, Iso3, Outcome, PapersRule, Standards

ONE_SUBJECT = "At least two subjects are needed."
NEVER_BOTH = "No repeat on its own meets both."


def standards(repeats: Repeats, samples: pd.DataFrame, pressure: str, notes: Sequence[str]) -> Standards:
    """Every verdict also carries `notes`."""
    time_s = samples["time_s"].to_numpy(float)
    changes = [tracking_figures(pairs, time_s, pressure) for pairs in repeats]
    naive, baseline_name = _naive(repeats)
    judge = _Judge(
        method=Judged.of(repeats, changes),
        baseline=Judged.of(naive),
        baseline_name=baseline_name,
        alone=all(pairs.counts()["n_subjects"] < 2 for pairs in repeats),
        notes=notes,
    )
    return Standards(
        iso81060_2=judge.iso81060_2(repeats, samples, pressure),
        mae5_sd8=judge.mae5_sd8(),
        iso81060_3=judge.iso81060_3(repeats, average(changes), pressure),
        ieee1708=judge.ieee1708(),
        bhs=judge.bhs(),
    )


def _naive(repeats: Repeats) -> tuple[Repeats, str]:
    """The baseline's pairs, and its name. On a narrow cohort, limits can be met with no signal at all."""
    if all(np.isfinite(pairs.baseline).all() for pairs in repeats):
        naive = repeats.map(lambda pairs: pairs.of_baseline)
        return naive, "The training mean" if all(pairs.flat for pairs in naive) else "The baseline"
    naive = repeats.map(lambda pairs: replace(pairs, estimate=np.full(len(pairs), mean(pairs.reference))))
    return naive, "A constant at the mean reference"


@dataclass(frozen=True, eq=False, kw_only=True)
class _Judge:
    """`alone` says that no repeat tests more than one subject."""

    method: Judged
    baseline: Judged
    baseline_name: str
    alone: bool
    notes: Sequence[str]

    def iso81060_2(self, repeats: Repeats, samples: pd.DataFrame, pressure: str) -> Iso2:
        first, second = self.method.check("criterion1"), self.method.check("criterion2")
        people, unmet = cohort(repeats, samples, pressure) if pressure in RANGES else (None, [])
        verdict, notes = self._both("criterion1", "criterion2", unmet)
        scope = f"This covers {pressure.upper()} alone; the standard needs both SBP and DBP."
        if people is None:
            verdict = Outcome.NOT_APPLICABLE
            scope = "The standard covers SBP and DBP; its limits are shown for MAP only as a comparison."
        feat = None
        if self.baseline.check("criterion1").met:
            feat = "meets criteria 1 and 2" if self.baseline.check("criterion2").met else "meets criterion 1"
        return Iso2(
            criterion1=first.met,
            criterion2=second.met,
            subject_sd=number(self.method.figures["subject_sd"]),
            subject_sd_limit=number(criterion2_limit(self.method.figures["me"])),
            cohort=people,
            **self._shared(
                verdict, ("criterion1", "criterion2"), [*notes, scope], feat, None if people else scope
            ),
        )

    def mae5_sd8(self) -> PapersRule:
        check = self.method.check("mae5_sd8")
        verdict = Outcome.MEETS if check.met else Outcome.FAILS
        notes = ["Papers use this form. It is not ISO 81060-2, and has no cohort rules."]
        if self.alone or check.met is None:
            verdict, notes = Outcome.INSUFFICIENT, [*notes, ONE_SUBJECT]
        feat = "meets these limits" if self.baseline.check("mae5_sd8").met else None
        return PapersRule(met=check.met, **self._shared(verdict, ("mae5_sd8",), notes, feat))

    def iso81060_3(self, repeats: Repeats, changes: Figures, pressure: str) -> Iso3:
        # Samples that share a reading add no independent pairs.
        counted = average(
            {**variance_components(pairs.readings), **pairs.readings.counts()} for pairs in repeats
        )
        k, n_independent = counted["n_subjects"], counted["n_independent"]
        unmet = []
        if k < 30:
            unmet.append(f"Subjects: {k:g}, and 30 are needed.")
        if not n_independent >= 278:
            shown = "unknown" if math.isnan(n_independent) else math.floor(n_independent)
            unmet.append(f"Independent readings: {shown}, and 278 are needed.")
        if (enough := changes["n_subjects_with_50_events"]) < k:
            unmet.append(
                f"Subjects with {MIN_EVENTS} changes in pressure: {enough:g}, and all {k:g} are needed."
            )
        verdict, notes = self._both("accuracy", "tracking", unmet)
        statistics = explained(
            {"s_corr": self.method.figures["s_corr"], "icc": counted["icc"], "n_independent": n_independent},
            "The ICC needs two subjects, repeated readings and errors that vary.",
        )
        feat = "meets the accuracy limits" if self.baseline.check("accuracy").met else None
        notes.append(f"This covers {pressure.upper()} alone.")
        return Iso3(
            accuracy=self.method.check("accuracy").met,
            tracking=self.method.check("tracking").met,
            changes=tracking(changes, pressure),
            **statistics | self._shared(verdict, ("accuracy", "tracking"), notes, feat, statistics["reason"]),
        )

    def ieee1708(self) -> Graded:
        notes = [
            f"MAE {self.method.figures['mae']:.2f}; grades A, B and C end at 5, 6 and 7.",
            "This is the 2014 edition's grade of the error alone, not of the cohort or the procedure.",
        ]
        return Graded(**self._graded(self.method.ieee_grade, self.baseline.ieee_grade, notes))

    def bhs(self) -> Bhs:
        within = {f"within_{mmhg}": self.method.figures[f"within_{mmhg}"] for mmhg in WITHIN_MMHG}
        grade = self.method.bhs_grade
        shown: Grade = "C" if grade == "D" else grade
        notes = [
            "{within_5:.1f}%, {within_10:.1f}% and {within_15:.1f}% of errors are within ".format(**within)
            + "5, 10 and 15 mmHg; grade {} needs {}%, {}% and {}%.".format(shown, *BHS_PERCENT[shown]),
            "This grades the error alone, not the cohort or the procedure.",
        ]
        if grade != replace(self.method, apart=[]).bhs_grade:
            notes.append("No repeat on its own gets a better grade.")
        return Bhs(**defined(within), **self._graded(grade, self.baseline.bhs_grade, notes))

    def _both(self, first: str, second: str, unmet: list[str]) -> tuple[Outcome, list[str]]:
        """The verdict of a standard that has two checks and rules for its cohort, with notes on it."""
        if unmet:
            return Outcome.INSUFFICIENT, unmet
        if not (self.method.check(first).met and self.method.check(second).met):
            return Outcome.FAILS, []
        return (Outcome.FAILS, [NEVER_BOTH]) if self.method.each_fails(first, second) else (Outcome.MEETS, [])

    def _graded(self, grade: Grade, baseline_grade: Grade, notes: list[str]) -> dict[str, Any]:
        verdict = Outcome[grade]
        if self.alone:
            verdict, notes = Outcome.INSUFFICIENT, [*notes, ONE_SUBJECT]
        feat = f"gets grade {baseline_grade}" if baseline_grade <= min(grade, "C") else None
        return {"grade": grade, **self._shared(verdict, (), notes, feat)}

    def _shared(
        self,
        verdict: Outcome,
        names: tuple[str, ...],
        notes: list[str],
        feat: str | None,
        reason: str | None = None,
    ) -> dict[str, Any]:
        """The fields of every `Verdict`, with the checks of these `names`.

        `feat` is what the baseline achieves, and `reason` explains a None.
        """
        if feat:
            notes = [*notes, f"{self.baseline_name} {feat} on this cohort, with no use of the signal."]
        checks = {name: self.method.check(name) for name in names}
        undefined = [
            str(check) for check in checks.values() if any(each.reason for each in check.limits.values())
        ]
        return {
            "verdict": verdict,
            "checks": checks,
            "notes": (*notes, *self.notes),
            "reasons": (*map(str, checks.values()), *notes, *self.notes),
            "reason": " ".join(filter(None, (*undefined, reason))) or None,
            "baseline_meets": feat is not None,
        }
