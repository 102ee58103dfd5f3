"""Fill a board: run methods on its task, or take runs that MLflow holds."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from bpbench.documents import Document, result_keys
from bpbench.errors import InputError
from bpbench.execution.workspace import Workspace
from bpbench.leaderboard.baselines import Baselines, baseline_methods
from bpbench.leaderboard.board import Board, open_tasks
from bpbench.leaderboard.entry_writer import write_entry
from bpbench.leaderboard.ranking import ranked
from bpbench.method_file import MethodSpec
from bpbench.methods.choosing import choose_methods
from bpbench.runner import Benchmark, Omission
from bpbench.store import Store, Stored, Tracker
from bpbench.store.lookup import SHORTEST_ID
from bpbench.tasks.datasets import Data
from bpbench.tasks.task import Task

log = logging.getLogger(__name__)


def run_methods(
    board: Board,
    workspace: Workspace,
    names: Sequence[str],
    grid: Mapping[str, list[Any]],
    targets: Sequence[str],
    data: Data,
) -> Document:
    """Run the methods and the baselines as `bpbench run` would, and write their entries."""
    for target in targets:
        if target not in board.file.targets:
            raise InputError.unknown("target", target, board.file.targets, str(board.folder))
    methods = choose_methods(names, workspace.plugins, grid)
    tasks = open_tasks(board, workspace, data, fetch=True)
    return _enter(
        board, workspace, [task for name, task in tasks.items() if name in (targets or tasks)], methods
    )


def add_runs(board: Board, workspace: Workspace, names: Sequence[str], data: Data) -> Document:
    """Write entries for runs in MLflow, and for the baselines. A method's name means its newest run."""
    store = Store()
    by_target = {target: store.runs(pin.fingerprint) for target, pin in board.file.targets.items()}
    runs: list[Stored] = []
    for name in names:
        found = [run for some in by_target.values() if (run := _named(some, name))]
        if not found:
            raise InputError(
                f"MLflow at {store.name} has no run {name!r} on the task of {board.folder}. Run or score it with "
                "the board's data and options."
            )
        runs += found
    tasks = open_tasks(board, workspace, data)
    targets = dict.fromkeys(run.target for run in runs)
    return _enter(
        board, workspace, [tasks[name] for name in targets], baseline_methods(workspace.plugins), runs
    )


def _named(runs: Sequence[Stored], name: str) -> Stored | None:
    by_id = (run for run in runs if len(name) >= SHORTEST_ID and run.run_id.startswith(name))
    return next(by_id, None) or next((run for run in runs if run.method == name), None)


def _enter(
    board: Board,
    workspace: Workspace,
    tasks: list[Task],
    methods: list[MethodSpec],
    runs: Sequence[Stored] = (),
) -> Document:
    tracker = Tracker()
    benchmark = Benchmark(tasks, workspace, tracker, pinned=True)
    outcome = benchmark.run(methods)
    results = [*outcome.results, *map(tracker.store.result, runs)]
    documents = []
    for task in tasks:
        own = {each.method.name: each for each in results if each.task.target == task.info.target}
        held = tracker.store.runs(task.info.fingerprint)
        baselines, written = Baselines(task, benchmark), {}
        for name, result in own.items():
            try:
                run = next((run for run in held if run.run_id == result.run_id), None)
                if run is None:
                    raise InputError("MLflow did not take its result. Run it again")
                estimates = tracker.store.tables(run).predictions["estimate"].to_numpy()
                written[name] = write_entry(board, baselines, result, estimates)
            except InputError as error:
                outcome.omissions.append(Omission(name, task.info.target, str(error), failed=True))
        for result in ranked(result for _, result, _ in written.values()):
            folder, _, changed = written[result.method.name]
            documents.append(result_keys(result) | {"entry": str(folder), "changed": changed})
    if not board.file.public:
        log.info("This board's data is not public. Its entries name recordings, so mind where they go.")
    return {"results": documents, "omitted": [asdict(omission) for omission in outcome.omissions]}
