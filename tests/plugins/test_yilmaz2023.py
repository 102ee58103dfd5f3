from importlib.resources import files

import bpbench
from bpbench.method_file import read_methods


def test_it_learns_a_simulated_link_between_pulse_and_pressure():
    document = bpbench.run(
        datasets=["simulated"],
        data_options={"subjects": 30, "readings": 6},
        methods=["yilmaz2023"],
        targets=["sbp"],
        protocol="strict-subject",
        folds=3,
        repeats=1,
        jobs=0,
    )
    results = {result["method"]: result for result in document["results"]}
    assert results["yilmaz2023"]["coverage"] >= 0.85
    assert results["yilmaz2023"]["mae"] < min(results["mean"]["mae"], results["demographics"]["mae"])


def test_its_variants():
    methods = read_methods(files("bpbench_plugins") / "methods" / "yilmaz2023.toml")
    assert [method.name for method in methods] == ["yilmaz2023", "yilmaz2023-windows", "yilmaz2023-paper"]
    assert methods[1].grid == {"morphology+stiffness-index.window_s": [3, 7, 15, 30, 60]}
