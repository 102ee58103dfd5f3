"""A quick part of the simulation behind docs/statistics.md, with the slack that so few studies need."""

import pytest

from simulated_verdicts import COVERAGE, FALSE_ALARMS, Population, rates

STUDIES = 100


@pytest.fixture(scope="module")
def population():
    return Population()


@pytest.mark.parametrize(
    ("protocol", "n_subjects"), [("strict-subject", 6), ("leave-one-subject-out", 17), ("fixed-split", 60)]
)
def test_false_alarms_coverage_and_power(population, protocol, n_subjects):
    found = rates(protocol, n_subjects, STUDIES, population)
    # At the limits of 8% and 91%, two Monte Carlo errors are 5.5 points.
    assert {key: found[key] for key in FALSE_ALARMS if found[key] > 0.135} == {}
    assert {key: found[key] for key in COVERAGE if found[key] < 0.855} == {}
    assert sum(found[key] for key in FALSE_ALARMS) / len(FALSE_ALARMS) < 0.05
    if n_subjects > 6:
        assert min(found["power constant"], found["power class"], found["power rmcorr"]) > 0.4
