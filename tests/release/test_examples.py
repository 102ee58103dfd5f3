"""What release 1f2ae0a stored still opens, and its commands and calls still give their keys and values."""

import pytest

from .examples import COMMANDS, EXAMPLES, command, output
from .interface import broken, frozen


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_output_keeps_its_keys_and_values(project, example):
    lines = broken(frozen("outputs")[example], output(example))
    assert not lines, "\n".join(lines)


def test_every_command_with_json_has_an_example():
    with_json = {
        name.removeprefix("bpbench ") for name, flags in frozen("commands").items() if "--json" in flags
    }
    assert {
        name for name in with_json if not any(line.startswith(name) for line in COMMANDS.values())
    } == set()


@pytest.mark.parametrize("run", ["holdout-subject sbp mine", "calibrated sbp mine"])
def test_a_released_run_is_reported_by_its_id(project, run):
    released = frozen("outputs")["leaderboard"][run]
    command(f"report {released['run_id']} --out report.html")
    page = (project / "report.html").read_text(encoding="utf-8")
    assert released["task"] in page
    assert f"{released['subject_mae']:.2f}" in page
