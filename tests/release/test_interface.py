"""Release 1f2ae0a's names, signatures, flags, plugins and settings are all still there."""

import inspect

import pytest

import bpbench

from . import interface
from .interface import REQUIRED, broken, frozen

# The release took these as **task, so its signatures do not name them.
TASK_OPTIONS = [
    "datasets", "data", "targets", "unit", "folds", "repeats", "seed", "splits", "window_s", "max_samples",
    "one_subject_per_record", "data_options", "protocol_options",
]  # fmt: skip


@pytest.mark.parametrize("part", ["names", "commands", "plugins"])
def test_nothing_is_removed_or_changed(part):
    lines = broken(frozen(part), getattr(interface, part)())
    assert not lines, "\n".join(lines)


def test_run_and_score_take_the_task_options():
    options = dict.fromkeys(["protocol", *TASK_OPTIONS])
    assert inspect.signature(bpbench.run).bind(**options)
    assert inspect.signature(bpbench.score).bind("predictions.csv", **options)


def test_the_command_finds_every_released_plugin(cli):
    listed = {
        f"{each['kind']}s {each['name']}" for each in cli("plugins", "list", "--json").document["results"]
    }
    assert set(frozen("plugins")) <= listed


@pytest.mark.parametrize(
    ("today", "expected"),
    [
        ({"a": {"default": 1}, "b": {}, "c": {"default": 2}, REQUIRED: []}, []),
        ({"b": {}, REQUIRED: ["b"]}, ["/a is gone"]),
        ({"a": {"default": 2}, "b": {}, REQUIRED: ["b"]}, ["/a/default was 1, and is 2"]),
        ({"a": {"default": 1}, "b": {}, "c": {}, REQUIRED: ["b", "c"]}, ["/c is now required"]),
    ],
)
def test_the_comparison_accepts_only_additions(today, expected):
    assert broken({"a": {"default": 1}, "b": {}, REQUIRED: ["b"]}, today) == expected
