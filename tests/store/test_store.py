import os
import shutil
import subprocess
import sys
import urllib.request
from contextlib import contextmanager

import pytest

import bpbench
import toys
from bpbench.evaluate import scores
from bpbench.store import Store
from bpbench.store.mlflow_store import StoreError
from processes import BPBENCH, free_port, listening, running, wait_until


@pytest.fixture(autouse=True)
def toy(install):
    install(toys.dataset(toys.people()), *toys.PLUGINS)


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


def test_a_run_that_dies_while_being_logged_is_on_no_board_until_the_next(cli, monkeypatch):
    with monkeypatch.context() as dying:
        dying.setattr(type(Store().client), "set_terminated", lambda *_: sys.exit())
        with pytest.raises(SystemExit):
            toys.run()
    assert cli("leaderboard", "--json").document["results"] == []
    toys.run(seed=1)
    assert len(cli("leaderboard", "--json").document["results"]) == 3


def test_a_deleted_experiment_stays_deleted(cli, tmp_path):
    toys.run(methods=toys.method(tmp_path))
    client = Store().client
    client.delete_experiment(client.search_experiments(filter_string="name LIKE 'toy%'")[0].experiment_id)
    toys.run()
    assert {each["method"] for each in cli("leaderboard", "--json").document["results"]} == {
        "mean",
        "demographics",
    }


def test_telemetry_is_off_unless_asked_for(monkeypatch):
    monkeypatch.delenv("MLFLOW_DISABLE_TELEMETRY")
    assert Store().client and os.environ["MLFLOW_DISABLE_TELEMETRY"] == "true"


@contextmanager
def mlflow_server(folder, port):
    command = [
        sys.executable,
        "-m",
        "mlflow",
        "server",
        "--host",
        "127.0.0.1",
        "--port",
        port,
        "--workers",
        1,
    ]
    command += [
        "--backend-store-uri",
        f"sqlite:///{folder}/server.db",
        "--artifacts-destination",
        folder / "server",
    ]
    environment = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with running(command, env=environment, cwd=folder, stderr=subprocess.DEVNULL):
        wait_until(lambda: listening(port))
        yield


def test_work_is_kept_while_the_server_is_down_and_logged_once_it_is_up(
    cli, home, tmp_path, monkeypatch, caplog
):
    port = free_port()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:secret@127.0.0.1:{port}")
    waiting = toys.entry(toys.run(), "demographics")
    assert waiting["run_id"] is None
    assert "the next run logs them" in caplog.text and "secret" not in caplog.text
    assert cli("leaderboard").status == 2

    with monkeypatch.context() as local:
        local.delenv("MLFLOW_TRACKING_URI")
        toys.run(seed=2)
        assert len(cli("leaderboard", "--json").document["results"]) == 2

    with mlflow_server(tmp_path, port):
        toys.run(seed=1)
        entries = cli("leaderboard", "--json").document["results"]
        assert len(entries) == 4
        assert waiting in [each | {"run_id": None} for each in entries]
        assert cli("compare", "mean", "demographics").status == 0
    assert not list(home.glob("outbox/*/*"))


def test_ui_serves_the_runs_on_loopback_only():
    import psutil

    run_id, port = toys.entry(toys.run(), "mean")["run_id"], free_port()
    with running([*BPBENCH, "ui", "--port", port, "--no-browser"], stderr=subprocess.DEVNULL):
        wait_until(lambda: listening(port))
        address = f"http://127.0.0.1:{port}/get-artifact?run_uuid={run_id}&path=result.json"
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            address, timeout=120
        ) as answer:
            assert b'"subject_mae"' in answer.read()
        bound = {
            each.laddr.ip
            for each in psutil.net_connections()
            if each.status == "LISTEN" and each.laddr.port == port
        }
        assert bound == {"127.0.0.1"}


def test_after_an_outage_the_last_version_of_a_method_is_the_current_one(cli, tmp_path, monkeypatch):
    def down(*_):
        raise StoreError("down")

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
