"""The database file of the embedded store: its stamp, and its migration to a newer MLflow.

The stamp is a small file beside it that says which MLflow last opened it, and where. While the stamp is
true, there is nothing to migrate or correct, and MLflow need not be imported to find that out.
"""

import json
import logging
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bpbench.store.address import Address
from bpbench.store.by_sqlite import connect
from bpbench.store.errors import StoreError

log = logging.getLogger(__name__)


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
            old = made_by(database)
            wanted = f"MLflow {old}" if old else "the MLflow that made it"
            raise StoreError(
                f"MLflow {version('mlflow')} could not migrate {database} ({cause}). The file is unchanged. "
                f"Install {wanted}, or point BPBENCH_HOME elsewhere."
            )
        _copy(copy, database)
    log.warning(f"The store was migrated to MLflow {version('mlflow')}. Its old form is kept as {backup}.")


def _copy(source: Path, target: Path) -> None:
    """Copy in one transaction, which is safe while another program has either file open."""
    with connect(source) as reader, connect(target) as writer:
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
    with connect(database) as connection:
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'").fetchone():
            return None
        revision: str | None = connection.execute("SELECT max(version_num) FROM alembic_version").fetchone()[
            0
        ]
        return revision
