"""The embedded store, and a database that MLFLOW_TRACKING_URI names."""

import os
import re
import shutil
import sqlite3
import subprocess
import sys
import urllib.request
from contextlib import closing
from pathlib import Path

import pandas as pd
import psutil
import pytest

import bpbench
import toys
from bpbench.evaluate import scores
from bpbench.store import Store, by_sqlite
from bpbench.store.errors import StoreDown, StoreError
from processes import BPBENCH, free_port, listening, running, wait_until


@pytest.fixture(autouse=True)
def toy(install):
    install(toys.dataset(toys.people()), *toys.PLUGINS)


def ids(document):
    return {each["run_id"] for each in document["results"]}


def test_a_task_is_an_experiment_whose_runs_sort_into_the_ranking(tmp_path):
    document = toys.run(methods=toys.method(tmp_path), protocol="segment-level")
    client = Store().client
    (experiment,) = client.search_experiments(filter_string="name LIKE 'toy%'")
    assert "[leaky]" in experiment.name
    runs = client.search_runs([experiment.experiment_id], order_by=["metrics.subject_mae"])
    assert [run.info.run_id for run in runs] == [each["run_id"] for each in document["results"]]
    best = runs[0]
    assert best.data.tags["bpbench.task"] == document["results"][0]["task"]
    assert (best.data.params["protocol_options.folds"], best.data.params["version.bpbench"]) == (
        "3",
        bpbench.__version__,
    )
    assert {each.path for each in client.list_artifacts(best.info.run_id)} == {
        "predictions.parquet",
        "result.json",
        "samples.parquet",
        "splits.parquet",
    }


def test_every_score_can_be_recomputed_from_the_record_even_after_a_move(home, tmp_path, monkeypatch):
    found = toys.entry(toys.run(repeats=2), "demographics")
    monkeypatch.setenv("BPBENCH_HOME", str(shutil.move(home, tmp_path / "moved")))
    record = toys.record(found)
    assert scores(record.samples, record.predictions, "sbp").items() <= found.items()
    assert toys.record(toys.entry(toys.run(repeats=2, methods=toys.method(tmp_path)), "toy-line"))


@pytest.mark.parametrize("embedded", [True, False])
def test_a_run_that_dies_while_being_logged_is_on_no_board_until_the_next(cli, monkeypatch, embedded):
    store, insert = Store(), by_sqlite._insert

    def insert_or_die(connection, table, **row):
        return sys.exit() if table == "latest_metrics" else insert(connection, table, **row)

    if not embedded:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", store.address.uri)
    with monkeypatch.context() as dying:
        dying.setattr(type(store.client), "set_terminated", lambda *_: sys.exit())
        dying.setattr(by_sqlite, "_insert", insert_or_die)
        with pytest.raises(SystemExit):
            toys.run()
    assert cli("leaderboard", "--json").document["results"] == []
    made = ids(toys.run(seed=1))
    assert len(ids(cli("leaderboard", "--json").document) - made) == 1


def test_a_deleted_experiment_stays_deleted(cli, tmp_path):
    toys.run(methods=toys.method(tmp_path))
    client = Store().client
    client.delete_experiment(client.search_experiments(filter_string="name LIKE 'toy%'")[0].experiment_id)
    assert ids(toys.run()) == ids(cli("leaderboard", "--json").document)


def test_telemetry_is_off_unless_asked_for(monkeypatch):
    monkeypatch.delenv("MLFLOW_DISABLE_TELEMETRY")
    assert Store().client and os.environ["MLFLOW_DISABLE_TELEMETRY"] == "true"


def test_sqlite_and_mlflow_find_the_same_runs(tmp_path, monkeypatch):
    toys.run(seed=1)
    toys.run(methods=toys.method(tmp_path))
    store = Store()
    deleted, spoiled, failed, *kept = store.runs()
    store.client.delete_run(deleted.run_id)
    store.client.delete_tag(spoiled.run_id, "bpbench.family")
    store.client.set_terminated(failed.run_id, "FAILED")
    store.client.create_run(store.client.get_run(kept[0].run_id).info.experiment_id)
    one_task = store.runs(kept[-1].fingerprint)
    assert store.runs() == kept and one_task == [run for run in kept if run.family == kept[-1].family]
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store.address.uri)
    assert Store().runs() == kept and Store().runs(kept[-1].fingerprint) == one_task


