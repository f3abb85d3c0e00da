"""Each fault of `loadtest.faults`, a few times."""

import pytest

from loadtest import faults

TIMES = {
    faults.worker_kills: 5,
    faults.racing_instances: 100,
    faults.killed_owners: 1,
    faults.paused_owners: 1,
    faults.cut_off_owners: 1,
    faults.joining_instances: 1,
    faults.terminations: 1,
    faults.cluster_failovers: 1,
    faults.sentinel_failovers: 1,
}


@pytest.mark.parametrize("fault", faults.FAULTS, ids=lambda fault: fault.__name__)
def test_points_and_events_survive(fault, tmp_path):
    report = faults.survive(fault, tmp_path, TIMES.get(fault, 2))
    assert report.events >= 8
    assert report.incidents >= 2
