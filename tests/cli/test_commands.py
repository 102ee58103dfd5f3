import subprocess
import sys

import numpy as np
import pytest

import bpbench
import toys
from bpbench import Estimator

TOY = ("--dataset", "toy", "--folds", 3, "--repeats", 2, "--jobs", 0)
CONTRACT = """run_id dataset protocol unit method mase target n_subjects n_samples coverage mae subject_mae me sd
rmse r rmcorr bland_altman dip standards"""


@pytest.fixture(autouse=True)
def toy(install):
    install(toys.dataset(toys.people()), *toys.PLUGINS)


@pytest.mark.parametrize("command", [["--help"], ["run", "--help"], ["plugins", "list"], ["data", "list"]])
def test_light_commands_import_no_scientific_library(command):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bpbench", *command],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "pandas", "sklearn", "mlflow", "numba", "matplotlib", "pingouin"}


def test_every_public_name_loads():
    assert all(getattr(bpbench, name) for name in bpbench.__all__)
    assert callable(bpbench.signal.find_beats)


def test_json_is_one_document_with_the_promised_keys_whatever_a_plugin_prints(cli, install, tmp_path):
    install(Estimator("chatty", lambda: print("hello") or toys.Line()))
    done = cli("run", *TOY, "--method", toys.method(tmp_path, estimator='name = "chatty"'), "--json")
    assert done.status == 0 and "hello" in done.err
    assert [each["target"] for each in done.document["results"]] == ["sbp"] * 5 + ["dbp"] * 5
    assert all(set(CONTRACT.split()) <= set(each) for each in done.document["results"])


@pytest.mark.parametrize("target", ["sbp", "nt-pht-vs-ht"])
def test_the_table_fits_80_columns_and_keeps_names_as_text(cli, tmp_path, target):
    path = toys.method(
        tmp_path, "[bold]a-rather-long-name-for-a-method-that-goes-on", estimator='name = "ridge"'
    )
    done = cli("run", *TOY, "--protocol", "segment-level", "--target", target, "--method", path)
    assert "[bold]" in done.out and "LEAKY" in done.out and "…" not in done.out
    assert max(map(len, done.out.splitlines())) <= 80


def test_a_method_that_raises_fails_alone(cli, tmp_path):
    bad = toys.method(tmp_path, "bad", estimator='name = "line"\nfate = "raise"')
    done = cli("run", *TOY, "--method", bad, "--method", toys.method(tmp_path), "--json")
    assert done.status == 1
    assert "bad failed for sbp, dbp: RuntimeError: out of luck" in done.err and "Traceback" not in done.err
    assert {each["method"] for each in done.document["results"]} == {
        "mean",
        "median",
        "demographics",
        "no-signal",
        "toy-line",
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--method", "fleischauer2022"], "Did you mean 'fleischhauer2022'"),
        (["run", "--method", "absent.toml"], "absent.toml: No such file"),
        (["run", "--dataset", "ppgbp"], "Did you mean 'ppg-bp'"),
        (["run", "--dataset", "psg"], "bpbench data simulate psg"),
        (["run", "--dataset", "wfdb", "--data", "nowhere"], "does not exist"),
        (["run", "--data", "."], "Add --dataset"),
        (["run", "--target", "spb"], "unknown target"),
        (["run", "--data-option", "lnk=false"], "Did you mean 'link'"),
        (["run", "--set", "nothing"], "NAME=VALUE"),
        (["run", "--method", "mean,demographics"], "repeat the option"),
        (["report", "mean", "--out", "mean.pdf"], "--figures"),
        (["run", "--folds", "many"], "--folds"),
        (["score", "absent.csv"], "absent.csv"),
        (["compare", "a", "b"], "holds no run"),
        (["ui"], "holds no run"),
        (["data", "fetch", "psg"], "cannot fetch"),
    ],
)
def test_bad_input_exits_with_2(cli, arguments, message):
    done = cli(*arguments)
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_the_leaderboard_ranks_each_task_apart_and_shows_a_methods_latest_run(cli, tmp_path):
    toys.run(methods=toys.method(tmp_path, estimator='name = "line"\nabstain_above = 130'))
    latest = toys.entry(toys.run(methods=toys.method(tmp_path)), "toy-line")
    toys.run(protocol="segment-level")
    entries = cli("leaderboard", "--json").document["results"]
    assert [each["leaky"] for each in entries] == [False] * 5 + [True] * 4
    assert entries[0] == latest
    assert entries[1]["subject_mae"] <= entries[2]["subject_mae"]
    assert len(cli("leaderboard", "--protocol", "segment-level", "--json").document["results"]) == 4

    earlier = toys.entry(
        toys.run(methods=toys.method(tmp_path, estimator='name = "line"\nabstain_above = 130')), "toy-line"
    )
    assert earlier in cli("leaderboard", "--json").document["results"]


