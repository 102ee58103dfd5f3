"""Seeded studies that measure the false alarms, coverage and power of every test, mark and interval.

`python tests/support/simulated_verdicts.py [STUDIES [PROTOCOL...]]` prints the tables of docs/statistics.md.
The splitters and the statistics are the product's own. The learners are small, and are fitted in every split.
"""

import sys
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bpbench import Context
from bpbench.evaluate.losses import TestedRows
from bpbench.evaluate.pairs import by_repeat, coded
from bpbench.evaluate.rmcorr import rmcorr
from bpbench.evaluate.skill import skill
from bpbench.evaluate.subjects import ranked_interval
from bpbench.plugin import resolve
from bpbench.settings import parameters
from bpbench_plugins.baselines.no_signal import NoSignal
from bpbench_protocols import PROTOCOLS

# beat-level has the splitter of segment-level.
NAMES = [protocol.name for protocol in PROTOCOLS if protocol.name != "beat-level"]
SIZES = (6, 17, 60)
LAYOUTS = 5
SEED = 2
# The population's median pressure, which is also where the two classes meet.
CENTRE = 120.0

FALSE_ALARMS = {
    "alike": "Test, alike errors",
    "unlike": "Test, unlike errors",
    "constant": "`*`",
    "no-signal": "`+`",
    "class test": "Class test",
    "class constant": "Class `*`",
    "class no-signal": "Class `+`",
    "rmcorr": "rmcorr",
}
COVERAGE = {"mae ci": "MAE", "error ci": "Class error", "difference ci": "Difference", "rmcorr ci": "rmcorr"}
POWER = {
    "power test": "Test",
    "power constant": "`*`",
    "power no-signal": "`+`",
    "power class": "Class `*`",
    "power rmcorr": "rmcorr",
}


