import os
import subprocess
import sys
import webbrowser
from typing import Annotated

from typer import Exit, Option

from bpbench.cli.output import say
from bpbench.errors import InputError


def ui(
    port: Annotated[int, Option(metavar="N", min=1, max=65535, help="The port on 127.0.0.1.")] = 5000,
    browser: Annotated[bool, Option(help="Open a browser once it is up.")] = True,
) -> None:
    """Open MLflow's own interface, on this machine only."""
    from bpbench.store.mlflow_store import MLFLOW_DEFAULTS, Store

    store = Store()
    if store.uri.startswith(("http:", "https:")):
        say(f"Your runs are on the MLflow server at {store.name}.")
        return
    if not store.runs():
        raise InputError(
            f"MLflow at {store.name} holds no run. Start with `bpbench run`, or set BPBENCH_HOME."
        )
    if _listening(port):
        raise InputError(f"Port {port} is in use. Choose another with --port.")
    address = f"http://127.0.0.1:{port}"
    command = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", str(port)]
    command += [
        "--workers",
        "1",
        "--no-serve-artifacts",
        "--default-artifact-root",
        (store.home / "artifacts").as_uri(),
    ]
    # The address of the store may hold a password, which a command line would show to other users.
    environment = MLFLOW_DEFAULTS | os.environ | {"MLFLOW_BACKEND_STORE_URI": store.uri}
    environment.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    say(
        f"Starting MLflow at {address}. Each task is an experiment; sort its runs by subject_mae. Ctrl-C stops it."
    )
    with subprocess.Popen(command, env=environment) as server:
        try:
            while browser and not _ended(server):
                if _listening(port):
                    webbrowser.open(address)
                    break
            raise Exit(1 if server.wait() else 0)
        except KeyboardInterrupt:
            server.terminate()


def _ended(server: subprocess.Popen[bytes]) -> bool:
    try:
        server.wait(0.5)
    except subprocess.TimeoutExpired:
        return False
    return True


def _listening(port: int) -> bool:
    import socket

    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
