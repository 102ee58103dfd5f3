"""A real MLflow server on loopback, behind a gate that can refuse requests."""

import base64
import http.client
import itertools
import os
import shutil
import subprocess
import sys
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

import toys
from bpbench.store import Store
from processes import free_port, listening, running, wait_until

PASSWORD = "tr0ub/4dor@h0rse?st#aple"
SEEDS = itertools.count()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("server"), free_port()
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
    command += ["--backend-store-uri", f"sqlite:///{folder}/server.db", "--artifacts-destination", folder]
    environment = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with running(command, env=environment, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        wait_until(lambda: listening(port))
        yield SimpleNamespace(port=port, folder=folder)


@pytest.fixture
def gate(server, monkeypatch, install):
    """It asks for the password. Its `refuse(path, body)` gives an HTTP status, or None to pass a request on."""
    login = "Basic " + base64.b64encode(f"me:{PASSWORD}".encode()).decode()

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status = gate.refuse(self.path, body) or (None if self.headers["Authorization"] == login else 401)
            content = b"refused"
            if status is None:
                with closing(http.client.HTTPConnection("127.0.0.1", server.port)) as behind:
                    behind.request(self.command, self.path, body, dict(self.headers))
                    reply = behind.getresponse()
                    status, content = reply.status, reply.read()
            self.send_response(status)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_POST = do_PUT = answer

        def log_message(self, *arguments):
            pass

    install(toys.dataset(toys.people()), *toys.PLUGINS)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as gate:
        gate.refuse, gate.seed = lambda path, body: None, next(SEEDS)
        threading.Thread(target=gate.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:{PASSWORD}@127.0.0.1:{gate.server_port}")
        yield gate
        gate.shutdown()


@pytest.fixture
def run(cli, gate):
    """`bpbench run` on a task of this test's own. It checks that no part of the password is printed."""

    def run(*options, seed=0):
        task = ("--dataset", "toy", "--target", "sbp", "--folds", 3, "--repeats", 1)
        done = cli(
            "run", *task, "--seed", 10 * gate.seed + seed, "--method", "mean", *options, "--jobs", 0, "--json"
        )
        assert not any(part in done.out + done.err for part in ("tr0ub", "4dor", "h0rse", "aple"))
        done.ids = {each["method"]: each["run_id"] for each in done.document["results"]}
        done.err = " ".join(done.err.split())
        return done

    return run


def logged(done):
    return {run.method for run in Store().runs(done.document["results"][0]["task"])}


def test_results_wait_while_the_server_is_down_and_go_to_no_other_store(run, gate, cli, home, monkeypatch):
    gate.refuse = lambda path, body: 503
    waiting = run()
    assert waiting.status == 0 and set(waiting.ids.values()) == {None}
    assert "the next run logs them" in waiting.err
    assert cli("leaderboard").status == 2
    with monkeypatch.context() as embedded:
        embedded.delenv("MLFLOW_TRACKING_URI")
        run(seed=1)
        assert logged(waiting) == set()

    gate.refuse = lambda path, body: None
    run(seed=1)
    assert logged(waiting) == set(waiting.ids) and not list(home.glob("outbox/*/*"))
    assert cli("compare", "mean", "demographics").status == 0


def test_a_closed_port_is_an_outage(run, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:{PASSWORD}@127.0.0.1:{free_port()}")
    waiting = run()
    assert waiting.status == 0 and "does not answer" in waiting.err


def test_a_wrong_password_fails_the_run_and_the_right_one_logs_its_results(run, gate, monkeypatch):
    with monkeypatch.context() as wrong:
        wrong.setenv("MLFLOW_TRACKING_URI", f"http://me:tr0ub/wrong@127.0.0.1:{gate.server_port}")
        refused = run()
    assert refused.status == 1 and "401" in refused.err and "next run logs" not in refused.err
    run(seed=1)
    assert logged(refused) == set(refused.ids)


def test_a_result_that_the_server_refuses_fails_alone(run, gate, tmp_path):
    gate.refuse = lambda path, body: 400 if path.endswith("log-batch") and b'"demographics"' in body else None
    done = run("--method", toys.method(tmp_path))
    assert done.status == 1 and [each["method"] for each in done.document["omitted"]] == ["demographics"]
    assert logged(done) == set(done.ids) - {"demographics"}
    assert run(seed=1).ids["mean"]
    client = Store().client
    experiment = client.get_run(done.ids["mean"]).info.experiment_id
    assert client.search_runs([experiment], "status = 'RUNNING'") == []


def test_each_kind_of_damage_costs_one_run_which_is_made_again(run, server, cli):
    damages = [
        lambda folder: (folder / "result.json").unlink(),
        lambda folder: (folder / "result.json").write_text("{"),
        lambda folder: (folder / "predictions.parquet").unlink(),
        lambda folder: os.truncate(folder / "samples.parquet", 100),
        shutil.rmtree,
    ]
    last = run()
    for damage in damages:
        damage(next(server.folder.glob(f"*/{last.ids['mean']}/artifacts")))
        done = run()
        assert done.status == 0 and done.err.count("is damaged and ignored") >= 1
        assert {method for method in done.ids if done.ids[method] != last.ids[method]} == {"mean"}
        assert done.ids["mean"]
        last = done
    assert "damaged" not in run().err and cli("compare", "mean", "demographics").status == 0
