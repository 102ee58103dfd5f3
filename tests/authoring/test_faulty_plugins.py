"""Each check fails on a plugin with the fault that it looks for."""

import itertools
import os
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import toys
from bpbench import Dataset, Estimator, Extractor, InputError, Protocol, Reference, Signal, Split, Unsuitable
from bpbench import registry as registries
from bpbench.authoring import suite
from bpbench.execution.pool import Pool


@pytest.fixture
def checked(install, monkeypatch):
    """Install plugins and check the first. Only with `worker` does this start a process."""

    def run(plugin, *others, worker=False):
        if not worker:
            monkeypatch.setattr(suite, "open_pool", lambda *_: Pool())
        install(plugin, *others)
        name = plugin.stem if isinstance(plugin, Path) else plugin.name
        return {each.check: each for each in suite.check([name], registries.installed())}

    return run


def having(status, findings):
    return {name for name, finding in findings.items() if finding.status == status}


def level(signals, intervals):
    return pd.DataFrame({"level": [pd.Series(signals.ppg[start:stop]).mean() for start, stop in intervals]})


def breaks_if(condition, error=ZeroDivisionError):
    def extract(signals, intervals):
        if condition(signals, intervals):
            raise error("no good")
        return level(signals, intervals)

    return extract


def remembers_the_largest():
    seen = [0.0]

    def extract(signals, intervals):
        seen[0] = np.fmax(seen[0], pd.Series(signals.ppg).max() if len(signals.ppg) > 9000 else 0)
        return level(signals, intervals) / seen[0]

    return extract


def remembers_the_first():
    seen = {}
    return lambda signals, intervals: level(signals, intervals) / seen.setdefault("scale", signals.ppg[0])


def holds_a_lock():
    lock = threading.Lock()
    return lambda signals, intervals: lock and level(signals, intervals)


EXTRACTORS = [
    ("settings", dict, "signature"),
    ("import", "no_such_module:extract", "No module named"),
    ("call", lambda s, i: pd.Series([np.nan]).astype(int), "at test_faulty_plugins.py:"),
    ("shape", lambda s, i: level(s, i)[:1], "1 rows for "),
    ("shape", lambda s, i: level(s, i)[[]], "no columns"),
    ("shape", lambda s, i: level(s, i)[["level", "level"]], "two columns named level"),
    ("numbers", lambda s, i: level(s, i).assign(quality="1"), "column quality held a str"),
    ("clean pulse", lambda s, i: level(s, i) * np.inf, "NaN or infinite"),
    ("determinism", lambda s, i: level(s, i) + np.random.default_rng().random(), "differed"),
    ("gaps", lambda s, i: level(s, i).assign(centred=s.ppg.mean()), "centred became NaN"),
    ("all NaN", lambda s, i: level(s, i).dropna(axis=1), "columns changed (level)"),
    ("flat", breaks_if(lambda s, i: np.ptp(s.ppg) == 0), "ZeroDivisionError at test_faulty_plugins.py:"),
    ("flat", breaks_if(lambda s, i: np.ptp(s.ppg) == 0, Unsuitable), "NaN for what cannot be measured"),
    ("short", breaks_if(lambda s, i: len(s.ppg) < 20), "0.1 s"),
    ("one beat", breaks_if(lambda s, i: len(i) > 1 and np.diff(i).min() < s.fs), "one beat"),
    ("rates", breaks_if(lambda s, i: s.fs < 30), "signals.fs"),
    ("rates", breaks_if(lambda s, i: s.fs > 500, SystemExit), "SystemExit"),
    ("demographics", lambda s, i: level(s, i).assign(age=s.demographics.age + 0), "TypeError"),
    ("call order", remembers_the_largest(), "Keep nothing between calls"),
    ("worker", remembers_the_first(), "differed"),
    ("worker", holds_a_lock(), "pickle"),
]


def assert_fails(findings, check, words):
    assert having("failed", findings) == {check}
    assert words in findings[check].message
    assert findings[check].message.startswith("Expected ")


@pytest.mark.parametrize(("check", "function", "words"), EXTRACTORS, ids=[each[0] for each in EXTRACTORS])
def test_faulty_extractor(checked, check, function, words):
    assert_fails(checked(Extractor("faulty", function, inputs=("ppg", "demographics"))), check, words)


def test_the_worker_is_another_process(checked):
    findings = checked(Extractor("faulty", lambda s, i: {"pid": [os.getpid()] * len(i)}), worker=True)
    assert_fails(findings, "worker", "differed")


def test_what_a_failure_hides_is_skipped(checked):
    findings = checked(Extractor("faulty", lambda s, i: level(s, i)[:1]))
    assert having("passed", findings) == {"import", "settings", "call"}
    assert findings["gaps"].message == "The check 'shape' must pass first."


