"""The checks of an extractor."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from bpbench.authoring.checks import CannotCheck, Check, importing, require, require_same
from bpbench.authoring.specimens import PERSON, Specimen, pulse
from bpbench.data.recording import Demographics, Signals
from bpbench.errors import CheckFailed, InputError, Unsuitable
from bpbench.execution.pool import Pool
from bpbench.plugin import Extractor, resolve
from bpbench.registry import Registry
from bpbench.settings import checked
from bpbench.tasks.notes import listed

RATES_HZ = (25.0, 62.5, 1000.0)
_GIVE_NAN = "Return the usual columns, with NaN for what cannot be measured."


def extractor_checks(plugin: Extractor, plugins: Registry, worker: Pool) -> Iterator[Check]:
    trial = _Trial(plugin)
    brief = pulse(40, (5, 15), (20, 30))
    yield importing(plugin, plugins)
    yield Check(
        "settings",
        partial(trial.choose_settings, plugins),
        "a function of signals, intervals and settings",
        "Give it a signature like extract(signals, intervals, *, window_s: float = 10).",
        gate=True,
    )
    yield Check(
        "call",
        trial.call,
        "a table from a clean pulse",
        "Correct the function; BPBENCH_DEBUG=1 shows the traceback.",
        gate=True,
    )
    yield Check(
        "shape",
        trial.shape,
        "a row for each interval, and distinct column names",
        "Return a DataFrame with one row for each row of `intervals`.",
        gate=True,
    )
    yield Check("numbers", trial.numbers, "only numbers", "Give each number its own column.", gate=True)
    yield Check(
        "clean pulse",
        lambda: require(trial.first.notna().any(axis=None), "every one was NaN or infinite"),
        "some finite features on six minutes of a clean pulse",
        "Check that `intervals` are used as indices into `signals.ppg`, and that `inputs` lists all it reads.",
        gate=True,
    )
    yield Check(
        "determinism",
        lambda: require_same(trial.first, trial.measured(trial.clean), "features"),
        "the same features from the same call",
        "Seed any random generator inside the function, and keep nothing between calls.",
        gate=True,
    )
    yield Check(
        "gaps",
        trial.gaps,
        "a gap to spoil only the features near it",
        "Gaps are NaN. Filter with bpbench.signal, which works round them, and skip NaN in averages.",
    )
    awkward = {
        "all NaN": ("a signal that is all NaN", [brief.with_gap(0, 40)]),
        "flat": (
            "a flat signal",
            [
                replace(brief, ppg=0 * brief.ppg + level, acceleration=0 * brief.acceleration)
                for level in (0, 9)
            ],
        ),
        "short": ("recordings of 2 s, 0.5 s and 0.1 s", [pulse(2), pulse(0.5), pulse(0.1)]),
        "one beat": ("intervals of one beat", [pulse(40, (0.3, 1.2), (1.2, 2.1), (20.1, 21), (39.1, 40))]),
    }
    if "demographics" in plugin.inputs:
        people = [Demographics(), *(replace(PERSON, **{name: None}) for name in vars(PERSON))]
        awkward["demographics"] = (
            "missing demographics",
            [replace(brief, demographics=one) for one in people],
        )
    for name, (what, specimens) in awkward.items():
        yield Check(name, partial(trial.survives, specimens), f"the usual table from {what}", _GIVE_NAN)
    yield Check(
        "rates",
        trial.rates,
        "the usual table at any rate from 25 to 1000 Hz",
        "Work out lengths and cut-offs from `signals.fs`, or raise Unsuitable for a rate that cannot serve.",
    )
    yield Check(
        "call order",
        trial.call_order,
        "the same features of a recording after it had seen others",
        "Keep nothing between calls. What is learnt across recordings belongs in an estimator.",
    )
    yield Check(
        "worker",
        partial(trial.in_worker, worker),
        "the same features in a worker process that had seen no other recording",
        "Keep nothing between calls, hold no open file or lock, and do not rely on the order of a set.",
    )


class _Trial:
    """The checks of one extractor share its settings and its first result."""

    def __init__(self, plugin: Extractor) -> None:
        self.plugin = plugin
        # The first's intervals are close enough to come in one call, so that a gap can reach them all.
        self.clean = pulse(360, (0, 30), (90, 100), (160, 170), (230, 240), (290, 300), (330, 360))
        self.other = pulse(330, (20, 50), (200, 210), person=1)
        self.settings: dict[str, Any] = {}
        self.returned: list[tuple[pd.DataFrame, int]] = []  # with the number of intervals
        self.pickled: bytes | Exception = b""
        self._first: pd.DataFrame | None = None

    @property
    def first(self) -> pd.DataFrame:
        if self._first is None:
            self._first = self.clean.measured(self.plugin, self.settings)
        return self._first

    def choose_settings(self, plugins: Registry) -> None:
        """The defaults, or else what an installed method gives it."""
        function, name = resolve(self.plugin.function), self.plugin.name
        uses = [
            part for method in plugins.methods.values() for part in method.extractors if part.name == name
        ]
        reasons = []
        for given in ({}, *(part.settings for part in uses)):
            try:
                self.settings = checked(function, given, name, positional=2)
            except InputError as error:
                reasons.append(error)
            else:
                return
        raise CannotCheck(f"{reasons[0]} No installed method does")

    def call(self) -> None:
        try:
            # Now, so that the worker gets none of the state that the first call may leave.
            self.pickled = cloudpickle.dumps((self.plugin, self.settings))
        except Exception as error:
            self.pickled = error

        def watched(signals: Signals, intervals: np.ndarray, **settings: Any) -> np.ndarray:
            table = pd.DataFrame(resolve(self.plugin.function)(signals, intervals, **settings))
            self.returned.append((table, len(intervals)))
            return np.zeros(len(intervals))

        try:
            self.clean.measured(replace(self.plugin, function=watched), self.settings)
        except Unsuitable as reason:
            raise CannotCheck(f"It declines a clean pulse at {self.clean.fs:g} Hz: {reason}") from None

    def shape(self) -> None:
        for table, n_intervals in self.returned:
            require(len(table) == n_intervals, f"it gave {len(table)} rows for {n_intervals} intervals")
            require(len(table.columns), "it gave no columns")
            twice = table.columns[table.columns.map(str).duplicated()]
            require(twice.empty, f"it gave two columns named {listed(map(str, twice))}")

    def numbers(self) -> None:
        for table, _ in self.returned:
            for name, column in table.items():
                for value in column.dropna():
                    require(
                        isinstance(value, Real | np.bool_), f"column {name} held a {type(value).__name__}"
                    )

    def measured(self, specimen: Specimen) -> pd.DataFrame:
        return self._with_usual_columns(specimen.measured(self.plugin, self.settings))

    def survives(self, specimens: list[Specimen]) -> None:
        for specimen in specimens:
            self.measured(specimen)

    def gaps(self) -> None:
        table = self.measured(self.clean.with_gap(8, 12).with_gap(20, 20.01))
        lost = self.first.iloc[-1].notna() & table.iloc[-1].isna()
        require(not lost.any(), f"{listed(table.columns[lost])} became NaN even five minutes from it")

    def rates(self) -> None:
        declined = []
        for fs in RATES_HZ:
            try:
                self.measured(pulse(40, (5, 15), (20, 30), fs=fs))
            except Unsuitable as reason:
                declined.append(f"{fs:g} Hz ({reason})")
        if declined:
            raise CannotCheck(f"It declines {listed(declined)}")

    def call_order(self) -> None:
        self.measured(self.other)
        require_same(self.first, self.measured(self.clean), "features")

    def in_worker(self, worker: Pool) -> None:
        if isinstance(self.pickled, Exception):
            raise self.pickled
        ((_, there),) = worker.map(_measure_pickled, [(self.pickled, self.other)])
        require_same(self.measured(self.other), self._with_usual_columns(there), "features")

    def _with_usual_columns(self, table: pd.DataFrame) -> pd.DataFrame:
        if list(table.columns) != list(self.first.columns):
            changed = sorted(set(table.columns) ^ set(self.first.columns))
            raise CheckFailed(f"its columns changed ({listed(changed) or 'their order'})")
        return table


def _measure_pickled(pickled: bytes, specimen: Specimen) -> pd.DataFrame:
    return specimen.measured(*cloudpickle.loads(pickled))
