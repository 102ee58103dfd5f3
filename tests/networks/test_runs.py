"""Networks in whole runs, on simulated data."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge

import bpbench
import toys
from bpbench_protocols import calibrated
from small_networks import Small

NETWORKS = ["resnet1d", "xresnet1d", "inception1d", "lenet1d", "slapnicar2019", "resnet1d-paper"]
ESTIMATORS = "resnet1d", "xresnet1d", "inception1d", "lenet1d", "spectro-resnet", "se-resnet1d"
QUICK = {"targets": ["sbp"], "repeats": 1, "jobs": 0}


@pytest.mark.parametrize("link", [True, False])
def test_each_network_has_skill_only_where_the_pulse_is_linked_to_pressure(link):
    results = bpbench.run(
        "holdout-subject",
        protocol_options={"ratio": "60/40"},
        methods=NETWORKS,
        grid={f"{name}.max_steps": [100] for name in ESTIMATORS},
        data_options={"subjects": 150, "readings": 2, "link": link},
        **QUICK,
    )
    ours = {each["method"]: each["mase"] for each in results["results"] if not each["is_baseline"]}
    assert len(ours) == len(NETWORKS)
    assert all(mase < 0.85 if link else mase > 0.95 for mase in ours.values()), ours


def estimates(results, method, target=None):
    return results.predictions(method, target).set_index("sample")["estimate"].sort_index()


def test_a_class_an_instance_and_a_file_are_methods(install, tmp_path):
    install(toys.dataset(toys.people()))
    (tmp_path / "net.py").write_text("from small_networks import Small as Net")
    (tmp_path / "filed.toml").write_text('[estimator]\nname = "network"\nmodule = "net.py:Net"')
    methods = [
        bpbench.Method(name="class", estimator=Small),
        bpbench.Method(name="instance", estimator=Small()),
        tmp_path / "filed.toml",
    ]
    both = toys.run(methods=methods, targets=["sbp", "dbp"], folds=2)
    assert not both["omitted"]
    assert estimates(both, "instance").notna().all()
    np.testing.assert_array_equal(estimates(both, "class", "dbp"), estimates(both, "filed", "dbp"))


def test_personalisation_sees_no_test_reference_and_no_other_test_subject(install):
    def first_fold(samples, *, seed: int):
        yield next(calibrated.split(samples, seed=seed, folds=3))

    install(bpbench.Protocol("first-fold", first_fold, claims=("subjects-apart", "calibrated")))
    # Pressures differ far more between these people than within one, so the calibration is used.
    people = toys.people(readings=5)

    def run():
        return bpbench.run(
            "first-fold",
            datasets="changing",
            methods="resnet1d-personalised",
            grid={"resnet1d.max_steps": [4]},
            targets="sbp",
            jobs=0,
        ).predictions("resnet1d-personalised[max_steps=4]")

    install(toys.dataset(people, "changing"))
    before = run()
    tested = [person for person in people if any(before["subject"].str.endswith(person.subject))]
    for person in tested:
        person.reference.readings.loc[1:, ["sbp", "dbp"]] += 20
    tested[0].reference.readings.loc[0, ["sbp", "dbp"]] += 10
    after = run()
    np.testing.assert_allclose(after["reference"], before["reference"] + 20)
    recalibrated = before["subject"].str.endswith(tested[0].subject)
    change = after["estimate"] - before["estimate"]
    assert (change[~recalibrated] == 0).all() and (change[recalibrated] > 5).all()
    assert len(tested) == 4


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"module": "small_networks:Smal"}, "Did you mean 'Small'"),
        ({"module": Small, "arguments": {"widht": 3}}, "Small could not be built.*widht"),
    ],
)
def test_a_mistake_in_naming_a_module_is_reported_before_any_fit(install, monkeypatch, settings, words):
    install(toys.dataset(toys.people()))
    monkeypatch.setattr("bpbench.runner.predict_splits", lambda *_: pytest.fail("a method was fitted"))
    with pytest.raises(bpbench.InputError, match=words):
        toys.run(methods=bpbench.Method("mine", estimator={"name": "network", **settings}))


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ("net.py:Net", 'mine.toml:\n.estimator.\nname = "network"\nmodule = "net.py:Net"$'),
        ("net.py", 'module = "net.py:Net"'),
        ("my.nets:Big", 'module = "my.nets:Big"'),
        (Small, r"not the class Small.*estimator=Small\)"),
        (Small().body, r"estimator=Sequential\)"),
        (Ridge(), r"estimator=Ridge\(\.\.\.\), extractors="),
    ],
)
def test_code_in_place_of_a_method_gets_the_method_to_write(method, words):
    with pytest.raises(bpbench.InputError, match=words):
        bpbench.run(methods=method, jobs=0)
