"""`publish --from leaderboards` against the first release: time on two cores, size, and publishing again."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
RELEASE = "1f2ae0a"
PACKAGES = ("benchmark", "datasets", "plugins", "protocols")


def publish(tree, boards, home, data, jobs):
    """The elapsed seconds, and the site's size in MB."""
    site, paths = home / "site", os.pathsep.join(str(tree / package) for package in PACKAGES)
    environment = os.environ | {"PYTHONPATH": paths, "BPBENCH_HOME": str(home), "BPBENCH_DATA": str(data)}
    command = [
        sys.executable,
        "-m",
        "bpbench",
        "publish",
        "--from",
        boards,
        "--out",
        site,
        "--jobs",
        str(jobs),
    ]
    began = time.perf_counter()
    subprocess.run(command, check=True, env=environment, stdout=sys.stderr)
    return time.perf_counter() - began, sum(
        path.stat().st_size for path in site.rglob("*") if path.is_file()
    ) / 1e6


def measure(data):
    archive = subprocess.run(
        ["git", "-C", ROOT, "archive", RELEASE, *PACKAGES, "leaderboards"], check=True, capture_output=True
    )
    with tempfile.TemporaryDirectory() as name, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        release, home = Path(name, "release"), Path(name, "home")
        files.extractall(release, filter="data")
        boards = release / "leaderboards"
        release_s, release_mb = publish(release, boards, home, data, jobs=0)
        shutil.rmtree(home)
        first_s, size_mb = publish(ROOT, boards, home, data, jobs=2)
        drawn = {path: path.stat().st_mtime_ns for path in home.glob("cache/figures/*/*")}
        again_s, _ = publish(ROOT, boards, home, data, jobs=2)
        redrawn = sum(drawn.get(path) != path.stat().st_mtime_ns for path in home.glob("cache/figures/*/*"))
    return [
        {
            "work": "Publish the first release's boards from a cold cache, on two cores: elapsed time",
            "ours": f"{first_s:.0f} s",
            "peer": f"release {RELEASE} on one core {release_s:.0f} s",
            "ratio": release_s / first_s,
            "target": "4 times",
            "met": release_s / first_s >= 4,
        },
        {
            "work": "The size of that site",
            "ours": f"{size_mb:.1f} MB",
            "peer": f"release {RELEASE} {release_mb:.1f} MB",
            "ratio": release_mb / size_mb,
            "target": "under 20 MB",
            "met": size_mb < 20,
        },
        {
            "work": "Publish it again, unchanged",
            "ours": f"{again_s:.0f} s, {redrawn} of {len(drawn)} entries drawn",
            "peer": f"release {RELEASE} {release_s:.0f} s",
            "ratio": release_s / again_s,
            "target": "none drawn again",
            "met": bool(drawn) and not redrawn,
        },
    ]
