"""A result with its tables, for the tests of reports and plots."""

import numpy as np
import pandas as pd

from bpbench.evaluate import target_values
from bpbench.result import MethodInfo, PredictionTables, TaskInfo, TaskSettings
from bpbench.scoring import scored

HOSTILE = r"<script>alert(1)</script> $\x$ a_b%"


def outcome(samples, predictions, target="sbp", name="ridge", **marks):
    marks = {"leaky": False, "calibrated": False, "simulated": False, "identity": "stated", **marks}
    task = TaskInfo(
        **{
            "fingerprint": "f00d",
            "parts": {},
            "settings": TaskSettings(),
            "dataset": "study",
            "target": target,
        },
        **{"unit": "reading", "public": True, "n_splits": 10, "test_share": 0.25, **marks},
        notes=("Subjects Ann and Bob share a signal.",),
    )
    method = MethodInfo(name=name, key="k", description=name, citation=name, doi=name)
    held = PredictionTables(samples, predictions, pd.DataFrame())
    naive = dict.fromkeys(("mean", "median", "no-signal"), predictions["baseline"].to_numpy())
    return scored(task, method, held, naive), held


def as_trial(samples, predictions):
    samples = samples.assign(reference=target_values(samples, "nt-pht-vs-ht"))
    probability = 1 / (1 + np.exp((135 - predictions["estimate"]) / 5))
    return samples, predictions.assign(estimate=probability, baseline=samples["reference"].mean())