def test_sqlite_and_mlflow_write_the_same_rows(home, tmp_path, monkeypatch):
    source = shutil.copytree(
        home / "artifacts" / toys.run()["results"][0]["run_id"] / "artifacts", tmp_path / "run"
    )
    dumps = []
    for name in ("sqlite", "client"):
        monkeypatch.setenv("BPBENCH_HOME", str(tmp_path / name))
        if name == "client":
            monkeypatch.setattr(by_sqlite, "can_add", lambda *_: False)
        run_id = Store().add(source)
        rows = [
            row.replace(run_id, "ID").replace(str(tmp_path / name), "HOME") for row in dump(Store().database)
        ]
        dumps.append(sorted(re.sub(r"(?<![\d.])(\d{13}|\d{19})\b", "TIME", row) for row in rows))
    assert dumps[0] == dumps[1] and any("subject_mae" in row for row in dumps[0])


def test_mlflow_itself_logs_to_a_table_with_an_unknown_column(home, monkeypatch):
    toys.run()
    with closing(sqlite3.connect(home / "mlflow.db")) as connection:
        connection.execute("ALTER TABLE runs ADD COLUMN novelty TEXT")
    monkeypatch.delattr(by_sqlite, "add_run")
    assert None not in ids(toys.run(seed=1))


