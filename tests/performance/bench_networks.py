"""The training loop beside a bare torch loop, and its memory on 200,000 windows.

bpbench reads random 10 s windows from a memory-mapped file, and writes checkpoints. The bare loop has the same
layers, crops, optimiser and schedule, and its windows are one tensor in memory.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import torch

from bpbench import Context, Windows
from bpbench_plugins.networks import architectures, estimators

RATE_HZ, LENGTH, CROP, BATCH = 125, 1250, 375, 32
ROUNDS, STEPS = 5, 200


def write_windows(path, n):
    with path.open("wb") as file:
        for start in range(0, n, 1000):
            np.random.default_rng(start).standard_normal((min(1000, n - start), LENGTH), np.float32).tofile(
                file
            )


def fit(estimator, path):
    """One epoch on the file's windows."""
    values = np.memmap(path, np.float32, "r").reshape(-1, 1, LENGTH)
    n = len(values)
    with tempfile.TemporaryDirectory() as folder:
        context = Context(
            recording=np.arange(n),
            time_s=np.zeros(n),
            phase=np.full(n, ""),
            windows=Windows.of(values, RATE_HZ),
            joint=True,
            checkpoints=Path(folder),
        )
        y = np.random.default_rng(0).normal(100, 15, (n, 2))
        context.fit(estimator(epochs=1, max_crop_s=CROP / RATE_HZ), pd.DataFrame(index=range(n)), y)


def bare_loop(module, x, y):
    optimiser = torch.optim.AdamW(module.parameters(), 0.003, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.003, total_steps=STEPS)
    crops = x.unfold(2, CROP, 1)
    for rows in torch.randperm(len(x)).split(BATCH):
        batch = crops[rows, :, torch.randint(crops.shape[2], (BATCH,))]
        loss = torch.nn.functional.l1_loss(module(batch), y[rows])
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()


def speed(name, estimator, module, path):
    x = torch.from_numpy(np.fromfile(path, np.float32)).view(-1, 1, LENGTH)
    y = torch.randn(len(x), 2)
    marks = [time.process_time()]
    for _ in range(ROUNDS):
        fit(estimator, path)
        marks.append(time.process_time())
        bare_loop(module, x, y)
        marks.append(time.process_time())
    ours_s, bare_s = np.diff(marks).reshape(ROUNDS, 2).T
    ratio = float(np.median(bare_s / ours_s))
    return {
        "work": f"Training {name}, one core",
        "ours": f"{len(x) / np.median(ours_s):,.0f} windows a second",
        "peer": f"a bare torch loop, {len(x) / np.median(bare_s):,.0f}",
        "ratio": ratio,
        "target": "0.9 times",
        "met": ratio >= 0.9,
    }


def memory(path):
    """Allocated memory is the resident memory less the pages of files, which the system can drop at any time."""
    process, allocated = psutil.Popen([sys.executable, __file__, path], stdout=subprocess.DEVNULL), 0
    while process.poll() is None:
        with suppress(psutil.Error):
            now = process.memory_info()
            allocated = max(allocated, now.rss - now.shared)
        time.sleep(0.02)
    assert process.returncode == 0
    return {
        "work": "An epoch of lenet1d over 200,000 windows of 10 s",
        "ours": f"{allocated / 1e9:.2f} GB allocated by the whole process",
        "peer": f"the windows alone, {path.stat().st_size / 1e9:.2f} GB",
        "ratio": allocated / path.stat().st_size,
        "target": "under 1.5 GB",
        "met": allocated < 1.5e9,
    }


def measure(data: Path) -> list[dict]:
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "windows")
        write_windows(path, STEPS * BATCH)
        rows = [
            speed("resnet1d", estimators.ResNet, architectures.ResNet1d(1, 2, 32), path),
            speed("lenet1d", estimators.LeNet, architectures.LeNet1d(1, 2, CROP), path),
        ]
        write_windows(path, 200_000)
        return [*rows, memory(path)]


if __name__ == "__main__":
    fit(estimators.LeNet, sys.argv[1])
