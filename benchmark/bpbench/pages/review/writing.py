"""Write a review as a page, as Markdown and as LaTeX, and give it as a JSON document."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jinja2

from bpbench.documents import Document, result_keys, task_notes
from bpbench.errors import InputError
from bpbench.evaluate.arithmetic import as_json
from bpbench.leaderboard.review.placing import Placing
from bpbench.leaderboard.review.running import BoardOmission, Review
from bpbench.pages.columns import Line, empty_columns, table_columns
from bpbench.pages.environment import environment
from bpbench.pages.remarks import findings, legend, method_notes
from bpbench.pages.review.paragraph import paragraph
from bpbench.pages.review.questions import Question, answers
from bpbench.pages.review.verdicts import NOT_SHOWN, Answer, Verdict, amount, labels_of
from bpbench.pages.site import exports

FORMAT = 1


def prepare_destination(out: Path, boards: Sequence[Path]) -> None:
    """Before the work, so that none of it is lost to a folder that cannot be written."""
    if any(out.resolve().is_relative_to(each.resolve()) for each in boards):
        raise InputError(
            f"{out} lies among the boards, and a review changes none. Give --out another folder."
        )
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {out}: {error.strerror}. Give --out another.") from None


def write_review(review: Review, out: Path) -> Document:
    """Write review.html, review.md and review.tex in `out`. Returns what `--json` prints."""
    answered, name = answers(review), review.method.name
    parts = paragraph(review, answered)
    text, latex = "\n\n".join(parts), "\n\n".join(map(exports.latex_text, parts))
    contents = {
        "html": _page(review, answered, text, latex),
        "md": _markdown(review, answered, parts),
        "tex": "\n\n".join([latex, *(exports.latex(each.standing, name) for each in review.placings)]),
    }
    files = {kind: out / f"review.{kind}" for kind in contents}
    for kind, path in files.items():
        path.write_text(contents[kind], encoding="utf-8")
    return {
        "format": FORMAT,
        "method": name,
        "answers": {
            question.key: {"question": question.text, **as_json(one)} for question, one in answered.items()
        },
        "results": list(map(_entry, review.placings)),
        "audit": _audit(review),
        "paragraph": {"text": text, "latex": latex},
        "skipped": list(map(asdict, review.skipped)),
        "omitted": list(map(asdict, review.omissions)),
        "notes": task_notes(each.task.info for each in review.placings),
        "files": {kind: str(path) for kind, path in files.items()},
    }


def _entry(placing: Placing) -> Document:
    comparisons = [
        {"method": name, **as_json(one.test), "p_holm": one.p_holm, "differs": one.differs}
        for name, one in placing.comparisons.items()
    ]
    return {
        "board": placing.board.name,
        **result_keys(placing.result),
        "rank": placing.own.rank,
        "n_ranked": len(placing.standing.ranked),
        "across_datasets": placing.across_datasets,
        "partial_rmcorr": _partial_rmcorr(placing),
        "comparisons": comparisons,
    }


def _partial_rmcorr(placing: Placing) -> Document | None:
    if placing.following is None:
        return None
    found = as_json(placing.following)
    return {key: found[key] for key in ("r", "p_by_subject", "ci_by_subject", "reason")}


def _audit(review: Review) -> Document | None:
    if (audit := review.audit) is None:
        return None
    return {
        "board": audit.placing.board.name,
        "target": audit.result.task.target,
        "skill": audit.skill,
        "score": audit.result.scores.ranked,
        "against": as_json(audit.result.against),
    }


def _page(review: Review, answered: dict[Question, Answer], text: str, latex: str) -> str:
    templates = environment(*(jinja2.PackageLoader(f"bpbench.pages.{name}") for name in ("review", "site")))
    templates.globals |= {"amount": amount, "tone": _tone}
    return templates.get_template("review.html").render(
        review=review,
        labels=_shared_labels(review),
        all_labels=labels_of(review.placings),
        answers=answered,
        tables={each: _table(each) for each in review.placings},
        paragraph=text,
        latex=latex,
        problems=problems(review),
    )


def _shared_labels(review: Review) -> list[str]:
    """The labels of the method on any board, and those that all tasks have."""
    return [
        name
        for name in labels_of(review.placings)
        if all(name in each.task.info.labels for each in review.placings)
        or any(name in each.result.method.labels for each in review.placings)
    ]


def _table(placing: Placing) -> dict[str, Any]:
    lines = {row: Line.of_result(row.result) for row in placing.standing.rows}
    every = list(lines.values())
    empty = empty_columns(every)
    return {
        "lines": lines,
        "columns": [column for column in table_columns(every[0]) if column.header not in empty],
        "findings": findings(every),
        "legend": [*legend(every[0]), *method_notes(every)],
    }


def _tone(question: Question, answer: Answer) -> str:
    """The class of a verdict's chip."""
    if question.good is None or answer.verdict == Verdict.CANNOT_TELL:
        return ""
    if answer.verdict == Verdict.PARTLY:
        return "doubt"
    return "good" if answer.verdict == question.good else "bad"


def problems(review: Review) -> list[str]:
    """A sentence for each omission."""

    def sentence(each: BoardOmission) -> str:
        task = f"{each.board}, {each.target}" if each.target else each.board
        return f"{each.method} {'failed' if each.failed else 'was skipped'} on {task}: {each.reason.rstrip('.')}."

    return list(map(sentence, review.omissions))


def _markdown(review: Review, answered: dict[Question, Answer], paragraphs: Sequence[str]) -> str:
    escaped = exports.markdown_text
    parts = [f"# Review of {escaped(review.method.name)}"]
    for question, answer in answered.items():
        labels = f" Includes: {', '.join(answer.labels)}." if answer.labels else ""
        parts.append(f"**{question.text} {answer.verdict}.** {escaped(answer.evidence + labels)}")
    parts.append(NOT_SHOWN)
    if review.placings:
        parts += [
            "## Boards",
            *(exports.markdown(each.standing, review.method.name).rstrip() for each in review.placings),
        ]
        parts += ["## Methods paragraph", *map(escaped, paragraphs)]
    skipped = [f"{each.board} was skipped. {each.reason}" for each in review.skipped]
    if lacking := [*problems(review), *skipped]:
        parts += ["## What is missing", "\n".join(f"- {escaped(line)}" for line in lacking)]
    return "\n\n".join(parts) + "\n"
