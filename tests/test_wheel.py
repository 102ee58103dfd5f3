"""The wheel holds all that a run needs, away from the checkout."""

import json
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

from clinic_boards import contents

ROOT = Path(__file__).parents[1]


def test_the_installed_wheel_runs_and_publishes_from_elsewhere(tmp_path):
    def python(*arguments, **keywords):
        done = subprocess.run(
            [sys.executable, *map(str, arguments)], capture_output=True, text=True, **keywords
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    installed = tmp_path / "installed"
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    python("-m", "pip", "install", "--no-deps", "--no-index", "--target", installed, *tmp_path.glob("*.whl"))
    packages = {path.name for path in installed.iterdir() if (path / "__init__.py").exists()}
    assert packages == {"bpbench", "bpbench_datasets", "bpbench_plugins", "bpbench_protocols"}

    # Without `site`, the editable install is out of reach, and the libraries are not.
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(installed), sysconfig.get_path("purelib")])
    }

    def bpbench(*arguments):
        return python("-S", installed / "bin/bpbench", *arguments, cwd=tmp_path, env=environment)

    run = "run --method demographics-forest --data-option subjects=6 --target sbp --repeats 1 --jobs 1 --json"
    assert "demographics-forest" in {each["method"] for each in json.loads(bpbench(*run.split()))["results"]}
    bpbench("publish", "--out", "site")
    bpbench("plugins", "new", "mine")
    assert (tmp_path / "site/index.html").is_file() and (tmp_path / "mine/pyproject.toml").is_file()

    find = "from bpbench.leaderboard.review.boards import default_boards; print(default_boards())"
    shipped = Path(python("-S", "-c", find, cwd=tmp_path, env=environment).strip())
    assert shipped == installed / "bpbench/leaderboards"
    assert contents(shipped) == contents(ROOT / "leaderboards")
    new = "board new demo --data-option subjects=6 --target sbp --repeats 1 --jobs 0"
    review = "review --method demographics --boards demo --out review --jobs 0"
    bpbench(*new.split())
    bpbench(*review.split())
    assert "Does it beat a constant?" in (tmp_path / "review/review.html").read_text()
