"""Check entries against their board, the installed plugins and the data. Nothing that they say is trusted."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cache, reduce
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Template, TemplateError

from bpbench.errors import CheckFailed, InputError, Unsuitable
from bpbench.evaluate import fold_losses, ranked_metric, scores
from bpbench.execution.cache import Cache, Cached, digest
from bpbench.execution.code_hashes import versions
from bpbench.execution.workspace import Workspace
from bpbench.leaderboard.board import BOARD, Board
from bpbench.leaderboard.entry import ABSENT, Entry, mismatches, read_entry, read_predictions
from bpbench.leaderboard.entry_table import decimals, table_digest, to_estimates
from bpbench.leaderboard.files import slug
from bpbench.method_file import MethodSpec
from bpbench.methods.resolved import ResolvedMethod, bind
from bpbench.pages.columns import cells, figures, remarks
from bpbench.pages.report import environment
from bpbench.plugin import unmet
from bpbench.registry import Registry
from bpbench.result import Result
from bpbench.runner import Benchmark
from bpbench.tasks.task import Task

# A refit may differ by this many of the last stored digit: 0.01 mmHg.
REFIT_STEPS = 10
_PROSE = {"reason", "reasons", "notes"}


@dataclass(frozen=True, eq=False)
class Checked:
    """An entry that passed. With data, `result` and `losses` are recomputed, and there are `estimates`."""

    result: Result
    losses: np.ndarray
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
    refit: bool = False,
) -> Iterator[tuple[Path, Checked | str]]:
    """Each of `folders` (None for the whole board) with its check, or with what is wrong.

    Without `tasks`, which `open_tasks` gives, only what needs no data is checked.
    """
    if tasks is None:
        _check_pins(board, workspace.plugins)
    if refit:
        workspace = replace(workspace, cache=_WithoutFits(workspace.cache.folder))
    benchmark = Benchmark(list((tasks or {}).values()), workspace, None)
    filled, anchored = set(), set()
    for folder in board.entry_folders() if folders is None else folders:
        try:
            checked = _check_entry(board, folder, tasks, benchmark, refit)
        except (CheckFailed, InputError) as error:
            anchored.add(folder.parent)  # it may be the baseline, and is reported already
            yield folder, str(error).replace(f"{folder}/", "").removeprefix(f"{folder}: ").rstrip(".") + "."
            continue
        filled.add(folder.parent)
        if checked.result.method.baseline and not checked.result.method.inputs:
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


def _check_entry(
    board: Board, folder: Path, tasks: dict[str, Task] | None, benchmark: Benchmark, refit: bool
) -> Checked:
    entry, workspace = read_entry(folder), benchmark.workspace
    target = entry.target
    if target not in board.file.targets:
        raise CheckFailed(f"its target is {target!r}, which the board does not pin")
    if (place := (target, slug(entry.method.name))) != folder.parts[-2:]:
        raise CheckFailed(f"an entry of this target and name belongs in {'/'.join(place)}")
    info = board.info(target)
    if entry.task != info.fingerprint:
        raise CheckFailed(
            f"it comes from another split or other data: its task is {entry.task}, not {info.fingerprint}"
        )
    result = entry.result(info)
    if entry.labels != result.labels:
        raise CheckFailed(f"its labels are {entry.labels}, but should be {result.labels}")
    method = _claimed_method(entry, folder, workspace.plugins)
    table = read_predictions(folder, target)
    estimates = to_estimates(tasks[target], table) if tasks else None
    if table_digest(table) != entry.predictions:
        raise CheckFailed("its predictions are not those that it was written with")
    if tasks is None or estimates is None:
        if len(entry.fold_losses) != info.n_splits or _shown(result) is None:
            raise CheckFailed("its scores or fold losses are incomplete, or of the wrong kind")
        return Checked(result, np.array(entry.fold_losses))

    task = tasks[target]
    predictions = task.test_index.assign(estimate=estimates)
    result = replace(result, scores=scores(task.samples, predictions, target))
    notes = _compare_scores(entry.scores, result)
    losses = fold_losses(task.samples, predictions, target).to_numpy()
    if any(mismatches(entry.fold_losses, losses.tolist())):
        raise CheckFailed("its fold_losses are not those that its predictions give")
    if method is None:
        return Checked(result, losses, estimates, notes=notes + ["External, so not refitted."] * refit)
    if lacking := _lacking(method, workspace.plugins):
        if refit:
            raise CheckFailed(f"it cannot be refitted: {lacking}")
        return Checked(result, losses, estimates, notes=[*notes, f"Its inputs were not checked: {lacking}."])
    try:
        recipe = bind(method, task.cohort, workspace)
    except Unsuitable as error:
        raise CheckFailed(f"its method cannot have run on this task: {error}") from None
    if recipe.info.inputs != entry.method.inputs:
        raise CheckFailed(f"its inputs are {list(recipe.info.inputs)}, not {list(entry.method.inputs)}")
    # Every comparison rests on the baselines, and they cost next to nothing.
    refit = refit or entry.method.baseline
    if refit:
        _compare_refit(entry, estimates, recipe, task, benchmark)
    return Checked(result, losses, estimates, refit, notes)


def _claimed_method(entry: Entry, folder: Path, plugins: Registry) -> MethodSpec | None:
    """The entry's method, or None if it is external. It may not pass itself off as an installed one."""
    claimed, installed = entry.method, plugins.methods.get(entry.method.name)
    if claimed.external == bool(claimed.definition):
        raise CheckFailed(
            "an entry is external exactly if it has no definition, and this one is marked otherwise"
        )
    if claimed.baseline != (installed is not None and installed.baseline):
        raise CheckFailed(f"{claimed.name} is {'not ' * claimed.baseline}a baseline, but is marked otherwise")
    method = None if claimed.external else entry.to_method(folder)
    if installed and (not method or method.definition != installed.definition):
        raise CheckFailed(f"the installed {claimed.name} has another definition. Run it again, or rename it")
    if installed and claimed.pretraining != installed.pretraining:
        raise CheckFailed(f"the pre-training of {claimed.name} is {installed.pretraining or 'none'}")
    return method


