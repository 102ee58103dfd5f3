"""The paragraph on a review's methods and results, to paste into a paper."""

import json
from collections.abc import Sequence
from typing import Any

import bpbench
from bpbench.evaluate import TARGETS, ClassScores
from bpbench.evaluate.skill import MEAN, MEDIAN, NO_SIGNAL
from bpbench.leaderboard.review.placing import Placing
from bpbench.leaderboard.review.running import Review
from bpbench.pages.labels import meaning
from bpbench.pages.remarks import CLASSES
from bpbench.pages.review.questions import AUDIT, Question
from bpbench.pages.review.verdicts import Answer, amount, labels_of, listed, measured

_BASELINES = {
    MEAN: "the training mean",
    MEDIAN: "the training median",
    NO_SIGNAL: "no-signal (a model with no PPG, of any demographics, time, phase, dataset and calibration)",
}
_OTHERWISE = " or, where that does not apply, the "


def paragraph(review: Review, answers: dict[Question, Answer]) -> list[str]:
    """Plain text in three parts: the methods, the results and the conclusions. Empty if it ran on no board."""
    placings = review.placings
    if not placings:
        return []
    baselines = [row.result.method.name for each in placings for row in each.standing.baselines]
    tests = [str(one.test) for each in placings for one in each.result.against.values() if one.test]
    tests += [str(one.test.test) for each in placings for one in each.comparisons.values() if one.test.test]
    methods = [
        f"We evaluated {review.method.name} with bpbench {bpbench.__version__}.",
        _components(placings[0].result.method.definition),
        *_windows(placings),
        f"The baselines were {listed(_BASELINES.get(name, name) for name in baselines)}."
        if baselines
        else "",
        "Errors were averaged within subjects first, and their 95% intervals (in brackets) are over subjects. "
        "MAE is the mean absolute error.",
        *_special_cases(placings),
        f"Differences were tested with the {_OTHERWISE.join(sorted(set(tests)))} "
        "(two-sided, 0.05), with Holm's correction for the methods on a task, and for the tasks behind each conclusion."
        if tests
        else "",
    ]
    credited: set[str] = set()
    results = []
    for board in dict.fromkeys(each.board for each in placings):
        credit = board.file.credit if board.file.credit not in credited else ""
        credited.add(credit)
        results.append(_board([each for each in placings if each.board is board], credit))
    if review.audit and review.audit.skill:
        conclusions = ["The method failed an audit with shuffled labels, so these figures cannot be trusted."]
    else:
        conclusions = [_conclusions(answers)]
    conclusions += [answers[AUDIT].evidence, _left_out(review)]
    results += [f"{name.capitalize()}: {meaning(name)}" for name in labels_of(placings)]
    return [" ".join(filter(None, sentences)) for sentences in (methods, results, conclusions)]


def _components(definition: dict[str, Any]) -> str:
    parts = [*definition.get("extractors", ()), *definition.get("steps", ()), definition["estimator"]]
    return f"It consisted of {listed(map(_component, parts))}. Other settings had bpbench's defaults."


def _component(part: dict[str, Any]) -> str:
    settings = [f"{key} {_value(value)}" for key, value in part.items() if key not in ("name", "python")]
    name = part.get("python", part["name"])
    return f"{name} ({', '.join(settings)})" if settings else name


def _value(value: Any) -> str:
    if isinstance(value, dict) and set(value) == {"python"}:
        value = value["python"]
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _windows(placings: Sequence[Placing]) -> list[str]:
    boards: dict[str, list[str]] = {}
    for each in placings:
        if each.windows:
            boards.setdefault(each.windows, []).append(each.board.name)
    if len(boards) == 1:
        return [f"Its input was {text}." for text in boards]
    return [f"On {listed(names)}, its input was {text}." for text, names in boards.items()]


def _special_cases(placings: Sequence[Placing]) -> list[str]:
    applies = {
        "After calibration, the mean baseline was the calibration carried forward.": any(
            each.task.info.calibrated for each in placings
        ),
        "Where the method abstained, the mean baseline filled in.": any(
            (each.result.scores.coverage or 0) < 1 for each in placings
        ),
        f"For classes, the method was trained anew as a classifier. {CLASSES}": any(
            TARGETS[each.task.info.target].classify for each in placings
        ),
    }
    return [sentence for sentence, needed in applies.items() if needed]


def _board(placings: Sequence[Placing], credit: str) -> str:
    """The sentence on one board."""
    first = placings[0]
    task, tested = first.task.info, max(each.result.scores.n_subjects for each in placings)
    samples = max(each.result.scores.n_samples for each in placings)
    options = [
        f"{name} {value}" for name, value in task.settings.protocol_options.items() if value is not None
    ]
    facts = [
        ", ".join(labels_of(placings)).upper(),
        first.standing.title,
        f"data: {credit.rstrip('.')}" if credit else "",
        f"{tested:,} subjects and {samples:,} samples tested",
        ", ".join([f"protocol {task.settings.protocol}", *options]),
    ]
    results = listed(map(_result, placings))
    return f"On the board {first.board.name} ({'; '.join(filter(None, facts))}), it had {results}."


def _result(placing: Placing) -> str:
    scores, task = placing.result.scores, placing.task.info
    text = measured(placing, placing.own.score)
    if scores.ranked_ci:
        text += f" [{' to '.join(amount(placing, bound) for bound in scores.ranked_ci)}]"
    facts = [
        f"{name} baseline {amount(placing, row.score)}"
        for name in (MEAN, NO_SIGNAL)
        if (row := placing.row(name)) and row is not placing.own
    ]
    if isinstance(scores, ClassScores) and scores.balanced_accuracy is not None:
        facts.append(f"balanced accuracy {scores.balanced_accuracy:.1%}, which is tested against 50%")
    if scores.coverage is not None and scores.coverage < 1:
        facts.append(f"coverage {min(scores.coverage, 0.99):.0%}")
    return f"{text} for {TARGETS[task.target].label} ({', '.join([*facts, f'task {task.fingerprint}'])})"


def _conclusions(answers: dict[Question, Answer]) -> str:
    claims = [
        f"{question.claim} on {sum(each.shown for each in answer.findings)} of {len(answer.findings)}"
        for question, answer in answers.items()
        if question.claim and answer.findings
    ]
    if not claims:
        return ""
    return f"Of the fair tasks that could show it, and after Holm's correction, the method {listed(claims)}."


def _left_out(review: Review) -> str:
    """A paper must say where the method gave no result."""
    ran = {(each.board.name, each.task.info.target) for each in review.placings}
    failed = [
        f"{each.board} ({each.target})" if each.target else each.board
        for each in review.omissions
        if each.method == review.method.name and (each.board, each.target) not in ran
    ]
    sentences = [f"It gave no result on {listed(failed)}."] if failed else []
    if review.skipped:
        sentences.append(f"We did not have the data of {listed(each.board for each in review.skipped)}.")
    return " ".join(sentences)
