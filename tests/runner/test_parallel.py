"""Workers, clusters, and runs that are killed or collide."""

import json
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pandas as pd
import psutil
import pytest

import bpbench
import toys
from bpbench.execution.pool import Cluster
from processes import BPBENCH, free_port, running, wait_until

SMALL = ("run", "--data-option", "subjects=10", "--target", "sbp", "--json")


@pytest.fixture(autouse=True)
def toys_for_workers(monkeypatch, install):
    monkeypatch.setenv("PYTHONPATH", str(Path(toys.__file__).parent), prepend=os.pathsep)
    install(toys.dataset(toys.people()), *toys.PLUGINS)


def local_cluster(folder, **options):
    from distributed import LocalCluster

    return LocalCluster(
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
        local_directory=folder,
        scheduler_kwargs={"allowed_failures": 0, "dashboard": False, "dashboard_address": "127.0.0.1:0"},
        **options,
    )


@pytest.fixture
def scheduler(tmp_path):
    with local_cluster(tmp_path, n_workers=2) as cluster:
        yield cluster.scheduler_address


def test_one_job_two_jobs_and_a_cluster_give_the_same_predictions(scheduler, tmp_path, monkeypatch):
    pytest.importorskip("torch")
    network = bpbench.Method("small-net", estimator={"name": "resnet1d", "width": 4, "max_steps": 6})
    methods = ["demographics-forest", "fleischhauer2022", "minirocket", network]
    task = {"data_options": {"subjects": 10}, "max_samples": 20, "targets": "sbp", "folds": 3, "repeats": 1}
    records = []
    for name, how in {"one": {"jobs": 1}, "two": {"jobs": 2}, "dask": {"scheduler": scheduler}}.items():
        monkeypatch.setenv("BPBENCH_HOME", str(tmp_path / name))
        document = bpbench.run(methods=methods, **task, **how)
        assert document["omitted"] == []
        records.append({each["method"]: toys.record(each).predictions for each in document["results"]})
    assert {"demographics-forest", "fleischhauer2022", "minirocket", "small-net"} < set(records[0])
    for other in records[1:]:
        for method, predictions in records[0].items():
            pd.testing.assert_frame_equal(other[method], predictions, check_exact=True)


@pytest.mark.parametrize("where", ["processes", "cluster"])
def test_a_method_that_kills_its_worker_fails_alone(tmp_path, request, where):
    how = {"jobs": 2} if where == "processes" else {"scheduler": request.getfixturevalue("scheduler")}
    deadly = toys.method(tmp_path, "deadly", estimator='name = "line"\nfate = "die"')
    document = toys.run(methods=[deadly, toys.method(tmp_path)], **how)
    (omitted,) = document["omitted"]
    assert (omitted["method"], omitted["failed"]) == ("deadly", True) and "worker" in omitted["reason"]
    assert toys.entry(document, "toy-line")["mae"] < 0.01


def test_an_absent_scheduler_gets_a_message(monkeypatch):
    monkeypatch.setattr("bpbench.execution.pool.CONNECT_TIMEOUT_S", 0.5)
    with pytest.raises(bpbench.InputError, match="No Dask scheduler"):
        toys.run(scheduler=f"tcp://127.0.0.1:{free_port()}")


def test_a_scheduler_without_workers_is_waited_for_aloud_and_its_end_gets_a_message(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr("bpbench.execution.pool.WORKER_CHECK_S", 0.1)
    with (
        local_cluster(tmp_path, n_workers=0, processes=False) as cluster,
        ThreadPoolExecutor(1) as background,
    ):

        def once_warned(action, *arguments):
            caplog.clear()
            background.submit(
                lambda: (wait_until(lambda: "has no workers" in caplog.text), action(*arguments))
            )

        with closing(Cluster(cluster.scheduler_address)) as pool:
            once_warned(cluster.scale, 1)
            assert pool.on_other_machines(int, "7") == [7, 7]
            with pytest.raises(FileNotFoundError) as caught:
                list(pool.map(Path.read_text, [(tmp_path / "absent",)]))
            assert "pathlib" in caught.value.frames[-1][0]
        cluster.scale(0)
        wait_until(lambda: not cluster.scheduler.workers)
        with closing(Cluster(cluster.scheduler_address)) as pool:
            once_warned(cluster.close)
            for _ in range(2):
                with pytest.raises(bpbench.InputError, match="has stopped"):
                    list(pool.map(int, [("7",)]))


def test_a_killed_run_is_on_no_board_and_resumes_to_the_same_result(cli, home, tmp_path, monkeypatch):
    command = [*SMALL, "--method", "demographics-forest", "--repeats", 4]

    def fitted():
        return {
            path: path.stat().st_mtime_ns for path in home.glob("cache/predictions/*/*") if not path.suffix
        }

    baselines = cli(*SMALL, "--method", "mean", "--repeats", 4, "--jobs", 0).document["results"]
    n_before = len(fitted())
    with running([*BPBENCH, *command, "--jobs", 1], stdout=subprocess.DEVNULL) as process:
        wait_until(lambda: len(fitted()) > n_before + 2)  # a few of the forest's 20 fits
        workers = psutil.Process(process.pid).children()
        process.kill()
        wait_until(lambda: not any(each.is_running() and each.status() != "zombie" for each in workers))
    kept = fitted()
    assert len(kept) < n_before + 20
    shown = cli("leaderboard", "--json").document["results"]
    assert {each["run_id"] for each in shown} == {each["run_id"] for each in baselines}

    resumed = toys.record(toys.entry(cli(*command, "--jobs", 0).document, "demographics-forest"))
    assert kept.items() < fitted().items() and len(fitted()) == n_before + 20
    monkeypatch.setenv("BPBENCH_HOME", str(tmp_path / "undisturbed"))
    whole = toys.record(toys.entry(cli(*command, "--jobs", 0).document, "demographics-forest"))
    assert resumed.predictions.equals(whole.predictions)


def test_four_runs_at_once_on_one_fresh_store(cli):
    commands = [
        [*BPBENCH, *SMALL, "--method", "mean", "--repeats", "1", "--jobs", "0", "--seed", seed]
        for seed in "0012"
    ]
    processes = [subprocess.Popen(command, stdout=subprocess.PIPE) for command in commands]
    documents = [json.loads(process.communicate()[0]) for process in processes]
    assert [process.returncode for process in processes] == [0] * 4
    ids = {each["run_id"] for document in documents for each in document["results"]}
    assert len(ids) == 3 * len(documents[0]["results"])
    assert {each["run_id"] for each in cli("leaderboard", "--json").document["results"]} == ids
