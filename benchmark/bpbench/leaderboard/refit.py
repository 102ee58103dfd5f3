"""Check that an entry's method can have given its predictions, and on request that it does."""

import numpy as np

from bpbench.errors import CheckFailed, InputError, Unsuitable
from bpbench.execution.code_hashes import versions
from bpbench.execution.workspace import Workspace
from bpbench.leaderboard.baselines import Baselines
from bpbench.leaderboard.claims import lacking
from bpbench.leaderboard.entry import Entry
from bpbench.leaderboard.entry_table import decimals
from bpbench.method_file import MethodSpec
from bpbench.methods.resolved import ResolvedMethod, bind
from bpbench.tasks.task import Task

# A refit may differ by this many of the last stored digit: 0.01 mmHg.
REFIT_STEPS = 10
NOT_REFITTABLE = "It holds Python objects or its author's own code, so it cannot be refitted elsewhere."


def check_method(
    entry: Entry, spec: MethodSpec | None, estimates: np.ndarray, baselines: Baselines, refit: bool
) -> tuple[bool, list[str]]:
    """Whether the method was refitted, and notes on what could not be checked."""
    if entry.method.external:
        return False, ["External, so not refitted."] if refit else []
    if spec is None:
        return False, [NOT_REFITTABLE]
    resolved = _bound(entry, spec, baselines.task, baselines.benchmark.workspace)
    if isinstance(resolved, str):
        if refit:
            raise CheckFailed(f"it cannot be refitted: {resolved}")
        return False, [f"Its inputs were not checked: {resolved.rstrip('.')}."]
    if resolved.info.inputs != entry.method.inputs:
        raise CheckFailed(f"its inputs are {list(resolved.info.inputs)}, not {list(entry.method.inputs)}")
    # Every comparison rests on the baselines, and they cost next to nothing.
    if not (refit or entry.method.baseline):
        return False, []
    for name in resolved.info.files | entry.method.files:
        if resolved.info.files.get(name) != entry.method.files.get(name):
            raise CheckFailed(f"the file {name} is not the one that it was made with")
    _compare_refit(entry, estimates, resolved, baselines)
    return True, []


def _bound(entry: Entry, spec: MethodSpec, task: Task, workspace: Workspace) -> ResolvedMethod | str:
    """The method on this task, or what this machine lacks for it."""
    if reason := lacking(spec, workspace.plugins):
        return reason
    try:
        return bind(spec, task.cohort, workspace)
    except Unsuitable as error:
        raise CheckFailed(f"its method cannot have run on this task: {error}") from None
    except InputError as error:
        if not entry.method.files:
            raise
        return str(error)  # such as a model's file that is not here


def _compare_refit(entry: Entry, stored: np.ndarray, resolved: ResolvedMethod, baselines: Baselines) -> None:
    try:
        fresh, _ = baselines.benchmark.predict(resolved, baselines.task)
    except Exception as error:  # a plugin may raise anything
        raise CheckFailed(f"its refit failed ({type(error).__name__}: {error})") from error
    tolerance = REFIT_STEPS * 10.0 ** -decimals(entry.target)
    if (apart := ~np.isclose(stored, fresh, rtol=0, atol=tolerance, equal_nan=True)).any():
        first = np.flatnonzero(apart)[0]
        here = versions(resolved.plugins, baselines.benchmark.workspace.plugins.packages)
        others = [f"{name} {then}" for name, then in entry.versions.items() if here.get(name, then) != then]
        made_with = f". It was made with {', '.join(others)}" if others else ""
        raise CheckFailed(
            f"a refit changes {apart.sum():,} of {len(apart):,} predictions by more than {tolerance:g}, "
            f"such as {stored[first]:g} to {fresh[first]:g}{made_with}"
        )