class Layout:
    """Subjects with unequal numbers of readings, and a protocol's splits of them."""

    def __init__(self, name, n_subjects, seed, **options):
        counts = np.clip(np.random.default_rng(seed).lognormal(1.7, 0.6, n_subjects).round(), 3, 20).astype(
            int
        )
        self.subject = np.repeat(np.arange(n_subjects), counts)
        self.first = (np.cumsum(counts) - counts)[self.subject]
        self.weight = 1 / counts[self.subject]
        rows, names = np.arange(len(self.subject)), pd.Categorical([f"s{each:04}" for each in self.subject])
        self.time_s = 120.0 * (rows - self.first)
        self.samples = pd.DataFrame(
            {"sample": rows, "reading": rows, "subject": names, "group": names, "recording": names}
        ).assign(
            dataset=pd.Categorical(self.subject % 2 if name == "cross-dataset" else 0 * rows),
            phase="",
            offset_s=0.0,
            start_s=self.time_s,
            end_s=self.time_s + 30,
            reference=0.0,
        )
        if name is not None:
            self._split(next(each for each in PROTOCOLS if each.name == name), seed, options)

    def _split(self, protocol, seed, options):
        function, n = resolve(protocol.function), len(self.subject)
        known = parameters(function)
        with tempfile.TemporaryDirectory() as folder:
            subjects = self.samples["subject"].cat.categories
            parts = np.where(np.arange(len(subjects)) % 3, "train", "test")
            pd.DataFrame({"subject": subjects, "part": parts}).to_csv(Path(folder, "split.csv"), index=False)
            offered = {"seed": seed, "splits": Path(folder, "split.csv"), **options}
            self.splits = list(function(self.samples, **{k: v for k, v in offered.items() if k in known}))
        self.leaky, self.calibrated = protocol.leaky, "calibrated" in protocol.claims
        self.train = np.array([np.isin(np.arange(n), split.train(n)) for split in self.splits], dtype=float)
        sizes = [len(split.test) for split in self.splits]
        self.row, self.split = (
            np.concatenate([each.test for each in self.splits]),
            np.repeat(range(len(sizes)), sizes),
        )
        self.index = pd.DataFrame({"row": self.row, "estimate": 0.0, "baseline": 0.0}).assign(
            repeat=np.repeat([each.repeat for each in self.splits], sizes),
            fold=np.repeat([each.fold for each in self.splits], sizes),
        )
        self.test_share = sum(len(set(self.subject[each.test])) for each in self.splits) / sum(
            len(set(self.subject[mask > 0])) for mask in self.train
        )
        self.group = coded(self.samples["group"])[0]
        self._repeats = by_repeat(self.samples, self.index)
        self._positions = list(self.index.groupby("repeat").indices.values())

    def draw(self, rng):
        """Skewed pressures that drift, by more in some people than in others, and features of them.

        `a` and `b` are equally useful, and `junk` is useless, though it has the same structure.
        """
        n_subjects, n = self.subject.max() + 1, len(self.subject)
        unsteady = rng.lognormal(0, 0.4, n_subjects)[self.subject]

        def walk():
            steps = rng.normal(0, 0.3, n).cumsum()
            return unsteady * (steps - steps[self.first])

        a, b, junk = (rng.normal(size=n_subjects)[self.subject] + walk() for _ in range(3))
        level = (5 * rng.gamma(3, size=n_subjects) - 14.3)[self.subject]
        return CENTRE + 10 * (a + b) + level + 8 * walk() + rng.normal(0, 2, n), a, b, junk

    def tested(self, fitted, y):
        """The tested estimates, out of a row of estimates for each split. Calibration subtracts the offset."""
        fitted = np.broadcast_to(fitted, self.train.shape)
        estimates = fitted[self.split, self.row]
        if self.calibrated:
            return estimates - fitted[self.split, self.first[self.row]] + y[self.first[self.row]]
        return estimates

    def mean(self, y):
        return (self.train @ y / self.train.sum(axis=1))[:, None]

    def median(self, y):
        order = np.argsort(y)
        weights = (self.train / np.maximum(1, self.train @ (self.subject[:, None] == self.subject)))[
            :, order
        ].cumsum(1)
        return y[order][(weights >= weights[:, -1:] / 2).argmax(axis=1)][self.split]

    def ridge_weights(self, y, *features):
        """For each split. The penalty is worth one subject."""
        design = np.column_stack([np.ones(len(y)), *features])
        weighted = design.T * (self.train * self.weight)[:, None]
        penalty = np.diag([0.0, *np.ones(len(features))])
        return np.linalg.solve(weighted @ design + penalty, weighted @ y[:, None])[..., 0]

    def ridge(self, y, *features):
        return self.ridge_weights(y, *features) @ np.array([np.ones(len(y)), *features])

    def neighbours(self, y, feature):
        """A smoother narrow enough to overfit."""
        kernel = 1 / (1 + (10 * (feature[:, None] - feature)) ** 2) ** 2
        return (self.train * y) @ kernel / (self.train @ kernel)

    def rows(self, y, target):
        index = self.index.assign(baseline=self.tested(self.mean(y), y))
        return TestedRows(self.samples.assign(reference=y), index, target, self.test_share, self.leaky)

    def repeats(self, y, estimates):
        return [
            replace(pairs, reference=y[pairs.row], estimate=estimates[at])
            for pairs, at in zip(self._repeats, self._positions, strict=True)
        ]


