"""The SQLite file of the embedded store: its quick look-ups, and its migration to a newer MLflow.

Importing MLflow takes over a second, so a command that only finds runs asks SQLite itself. A stamp beside
the file says which MLflow last opened it, and where. SQLite is asked only while the stamp is still true.
"""

import json
import logging
import sqlite3
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bpbench.store.address import Address
from bpbench.store.errors import StoreError
from bpbench.store.run_fields import TASK_TAG

log = logging.getLogger(__name__)

_BUSY_TIMEOUT_S = 30.0
_TAGS_OF_FINISHED_RUNS = """
    SELECT run_uuid, key, value FROM tags JOIN runs USING (run_uuid) JOIN experiments USING (experiment_id)
    WHERE runs.status = 'FINISHED' AND runs.lifecycle_stage = 'active' AND experiments.lifecycle_stage = 'active'
    AND experiment_id IN (SELECT experiment_id FROM experiment_tags WHERE key = ? AND value = coalesce(?, value))
"""


def run_tags(database: Path, fingerprint: str | None) -> dict[str, dict[str, str]]:
    """The tags of each finished run of one task or of all, by the run's id."""
    tags: dict[str, dict[str, str]] = {}
    with _connect(database) as connection:
        for run_id, key, value in connection.execute(_TAGS_OF_FINISHED_RUNS, (TASK_TAG, fingerprint)):
            tags.setdefault(run_id, {})[key] = value
    return tags


def set_tag(database: Path, run_id: str, key: str, value: str) -> None:
    with _connect(database) as connection:
        connection.execute("REPLACE INTO tags (run_uuid, key, value) VALUES (?, ?, ?)", (run_id, key, value))


def stamp_is_true(database: Path) -> bool:
    """Whether neither MLflow, the schema nor the folder has changed since MLflow last opened the file."""
    return database.exists() and _read_stamp(database) == _stamp(database)


def write_stamp(database: Path) -> None:
    with suppress(OSError):  # without it, commands are only slower
        _stamp_path(database).write_text(json.dumps(_stamp(database)), encoding="utf-8")


def made_by(database: Path) -> str | None:
    """The version of an MLflow that has opened this schema, if the stamp tells."""
    stamp = _read_stamp(database)
    return stamp.get("mlflow") if stamp.get("revision") == _revision(database) else None


def migrate(database: Path) -> None:
    """Back the file up, and bring it to the installed MLflow's schema. A failure leaves it as it was."""
    backup = database.with_name(f"{database.name}.{_revision(database)}.backup")
    with tempfile.TemporaryDirectory(prefix="partial", dir=database.parent) as folder:
        copy = Path(folder, database.name)
        _copy(database, copy)
        copy.replace(backup)
        _copy(database, copy)
        command = [sys.executable, "-m", "mlflow", "db", "upgrade", Address.of_sqlite(copy).uri]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        if done.returncode:
            cause = done.stderr.strip().rpartition("Error: ")[2].partition("\n")[0]
            raise StoreError(
                f"MLflow {version('mlflow')} could not migrate {database} ({cause}). The file is unchanged. "
                f"Install {'MLflow ' + old if (old := made_by(database)) else 'the MLflow that made it'}, "
                "or point BPBENCH_HOME elsewhere."
            )
        _copy(copy, database)
    log.warning(f"The store was migrated to MLflow {version('mlflow')}. Its old form is kept as {backup}.")


def _copy(source: Path, target: Path) -> None:
    """Copy in one transaction, which is safe while another program has either file open."""
    with _connect(source) as reader, _connect(target) as writer:
        reader.backup(writer)


def _stamp(database: Path) -> dict[str, Any]:
    return {"format": 1, "mlflow": version("mlflow"), "revision": _revision(database), "path": str(database)}


def _stamp_path(database: Path) -> Path:
    return database.with_name(f"{database.name}.json")


def _read_stamp(database: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(_stamp_path(database).read_bytes()))
    except (OSError, TypeError, ValueError):
        return {}


def _revision(database: Path) -> str | None:
    with _connect(database) as connection:
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'").fetchone():
            return None
        revision: str | None = connection.execute("SELECT max(version_num) FROM alembic_version").fetchone()[
            0
        ]
        return revision


@contextmanager
def _connect(database: Path) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(database, timeout=_BUSY_TIMEOUT_S)) as connection, connection:
        yield connection