def test_a_missing_library_skips_every_check(checked):
    findings = checked(Extractor("needy", level, requires=("no_such_library",)))
    assert having("skipped", findings) == set(findings)
    assert "needs no_such_library" in findings["shape"].message


def test_a_declined_rate_is_skipped(checked):
    findings = checked(Extractor("fussy", breaks_if(lambda s, i: s.fs < 30, Unsuitable)))
    assert set(findings) - having("passed", findings) == having("skipped", findings) == {"rates"}


def scaled(signals, intervals, *, gain: float):
    return gain * level(signals, intervals)


def test_a_required_setting_comes_from_a_method(checked, install, tmp_path):
    findings = checked(Extractor("scaled", scaled))
    assert having("passed", findings) == {"import"}
    assert "'gain' has no default" in findings["settings"].message
    install(toys.method(tmp_path, extractor='name = "scaled"\ngain = 2', estimator='name = "ridge"'))
    assert {each.status for each in suite.check(["scaled"], registries.installed())} == {"passed"}


class Sound:
    """Estimates that follow the first column."""

    def __init__(self, classify=False):
        self.classify = classify

    def fit(self, X, y):
        self.mean, self.centre = y.mean(), X.iloc[:, 0].mean()

    def predict(self, X):
        return self.mean + np.tanh(X.iloc[:, 0].to_numpy() - self.centre) / 10


class OneEstimate(Sound):
    def predict(self, X):
        return [self.mean]


class Infinite(Sound):
    def predict(self, X):
        return super().predict(X) * (1 if self.classify else np.inf)


class Percentages(Sound):
    def predict(self, X):
        return super().predict(X) * (100 if self.classify else 1)


class ScalesInPlace(Sound):
    def fit(self, X, y):
        X *= 2
        super().fit(X, y)


class SortsTargets(Sound):
    def fit(self, X, y):
        y.sort()
        super().fit(X, y)


class ShiftsTimes(Sound):
    def predict(self, X, context):
        context.time_s[:] += 1
        return super().predict(X)


class CentresOnTest(Sound):
    def predict(self, X):
        return super().predict(X - X.mean() + self.centre)


class DividesBySD(Sound):
    def fit(self, X, y):
        super().fit(X, y)
        self.mean += (X.fillna(0).std() / X.fillna(0).std()).sum(skipna=False) * 0


class Unseeded(Sound):
    def fit(self, X, y):
        super().fit(X, y + np.random.default_rng().random() / 100)


class SmoothsAcrossRecordings:
    def __init__(self, estimator, classify):
        self.estimator = estimator

    def fit(self, X, y, context):
        context.fit(self.estimator, X, y)

    def predict(self, X, context):
        return pd.Series(context.predict(self.estimator, X)).rolling(3, min_periods=1).mean()


def locked():
    lock = threading.Lock()
    return lambda classify: lock and Sound(classify)


ESTIMATORS = [
    ("fit", OneEstimate, "1 estimates for 96 rows"),
    ("fit", lambda: None, "AttributeError"),
    ("pressures", lambda classify: Sound(True) if classify else Infinite(), "infinite"),
    ("classes", Percentages, "estimates ran from"),
    ("inputs unmodified", ScalesInPlace, "X in fit"),
    ("inputs unmodified", SortsTargets, "y in fit"),
    ("inputs unmodified", ShiftsTimes, "context.time_s in predict"),
    ("other recordings", CentresOnTest, "differed"),
    ("other recordings", SmoothsAcrossRecordings, "differed"),
    ("missing values", LinearRegression, "imputer in a pipeline"),
    ("missing values", DividesBySD, "every estimate was NaN"),
    ("determinism", Unseeded, "`seed`"),
    ("pickling", locked(), "pickle"),
]


@pytest.mark.parametrize(("check", "function", "words"), ESTIMATORS, ids=[each[0] for each in ESTIMATORS])
def test_faulty_estimator(checked, check, function, words):
    findings = checked(Estimator("faulty", function))
    if check == "pressures":
        del findings["missing values"]  # they are infinite there too
    assert_fails(findings, check, words)


def test_a_regressor_skips_classes(checked):
    findings = checked(Estimator("plain", lambda: Sound()))
    assert set(findings) - having("passed", findings) == having("skipped", findings) == {"classes"}


def test_a_classifier_skips_pressures(checked):
    from sklearn.tree import DecisionTreeClassifier

    findings = checked(Estimator("plain", lambda: DecisionTreeClassifier()))
    assert set(findings) - having("passed", findings) == having("skipped", findings) == {"pressures"}


class NeedsAColumn(Sound):
    def __init__(self, column: str, classify=False):
        self.column, self.classify = column, classify

    def fit(self, X, y):
        super().fit(X[[self.column]], y)


