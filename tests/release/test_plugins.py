"""The plugin in release 1f2ae0a's manual, and the one that its `plugins new` wrote, still work."""

import json
import os
import shutil
import subprocess
import sys
import tomllib

from .interface import FROZEN

METHOD = 'extractors = ["rhythm"]\nsteps = ["recording-mean"]\nestimator = { name = "neighbours", k = 3 }\n'
COMMANDS = [
    "plugins check manual my-pulse --data clinic --json",
    "run --method manual.toml --method my-pulse --dataset clinic --data clinic --protocol halves --repeats 1 "
    "--target sbp --jobs 0 --json",
]
# Plugins are found once in a process, so the commands need a new one.
PROGRAM = """
import contextlib, sys
from bpbench.cli import main

for number, line in enumerate(sys.argv[1:]):
    with open(f"{number}.json", "w") as out, contextlib.redirect_stdout(out), contextlib.suppress(SystemExit):
        main(line.split())
"""


def install(project):
    """Lay both plugins out as pip would, and give the folder for PYTHONPATH."""
    site = shutil.copytree(project / "my-pulse/src", project / "site-packages")
    shutil.copy(FROZEN / "manual_plugin.txt", site / "manual_plugin.py")
    written = tomllib.loads((project / "my-pulse/pyproject.toml").read_text())["project"]["entry-points"]
    points = written["bpbench"] | {"manual": "manual_plugin"}
    metadata = site / "released-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: released\nVersion: 1\n")
    lines = [f"{name} = {module}" for name, module in points.items()]
    (metadata / "entry_points.txt").write_text("\n".join(["[bpbench]", *lines]))
    return site


def test_released_plugins_pass_the_checks_and_run(project):
    (project / "manual.toml").write_text(METHOD)
    paths = filter(None, [str(install(project)), os.environ.get("PYTHONPATH")])
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    subprocess.run([sys.executable, "-c", PROGRAM, *COMMANDS], env=environment, check=True)
    checks, run = (json.loads((project / f"{number}.json").read_bytes()) for number in range(2))

    assert [each for each in checks["results"] if each["status"] == "failed"] == []
    passed = {each["name"] for each in checks["results"] if each["status"] == "passed"}
    assert passed == {"rhythm", "neighbours", "recording-mean", "halves", "clinic", "my-pulse"}
    results = {each["method"]: each for each in run["results"]}
    for method in ("manual", "my-pulse"):
        assert (results[method]["n_samples"], results[method]["coverage"]) == (16, 1)
