"""Skill on new subjects appears only where the pulse is linked to pressure; a leaky split shows it anyway."""

import bpbench

QUICK = ["fleischhauer2022", "demographics-forest"]


def run(protocol, link, methods=QUICK, targets=("sbp",)):
    task = {"targets": list(targets), "folds": 5, "repeats": 1, "data_options": {"link": link}}
    document = bpbench.run(protocol, methods=methods, jobs=0, **task)
    assert not document["omitted"]
    return {(result["method"], result["target"]): result for result in document["results"]}


def test_without_the_link_only_a_leaky_split_beats_the_mean():
    strict = run("strict-subject", link=False, targets=("sbp", "dbp"))
    for target in ("sbp", "dbp"):
        assert all(strict[method, target]["mase"] >= 1 for method in [*QUICK, "demographics"])
        assert strict["no-signal", target]["mase"] < 0.95  # it knows that pressure dips in sleep
    leaky = run("segment-level", link=False)
    assert all(leaky[method, "sbp"]["mase"] < 0.95 for method in QUICK)


def test_with_the_link_fleischhauer_beats_the_mean_and_a_leaky_split_flatters_it():
    strict, leaky = (
        run(protocol, link=True, methods=["fleischhauer2022"])["fleischhauer2022", "sbp"]
        for protocol in ("strict-subject", "segment-level")
    )
    assert strict["mase"] < 0.75
    assert strict["mae"] > 5
    assert leaky["mae"] < strict["mae"] - 1


def test_the_variants_of_fleischhauer_run_on_beats():
    methods = ["fleischhauer2022-catboost", "fleischhauer2022-lightgbm"]
    task = {"targets": ["sbp"], "folds": 2, "repeats": 1, "data_options": {"subjects": 6, "readings": 2}}
    results = bpbench.run("beat-level", methods=methods, grid={"catboost.iterations": [50]}, jobs=0, **task)
    ours = [result for result in results["results"] if not result["is_baseline"]]
    assert len(ours) == 2
    assert all(result["mase"] < 0.7 and result["coverage"] > 0.9 for result in ours)
