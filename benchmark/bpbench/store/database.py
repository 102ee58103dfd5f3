"""What MLflow's client cannot do for a database: check its schema, and correct the paths of artifacts."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

from bpbench.store.address import Address
from bpbench.store.errors import StoreError
from bpbench.store.run_fields import TASK_TAG


def schema_age(address: Address) -> Literal["empty", "older", "current", "newer"]:
    """How the database's schema compares with that of the installed MLflow.

    Ask before MLflow opens it: MLflow migrates some old schemas unasked, and with no backup.
    """
    from alembic.migration import MigrationContext
    from alembic.script import ScriptDirectory

    with _connect(address) as connection:
        found = MigrationContext.configure(connection).get_current_revision()
    if found is None:
        return "empty"
    scripts = ScriptDirectory(str(files("mlflow") / "store" / "db_migrations"))
    if found == scripts.get_current_head():
        return "current"
    return "older" if any(found == script.revision for script in scripts.walk_revisions()) else "newer"


def too_new(address: Address, needed: str | None) -> StoreError:
    """The error for a database of a newer MLflow, whose version is `needed` if that is known."""
    command = f'pip install "mlflow>={needed}"' if needed else "pip install --upgrade mlflow"
    return StoreError(
        f"The store at {address.name} was made by a newer MLflow than yours, which is {version('mlflow')}. "
        f"Run `{command}`."
    )


def check_shared(address: Address) -> None:
    """Refuse a database with another schema. Others may depend on it, so bpbench does not migrate it."""
    from sqlalchemy import make_url

    if address.scheme == "sqlite" and not Path(make_url(address.uri).database or "").is_file():
        return  # MLflow makes it, and its folder
    age = schema_age(address)
    if age == "newer":
        raise too_new(address, None)
    if age == "older":
        raise StoreError(
            f"The store at {address.name} was made by an older MLflow than yours, which is {version('mlflow')}. "
            'Back it up and run `mlflow db upgrade "$MLFLOW_TRACKING_URI"`, or install the MLflow that made it.'
        )


def link_runs(address: Address, folders: Mapping[str, Path]) -> None:
    """Record where these runs, given by id, have their artifacts."""
    from sqlalchemy import text

    if folders:
        update = text("UPDATE runs SET artifact_uri = :uri WHERE run_uuid = :run AND artifact_uri <> :uri")
        with _connect(address) as connection:
            connection.execute(update, [{"run": run, "uri": path.as_uri()} for run, path in folders.items()])


def link_experiments(address: Address, folder: Path) -> None:
    """Record where the new runs of bpbench's experiments in the embedded store get their artifacts."""
    from sqlalchemy import text

    update = text(
        "UPDATE experiments SET artifact_location = :uri WHERE artifact_location <> :uri "
        "AND experiment_id IN (SELECT experiment_id FROM experiment_tags WHERE key = :tag)"
    )
    with _connect(address) as connection:
        connection.execute(update, {"uri": folder.as_uri(), "tag": TASK_TAG})


@contextmanager
def _connect(address: Address) -> Iterator[Any]:
    """One transaction. It fails at once, where MLflow would try to connect for 100 s."""
    from sqlalchemy import NullPool, create_engine
    from sqlalchemy.exc import ArgumentError

    try:
        engine = create_engine(address.uri, poolclass=NullPool)
    except (ImportError, ArgumentError) as error:
        raise StoreError(
            f"There is no driver for the database at {address.name} ({address.redact(str(error))}). "
            "Install it, or name another in MLFLOW_TRACKING_URI."
        ) from None
    with engine.begin() as connection:
        yield connection