def _lacking(method: MethodSpec, plugins: Registry) -> str | None:
    """Why this installation cannot run the method, if so."""
    named: list[tuple[Any, str]] = [(plugins.extractors, part.name) for part in method.extractors]
    named += [(plugins.estimators, part.name) for part in (*method.steps, method.estimator)]
    reasons = (
        unmet(kind[name]) if name in kind else f"the plugin {name} is not installed" for kind, name in named
    )
    return next(filter(None, reasons), None)


def _compare_scores(stored: dict[str, Any], result: Result) -> list[str]:
    """A later release may add scores and reword sentences. Any other difference fails."""
    kept, lacking, reworded = deepcopy(result.scores), [], []
    for keys, given, true in mismatches(stored, result.scores):
        name = ".".join(keys)
        if given is ABSENT:
            lacking.append(name)
            del reduce(getitem, keys[:-1], kept)[keys[-1]]
        elif _PROSE & set(keys):
            reworded.append(name)
        elif true is ABSENT:
            raise CheckFailed(f"it has a score {name} that this bpbench does not compute")
        else:
            raise CheckFailed(f"its score {name} is {given!r:.80}, but its predictions give {true!r:.80}")
    if lacking and _shown(replace(result, scores=kept)) != _shown(result):
        raise CheckFailed(f"it lacks scores that the site shows ({', '.join(lacking[:5])}). Write it again")
    return [f"The text of {reworded[0]} is not what this release writes."] if reworded else []


def _shown(result: Result) -> list[Any] | None:
    """All that a site makes of a result's scores, or None if it cannot be made."""
    try:
        float(result.scores[ranked_metric(result.task.target)] + 0)
        return [_page().render(result=result), cells(result), figures(result), remarks(result)]
    except (TemplateError, LookupError, TypeError, ValueError, AttributeError, OverflowError):
        return None


@cache
def _page() -> Template:
    return environment().get_template("result.html")


def _compare_refit(
    entry: Entry, stored: np.ndarray, recipe: ResolvedMethod, task: Task, benchmark: Benchmark
) -> None:
    try:
        fresh, _ = benchmark.predict(recipe, task)
    except Exception as error:  # a plugin may raise anything
        raise CheckFailed(f"its refit failed ({type(error).__name__}: {error})") from error
    tolerance = REFIT_STEPS * 10.0 ** -decimals(entry.target)
    if (apart := ~np.isclose(stored, fresh, rtol=0, atol=tolerance, equal_nan=True)).any():
        first = np.flatnonzero(apart)[0]
        plugins = [part.plugin for part in recipe.extractors] + [part.plugin for part in recipe.models]
        here = versions(plugins, benchmark.workspace.plugins.packages)
        others = [f"{name} {then}" for name, then in entry.versions.items() if here.get(name, then) != then]
        raise CheckFailed(
            f"a refit changes {apart.sum():,} of {len(apart):,} predictions by more than {tolerance:g}, such as "
            f"{stored[first]:g} to {fresh[first]:g}"
            + f". It was made with {', '.join(others)}"
            * bool(others)
        )
