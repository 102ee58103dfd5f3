"""Every built-in method, saved and loaded in a new process, predicts what it did before."""

import json
import subprocess
import sys

import numpy as np

import bpbench
from bpbench import registry
from bpbench.plugin import resolve
from bpbench.settings import parameters
from bpbench_datasets import simulated

# Each model that has one of these settings gets this value.
TINY = {"max_steps": 2, "epochs": 1, "batch_size": 4, "n_estimators": 3, "iterations": 3, "budget": 1}
# The same classes, at sizes that a test can afford.
SMALLER = {
    "tsfresh.waves": "ppg",
    "tsfresh.features": "quick",
    "tune.space.n_estimators": [3],
    "lightgbm.min_child_samples": 2,
    "bilstm.stacked": [4, 4, 4],
    "xresnet1d.width": 4,
    "inception1d.width": 4,
    "spectro-resnet.width": 4,
}
DATA = {
    "unit": "window",
    "window_s": 5,
    "data_options": {"subjects": 6, "readings": 4},
    "max_samples": 8,
    "jobs": 0,
}
PERSON = {"age": 61, "sex": "M", "height_cm": 175, "weight_kg": 80}
# `predict` has no phases, without which two methods abstain. So the estimators also get a table that has them.
ESTIMATES = """
import numpy as np, bpbench
from dataclasses import replace
from bpbench.data.raw import RawSignals

def estimates(model, ppg, fs, person):
    person, (fitted,) = bpbench.Demographics(**person), model._trained.fits
    whole = model.predict(ppg, fs, demographics=person)["sbp"]
    intervals = np.arange(4)[:, None] * 5 * fs + [0, 5 * fs]
    inputs = fitted.measure(RawSignals(bpbench.Signal.of(ppg, fs), fs, demographics=person), intervals)
    with_phases = fitted.predict(replace(inputs, phase=np.repeat(["wake", "sleep"], 2)))
    return [*whole, *with_phases.ravel()]
"""
ELSEWHERE = f"""{ESTIMATES}
import json, sys
paths, *given = json.load(sys.stdin)
print(json.dumps([estimates(bpbench.Model.load(path), *given) for path in paths]))
"""


def tiny_settings(method, plugins):
    settings = {address: values[0] for address, values in method.grid.items()}
    for part in (*method.steps, method.estimator):
        known = parameters(resolve(plugins.estimators[part.name].function))
        settings |= {f"{part.name}.{name}": value for name, value in TINY.items() if name in known}
    return settings | {address: value for address, value in SMALLER.items() if method.uses(address)}


def test_each_predicts_the_same_in_a_new_process(tmp_path):
    plugins, scope = registry.installed(), {}
    exec(ESTIMATES, scope)
    stranger = next(simulated.load(subjects=1, seed=9)).ppg
    given = [stranger.read(0, 20 * simulated.FS).tolist(), simulated.FS, PERSON]
    before = {}
    for name, method in plugins.methods.items():
        if plugins.origins["methods", name] == "bpbench_plugins":
            model = bpbench.fit(name, targets="sbp", settings=tiny_settings(method, plugins), **DATA)
            model.save(tmp_path / name)
            before[name] = scope["estimates"](model, *given)
    assert len(before) > 35
    assert [name for name, values in before.items() if np.isnan(values).all()] == []

    arguments = json.dumps([[str(tmp_path / name) for name in before], *given])
    done = subprocess.run([sys.executable, "-c", ELSEWHERE], input=arguments, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for (name, expected), found in zip(before.items(), json.loads(done.stdout), strict=True):
        np.testing.assert_array_equal(found, expected, err_msg=name)