def test_compare_is_the_corrected_test_on_paired_folds(cli, tmp_path):
    document = toys.run(methods=toys.method(tmp_path), repeats=2, targets=["sbp", "dbp"])
    losses = {}
    for name in ("toy-line", "mean"):
        record = toys.record(toys.entry(document, name))
        table = record.predictions.join(record.samples, on="row")
        losses[name] = (
            (table["estimate"] - table["sbp"]).abs().groupby([table["repeat"], table["fold"]]).mean()
        )
    d = losses["toy-line"] - losses["mean"]

    run_id = toys.entry(document, "mean")["run_id"][:8]
    tests = cli("compare", "toy-line", run_id, "demographics", "--json").document["results"]
    assert tests[0]["t"] == pytest.approx(d.mean() / np.sqrt((1 / 6 + 4 / 8) * d.var()))
    assert tests[0]["p"] == pytest.approx(toys.entry(document, "toy-line")["against"]["mean"]["p"])
    assert min(each["p_holm"] for each in tests) == pytest.approx(3 * min(each["p"] for each in tests))
    assert "sbp on toy" in cli("compare", "toy-line", "mean").out
    assert "dbp on toy" in cli("compare", "toy-line", "mean", "--target", "dbp").out


def test_compare_refuses_different_tasks_and_says_what_differs(cli):
    one, other = (toys.entry(toys.run(seed=seed), "mean")["run_id"] for seed in (0, 1))
    done = cli("compare", one, other)
    assert done.status == 2 and "seed (0 against 1)" in done.err


def test_score_and_report(cli, tmp_path):
    (path := tmp_path / "p.csv").write_text("subject,sbp_ref,sbp_pred\n007,120,123\n7,130,129\n")
    assert "2 subjects" in cli("score", path).out
    assert cli("score", path, "--target", "sbp", "--json").document["results"][0]["mae"] == 2
    toys.run()
    assert cli("report", "mean", "--out", tmp_path / "r.html").status == 0
    assert "Bland" in (tmp_path / "r.html").read_text()


def test_audit_shows_both_splits_and_no_skill_on_shuffled_labels(cli, tmp_path):
    path = toys.method(tmp_path)
    path.write_text(
        path.read_text() + '[paper]\nreported = "MAE 1"\nprotocol = "segment-level"\ntargets = ["sbp"]'
    )
    done = cli("audit", "--method", path, *TOY, "--json")
    own = {each["split"]: each for each in done.document["results"] if each["audited"]}
    assert (done.status, own["paper"]["leaky"], own["strict"]["leaky"]) == (0, True, False)
    assert own["strict"]["mase"] < 0.01
    assert own["shuffled"]["mase"] > 0.9 and own["shuffled"]["skill"] is False
    assert len(cli("leaderboard", "--json").document["results"]) == 10
    shown = cli("audit", "--method", path, *TOY).out
    assert "MAE 1" in shown and "LEAKY" in shown and "no skill" in shown


def test_audit_fails_a_method_that_gets_at_the_references(cli, tmp_path, monkeypatch):
    from dataclasses import replace

    from bpbench import runner

    def leaking(*given, honest=runner.fold_data):
        data = honest(*given)
        if data.method.info.baseline:
            return data
        return replace(data, inputs=replace(data.inputs, X=data.labels.y))

    monkeypatch.setattr(runner, "fold_data", leaking)
    command = (
        "audit",
        "--method",
        toys.method(tmp_path),
        "--protocol",
        "segment-level",
        "--target",
        "sbp",
        *TOY,
    )
    done = cli(*command, "--folds", 6, "--repeats", 5)
    assert done.status == 1 and "beats the mean on shuffled labels" in done.err
    assert "too few subjects to tell" in cli(*command, "--folds", 2, "--repeats", 1).out


def test_audit_does_not_take_the_median_of_skewed_pressures_for_skill(cli, install, tmp_path):
    class Median:
        def fit(self, X, y):
            self.median = np.median(y)

        def predict(self, X):
            return np.full(len(X), self.median)

    skewed = [toys.person(f"k{k}", [110 + k % 3, 111, 112, 200]) for k in range(15)]
    install(Estimator("median", Median), toys.dataset(skewed, "skewed"))
    path = toys.method(tmp_path, estimator='name = "median"')
    done = cli(
        "audit", "--method", path, "--protocol", "segment-level", "--dataset", "skewed", *TOY[2:], "--json"
    )
    shuffled = [each for each in done.document["results"] if each["audited"] and each["split"] == "shuffled"]
    assert shuffled[0]["against"]["mean"]["p"] < 0.01
    assert (done.status, shuffled[0]["skill"]) == (0, False)
