"""Find and log the runs of the embedded store with SQLite alone.

MLflow's client takes over a second to import, and seven transactions to log a run. No worker can share that
time. These functions read and write the same rows as `by_client`, which a test holds them to.
"""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from bpbench.store.run_fields import TASK_TAG, RunFields

_BUSY_TIMEOUT_S = 30.0
_TAGS_OF_FINISHED_RUNS = """
    SELECT run_uuid, key, value FROM tags JOIN runs USING (run_uuid) JOIN experiments USING (experiment_id)
    WHERE runs.status = 'FINISHED' AND runs.lifecycle_stage = 'active' AND experiments.lifecycle_stage = 'active'
    AND experiment_id IN (SELECT experiment_id FROM experiment_tags WHERE key = ? AND value = coalesce(?, value))
"""
# All the columns of MLflow 3.18. Those that `add_run` leaves out have the right default.
_KNOWN_COLUMNS = {
    "experiments": "experiment_id name artifact_location lifecycle_stage creation_time last_update_time workspace",
    "experiment_tags": "experiment_id key value",
    "runs": "run_uuid name source_type source_name entry_point_name user_id status start_time end_time "
    "source_version lifecycle_stage artifact_uri experiment_id deleted_time",
    "tags": "run_uuid key value",
    "params": "run_uuid key value",
    "metrics": "run_uuid key value timestamp step is_nan",
    "latest_metrics": "run_uuid key value timestamp step is_nan",
}


@contextmanager
def connect(database: Path) -> Iterator[sqlite3.Connection]:
    """A connection whose writes are one transaction."""
    with closing(sqlite3.connect(database, timeout=_BUSY_TIMEOUT_S)) as connection, connection:
        yield connection


def run_tags(database: Path, fingerprint: str | None) -> dict[str, dict[str, str]]:
    """The tags of each finished run of one task or of all, by the run's id."""
    tags: dict[str, dict[str, str]] = {}
    with connect(database) as connection:
        for run_id, key, value in connection.execute(_TAGS_OF_FINISHED_RUNS, (TASK_TAG, fingerprint)):
            tags.setdefault(run_id, {})[key] = value
    return tags


def set_tag(database: Path, run_id: str, key: str, value: str) -> None:
    with connect(database) as connection:
        connection.execute("REPLACE INTO tags (run_uuid, key, value) VALUES (?, ?, ?)", (run_id, key, value))


def can_add(database: Path, fields: RunFields) -> bool:
    """False if only MLflow can log this run: a table has an unknown column, or the experiment is deleted."""
    with connect(database) as connection:
        for table, known in _KNOWN_COLUMNS.items():
            found = {name for (name,) in connection.execute("SELECT name FROM pragma_table_info(?)", [table])}
            if not found <= set(known.split()):
                return False
        deleted = "SELECT 1 FROM experiments WHERE name = ? AND lifecycle_stage <> 'active'"
        return connection.execute(deleted, [fields.experiment]).fetchone() is None


def add_run(database: Path, fields: RunFields, location: str, run_id: str, artifact_uri: str) -> None:
    """Log a finished run. A new experiment keeps its artifacts at `location`."""
    now_ms = time.time_ns() // 1_000_000
    with connect(database) as connection:
        _insert(
            connection,
            "runs",
            run_uuid=run_id,
            name=fields.name,
            experiment_id=_experiment(connection, fields, location, now_ms),
            artifact_uri=artifact_uri,
            status="FINISHED",
            lifecycle_stage="active",
            start_time=now_ms,
            end_time=now_ms,
            user_id="unknown",
            source_type="UNKNOWN",
            source_name="",
            source_version="",
            entry_point_name="",
        )
        for key, text in (fields.tags | {"mlflow.runName": fields.name}).items():
            _insert(connection, "tags", run_uuid=run_id, key=key, value=text)
        for key, text in fields.parameters.items():
            _insert(connection, "params", run_uuid=run_id, key=key, value=text)
        for table in ("metrics", "latest_metrics"):
            for key, value in fields.metrics.items():
                _insert(
                    connection,
                    table,
                    run_uuid=run_id,
                    key=key,
                    value=value,
                    timestamp=now_ms,
                    step=0,
                    is_nan=0,
                )


def _experiment(connection: sqlite3.Connection, fields: RunFields, location: str, now_ms: int) -> int | None:
    """The id of a run's experiment, which is created if it is missing."""
    query = "SELECT experiment_id FROM experiments WHERE name = ?"
    if found := connection.execute(query, [fields.experiment]).fetchone():
        return int(found[0])
    experiment_id = _insert(
        connection,
        "experiments",
        name=fields.experiment,
        artifact_location=location,
        lifecycle_stage="active",
        creation_time=now_ms,
        last_update_time=now_ms,
    )
    _insert(
        connection, "experiment_tags", experiment_id=experiment_id, key=TASK_TAG, value=fields.tags[TASK_TAG]
    )
    return experiment_id


def _insert(connection: sqlite3.Connection, table: str, **row: Any) -> int | None:
    """Add a row, and return its number."""
    statement = f"INSERT INTO {table} ({', '.join(row)}) VALUES ({', '.join(':' + name for name in row)})"
    return connection.execute(statement, row).lastrowid
