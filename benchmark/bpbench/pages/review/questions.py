"""A referee's questions, and a review's answer to each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from bpbench.leaderboard.review.placing import Placing
from bpbench.leaderboard.review.running import Review
from bpbench.pages.review import contrasts, skill, standards
from bpbench.pages.review.verdicts import Answer, Verdict


@dataclass(frozen=True)
class Question:
    """`key` names it in JSON. `good` is the verdict that speaks for the method, if one does.

    `claim` completes "The method ... on 3 of 4 tasks" in the methods paragraph.
    """

    key: str
    text: str
    good: Verdict | None = Verdict.YES
    claim: str = ""


AUDIT = Question("passes_audit", "Does it pass the audit with shuffled labels?")
_ANSWERED_BY: dict[Question, Callable[[Sequence[Placing]], Answer]] = {
    Question("beats_constant", "Does it beat a constant?", claim="beat a constant"): skill.beats_constant,
    Question("ppg_adds", "Does the PPG add anything?", claim="beat no-signal"): skill.ppg_adds,
    Question(
        "follows_changes",
        "Does it follow a person's changes?",
        claim="followed changes within subjects beyond what can be told with no PPG",
    ): skill.follows_changes,
    Question(
        "carries_over", "Does it carry over to another dataset?", claim="beat no-signal on another dataset"
    ): skill.carries_over,
    Question("meets_standard", "Does it meet any standard?"): standards.meets_standard,
    Question("leak_flatters", "Would a leaky split flatter it, and how much?", None): contrasts.leak_flatters,
    Question("told_apart", "Can it be told from the other methods?", None): contrasts.told_apart,
}


def answers(review: Review) -> dict[Question, Answer]:
    """If references reach the method, nothing that speaks for it stands."""
    found = {question: answer(review.placings) for question, answer in _ANSWERED_BY.items()}
    if review.audit and review.audit.skill:
        for question, answer in found.items():
            if answer.verdict in (Verdict.YES, Verdict.PARTLY):
                evidence = f"It failed the audit, so this cannot be trusted. {answer.evidence}"
                found[question] = replace(answer, verdict=Verdict.CANNOT_TELL, evidence=evidence)
    return found | {AUDIT: contrasts.passes_audit(review.audit)}
