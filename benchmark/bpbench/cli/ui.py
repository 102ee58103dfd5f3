"""`bpbench ui`, which starts MLflow's own interface on the store."""

import os
import socket
import subprocess
import sys
import threading
import time
import webbrowser
from contextlib import suppress
from typing import Annotated

from typer import Exit, Option

from bpbench.cli.output import say
from bpbench.errors import InputError


def ui(
    port: Annotated[int, Option(metavar="N", min=1, max=65535, help="The port on 127.0.0.1.")] = 5000,
    browser: Annotated[bool, Option(help="Open a browser once it is up.")] = True,
) -> None:
    """Open MLflow's own interface, on this machine only."""
    from bpbench.store.by_client import MLFLOW_DEFAULTS
    from bpbench.store.errors import StoreError
    from bpbench.store.lookup import all_runs
    from bpbench.store.mlflow_store import Store

    store = Store()
    if store.address.is_server:
        say(f"Your runs are on the MLflow server at {store.name}.")
        return
    all_runs(store)
    if _listening(port):
        raise InputError(f"Port {port} is in use. Choose another with --port.")
    if store.address.is_database:
        with suppress(StoreError):  # a read-only store can still be shown
            store.link_artifacts()
    command = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", str(port)]
    command += [
        "--workers",
        "1",
        "--no-serve-artifacts",
        "--default-artifact-root",
        store.artifact_root.as_uri(),
    ]
    environment = MLFLOW_DEFAULTS | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"} | os.environ
    # The address of the store may hold a password, which a command line would show to other users.
    environment |= {"MLFLOW_BACKEND_STORE_URI": store.address.uri, "MLFLOW_TRACKING_URI": store.address.uri}
    url = f"http://127.0.0.1:{port}"
    say(
        f"Starting MLflow at {url}. Each task is an experiment; sort its runs by subject_mae. Ctrl-C stops it."
    )
    if browser:
        threading.Thread(target=_open_when_up, args=(url, port), daemon=True).start()
    with subprocess.Popen(
        command,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as server:
        try:
            for line in server.stdout or ():
                sys.stderr.write(store.address.redact(line))
            raise Exit(1 if server.wait() else 0)
        except KeyboardInterrupt:
            server.terminate()


def _open_when_up(url: str, port: int) -> None:
    while not _listening(port):
        time.sleep(0.5)
    webbrowser.open(url)


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
