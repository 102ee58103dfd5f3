"""Check entries against their board, the installed plugins and the data. Nothing that they say is trusted."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bpbench.errors import CheckFailed, InputError
from bpbench.evaluate.first_rules import without_known_faults
from bpbench.evaluate.losses import Design, Losses
from bpbench.evaluate.skill import MEAN, Skill
from bpbench.execution.cache import Cache, Cached, digest
from bpbench.execution.pool import Pool
from bpbench.execution.workspace import Workspace
from bpbench.leaderboard.baselines import AnswerKey, Baselines
from bpbench.leaderboard.board import BOARD, Board
from bpbench.leaderboard.claims import claimed_method, completed, is_namesake
from bpbench.leaderboard.entry import Entry, read_entry, read_predictions
from bpbench.leaderboard.entry_scores import check_scores, check_skill, correction_note, stored_scores
from bpbench.leaderboard.entry_table import table_digest, to_estimates
from bpbench.leaderboard.files import slug
from bpbench.leaderboard.refit import check_method
from bpbench.method_file import MethodSpec
from bpbench.registry import Registry
from bpbench.result import MethodInfo, Result, TaskInfo
from bpbench.runner import Benchmark
from bpbench.tasks.task import Task

# Fewer entries are scored sooner than workers start.
FEWEST_FOR_WORKERS = 16
NOT_CORRECTED = (
    "Scored by an earlier release. With no data to recompute them, scores that it got wrong are withheld."
)


@dataclass(frozen=True, eq=False)
class Checked:
    """An entry that passed. With data, `result` and `losses` are recomputed, and there are `estimates`.

    `design` is None for an outdated entry with no data.
    """

    result: Result
    losses: Losses
    design: Design | None
    estimates: np.ndarray | None = None
    refitted: bool = False
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class _Opened:
    """An entry with its estimates. `_rescore` adds its `result`, and `notes` on its text."""

    folder: Path
    entry: Entry
    spec: MethodSpec | None
    method: MethodInfo
    estimates: np.ndarray
    result: Result | None = None
    notes: Sequence[str] = ()


class _WithoutFits(Cache):
    def get(self, kind: str, key: str) -> Cached | None:
        return None if kind == "predictions" else super().get(kind, key)


def check_board(
    board: Board,
    folders: Sequence[Path] | None,
    tasks: dict[str, Task] | None,
    workspace: Workspace,
    *,
    refit: bool = False,
    test_all: bool = False,
) -> Iterator[tuple[Path, Checked | str]]:
    """Each of `folders` (None for the whole board) with its check, or with what is wrong.

    Without `tasks`, which `open_tasks` gives, only what needs no data is checked. An outdated entry claims no
    skill, so it is tested against the baselines only with `test_all`.
    """
    if tasks is None:
        _check_pins(board, workspace.plugins)
    if refit:
        workspace = replace(workspace, cache=_WithoutFits(workspace.cache.folder))
    benchmark = Benchmark(list((tasks or {}).values()), workspace, None)
    baselines = {target: Baselines(task, benchmark) for target, task in (tasks or {}).items()}
    checker = _Checker(board, workspace, baselines, refit, test_all)
    outcomes = checker.check(board.entry_folders() if folders is None else folders)
    filled, anchored = set(), set()
    for folder, outcome in outcomes:
        filled.add(folder.parent)
        # An entry that failed may be the baseline, and is reported already.
        if isinstance(outcome, str) or outcome.result.method.name == MEAN:
            anchored.add(folder.parent)
        yield folder, outcome
    if folders is None:
        for target in sorted(filled - anchored):
            yield target, "it has entries, but not the training mean's. `bpbench board run` writes it."


def _check_pins(board: Board, plugins: Registry) -> None:
    """What a board says of its tasks must agree with itself and with its protocol."""
    protocol = plugins.protocols.get(board.file.task.protocol)
    for info in map(board.info, board.file.targets):
        stated = {"target": info.target, "unit": info.unit, "protocol": info.settings.protocol}
        sound = digest(info.parts)[:16] == info.fingerprint and stated.items() <= info.parts.items()
        if protocol is not None:
            sound &= info.leaky >= protocol.leaky and info.calibrated == ("calibrated" in protocol.claims)
        if not sound:
            raise CheckFailed(f"{board.folder / BOARD} contradicts itself on {info.target}. Restore it.")


@dataclass(frozen=True, eq=False)
class _Checker:
    """`baselines` is by target, and is empty if there is no data."""

    board: Board
    workspace: Workspace
    baselines: dict[str, Baselines]
    refit: bool
    test_all: bool

    def check(self, folders: Sequence[Path]) -> Iterator[tuple[Path, Checked | str]]:
        """Read every entry, have the workers score them, and then check each one's method and skill."""
        opened = [_attempt(folder, self._open, folder) for folder in folders]
        found = dict(zip(folders, opened, strict=True))
        jobs = [each for each in opened if isinstance(each, _Opened)]
        if jobs:
            pool = self.workspace.pool if len(jobs) >= FEWEST_FOR_WORKERS else Pool()
            with pool.shared({target: each.key for target, each in self.baselines.items()}) as keys:
                for at, scored in pool.map(_attempt, [(job.folder, _rescore, keys, job) for job in jobs]):
                    found[jobs[at].folder] = scored
        for folder, outcome in found.items():
            yield folder, _attempt(folder, self._finish, outcome) if isinstance(outcome, _Opened) else outcome

    def _open(self, folder: Path) -> _Opened | Checked:
        """With no data, this is the whole check."""
        entry, plugins = read_entry(folder), self.workspace.plugins
        info = self._task_of(entry, folder)
        spec = claimed_method(entry, folder, plugins)
        baselines = self.baselines.get(entry.target)
        method = completed(entry.claimed, info, plugins, baselines.task.cohort if baselines else None)
        if method.contaminated and not (entry.method.contaminated or entry.outdated):
            raise CheckFailed(
                f"it was pre-trained on {', '.join(method.pretrained_on)}, so it is contaminated"
            )
        table, estimates = read_predictions(folder, entry.target), None
        if baselines:
            rebuilt = baselines.estimates(method.name) if entry.rebuilt else None
            estimates = to_estimates(baselines.task, table, rebuilt)
        if table_digest(table) != entry.predictions:
            raise CheckFailed("its predictions are not those that it was written with")
        if baselines is None or estimates is None:
            return _as_stored(entry, info, method)
        return _Opened(folder, entry, spec, method, estimates)

    def _finish(self, opened: _Opened) -> Checked:
        entry, estimates, baselines = opened.entry, opened.estimates, self.baselines[opened.entry.target]
        assert opened.result
        result = (
            baselines.test(opened.result, estimates) if self.test_all or not entry.outdated else opened.result
        )
        refitted, notes = check_method(entry, opened.spec, estimates, baselines, self.refit)
        check_skill(entry, result)
        if is_namesake(entry, self.workspace.plugins):
            notes.append(f"It is its author's own method, and not the built-in {entry.method.name}.")
        rows = baselines.rows
        return Checked(
            result, rows.losses(estimates), rows.design, estimates, refitted, [*opened.notes, *notes]
        )

    def _task_of(self, entry: Entry, folder: Path) -> TaskInfo:
        """The board's task, if the entry is of it and stands in its place."""
        if entry.target not in self.board.file.targets:
            raise CheckFailed(f"its target is {entry.target!r}, which the board does not pin")
        if (place := (entry.target, slug(entry.method.name))) != folder.parts[-2:]:
            raise CheckFailed(f"an entry of this target and name belongs in {'/'.join(place)}")
        info = self.board.info(entry.target)
        if entry.task != info.fingerprint:
            raise CheckFailed(
                f"it comes from another split or other data: its task is {entry.task}, not {info.fingerprint}"
            )
        if entry.labels != (labels := [*info.labels, *entry.claimed.labels]):
            raise CheckFailed(f"its labels are {entry.labels}, but should be {labels}")
        return info


