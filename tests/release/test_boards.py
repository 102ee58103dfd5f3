"""Release 1f2ae0a's boards keep their fingerprints and predictions."""

from .boards import BOARDS, boards
from .interface import broken, frozen


def test_released_fingerprints_and_predictions_are_still_committed():
    lines = broken(frozen("boards"), boards())
    assert not lines, "\n".join(lines)


def test_a_released_entry_is_refitted_to_the_same_predictions(cli, real_data):
    entry = BOARDS / "ppg-bp-strict/sbp/fleischhauer2022-lightgbm"
    done = cli("verify", entry, "--refit", "--data", real_data / "ppg-bp", "--jobs", 0, "--json")
    assert done.status == 0, done.err
    assert [(each["ok"], each["refitted"]) for each in done.document["results"]] == [(True, True)]
