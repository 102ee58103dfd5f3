"""A method's features, for the benchmarks that give them to a peer."""

from bpbench.execution.workspace import open_workspace
from bpbench.methods.choosing import find_method
from bpbench.methods.features import extract
from bpbench.methods.resolved import bind
from bpbench.tasks.request import request
from bpbench.tasks.task import make_tasks


def task_and_features(method, **options):
    """The SBP task that these options of `bpbench.run` give, and the method's features of its samples."""
    with open_workspace() as workspace:
        (task,) = make_tasks(request(targets="sbp", **options), workspace)
        resolved = bind(find_method(method, workspace.plugins), task.cohort, workspace)
        features = extract(task.cohort, resolved.extractors, workspace)
    assert len(task.samples) == len(features.values)
    return task, features
