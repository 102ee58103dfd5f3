"""Test stored runs of one task against each other."""

from collections.abc import Sequence

from bpbench.documents import Document, task_keys
from bpbench.errors import InputError
from bpbench.evaluate import fold_losses, ranked_metric
from bpbench.leaderboard.ranking import paired_tests, require_one_task
from bpbench.leaderboard.stored_results import load_results
from bpbench.store import Store


def compare_runs(names: Sequence[str], target: str | None) -> Document:
    if len(names) < 2:
        raise InputError("Name at least two runs or methods to compare.")
    store = Store()
    stored, results = zip(*load_results(store, names, target), strict=True)
    require_one_task(results)
    task = results[0].task
    records = (store.tables(each) for each in stored)
    losses = [fold_losses(record.samples, record.predictions, task.target) for record in records]
    shared = task_keys(task) | {"metric": ranked_metric(task.target)}
    shared["labels"] = list(dict.fromkeys(label for result in results for label in result.labels))
    return {"results": [test | shared for test in paired_tests(results, losses)]}
