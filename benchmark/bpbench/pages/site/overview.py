"""One table of methods against tasks, for the top of the site and for the README of a folder of boards."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from bpbench.evaluate import TARGETS
from bpbench.evaluate.skill import any_skill
from bpbench.leaderboard.standings import Row, Standing
from bpbench.pages.columns import SKILL, score_column
from bpbench.pages.labels import meaning
from bpbench.pages.remarks import OTHER_TARGET, tried
from bpbench.pages.site.exports import line_of

LEGEND = (
    "MAE is the mean absolute error in mmHg, averaged within subjects first. Error % is the share misclassified. "
    "Lower is better, and only figures of one column can be compared. "
    "* beats a constant, and *+ also beats no-signal, the best model that sees no PPG (p < 0.05). "
    "For classes, * means a balanced accuracy above 50%, which a method can have with more errors than a constant. "
    "A column's leader is in bold; it has none unless a method beats no-signal, with allowance for the "
    "number tried. An empty cell means no entry."
)
# The marks that are no labels of a result.
PLAIN_MARKS = {
    "other target": OTHER_TARGET,
    "settings differ": "The entries of this name do not all have the same definition.",
}


@dataclass(frozen=True)
class Figure:
    """A method's ranked score on a task. `marks` are those that the method does not have on every task."""

    standing: Standing
    row: Row
    text: str
    skill: str
    marks: list[str]

    @property
    def leads(self) -> bool:
        return self.row is self.standing.leader


@dataclass(frozen=True)
class MethodLine:
    """`figures` has one for each task, or None where the method has no entry."""

    name: str
    baseline: bool
    marks: list[str]
    figures: list[Figure | None]


@dataclass(frozen=True)
class Overview:
    """`boards` has the tasks that differ in their target alone, side by side. `meanings` explains the marks."""

    boards: list[list[Standing]]
    methods: list[MethodLine]
    baselines: list[MethodLine]
    meanings: dict[str, str]

    @property
    def tasks(self) -> list[Standing]:
        return [standing for board in self.boards for standing in board]


def overview(standings: Sequence[Standing]) -> Overview:
    """The first column orders the methods, so boards with a leader come first: the order of others is chance."""
    families: dict[object, list[Standing]] = {}
    for standing in standings:
        families.setdefault(family(standing), []).append(standing)
    boards = sorted(families.values(), key=lambda board: _column_order(board[0]))
    tasks = [standing for board in boards for standing in board]
    rows = [row for standing in tasks for row in standing.rows]
    lines = [_line(name, tasks) for name in sorted({row.result.method.name for row in rows})]
    lines.sort(key=lambda line: [(each and each.row.rank) or math.inf for each in line.figures])
    marks = {mark for row in rows for mark in _marks(row)} | {mark for line in lines for mark in line.marks}
    marks |= {label for each in tasks for label in each.task.labels if label != each.kind}
    return Overview(
        boards,
        [line for line in lines if not line.baseline],
        [line for line in lines if line.baseline],
        {mark: PLAIN_MARKS.get(mark) or meaning(mark) for mark in sorted(marks)},
    )


def family(standing: Standing) -> object:
    """Equal for tasks that differ in their target alone."""
    return standing.board or (repr(standing.task.settings), standing.task.parts["data"])


def heading(standing: Standing) -> str:
    """A task's target, and the name of its ranked score."""
    return f"{TARGETS[standing.task.target].label} {score_column(line_of(standing.rows[0])).header}"


def no_leader(standing: Standing) -> str:
    """Why a task has no leader, in a few words."""
    skills = tried([line_of(row) for row in standing.rows])
    if not skills:
        return "Only baselines are ranked."
    if any_skill(skills) is None:
        return "No leader: skill was not tested."
    if any(each.beats_no_signal for each in skills):
        return f"No leader: none beats no-signal once we allow for the {len(skills)} that were tried."
    return "No leader: no method is shown to beat no-signal."


def _column_order(standing: Standing) -> tuple[object, ...]:
    task = standing.task
    plainest = TARGETS[task.target].classify, len(task.settings.datasets), len(task.labels)
    return not standing.leader, *plainest, standing.title


def _line(name: str, tasks: Sequence[Standing]) -> MethodLine:
    rows = {task: row for task in tasks for row in task.rows if row.result.method.name == name}
    first, *others = rows.values()
    shared = [mark for mark in _marks(first) if all(mark in _marks(row) for row in others)]
    figures = [_figure(task, rows[task], shared) if task in rows else None for task in tasks]
    if any(row.result.method.definition != first.result.method.definition for row in others):
        shared.append("settings differ")
    return MethodLine(name, all(row.result.method.baseline for row in rows.values()), shared, figures)


def _figure(standing: Standing, row: Row, shared: list[str]) -> Figure:
    line, own = line_of(row), [mark for mark in _marks(row) if mark not in shared]
    return Figure(standing, row, score_column(line).cell(line).text, SKILL.cell(line).brief, own)


def _marks(row: Row) -> list[str]:
    marks = list(row.result.method.labels)
    return [*marks, "other target"] if row.result.outside_paper_target else marks
