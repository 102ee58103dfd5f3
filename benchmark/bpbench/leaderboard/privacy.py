"""What is left out of a published result: this machine's folders, and small groups in data that is not public."""

import re
from dataclasses import replace
from typing import TypeVar

from bpbench.evaluate import ClassScores, Scores
from bpbench.evaluate.phases import Change, Dip
from bpbench.evaluate.score_types import Part
from bpbench.result import TaskInfo

# Of data that is not public, no figure is shown for a smaller part of the cohort.
FEWEST_SUBJECTS = 5
TOO_FEW = "It rests on too few people to be shown for data that is not public."
_FOLDERS = r"(?<![\w.])(?:[A-Za-z]:)?[/\\](?:[^\s/\\]+[/\\])+"

P = TypeVar("P", bound=Part)


def without_folders(task: TaskInfo) -> TaskInfo:
    """A note on a skipped file may say where it lies on this machine."""
    return replace(task, notes=tuple(re.sub(_FOLDERS, "", note) for note in task.notes))


def coarse(scores: Scores) -> Scores:
    """The scores without those of a few people."""

    def few(part: Change) -> bool:
        return 0 < min(part.n or 0, scores.n_subjects) < FEWEST_SUBJECTS

    if isinstance(scores, ClassScores):
        return replace(scores, by={kind: _large(strata) for kind, strata in scores.by.items()})
    scores = replace(scores, by={kind: _large(strata) for kind, strata in scores.by.items()})
    if few(scores.dip):
        scores = replace(scores, dip=Dip(n=None, reason=TOO_FEW))
    if scores.change:
        kept = {name: part for name, part in scores.change.items() if not few(part)}
        reasons = scores.reasons if kept else scores.reasons | {"change": TOO_FEW}
        scores = replace(scores, change=kept or None, reasons=reasons)
    return scores


def _large(strata: dict[str, P]) -> dict[str, P]:
    """Drop small strata, and then more until they are enough that the rest and the total cannot reveal them."""
    kept, hidden = dict(strata), 0.0
    for name, part in sorted(strata.items(), key=lambda item: item[1].n_subjects):
        if part.n_subjects < FEWEST_SUBJECTS or 0 < hidden < FEWEST_SUBJECTS:
            hidden += kept.pop(name).n_subjects
    return kept