def test_an_estimator_gets_a_methods_settings_and_columns(checked, install, tmp_path):
    assert having("passed", checked(Estimator("needy", NeedsAColumn))) == {"import"}
    install(
        Extractor("level", level), toys.method(tmp_path, estimator='name = "needy"\ncolumn = "level.level"')
    )
    assert {each.status for each in suite.check(["needy"], registries.installed())} == {"passed"}


def holding_out(choose, column="group"):
    def split(samples):
        yield Split(test=np.flatnonzero(samples[column].isin(choose(list(samples[column].unique())))))

    return split


PROTOCOLS = [
    ("audit", holding_out(lambda names: sorted(names)[::2], "recording"), "on both sides"),
    ("audit", holding_out(lambda names: [min(names)], "subject"), "a copy of their signal"),
    ("audit", lambda samples: [([0], [1])], "yielded a tuple"),
    ("determinism", holding_out(lambda names: np.random.default_rng().permutation(names)[:13]), "changed"),
    ("row order", holding_out(lambda names: names[:5]), "bpbench.shuffled"),
]


@pytest.mark.parametrize(("check", "function", "words"), PROTOCOLS, ids=[each[0] for each in PROTOCOLS])
def test_faulty_protocol(checked, check, function, words):
    assert_fails(checked(Protocol("faulty", function)), check, words)


def test_a_protocol_that_declines_the_table_is_skipped(checked):
    def split(samples):
        raise InputError("it needs 100 subjects.")

    assert having("passed", checked(Protocol("needy", split))) == {"import"}


GOOD = toys.person("a", [120, 130])
READINGS = GOOD.reference.readings


def loading(**changes):
    return lambda path: [replace(GOOD, **changes)]


def reading(read):
    return loading(ppg=Signal(toys.FS, GOOD.ppg.n_samples, read))


def renamed():
    counter = itertools.count()
    return lambda path: [replace(GOOD, name=f"visit-{next(counter)}")]


def locked_reader():
    lock = threading.Lock()
    return reading(lambda start, stop: lock and GOOD.ppg.read(start, stop))


def noisy(path):
    return [replace(GOOD, ppg=Signal.of(np.random.default_rng().random(6000), toys.FS))]


DATASETS = [
    ("recordings", lambda path: [], "it gave none"),
    ("recordings", loading(ppg=np.ones(9)), "ppg was a ndarray"),
    ("reference", loading(reference=Reference(READINGS.rename(columns={"sbp": "SBP"}))), "no column sbp"),
    ("reference", loading(reference=Reference(READINGS.assign(time_s=[5e4, 9e4]))), "outside the PPG"),
    ("determinism", renamed(), "names changed"),
    ("determinism", noisy, "ppg values of a differed"),
    ("pieces", reading(lambda a, b: GOOD.ppg.read(a, b) - GOOD.ppg.read(a, b).mean()), "differed"),
    ("pieces", reading(lambda a, b: GOOD.ppg.read(a, b + 1)), "shapes"),
    ("pickling", locked_reader(), "pickle"),
    ("pickling", loading(files=(Path("a.csv"),)), "relative path"),
]


@pytest.mark.parametrize(("check", "function", "words"), DATASETS, ids=[each[0] for each in DATASETS])
def test_faulty_dataset(checked, check, function, words):
    assert_fails(checked(Dataset("faulty", function, needs_files=False)), check, words)


def test_a_dataset_is_never_downloaded(checked):
    fetched = []
    findings = checked(Dataset("remote", loading(), fetch=fetched.append, auto_fetch=True))
    assert not fetched
    assert having("passed", findings) == {"import"}
    assert "--data" in findings["recordings"].message


METHODS = [
    ("names", 'estimator = "rigde"', "Did you mean 'ridge'"),
    ("names", 'estimator = "ridge"\npaper.targets = ["spb"]', "unknown target"),
    ("settings", 'estimator = { name = "ridge", alhpa = 1 }', "unknown setting 'alhpa'"),
    ("settings", 'estimator = "ridge"\nextractors = ["waveform"]\ngrid."waveform.length_s" = [5, -1]', "-1"),
    ("settings", 'estimator = "mean"\npaper = { protocol = "calibrated", protocol_options.k = 1 }', "'k'"),
    ("build", 'estimator = "ridge"\nsteps = ["mean"]', "a model, not a step"),
]


@pytest.mark.parametrize(("check", "text", "words"), METHODS, ids=[each[0] for each in METHODS])
def test_faulty_method(checked, tmp_path, check, text, words):
    (tmp_path / "faulty.toml").write_text(text)
    assert_fails(checked(tmp_path / "faulty.toml"), check, words)
