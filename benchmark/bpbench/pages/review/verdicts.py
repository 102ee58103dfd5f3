"""What an answer is, and how the tests on several tasks add up to one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum

from bpbench.evaluate import ALPHA, TARGETS, Test, holm
from bpbench.leaderboard.review.placing import Placing

NOT_SHOWN = '"No" means that it was not shown. With few subjects, the tests can miss a real effect.'


class Verdict(StrEnum):
    YES = "Yes"
    PARTLY = "Partly"
    NO = "No"
    CANNOT_TELL = "Cannot tell"


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One task's part in an answer. `p` is 1 if the method failed a test there; `p_holm` allows for other tasks."""

    board: str
    target: str
    p: float
    p_holm: float
    shown: bool


@dataclass(frozen=True)
class Answer:
    """`labels` are those of the results that it rests on."""

    verdict: Verdict
    evidence: str
    labels: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()


@dataclass(frozen=True)
class Weighed:
    """The findings of the tasks that could be tested, each with its placing. The strongest comes first."""

    tested: list[tuple[Placing, Finding]]

    @classmethod
    def of(cls, p_values: dict[Placing, float | None]) -> "Weighed":
        """Several tasks are several chances, so each p gets Holm's correction for their number."""
        tested = []
        for (placing, p), p_holm in zip(p_values.items(), holm(p_values.values()), strict=True):
            if p is not None and p_holm is not None:
                board, target = placing.board.name, placing.task.info.target
                finding = Finding(board=board, target=target, p=p, p_holm=p_holm, shown=p_holm < ALPHA)
                tested.append((placing, finding))
        return cls(sorted(tested, key=lambda each: each[1].p))

    @property
    def shown(self) -> list[Placing]:
        return [placing for placing, finding in self.tested if finding.shown]

    @property
    def not_shown(self) -> list[Placing]:
        return [placing for placing, finding in self.tested if not finding.shown]

    @property
    def verdict(self) -> Verdict:
        if self.shown:
            return Verdict.PARTLY if self.not_shown else Verdict.YES
        if not self.tested or self.tested[0][1].p < ALPHA:
            return Verdict.CANNOT_TELL
        return Verdict.NO

    @property
    def count(self) -> str:
        """On how many tasks it was shown."""
        n, k = len(self.tested), len(self.shown)
        if n == 1:
            return "Shown on the one task" if k else "Not shown on the one task"
        if k == n:
            return f"Shown on all {n} tasks"
        if k:
            return f"Shown on {k} of {n} tasks: {listed(map(where, self.shown))}"
        if lone := sum(finding.p < ALPHA for _, finding in self.tested):
            return f"Significant on {lone} of {n} tasks, but on none after the correction for their number"
        return f"Not shown on any of {n} tasks"

    def answer(self, figures: str, verdict: Verdict | None = None) -> Answer:
        """Its evidence is the count, and then `figures`, a clause."""
        placings, findings = zip(*self.tested, strict=True)
        return Answer(
            verdict or self.verdict,
            f"{self.count}. {figures[0].upper()}{figures[1:]}.",
            labels_of(placings),
            findings,
        )


def fair(placings: Iterable[Placing]) -> list[Placing]:
    """Those that count as evidence: not leaky, not contaminated, and simulated only if nothing else is left."""
    found = [each for each in placings if not each.task.info.leaky and each.result.competes]
    return [each for each in found if not each.task.info.simulated] or found


def no_evidence(placings: Sequence[Placing], needed: str = "") -> Answer:
    """The answer where no task can give one. `needed` names the kind of board that would."""
    contaminated = [each for each in placings if not each.result.competes]
    if needed and fair(placings):
        reason = f"It needs a board {needed}, and this review has no such result."
    elif fair(placings):
        reason = "The tasks allow no test. Their tables say why."
    else:
        reason = "The method has no fair result: leaky boards do not count."
    if not placings:
        reason = "The method ran on no board."
    if contaminated:
        reason += f" Its results are contaminated on {listed(each.board.name for each in contaminated)}."
    return Answer(Verdict.CANNOT_TELL, reason, ("contaminated",) if contaminated else ())


def labels_of(placings: Iterable[Placing]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(label for each in placings for label in each.result.labels))


def where(placing: Placing) -> str:
    """A task in a sentence, with its labels."""
    labels = f" ({', '.join(placing.result.labels)})" if placing.result.labels else ""
    return f"{TARGETS[placing.task.info.target].label} on {placing.board.name}{labels}"


def listed(names: Iterable[str]) -> str:
    *others, last = dict.fromkeys(names)
    return f"{', '.join(others)} and {last}" if others else last


def amount(placing: Placing, score: float) -> str:
    """A ranked score, or a difference of two, without its unit."""
    return f"{100 * score:z.1f}" if TARGETS[placing.task.info.target].classify else f"{score:z.2f}"


def measured(placing: Placing, score: float) -> str:
    """A ranked score with its name and unit."""
    if TARGETS[placing.task.info.target].classify:
        return f"an error of {amount(placing, score)}%"
    return f"an MAE of {amount(placing, score)} mmHg"


def difference(placing: Placing, test: Test) -> str:
    """A difference in the ranked score, with its interval."""
    if test.difference is None:
        return "n/a"
    if test.ci is None:
        return amount(placing, test.difference)
    low, high = (amount(placing, bound) for bound in test.ci)
    return f"{amount(placing, test.difference)}, 95% interval {low} to {high}"
