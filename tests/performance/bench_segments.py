"""The rates behind the estimate for PulseDB: pre-cut segments of 10 s at 125 Hz, cut from challenge-2015."""

import time

import numpy as np
import wfdb

from bpbench import Context, Demographics, Signals
from bpbench.execution.workspace import open_workspace
from bpbench.plugin import resolve
from bpbench_plugins.estimators.minirocket import MiniRocket
from bpbench_plugins.features import waveform

FS = 125
LENGTH = 10 * FS
METHODS = (
    "minirocket",
    "bpbench-reference",
    "fleischhauer2022",
    "hayashi2023",
    "yilmaz2023",
    "radha2019",
    "hu2023",
)
FIT_ROWS = 50_000


def read_segments(data):
    """Segments without gaps, and the record that each is from."""
    segments, records = [], []
    for number, header in enumerate(sorted((data / "challenge-2015").glob("*.hea"))):
        record = wfdb.rdrecord(str(header.with_suffix("")), channel_names=["PLETH"])
        cut = record.p_signal[:: round(record.fs / FS), 0][: 30 * LENGTH].reshape(30, LENGTH)
        whole = cut[np.isfinite(cut).all(axis=1)]
        segments += list(whole)
        records += [number] * len(whole)
    return np.array(segments), np.array(records)


def extraction_s(method, segments, plugins):
    """Processor seconds for a segment, in all of the method's extractors that PulseDB has the inputs for."""
    person, interval, total = Demographics(60, "F", 165, 70), np.array([[0, LENGTH]]), 0.0
    for part in plugins.methods[method].extractors:
        extractor = plugins.extractors[part.name]
        if "acceleration" in extractor.inputs:
            continue
        function = resolve(extractor.function)
        for some in (segments[:1], segments):  # the first turn compiles
            began = time.process_time()
            for ppg in some:
                function(Signals(ppg, FS, demographics=person), interval, **part.settings)
        total += time.process_time() - began
    return total / len(segments)


def minirocket_s(segments, records):
    """Processor seconds to fit a row, with two targets, and to predict one. The segments are used many times."""
    starts = LENGTH * np.arange(len(segments))
    X = waveform.extract(Signals(segments.ravel(), FS), starts[:, None] + [0, LENGTH]).add_prefix("waveform.")
    rng = np.random.default_rng(0)
    for n in (200, FIT_ROWS):  # the first turn compiles
        rows = rng.integers(len(X), size=n)
        context = Context(recording=rows, time_s=np.zeros(n), phase=np.full(n, ""), groups=records[rows])
        began = time.process_time()
        model = MiniRocket().fit(X.iloc[rows], rng.normal(size=(n, 2)), context)
        fitted = time.process_time()
    model.predict(X)
    return (fitted - began) / FIT_ROWS, (time.process_time() - fitted) / len(X)


def measure(data):
    segments, records = read_segments(data)
    with open_workspace(0) as workspace:
        rates = {
            f"Features of a pre-cut segment for `{method}`": extraction_s(
                method, segments[::12], workspace.plugins
            )
            for method in METHODS
        }
    fit_s, predict_s = minirocket_s(segments, records)
    rates[f"`minirocket`, both targets: a training segment, among {FIT_ROWS:,}"] = fit_s
    rates["`minirocket`, both targets: a test segment"] = predict_s
    return [
        {
            "work": work,
            "ours": f"{1000 * seconds:.2f} ms",
            "peer": "real time",
            "ratio": 10 / seconds,
            "target": "",
            "met": None,
        }
        for work, seconds in rates.items()
    ]