def test_finding_and_logging_a_run_do_not_import_mlflow():
    toys.run()
    script = """
import sys
from bpbench.store import Store

store = Store()
run = store.runs()[0]
store.touch(run)
assert store.whole(run) and store.add(store.artifact_root / run.run_id / "artifacts")
assert "mlflow" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_store_that_is_deleted_between_two_runs_of_one_process_is_made_again(home):
    first = ids(toys.run())
    shutil.rmtree(home)
    second = ids(toys.run())
    assert second == {run.run_id for run in Store().runs()} and not first & second


@pytest.mark.parametrize("name", ["My%20Study", "which model?", "a#b 100% é's"])
def test_any_folder_name_holds_the_whole_store(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BPBENCH_HOME", str(tmp_path / name))
    made = ids(toys.run())
    assert made == {run.run_id for run in Store().runs()}
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_ui_serves_a_moved_store_from_an_odd_folder_on_loopback_only(home, tmp_path, monkeypatch):
    run_id, port = toys.entry(toys.run(), "mean")["run_id"], free_port()
    monkeypatch.setenv("BPBENCH_HOME", str(shutil.move(home, tmp_path / "My%20Study, which model?")))
    with running([*BPBENCH, "ui", "--port", port, "--no-browser"], stderr=subprocess.DEVNULL):
        wait_until(lambda: listening(port))
        address = f"http://127.0.0.1:{port}/get-artifact?run_uuid={run_id}&path=result.json"
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            address, timeout=120
        ) as answer:
            assert b'"subject_mae"' in answer.read()
        listeners = [each.laddr for each in psutil.net_connections() if each.status == "LISTEN"]
        assert {each.ip for each in listeners if each.port == port} == {"127.0.0.1"}


def age(database):
    """Rebuild a store in the schema that MLflow had three migrations ago."""
    from alembic import command, script
    from mlflow.store.db import utils
    from sqlalchemy import NullPool, create_engine

    newer = database.rename(database.with_name("newer.db"))
    config = utils._get_alembic_config(f"sqlite:///{database}")
    revision = list(script.ScriptDirectory.from_config(config).walk_revisions())[3].revision
    with create_engine(f"sqlite:///{database}", poolclass=NullPool).begin() as connection:
        utils.InitialBase.metadata.create_all(connection)
        config.attributes["connection"] = connection
        command.upgrade(config, revision)
    with closing(sqlite3.connect(database)) as old, old:
        old.execute("ATTACH ? AS newer", [str(newer)])
        for table in (
            "experiments",
            "experiment_tags",
            "runs",
            "tags",
            "params",
            "metrics",
            "latest_metrics",
        ):
            columns = ", ".join(row[1] for row in old.execute(f"PRAGMA main.table_info({table})"))
            old.execute(f"INSERT INTO main.{table} ({columns}) SELECT {columns} FROM newer.{table}")
    return revision


def dump(database):
    with closing(sqlite3.connect(database)) as connection:
        return list(connection.iterdump())


def test_only_the_embedded_store_is_migrated_and_never_without_a_backup(cli, home, monkeypatch):
    before = toys.run()
    database = home / "mlflow.db"
    revision, old = age(database), dump(database)

    with monkeypatch.context() as shared:
        shared.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{database}")
        with pytest.raises(StoreError, match="Back it up and run `mlflow db upgrade"):
            Store().runs()
    with monkeypatch.context() as failing:
        failing.setattr(
            subprocess, "run", lambda *_, **__: subprocess.CompletedProcess([], 1, "", "Error: no")
        )
        with pytest.raises(StoreError, match=r"could not migrate .* \(no\)"):
            Store().runs()
    assert dump(database) == old

    shown = cli("leaderboard", "--json")
    assert ids(shown.document) == ids(before) and "migrated" in shown.err
    assert dump(home / f"mlflow.db.{revision}.backup") == old != dump(database)
    assert toys.run() == before and None not in ids(toys.run(seed=1))


def test_a_newer_store_says_what_to_install_and_the_run_fails_but_loses_nothing(cli, home, monkeypatch):
    def set_revision(revision):
        with closing(sqlite3.connect(home / "mlflow.db")) as connection, connection:
            (found,) = connection.execute("SELECT version_num FROM alembic_version").fetchone()
            connection.execute("UPDATE alembic_version SET version_num = ?", [revision])
        return found

    made = ids(toys.run())
    revision = set_revision("ffffffffffff")
    with pytest.raises(StoreError, match="pip install --upgrade mlflow"):
        Store().runs()
    (home / "mlflow.db.json").write_text('{"format": 1, "mlflow": "99.1", "revision": "ffffffffffff"}')
    run = cli(*toys_command(seed=1))
    assert run.status == 1 and "mlflow>=99.1" in run.err and "next run logs" not in run.err
    assert ids(run.document) == {None}
    set_revision(revision)
    toys.run()
    assert len(Store().runs()) == 2 * len(made)


def toys_command(seed):
    task = ("--dataset", "toy", "--target", "sbp", "--folds", 3, "--repeats", 1, "--seed", seed)
    return "run", *task, "--method", "mean", "--jobs", 0, "--json"


def test_a_file_that_is_no_database_fails_the_run_and_is_left_alone(cli, home):
    home.mkdir()
    (home / "mlflow.db").write_text("not a database " * 20)
    run = cli(*toys_command(seed=0))
    assert run.status == 1 and "file is not a database" in " ".join(run.err.split())
    assert (home / "mlflow.db").read_text() == "not a database " * 20


def test_a_database_keeps_its_artifacts_in_the_home_even_for_an_experiment_in_mlruns(
    home, tmp_path, monkeypatch
):
    toys.run()
    shutil.copy(home / "mlflow.db", tmp_path / "group.db")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/group.db")
    with closing(sqlite3.connect("group.db")) as connection, connection:  # as the first release left it
        connection.execute("UPDATE experiments SET artifact_location = ?", [str(tmp_path / "mlruns" / "1")])
    found = toys.entry(toys.run(methods=toys.method(tmp_path)), "toy-line")
    toys.run(seed=1)
    assert not Path("mlruns").exists()
    assert {path.relative_to(tmp_path).parts[0] for path in tmp_path.rglob("*.parquet")} == {"home"}

    tables = toys.record(found)
    monkeypatch.setenv("BPBENCH_HOME", str(tmp_path / "colleague"))
    pd.testing.assert_frame_equal(toys.record(found).predictions, tables.predictions)

    shutil.rmtree(home / "artifacts" / found["run_id"])
    again = toys.run(methods=toys.method(tmp_path))
    assert toys.entry(again, "toy-line")["run_id"] not in (None, found["run_id"]) and again["omitted"] == []


def test_a_damaged_result_in_the_outbox_holds_up_no_other(home, monkeypatch, caplog):
    with monkeypatch.context() as outage:
        outage.setattr(Store, "add", down)
        n_waiting = len(toys.run()["results"])
    next(home.glob("outbox/*/*/samples.parquet")).write_bytes(b"PAR1")
    assert toys.run(seed=1)["omitted"] == []
    assert len(Store().runs()) == 2 * n_waiting - 1 and "delete that folder" in caplog.text


def down(*_):
    raise StoreDown("down")


def test_after_an_outage_the_last_version_of_a_method_is_the_current_one(cli, tmp_path, monkeypatch):
    with monkeypatch.context() as outage:
        outage.setattr(Store, "add", down)
        for limit in (110, 120, 130, 140, 150):
            last = toys.run(
                methods=toys.method(tmp_path, estimator=f'name = "line"\nabstain_above = {limit}')
            )
    toys.run()
    assert (
        toys.entry(cli("leaderboard", "--json").document, "toy-line")["mae"]
        == toys.entry(last, "toy-line")["mae"]
    )


def test_a_name_means_the_task_that_was_last_asked_for():
    for protocol in ("strict-subject", "segment-level", "strict-subject"):
        toys.run(protocol=protocol)
        assert bpbench.compare("mean", "demographics")["results"][0]["protocol"] == protocol
