"""How time and memory grow with the data, on simulated cohorts, and the rates on real intensive-care data."""

import json
import os
import subprocess
import tempfile
import time
import tracemalloc
from contextlib import contextmanager, suppress

import psutil

import bpbench
from processes import BPBENCH


@contextmanager
def fresh_home():
    from bpbench.store import Store

    with tempfile.TemporaryDirectory() as folder:
        os.environ["BPBENCH_HOME"] = folder
        Store().client.search_experiments()  # creating the store is no part of any cohort's cost
        yield


def run(subjects, duration_s, max_samples=None):
    """Processor seconds of a whole run in this process."""
    options = {"subjects": subjects, "duration_s": duration_s, "continuous": True}
    with fresh_home():
        began = time.process_time()
        document = bpbench.run(
            data_options=options,
            max_samples=max_samples,
            methods="fleischhauer2022",
            targets="sbp",
            repeats=1,
            jobs=0,
        )
        assert not document["omitted"]
        return time.process_time() - began


def peak_mb(*cohort):
    tracemalloc.start()
    run(*cohort)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def million_beats():
    """The samples, the wall time and the greatest memory of the command with all its workers."""
    command = [*BPBENCH, "run", "--unit", "beat", "--method", "fleischhauer2022", "--target", "sbp", "--json"]
    for option in ("subjects=1000", "continuous=true", "duration_s=960"):
        command += ["--data-option", option]
    with fresh_home(), tempfile.TemporaryFile() as output:
        began, peak = time.perf_counter(), 0
        process = psutil.Popen(
            [*command, "--jobs", "2", "--repeats", "2"], stdout=output, stderr=subprocess.DEVNULL
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(
                    peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)])
                )
            time.sleep(0.05)
        assert process.returncode == 0
        output.seek(0)
        return json.load(output)["results"][0]["n_samples"], time.perf_counter() - began, peak / 1e9


def mimic_rates(data):
    """Hours of signal, the processor seconds to screen and cut them, and those to extract features of a window."""
    from bpbench.execution.workspace import open_workspace
    from bpbench.methods.features import extract
    from bpbench.methods.resolved import bind
    from bpbench.result import TaskSettings
    from bpbench.tasks.cohort import load_cohort

    for _ in range(2):  # the first warms up
        with fresh_home(), open_workspace(0) as workspace:
            began = time.process_time()
            cohort = load_cohort(TaskSettings(datasets=("wfdb",)), data / "challenge-2015", workspace)
            read_s = time.process_time() - began
            method = bind(workspace.plugins.methods["fleischhauer2022"], cohort, workspace)
            window_s = extract(cohort, method.extractors, workspace).cost_s / len(cohort.samples)
    return sum(recording.duration_s for recording in cohort.recordings) / 3600, read_s, window_s


def measure(data):
    run(5, 120)
    small_s, many_s, long_s = run(20, 600), run(200, 600), run(20, 6000)
    short_mb, long_mb = peak_mb(5, 3600, 100), peak_mb(5, 36000, 100)
    hours, read_s, window_s = mimic_rates(data)
    n_samples, wall_s, peak_gb = million_beats()
    grown = [
        {
            "work": f"A whole run on ten times {what}",
            "ours": f"{large_s:.1f} s",
            "peer": f"20 recordings of 10 min {small_s:.1f} s",
            "ratio": large_s / small_s,
            "target": "at most 11",
            "met": large_s / small_s <= 11,
        }
        for what, large_s in (("the recordings", many_s), ("their length", long_s))
    ]
    return [
        *grown,
        {
            "work": "Memory allocated for 10-hour recordings, with the same feature table",
            "ours": f"{long_mb:.0f} MB",
            "peer": f"1-hour recordings {short_mb:.0f} MB",
            "ratio": long_mb / short_mb,
            "target": "does not grow with the signal (at most 2)",
            "met": long_mb / short_mb <= 2,
        },
        {
            "work": f"1,000 subjects and {n_samples:,} beats, 5 folds x 2, two jobs",
            "ours": f"{peak_gb:.2f} GB, {wall_s:.0f} s",
            "peer": "a budget of 4 GB",
            "ratio": peak_gb / 4,
            "target": "under 4 GB",
            "met": n_samples >= 1_000_000 and peak_gb < 4,
        },
        {
            "work": f"Read, screen and pair {hours:.1f} h of arterial line and PPG, one core",
            "ours": f"{read_s / hours:.2f} s an hour; then {1000 * window_s:.2f} ms a window for `gamma-gaussian`",
            "peer": "real time",
            "ratio": 3600 * hours / read_s,
            "target": "",
            "met": None,
        },
    ]
