"""Release 1f2ae0a's boards keep their fingerprints and predictions."""

import pytest

from .boards import BOARDS, boards
from .interface import broken, frozen


def test_released_fingerprints_and_predictions_are_still_committed():
    lines = broken(frozen("boards"), boards())
    assert not lines, "\n".join(lines)


@pytest.mark.parametrize(
    "entry", ["ppg-bp-strict/sbp/fleischhauer2022-lightgbm", "ppg-bp-jnc7/nt-pht-vs-ht/demographics"]
)
def test_a_released_entry_is_refitted_to_the_same_predictions(cli, real_data, entry):
    done = cli("verify", BOARDS / entry, "--refit", "--data", real_data / "ppg-bp", "--jobs", 0, "--json")
    assert done.status == 0, done.err
    assert [(each["ok"], each["refitted"]) for each in done.document["results"]] == [(True, True)]
