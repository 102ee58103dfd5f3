"""Find and log runs with MLflow's client, which serves every kind of store."""

import logging
import os
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from bpbench.store.run_fields import TASK_TAG, RunFields

# Telemetry is off because this is patient data. Few retries, because the outbox waits better than MLflow.
# MLflow's own log is off because it can show a password; its errors come to us as exceptions.
MLFLOW_DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "60",
    "MLFLOW_LOGGING_LEVEL": "CRITICAL",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}


def import_mlflow() -> Any:
    """Import MLflow, configured wherever the user has not done so."""
    for name, value in MLFLOW_DEFAULTS.items():
        os.environ.setdefault(name, value)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="tqdm")  # in Jupyter it asks for widgets that we never use
        import mlflow
    logging.getLogger("alembic").setLevel(logging.ERROR)
    return mlflow


def run_tags(client: Any, fingerprint: str | None) -> dict[str, dict[str, str]]:
    """The tags of each finished run of one task or of all, by the run's id."""
    wanted = f"= '{fingerprint}'" if fingerprint else "LIKE '%'"
    experiments = _all_pages(client.search_experiments, filter_string=f"tags.{TASK_TAG} {wanted}")
    if not experiments:
        return {}
    ids = [experiment.experiment_id for experiment in experiments]
    runs = _all_pages(client.search_runs, experiment_ids=ids, filter_string="status = 'FINISHED'")
    return {run.info.run_id: run.data.tags for run in runs}


def add_run(
    client: Any, fields: RunFields, location: str | None, save_artifacts: Callable[[str], None]
) -> str:
    """Log a run, and return its id. A new experiment keeps its artifacts at `location`, if one is given."""
    from mlflow.entities import Metric, Param

    run = client.create_run(
        _experiment(client, fields, location), run_name=fields.name, tags=fields.tags
    ).info
    try:
        save_artifacts(run.run_id)
        client.log_batch(
            run.run_id,
            metrics=[Metric(key, value, run.start_time, 0) for key, value in fields.metrics.items()],
            params=[Param(key, value) for key, value in fields.parameters.items()],
        )
        client.set_terminated(run.run_id)
    except Exception:
        with suppress(Exception):  # otherwise each attempt would leave an unfinished run
            client.delete_run(run.run_id)
        raise
    return str(run.run_id)


def _experiment(client: Any, fields: RunFields, location: str | None) -> str:
    """The id of a run's experiment, which is created if it is missing."""
    name = fields.experiment
    experiment = client.get_experiment_by_name(name)
    if experiment is not None and experiment.lifecycle_stage == "active":
        return str(experiment.experiment_id)
    if experiment is not None:
        # A deleted experiment keeps its name, and restoring it for good would bring its runs back.
        deleted = experiment.experiment_id
        client.restore_experiment(deleted)
        client.rename_experiment(deleted, f"{name} (deleted {deleted})")
        client.delete_experiment(deleted)
    try:
        return str(client.create_experiment(name, location, {TASK_TAG: fields.tags[TASK_TAG]}))
    except Exception:
        if experiment := client.get_experiment_by_name(name):  # another machine was quicker
            return str(experiment.experiment_id)
        raise


def _all_pages(search: Any, **query: Any) -> list[Any]:
    page = search(**query)
    found = list(page)
    while page.token:
        page = search(**query, page_token=page.token)
        found += page
    return found
