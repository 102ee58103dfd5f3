"""MLflow, the only store of results."""

from bpbench.store.lookup import current, find_runs
from bpbench.store.mlflow_store import Store
from bpbench.store.run_fields import Stored
from bpbench.store.tracker import Tracker

__all__ = ["Store", "Stored", "Tracker", "current", "find_runs"]
