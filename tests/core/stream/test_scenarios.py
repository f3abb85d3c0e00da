"""Generated metrics with the awkward habits of real ones."""

import pytest

from benchmarks.detector.scenarios import SCENARIOS
from tests.support.chance import generators


@pytest.mark.parametrize("text", SCENARIOS)
def test_a_scenario_holds_for_18_of_20_seeds(text):
    assert sum(SCENARIOS[text](rng) for rng in generators(20)) >= 18
