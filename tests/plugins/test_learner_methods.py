import pytest

import bpbench

PPG = ["minirocket", "minirocket-demographics", "bpbench-reference", "hu2023"]
COMPARED = [f"hu2023-{name}" for name in ("tree", "adaboost", "gbdt", "forest", "xgboost", "lightgbm")]


def run(methods, targets, subjects, readings, **options):
    cohort = {"subjects": subjects, "readings": readings}
    document = bpbench.run(
        "strict-subject",
        methods=methods,
        targets=targets,
        data_options=cohort,
        folds=2,
        repeats=1,
        jobs=0,
        **options,
    )
    assert document["omitted"] == []
    return document["results"]


def test_the_methods_learn_the_simulated_link():
    results = {entry["method"]: entry for entry in run(PPG, ["sbp"], 40, 3)}
    for name in PPG:
        assert results[name]["mase"] < 0.95 and results[name]["coverage"] > 0.9


@pytest.mark.parametrize(
    ("methods", "grid"),
    [
        ([*PPG, *COMPARED, "bpbench-reference-demographics", "demographics-forest"], None),
        (["hu2023-paper"], {"tune.budget": [1], "tsfresh.waves": ["vpg"], "tsfresh.length_s": [1.0]}),
    ],
)
def test_every_variant_serves_classes(methods, grid):
    results = run(methods, ["nt-vs-pht"], 12, 2, grid=grid)
    assert {entry["method"].partition("[")[0] for entry in results} == {
        *methods,
        "mean",
        "median",
        "demographics",
        "no-signal",
    }
