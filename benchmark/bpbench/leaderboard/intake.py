"""Verify all that a path holds, and bring what passes into MLflow."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from bpbench.documents import Document, result_keys
from bpbench.errors import CheckFailed, InputError
from bpbench.execution.workspace import Workspace
from bpbench.leaderboard.baselines import baseline_methods
from bpbench.leaderboard.board import NoData, find_boards, open_tasks
from bpbench.leaderboard.ranking import ranked
from bpbench.leaderboard.verify import Checked, check_board
from bpbench.runner import Benchmark
from bpbench.store import Tracker
from bpbench.tasks.datasets import Data
from bpbench.tasks.task import Task


def verify(path: Path, workspace: Workspace, data: Data, refit: bool) -> Document:
    """`results` has each entry with its `problem`, or None. `unchecked` has the boards that lack their data."""
    results, unchecked = [], []
    for board, folders in find_boards(path):
        outcomes: Iterator[tuple[Path, Checked | str]]
        try:
            outcomes = check_board(board, folders, open_tasks(board, workspace, data), workspace, refit=refit)
        except NoData as error:
            unchecked.append({"board": str(board.folder), "reason": str(error)})
            continue
        except CheckFailed as error:
            failed = folders or board.entry_folders() or [board.folder]
            outcomes = iter(dict.fromkeys(failed, str(error)).items())
        for folder, outcome in outcomes:
            found: Document = {"ok": False, "problem": outcome, "refitted": False, "labels": [], "notes": []}
            if isinstance(outcome, Checked):
                found = {"ok": True, "problem": None, "refitted": outcome.refitted}
                found |= {"labels": outcome.result.labels, "notes": [*outcome.result.notes, *outcome.notes]}
            results.append({"entry": str(folder), **found})
    if not results and not unchecked:
        raise InputError(f"{path} has no entry to verify. `bpbench board run` writes some.")
    return {"results": results, "unchecked": unchecked}


def passed(outcomes: Iterator[tuple[Path, Checked | str]]) -> list[Checked]:
    """The checks, if no entry failed."""
    found = dict(outcomes)
    if problems := [f"{folder}: {each}" for folder, each in found.items() if isinstance(each, str)]:
        raise CheckFailed("\n".join(problems))
    return [each for each in found.values() if isinstance(each, Checked)]


def import_entries(path: Path, workspace: Workspace, data: Data, refit: bool) -> Document:
    """Log the entries under `path` beside this machine's baselines. If one fails, none is logged."""
    by_task: dict[Task, list[Checked]] = {}
    for board, folders in find_boards(path):
        tasks = open_tasks(board, workspace, data)
        for checked in passed(check_board(board, folders, tasks, workspace, refit=refit)):
            by_task.setdefault(tasks[checked.result.task.target], []).append(checked)
    if not by_task:
        raise InputError(f"{path} has no entry to import.")
    tracker = Tracker()
    baselines = baseline_methods(workspace.plugins)
    documents: list[Document] = []
    for task, entries in by_task.items():
        benchmark = Benchmark([task], workspace, tracker)
        results = benchmark.run(baselines).results
        for checked in entries:
            if checked.estimates is not None and not checked.result.method.baseline:
                stored, tables = checked.result, task.tables(checked.estimates)
                result = benchmark.score(stored.method, task, tables)
                result = replace(result, cost_s=stored.cost_s, versions=stored.versions)
                results.append(
                    tracker.finished(task.info, result.method) or tracker.log_result(result, tables)
                )
        documents += map(result_keys, ranked(results))
    return {"results": documents}
