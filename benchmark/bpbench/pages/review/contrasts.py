"""The answers that set the method against something else: a leaky split, other methods, and shuffled labels."""

from collections.abc import Sequence
from dataclasses import replace

from bpbench.evaluate import ALPHA
from bpbench.evaluate.significance import paired_t
from bpbench.evaluate.skill import MEAN
from bpbench.leaderboard.review.audit import Audit
from bpbench.leaderboard.review.placing import Placing
from bpbench.pages.review.verdicts import (
    Answer,
    Verdict,
    Weighed,
    amount,
    fair,
    labels_of,
    listed,
    measured,
    no_evidence,
    where,
)
from bpbench.pages.site.leakage import charts

# Even a constant gains a little from a leak, since it has seen the subject.
LEAST_FLATTERY = 0.05


def leak_flatters(placings: Sequence[Placing]) -> Answer:
    clean = {each.standing: each for each in placings if each.result.competes}
    pairs = {clean[chart.strict]: (clean[chart.leaky], chart.caveat) for chart in charts(list(clean))}
    pairs = {strict: pairs[strict] for strict in fair(pairs)}
    if not pairs:
        return no_evidence(placings, "with a leaky split and a strict one on the same data")
    gains = {strict: _gain(strict, leaky) for strict, (leaky, _) in pairs.items()}
    weighed = Weighed.of(
        {strict: None if caveat else _p_flattered(strict, leaky) for strict, (leaky, caveat) in pairs.items()}
    )
    strict = max(weighed.shown or weighed.not_shown or pairs, key=gains.__getitem__)
    leaky, caveat = pairs[strict]
    change = f"{abs(gains[strict]):.1%} {'lower' if gains[strict] >= 0 else 'higher'}"
    figures = (
        f"{measured(strict, strict.own.score)} for {where(strict)} becomes {amount(leaky, leaky.own.score)} on "
        f"the leaky {leaky.board.name}, which is {change}"
    )
    if won := [each for each, (twin, _) in pairs.items() if _marks(twin) > _marks(each)]:
        figures += f". With the leak, it would also get a better mark of skill for {listed(map(where, won))}"
    labels = labels_of([strict, leaky])
    if not weighed.tested:
        caveat = caveat or "The two boards test different subjects, so the gap cannot be tested."
        return Answer(Verdict.CANNOT_TELL, f"Without a test, {figures}. {caveat}", labels)
    most = "at most, " if len(weighed.tested) > 1 else ""
    return replace(weighed.answer(most + figures), labels=labels)


def told_apart(placings: Sequence[Placing]) -> Answer:
    """Within a task, Holm's correction is for the other methods; the verdict also allows for the tasks."""
    tested = {
        each: found
        for each in fair(placings)
        if (found := {name: one for name, one in each.comparisons.items() if one.p_holm is not None})
    }
    if not tested:
        return no_evidence(placings)
    every = [(name, one) for found in tested.values() for name, one in found.items()]
    better = sum(one.differs and one.test.finds_better() for _, one in every)
    worse = sum(one.differs and one.test.finds_worse() for _, one in every)
    tasks = "the one fair task" if len(tested) == 1 else f"{len(tested)} fair tasks"
    evidence = (
        f"Of {len(every)} comparisons on {tasks}, it is better in {better}, worse in {worse}, and cannot be "
        f"told from the other in {len(every) - better - worse}, after Holm's correction for the methods on each task."
    )
    differing = {name for name, one in every if one.differs}
    # The first answers test the baselines, and need no correction for the number of methods.
    baselines = {row.result.method.name for each in tested for row in each.standing.baselines}
    if ahead := sorted({name for name, one in every if one.differs and one.test.finds_worse()}):
        evidence += f" On some task it is worse than {listed(ahead)}."
    if never := sorted({name for name, _ in every} - differing - baselines):
        evidence += f" On no task can it be told from {listed(never)}."
    least = min(one.p_holm for _, one in every if one.p_holm is not None)
    if not differing:
        verdict = Verdict.NO
    elif least * len(tested) >= ALPHA:
        verdict, evidence = (
            Verdict.CANNOT_TELL,
            f"{evidence} Chance can explain the rest, with so many tasks.",
        )
    else:
        verdict = Verdict.YES if better + worse == len(every) else Verdict.PARTLY
    return Answer(verdict, evidence, labels_of(tested))


def passes_audit(audit: Audit | None) -> Answer:
    if audit is None:
        return Answer(Verdict.CANNOT_TELL, "The audit did not run.")
    placing, score = audit.placing, audit.result.scores.ranked or 0.0
    figures = measured(placing, score)
    if (test := audit.result.against.get(MEAN)) and test.difference is not None:
        figures += f" against {amount(placing, score - test.difference)} for the {MEAN} baseline"
    if audit.skill is None:
        verdict, finding = Verdict.CANNOT_TELL, "it does well, but there are too few subjects to tell"
    elif audit.skill:
        verdict, finding = Verdict.NO, "it still beats a constant, so references reach it somehow"
    else:
        verdict, finding = Verdict.YES, "it shows no skill, as it should"
    labels = tuple(dict.fromkeys(["shuffled", *audit.result.labels]))
    evidence = (
        f"With the references of {where(placing)} shuffled between subjects, {finding}: it has {figures}."
    )
    return Answer(verdict, evidence, labels)


def _marks(placing: Placing) -> int:
    return bool(placing.result.skill.beats_constant) + bool(placing.result.skill.beats_no_signal)


def _gain(strict: Placing, leaky: Placing) -> float:
    """The share of the strict error that the leak takes away."""
    return 1 - leaky.own.score / strict.own.score if strict.own.score else 0.0


def _p_flattered(strict: Placing, leaky: Placing) -> float | None:
    """Of the paired test over subjects, which needs the same ones to be tested on both boards."""
    before, after, weights = (
        strict.own.losses.subjects,
        leaky.own.losses.subjects,
        strict.design.subject_weights,
    )
    if before is None or after is None or weights is None or _tested(strict) != _tested(leaky):
        return None
    test = paired_t(after - before, weights)
    if test.p is None:
        return None
    return test.p if test.finds_better() and _gain(strict, leaky) >= LEAST_FLATTERY else 1.0


def _tested(placing: Placing) -> set[str]:
    return set(placing.task.samples["group"].iloc[placing.task.test_index["row"]].unique())
