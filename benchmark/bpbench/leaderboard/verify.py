"""Check entries against their board, the installed plugins and the data. Nothing that they say is trusted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bpbench.errors import CheckFailed, InputError, Unsuitable
from bpbench.evaluate.first_rules import without_known_faults
from bpbench.evaluate.losses import Design, Losses
from bpbench.evaluate.skill import MEAN, Skill
from bpbench.execution.cache import Cache, Cached, digest
from bpbench.execution.code_hashes import versions
from bpbench.execution.workspace import Workspace
from bpbench.leaderboard.baselines import Baselines
from bpbench.leaderboard.board import BOARD, Board
from bpbench.leaderboard.claims import claimed_method, completed, lacking
from bpbench.leaderboard.entry import Entry, read_entry, read_predictions
from bpbench.leaderboard.entry_scores import check_scores, check_skill, correction_note, stored_scores
from bpbench.leaderboard.entry_table import decimals, table_digest, to_estimates
from bpbench.leaderboard.files import slug
from bpbench.method_file import MethodSpec
from bpbench.methods.resolved import ResolvedMethod, bind
from bpbench.registry import Registry
from bpbench.result import MethodInfo, Result, TaskInfo
from bpbench.runner import Benchmark
from bpbench.scoring import untested
from bpbench.tasks.task import Task

# A refit may differ by this many of the last stored digit: 0.01 mmHg.
REFIT_STEPS = 10
NOT_REFITTABLE = "It holds Python objects or its author's own code, so it cannot be refitted elsewhere."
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
    filled, anchored = set(), set()
    for folder in board.entry_folders() if folders is None else folders:
        try:
            checked = checker.check(folder)
        except (CheckFailed, InputError) as error:
            anchored.add(folder.parent)  # it may be the baseline, and is reported already
            yield folder, str(error).replace(f"{folder}/", "").removeprefix(f"{folder}: ").rstrip(".") + "."
            continue
        filled.add(folder.parent)
        if checked.result.method.name == MEAN:
            anchored.add(folder.parent)
        yield folder, checked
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

    def check(self, folder: Path) -> Checked:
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

        task = baselines.task
        result = untested(info, method, task.samples, task.test_index.assign(estimate=estimates))
        result = replace(result, cost_s=entry.cost_s, versions=entry.versions)
        if self.test_all or not entry.outdated:
            result = baselines.test(result, estimates)
        notes = check_scores(entry, result, estimates, baselines)
        if entry.outdated:
            result = replace(result, notes=(correction_note(entry.scores, result.scores),))
        refitted, note = self._check_method(entry, spec, estimates, baselines)
        check_skill(entry, result)
        rows = baselines.rows
        return Checked(result, rows.losses(estimates), rows.design, estimates, refitted, [*notes, *note])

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

    def _check_method(
        self, entry: Entry, spec: MethodSpec | None, estimates: np.ndarray, baselines: Baselines
    ) -> tuple[bool, list[str]]:
        """Whether the method was refitted, and notes on what could not be checked."""
        if entry.method.external:
            return False, ["External, so not refitted."] if self.refit else []
        if spec is None:
            return False, [NOT_REFITTABLE]
        resolved = self._bound(entry, spec, baselines.task)
        if isinstance(resolved, str):
            if self.refit:
                raise CheckFailed(f"it cannot be refitted: {resolved}")
            return False, [f"Its inputs were not checked: {resolved.rstrip('.')}."]
        if resolved.info.inputs != entry.method.inputs:
            raise CheckFailed(f"its inputs are {list(resolved.info.inputs)}, not {list(entry.method.inputs)}")
        # Every comparison rests on the baselines, and they cost next to nothing.
        if not (self.refit or entry.method.baseline):
            return False, []
        for name in resolved.info.files | entry.method.files:
            if resolved.info.files.get(name) != entry.method.files.get(name):
                raise CheckFailed(f"the file {name} is not the one that it was made with")
        self._compare_refit(entry, estimates, resolved, baselines)
        return True, []

    def _bound(self, entry: Entry, spec: MethodSpec, task: Task) -> ResolvedMethod | str:
        """The method on this task, or what this machine lacks for it."""
        if reason := lacking(spec, self.workspace.plugins):
            return reason
        try:
            return bind(spec, task.cohort, self.workspace)
        except Unsuitable as error:
            raise CheckFailed(f"its method cannot have run on this task: {error}") from None
        except InputError as error:
            if not entry.method.files:
                raise
            return str(error)  # such as a model's file that is not here

    def _compare_refit(
        self, entry: Entry, stored: np.ndarray, resolved: ResolvedMethod, baselines: Baselines
    ) -> None:
        try:
            fresh, _ = baselines.benchmark.predict(resolved, baselines.task)
        except Exception as error:  # a plugin may raise anything
            raise CheckFailed(f"its refit failed ({type(error).__name__}: {error})") from error
        tolerance = REFIT_STEPS * 10.0 ** -decimals(entry.target)
        if (apart := ~np.isclose(stored, fresh, rtol=0, atol=tolerance, equal_nan=True)).any():
            first = np.flatnonzero(apart)[0]
            here = versions(resolved.plugins, self.workspace.plugins.packages)
            others = [
                f"{name} {then}" for name, then in entry.versions.items() if here.get(name, then) != then
            ]
            made_with = f". It was made with {', '.join(others)}" if others else ""
            raise CheckFailed(
                f"a refit changes {apart.sum():,} of {len(apart):,} predictions by more than {tolerance:g}, "
                f"such as {stored[first]:g} to {fresh[first]:g}{made_with}"
            )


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
