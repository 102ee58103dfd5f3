"""Test stored runs of one task against each other."""

from collections.abc import Sequence
from itertools import combinations

from bpbench.documents import Document, task_keys
from bpbench.errors import InputError
from bpbench.evaluate import ALPHA, ranked_metric
from bpbench.evaluate.arithmetic import as_json
from bpbench.leaderboard.ranking import paired_tests, require_one_task
from bpbench.leaderboard.stored_results import load_results, stored_losses
from bpbench.store import Store


def compare_runs(names: Sequence[str], target: str | None) -> Document:
    """An entry for each pair of runs, with the test of `a` minus `b`."""
    if len(names) < 2:
        raise InputError("Name at least two runs or methods to compare.")
    store = Store()
    runs, results = zip(*load_results(store, names, target), strict=True)
    require_one_task(results)
    task = results[0].task
    design, losses = stored_losses(store, task, runs)
    shared = task_keys(task) | {"metric": ranked_metric(task.target)}
    shared["labels"] = list(dict.fromkeys(label for result in results for label in result.labels))
    entries = []
    tests = paired_tests(design, combinations(losses, 2))
    for (a, b), (test, p_holm) in zip(combinations(results, 2), tests, strict=True):
        better = None
        if p_holm is not None and p_holm < ALPHA:
            better = a.method.name if test.finds_better() else b.method.name
        sides = {"a": a.method.name, "b": b.method.name, "run_a": a.run_id, "run_b": b.run_id}
        labels = {"labels_a": a.method.labels, "labels_b": b.method.labels}
        entries.append({**sides, **as_json(test), "p_holm": p_holm, "better": better, **labels, **shared})
    return {"results": entries}
