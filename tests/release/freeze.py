"""Write frozen/ with release 1f2ae0a. From the top of today's checkout:

    git worktree add ../released 1f2ae0a
    python -m venv ../released/.venv
    ../released/.venv/bin/pip install -c ../released/constraints.txt -e "../released[dev]"
    ../released/.venv/bin/python -m tests.release.freeze

Run it only to add an example. With later code, the tests would compare that code with itself.
"""

import json
import os
import re
import shutil
import socket
import sqlite3
import tarfile
import tempfile
from contextlib import chdir, closing
from pathlib import Path

import numpy as np
import pandas as pd

import bpbench

from . import examples, interface
from .boards import boards
from .examples import ARCHIVE, INPUTS, RUNS, TASK, command

CHECKOUT = Path(bpbench.__file__).parents[2]


def write(name, description):
    """Write JSON with a line for each second-level key, which keeps the file short."""
    blocks = [
        f"{json.dumps(key)}: {{\n"
        + ",\n".join(f"  {json.dumps(inner)}: {json.dumps(value)}" for inner, value in table.items())
        + "\n}"
        for key, table in description.items()
    ]
    (interface.FROZEN / f"{name}.json").write_text("{\n" + ",\n".join(blocks) + "\n}\n", encoding="utf-8")


def write_clinic():
    """Write made-up recordings, which both clinic/study.csv and the manual's dataset plugin read."""
    time_s = np.array([30, 240, 450, 660])
    taken = pd.Timestamp("2024-02-01 22:01:30") + pd.to_timedelta(time_s, unit="s")
    for number in range(1, 5):
        cycle = np.linspace(0, 1, 70 + 5 * number, endpoint=False)
        beat = 800 * np.exp(-(((cycle - 0.25) / 0.11) ** 2)) + 350 * np.exp(-(((cycle - 0.55) / 0.15) ** 2))
        np.savetxt(f"clinic/00{number}.ppg", np.resize(2000 + beat, 66_000), fmt="%d")
        sbp, dbp = 7 * number + np.array([112, 115, 101, 104]), 3 * number + np.array([72, 70, 63, 66])
        readings = pd.DataFrame({"time_s": time_s, "sbp": sbp, "dbp": dbp})
        readings.to_csv(f"clinic/00{number}.csv", index=False)
        cuff = pd.DataFrame({"Taken at": taken.strftime("%d/%m/%Y %H:%M:%S"), "Upper": sbp, "Lower": dbp})
        cuff.to_csv(f"clinic/00{number}-cuff.csv", index=False)


def export_and_fill(folder, protocol):
    """Export a task, and fill in its form with the references plus noise."""
    command(f"splits --out {folder} --protocol {protocol} --target sbp {TASK}")
    samples = pd.read_csv(f"{folder}/samples.csv", index_col="sample")
    samples["sbp_pred"] = (samples["sbp_ref"] + np.random.default_rng(0).normal(2, 9, len(samples))).round(1)
    form = pd.read_csv(f"{folder}/predictions.csv")
    form["sbp_pred"] = form["sample"].map(samples["sbp_pred"])
    form.to_csv(f"{folder}/predictions.csv", index=False)
    return samples.rename(columns={"end_s": "time"})[
        ["subject", "recording", "time", "phase", "sbp_ref", "sbp_pred"]
    ]


def write_project():
    write_clinic()
    export_and_fill("calibrated", "calibrated")
    export_and_fill("strict", "strict-subject").to_csv("pairs.csv", index=False)
    for line in RUNS.values():
        command(line)
    command(f"board new board --target sbp --target nt-pht-vs-ht {TASK}")
    command("board add board mean demographics mine outside --jobs 0")
    command("plugins new my-pulse")
    shutil.rmtree(".bpbench/cache")


def scrub(project):
    """Take this machine's path out of the database, and stop if anything else tells where it was made."""
    database = project / ".bpbench/mlflow.db"
    with closing(sqlite3.connect(database)) as old:
        dump = "\n".join(old.iterdump()).replace(project.as_uri(), "file:///project")
        assert old.execute("SELECT DISTINCT user_id FROM runs").fetchall() == [("unknown",)]
    database.unlink()
    with closing(sqlite3.connect(database)) as new:
        new.executescript(dump)
    for path in filter(Path.is_file, project.rglob("*")):
        for private in (project.parent, CHECKOUT, Path.home(), socket.gethostname()):
            assert str(private).encode() not in path.read_bytes(), f"{path} holds {private}"


def pack(project):
    with tarfile.open(ARCHIVE, "w:xz") as archive:
        for path in sorted(filter(Path.is_file, project.rglob("*"))):
            name = path.relative_to(project)
            if not (INPUTS / name).exists():
                member = tarfile.TarInfo(name.as_posix())  # has no owner and no time
                member.size = path.stat().st_size
                with path.open("rb") as file:
                    archive.addfile(member, file)


def main():
    if Path(__file__).is_relative_to(CHECKOUT):
        raise SystemExit("bpbench is imported from this checkout. Use an environment that has the release.")
    for variable in ("BPBENCH_HOME", "BPBENCH_DATA", "MLFLOW_TRACKING_URI"):
        os.environ.pop(variable, None)
    write("names", interface.names())
    write("commands", interface.commands())
    write("plugins", interface.plugins())
    write("boards", boards(CHECKOUT / "leaderboards"))
    manual = (CHECKOUT / "docs/plugins.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    (interface.FROZEN / "manual_plugin.txt").write_text("\n\n".join(blocks), encoding="utf-8")

    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary).resolve()
        project = shutil.copytree(INPUTS, folder / "project")
        with chdir(project):
            write_project()
        scrub(project)
        pack(project)
        outputs = {}
        for number, example in enumerate(examples.EXAMPLES):
            with chdir(examples.unpack(folder / str(number))):
                outputs[example] = examples.output(example)
    write("outputs", outputs)


if __name__ == "__main__":
    main()
