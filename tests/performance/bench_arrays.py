"""A million labelled windows from NumPy files: the time to load them, and the memory and time of a run.

The files take 5 GB in the temporary folder while it runs.
"""

import hashlib
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import bpbench
from bench_scale import fresh_home
from bpbench_datasets.wfdb_folder import load
from processes import BPBENCH

FS, LENGTH, WINDOWS_EACH = 125, 1250, 400


def write(folder, data, n_subjects):
    """Windows of one real PPG, each with a gain of its own so that no two are alike. The labels are random."""
    record = next(load(data / "challenge-2015")).ppg()
    wave = np.nan_to_num(record.read(0, record.n_samples))[:: round(record.fs / FS)].astype(np.float32)
    windows, rng = np.lib.stride_tricks.sliding_window_view(wave, LENGTH), np.random.default_rng(0)
    n = n_subjects * WINDOWS_EACH
    with (folder / "ppg.npy").open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (n, LENGTH)}
        np.lib.format.write_array_header_1_0(file, header)
        for _ in range(n_subjects):
            gains = 1 + rng.random((WINDOWS_EACH, 1), dtype=np.float32)
            (windows[rng.integers(len(windows), size=WINDOWS_EACH)] * gains).tofile(file)
    subject = np.arange(n) // WINDOWS_EACH
    dbp = rng.normal(65, 7, n_subjects)[subject] + rng.normal(0, 5, n)
    for name, values in {
        "subject": subject,
        "dbp": dbp,
        "sbp": dbp + rng.uniform(30, 70, n),
        "fs": FS,
    }.items():
        np.save(folder / f"{name}.npy", values)


def hash_s(folder):
    began = time.process_time()
    for path in folder.iterdir():
        with path.open("rb") as file:
            hashlib.file_digest(file, "sha256")
    return time.process_time() - began


def load_s(folder, n_windows):
    """Processor seconds to list, read, check and split the windows, with an empty cache."""
    with fresh_home():
        began = time.process_time()
        task = bpbench.load(datasets="arrays", data=folder, repeats=1, jobs=0)
        assert len(task.samples) == n_windows
        return time.process_time() - began


def run(folder, n_windows):
    """Processor seconds and peak gigabytes of a whole command: five folds, all baselines, SBP and DBP."""
    words = [
        "run",
        "--dataset",
        "arrays",
        "--data",
        folder,
        "--method",
        "mean",
        "--repeats",
        "1",
        "--jobs",
        "0",
    ]
    words += ["--target", "sbp", "--target", "dbp", "--json"]
    with fresh_home(), tempfile.TemporaryFile() as output:
        process = subprocess.Popen([*BPBENCH, *words], stdout=output, stderr=subprocess.DEVNULL)
        _, status, used = os.wait4(process.pid, 0)
        output.seek(0)
        assert status == 0 and json.load(output)["results"][0]["n_samples"] == n_windows
    return used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e9


def measure(data, n_subjects=2500):
    n = n_subjects * WINDOWS_EACH
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write(folder, data, n_subjects // 10)
        load_s(folder, n // 10)  # warms up
        tenth_s, _ = run(folder, n // 10)
        write(folder, data, n_subjects)
        peer_s, ours_s = hash_s(folder), load_s(folder, n)
        run_s, peak_gb = run(folder, n)
    rows = [
        (
            f"Load {n:,} windows of 10 s",
            f"{ours_s:.1f} s",
            f"read and SHA-256 {peer_s:.1f} s",
            ours_s / peer_s,
            3,
        ),
        (
            "Memory of one repeat with the baselines on them",
            f"{peak_gb:.2f} GB",
            "a budget of 2 GB",
            peak_gb / 2,
            1,
        ),
        (
            "Time of that run",
            f"{run_s:.0f} s",
            f"a tenth of the windows {tenth_s:.0f} s",
            run_s / tenth_s,
            11,
        ),
    ]
    return [
        {
            "work": work,
            "ours": ours,
            "peer": peer,
            "ratio": ratio,
            "target": f"at most {most}",
            "met": ratio <= most,
        }
        for work, ours, peer, ratio, most in rows
    ]
