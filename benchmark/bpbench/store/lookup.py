"""Find runs by what a user types, and the current runs of each task."""

from collections.abc import Sequence

from bpbench.errors import InputError
from bpbench.evaluate import TARGETS
from bpbench.store.mlflow_store import Store
from bpbench.store.run_fields import Stored

SHORTEST_ID = 6


def current(runs: Sequence[Stored]) -> dict[str, dict[str, Stored]]:
    """The newest run of each method's name, by task. `runs` are in the order of `Store.runs`."""
    tasks: dict[str, dict[str, Stored]] = {}
    for run in runs:
        tasks.setdefault(run.fingerprint, {}).setdefault(run.method, run)
    return tasks


def all_runs(store: Store) -> list[Stored]:
    """The runs of a store, which must not be empty."""
    if runs := store.runs():
        return runs
    raise InputError(f"MLflow at {store.name} holds no run. Start with `bpbench run`, or set BPBENCH_HOME.")


def find_runs(store: Store, names: Sequence[str], target: str | None = None) -> list[Stored]:
    """The run that each name means: a run's id or its first characters, or else a method.

    Methods are looked up in the most recent task that has them all. `target` chooses among the tasks that
    one command made; it defaults to the first, such as sbp.
    """
    runs = all_runs(store)
    if target is not None and target not in TARGETS:
        raise InputError.unknown("target", target, TARGETS)
    by_id = {name: run for name in names if (run := _with_id(runs, name))}
    methods = [name for name in names if name not in by_id]
    known = {run.method for run in runs}
    for name in methods:
        if name not in known:
            unknown = InputError.unknown("run or method", name, known)
            raise InputError(f"{unknown} If it has not run yet, start with `bpbench run --method {name}`.")
    for name, run in by_id.items():
        if target not in (None, run.target):
            raise InputError(f"Run {name} is for {run.target}, not {target}. Leave out --target.")
    if not methods:
        return [by_id[name] for name in names]

    tasks, pinned = current(runs), {run.fingerprint for run in by_id.values()}
    candidates = [
        run
        for run in runs
        if all(name in tasks[run.fingerprint] for name in methods)
        and (not pinned or run.fingerprint in pinned)
        and target in (None, run.target)
    ]
    if not candidates:
        raise InputError(
            f"No task{f' for {target}' if target else ''} has runs of {', '.join(names)}. Run them with the same "
            "options, or give the ids that `bpbench leaderboard` shows."
        )
    siblings = [run for run in candidates if run.family == candidates[0].family]
    chosen = min(siblings, key=lambda run: list(TARGETS).index(run.target))
    return [by_id.get(name) or tasks[chosen.fingerprint][name] for name in names]


def _with_id(runs: Sequence[Stored], name: str) -> Stored | None:
    matches = [run for run in runs if len(name) >= SHORTEST_ID and run.run_id.startswith(name)]
    if len(matches) > 1:
        raise InputError(f"{len(matches)} runs have an id that starts with {name}. Give more of it.")
    return matches[0] if matches else None