def _attempt(folder: Path, step: Callable[..., Any], *arguments: Any) -> Any:
    """What a step of an entry's check gives, or a sentence on what is wrong."""
    try:
        return step(*arguments)
    except (CheckFailed, InputError) as error:
        return str(error).replace(f"{folder}/", "").removeprefix(f"{folder}: ").rstrip(".") + "."


def _rescore(keys: dict[str, AnswerKey], opened: _Opened) -> _Opened:
    entry, key = opened.entry, keys[opened.entry.target]
    result = replace(key.score(opened.method, opened.estimates), cost_s=entry.cost_s, versions=entry.versions)
    notes = check_scores(entry, result, opened.estimates, key)
    if entry.outdated:
        result = replace(result, notes=(correction_note(entry.scores, result.scores),))
    return replace(opened, result=result, notes=notes)


def _as_stored(entry: Entry, task: TaskInfo, method: MethodInfo) -> Checked:
    """An entry whose data is not at hand."""
    result = Result(
        task=task,
        method=method,
        scores=stored_scores(entry, task.n_splits),
        skill=entry.skill or Skill(reason="It cannot be tested without the data."),
        cost_s=entry.cost_s,
        versions=entry.versions,
    )
    if entry.outdated:
        result = replace(result, scores=without_known_faults(result.scores), notes=(NOT_CORRECTED,))
    design = entry.folds.design(task.test_share) if entry.folds else None
    return Checked(result, Losses(np.array(entry.fold_losses)), design)
