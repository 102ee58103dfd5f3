"""Pair each leaky task with a strict one on the same data and target, to show what the leak buys."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from bpbench.evaluate import TARGETS
from bpbench.leaderboard.standings import Standing


@dataclass(frozen=True)
class Chart:
    """`methods` has each name with its leaky and strict score, in mmHg or percent. The axis ends at `ticks[-1]`."""

    leaky: Standing
    strict: Standing
    methods: list[tuple[str, float, float]]
    ticks: list[float]
    caveat: str


def charts(standings: Sequence[Standing]) -> list[Chart]:
    fair = [each for each in standings if not each.task.leaky and not each.task.calibrated]
    found = []
    for leaky in standings:
        if leaky.task.leaky and not leaky.task.calibrated:
            options = [chart for each in fair if _same_data(leaky, each) and (chart := _chart(leaky, each))]
            options.sort(key=lambda each: (bool(each.caveat), -len(each.methods), -each.strict.task.n_splits))
            found += options[:1]
    return found


def _same_data(one: Standing, other: Standing) -> bool:
    """The digest of the data covers how it was cut. Where that differs, the files' names must do."""

    def data(each: Standing) -> object:
        return each.task.dataset, each.task.settings.data_options, each.task.simulated, each.source

    def cutting(each: Standing) -> object:
        settings = each.task.settings
        return each.task.unit, settings.window_s, settings.max_samples, settings.one_subject_per_record

    if one.task.target != other.task.target:
        return False
    identical = one.task.parts.get("data") == other.task.parts.get("data")
    return identical or (data(one) == data(other) and cutting(one) != cutting(other))


def _same_samples(one: Standing, other: Standing) -> bool:
    return one.task.parts.get("samples") == other.task.parts.get("samples")


def _chart(leaky: Standing, strict: Standing) -> Chart | None:
    scale = 100 if TARGETS[leaky.task.target].classify else 1
    methods = [
        (row.result.method.name, scale * twin.score, scale * row.score)
        for row in strict.ranked
        for twin in leaky.ranked
        if (twin.result.method.name, twin.result.method.definition)
        == (row.result.method.name, row.result.method.definition)
    ]
    if not methods:
        return None
    caveat = (
        "" if _same_samples(leaky, strict) else "The samples differ too, so the gap is not the leak's alone."
    )
    if leaky.task.unit != strict.task.unit:
        caveat = (
            f"The units differ ({leaky.task.unit} when leaky, {strict.task.unit} when strict), so the gap is not "
            "the leak's alone."
        )
    return Chart(leaky, strict, methods, _ticks(max(max(each[1:]) for each in methods)), caveat)


def _ticks(greatest: float) -> list[float]:
    """At most five round steps from 0."""
    greatest = max(greatest, 0.01)
    power = 10.0 ** math.floor(math.log10(greatest / 5))
    step = next(power * each for each in (1, 2, 5, 10) if 5 * power * each >= greatest)
    return [round(step * at, 6) for at in range(math.ceil(greatest / step) + 1)]