class Population:
    """So many new subjects that a model's error on them is its true error."""

    def __init__(self):
        self.layout = Layout(None, 1500, 0)
        self.y, a, b, _ = self.layout.draw(np.random.default_rng(1))
        self.design = np.array([np.ones(len(a)), a, b], dtype=np.float32)

    def error(self, weights, calibrated, classify):
        """The mean ranked score of the models with these `ridge_weights`, or of ten of them."""
        people, weights = self.layout, weights[:: max(1, len(weights) // 10)].astype(np.float32)
        estimates, weight = weights @ self.design, people.weight
        if classify:
            return np.average(((estimates > 0.5) != (self.y > CENTRE)).mean(axis=0), weights=weight)
        errors = estimates - self.y.astype(np.float32)
        if calibrated:
            errors, weight = errors - errors[:, people.first], (people.time_s > 0) * weight / (1 - weight)
        return np.average(np.abs(errors).mean(axis=0), weights=weight)


def marks(rows, estimates, baselines):
    own = rows.losses(estimates)
    against = {name: rows.design.test(own, losses) for name, losses in baselines.items()}
    return skill(rows, estimates, against), against


def covers(bounds, truth):
    return None if bounds is None else bounds[0] <= truth <= bounds[1]


def alarm(p):
    return None if p is None else p < 0.05


def pressure_study(layout, population, rng):
    """What one study finds. A key's part after a colon names one of several cases, of which the worst counts."""
    y, a, b, junk = layout.draw(rng)
    rows = layout.rows(y, "sbp")
    on_a, on_b, on_both, on_junk = (layout.tested(layout.ridge(y, *x), y) for x in ([a], [b], [a, b], [junk]))
    mean = layout.tested(layout.mean(y), y)
    # `a` stands for what needs no signal, so a method on `b` alone is exactly as good as no-signal.
    named = {"mean": mean, "median": layout.median(y), "no-signal": on_a}
    baselines = {name: rows.losses(each) for name, each in named.items()}
    found = {}

    useless = {"ridge": on_junk, "guess": layout.tested(np.full(len(y), CENTRE), y)}
    if not layout.leaky:  # there, it rightly learns to recognise subjects
        useless["neighbours"] = layout.tested(layout.neighbours(y, junk), y)
    for name, estimates in useless.items():
        found[f"constant: {name}"] = marks(rows, estimates, baselines)[0].beats_constant
    equal, against = marks(rows, on_b, baselines)
    found["no-signal"], found["alike"] = equal.beats_no_signal, alarm(against["no-signal"].p)
    good, against = marks(rows, on_both, baselines)
    found |= {"power constant": good.beats_constant, "power no-signal": good.beats_no_signal}
    found["power test"] = against["no-signal"].finds_better()

    # Two methods with one expected error: for one it differs widely between subjects, and for the other little.
    sizes = (rng.gamma(shape, 10 / shape, layout.subject.max() + 1)[layout.subject] for shape in (2, 10))
    erratic, steady = ((y + size * rng.normal(size=len(y)))[layout.row] for size in sizes)
    found["unlike"] = alarm(rows.design.test(rows.losses(erratic), rows.losses(steady)).p)

    fitted_bounds = ranked_interval(layout.repeats(y, on_both), layout.group, classify=False)
    found["mae ci: fitted"] = covers(
        fitted_bounds, population.error(layout.ridge_weights(y, a, b), layout.calibrated, False)
    )
    bounds = ranked_interval(layout.repeats(y, erratic), layout.group, classify=False)
    found["mae ci: erratic"] = covers(bounds, 10 * (2 / np.pi) ** 0.5)

    for name, estimates in (("walk", junk[layout.row]), ("fitted", on_junk)):
        found[f"rmcorr: {name}"] = alarm(rmcorr(layout.repeats(y, estimates), layout.group).p_by_subject)
    within = rmcorr(layout.repeats(y, (a + b)[layout.row]), layout.group)
    found["power rmcorr"] = alarm(within.p_by_subject)
    expected = {"difference ci": (against["mean"].difference, against["mean"].ci)}
    if layout.leaky:  # a leak flatters, so there the interval is not of the error on new subjects
        del found["mae ci: fitted"]
        expected["mae ci: leaked"] = rows.score(rows.losses(on_both)), fitted_bounds
    return found, expected | {"rmcorr ci": (within.r, within.ci_by_subject)}


def class_study(layout, population, rng):
    pressure, a, b, junk = layout.draw(rng)
    y = (pressure > CENTRE).astype(float)
    if np.ptp(y) == 0:
        return {}
    rows = layout.rows(y, "nt-pht-vs-ht")
    on_a, on_b, on_both = (layout.tested(layout.ridge(y, *x), y) for x in ([a], [b], [a, b]))
    useless = {"coin": rng.random(len(layout.row)), "fixed": 0.5 + junk[layout.row]}
    if not layout.leaky:
        useless["ridge"] = layout.tested(layout.ridge(y, junk), y)
        useless["neighbours"] = layout.tested(layout.neighbours(y, junk), y)
    found = {
        f"class constant: {name}": marks(rows, each, {})[0].beats_constant for name, each in useless.items()
    }
    equal, against = marks(rows, on_b, {"no-signal": rows.losses(on_a)})
    found |= {"class no-signal": equal.beats_no_signal, "class test": alarm(against["no-signal"].p)}
    found["power class"] = marks(rows, on_both, {})[0].beats_constant
    bounds = ranked_interval(layout.repeats(y, on_both), layout.group, classify=True)
    return found | {"error ci": covers(bounds, population.error(layout.ridge_weights(y, a, b), False, True))}


def rates(name, n_subjects, studies, population):
    """The share of studies with each finding, among those that could test it; of several cases, the worst."""
    layouts = [Layout(name, n_subjects, seed) for seed in range(LAYOUTS)]
    outcomes, estimated = defaultdict(list), defaultdict(list)
    for study in range(studies):
        layout, rng = (
            layouts[study % LAYOUTS],
            np.random.default_rng([SEED, study, n_subjects, NAMES.index(name)]),
        )
        found, expected = pressure_study(layout, population, rng)
        found |= {} if layout.calibrated else class_study(layout, population, rng)
        for key, outcome in found.items():
            outcomes[key].append(outcome)
        for key, (value, bounds) in expected.items():
            estimated[key].append((value, bounds))
    # These intervals are of what such a study gives on average.
    for key, pairs in estimated.items():
        if values := [value for value, bounds in pairs if bounds]:
            outcomes[key] = [covers(bounds, np.mean(values)) for _, bounds in pairs]
    cases = defaultdict(list)
    for key, each in outcomes.items():
        if known := [outcome for outcome in each if outcome is not None]:
            cases[key.partition(":")[0]].append(np.mean(known))
    return {key: (min if key in COVERAGE else max)(shares) for key, shares in cases.items()}


def real_no_signal(n_subjects, studies):
    """How often a ridge and a smoother on age and the clock earn `+` against the built-in no-signal."""
    layouts = [Layout("strict-subject", n_subjects, seed, repeats=2) for seed in range(LAYOUTS)]
    earned = []
    for study in range(studies):
        layout, rng = layouts[study % LAYOUTS], np.random.default_rng([SEED, study, n_subjects])
        age, clock = rng.normal(size=n_subjects)[layout.subject], layout.time_s / 600
        y = layout.draw(rng)[0] + 12 * age - 12 * (clock > 1)
        X, subject = pd.DataFrame({"age": age}), layout.subject
        context = Context(
            recording=subject,
            subject=subject,
            groups=subject,
            time_s=layout.time_s,
            phase=np.full(len(y), ""),
        )
        own = []
        for at, (split, train) in enumerate(zip(layout.splits, layout.train > 0, strict=True)):
            model = replace(context.take(train), seed=at).fit(NoSignal(), X[train], y[train])
            own.append(context.take(split.test).predict(model, X.iloc[split.test]))
        rows = layout.rows(y, "sbp")
        named = {
            "mean": layout.tested(layout.mean(y), y),
            "median": layout.median(y),
            "no-signal": np.concatenate(own),
        }
        baselines = {name: rows.losses(each) for name, each in named.items()}
        fits = layout.ridge(y, age, clock, clock > 1), layout.neighbours(y, clock)
        earned.append([marks(rows, layout.tested(fit, y), baselines)[0].beats_no_signal for fit in fits])
    return np.mean(earned, axis=0).max()


def main(studies="600", *names):
    population = Population()
    found = {
        (name, n): rates(name, n, int(studies), population)
        for name in names or NAMES
        if name in NAMES
        for n in SIZES
    }
    for title, columns in (("False alarms", FALSE_ALARMS), ("Coverage", COVERAGE), ("Power", POWER)):
        print(f"\n{title}, %\n\n| Protocol | {' | '.join(columns.values())} |\n|---|{'---|' * len(columns)}")
        for name in dict.fromkeys(name for name, _ in found):
            cells = [
                " / ".join(
                    f"{100 * found[name, n][key]:.0f}" if key in found[name, n] else "-" for n in SIZES
                )
                for key in columns
            ]
            print(f"| `{name}` | {' | '.join(cells)} |")
    if not names or "no-signal" in names:
        shares = " / ".join(f"{100 * real_no_signal(n, int(studies) // 3):.0f}" for n in SIZES)
        print(f"\n`+` against the built-in no-signal, %: {shares}")


if __name__ == "__main__":
    main(*sys.argv[1:])
