"""`bpbench score` on a million rows: peak memory, growth with the rows, and rmcorr against pingouin's."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

# A fresh process, so that the peak is this work's alone. ru_maxrss would include the parent's.
CHILD = """
import json, re, sys, time
from pathlib import Path
from bpbench.data.prediction_file import read_predictions
from bpbench.evaluate import scores

seconds = []
for path in sys.argv[1:]:
    start = time.process_time()
    for target, tables in read_predictions(Path(path)).items():
        scores(*tables, target)
    seconds.append(time.process_time() - start)
peak_kb = int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
print(json.dumps([seconds, peak_kb * 1024 / 1e6]))
"""


def predictions(n_subjects: int, n_readings: int = 200) -> pd.DataFrame:
    """A reading a minute, so that change tracking does the most work it can for each."""
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(n_subjects), n_readings)
    minute = np.tile(np.arange(n_readings), n_subjects)
    sbp = rng.normal(130, 12, n_subjects)[subject] + rng.normal(0, 9, len(subject))
    columns = {
        "subject": pd.Series(subject).map("S{:05}".format),
        "recording": "night 1",
        "time": (np.datetime64("2024-03-25T22:00:00") + 60 * minute).astype(str),
        "phase": np.where(minute < n_readings / 2, "wake", "sleep"),
    }
    for name, reference in (("sbp", sbp), ("dbp", 0.6 * sbp)):
        columns[f"{name}_ref"] = reference.round(1)
        columns[f"{name}_pred"] = (reference + rng.normal(0, 7, len(subject))).round(2)
    return pd.DataFrame(columns)


def measure(data: Path) -> list[dict]:
    import pingouin

    from bpbench.data.prediction_file import read_predictions
    from bpbench.evaluate import scores

    frame = predictions(5000)
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{rows}.csv" for rows in (2_000, 250_000, 1_000_000)]
        for path in paths:
            pyarrow.csv.write_csv(pa.Table.from_pandas(frame[: int(Path(path).stem)]), path)
        output = subprocess.run([sys.executable, "-c", CHILD, *paths], check=True, stdout=subprocess.PIPE)
    (_, quarter_s, whole_s), peak_mb = json.loads(output.stdout)

    for part in (frame[:1000], frame[:30_000]):  # The first is the warm-up.
        tables = read_predictions(part)["sbp"]
        start = time.process_time()
        ours = scores(*tables, "sbp")["rmcorr"]["r"]
        middle = time.process_time()
        theirs = pingouin.rm_corr(part, x="sbp_ref", y="sbp_pred", subject="subject")["r"].iloc[0]
        ours_s, theirs_s = middle - start, time.process_time() - middle
    return [
        {
            "work": "Read and score SBP and DBP of 1,000,000 rows from 5,000 subjects: peak memory",
            "ours": f"{peak_mb:.0f} MB",
            "peer": "a budget of 1000 MB",
            "ratio": peak_mb / 1000,
            "target": "under 1 GB",
            "met": peak_mb < 1000,
        },
        {
            "work": "The same, against a quarter of the rows: processor time",
            "ours": f"{whole_s:.1f} s",
            "peer": f"{quarter_s:.1f} s for 250,000 rows",
            "ratio": whole_s / quarter_s,
            "target": "linear: at most 5 times as long",
            "met": whole_s / quarter_s <= 5,
        },
        {
            "work": "Every score of 30,000 rows from 150 subjects, against rmcorr alone",
            "ours": f"{ours_s:.2f} s",
            "peer": f"pingouin.rm_corr {theirs_s:.2f} s",
            "ratio": ours_s / theirs_s,
            "target": "the same r, in less time",
            "met": bool(abs(ours - theirs) < 1e-9 and ours_s < theirs_s),
        },
    ]
