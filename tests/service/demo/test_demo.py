import numpy as np
import pytest

import shiftwatch as sw
from shiftwatch_service.demo.feeder import QUIET_SECONDS
from shiftwatch_service.demo.scenarios import FAULT_TICKS, METRICS
from tests.support.incidents import wait_for
from tests.support.servers import wait_until


def test_it_opens_on_one_incident_across_four_services_and_goes_on(make_client):
    client = make_client(demo=True)
    [incident] = wait_for(client, 1)
    assert (incident["status"], incident["group_count"]) == ("open", 4)
    assert incident["series"][0] == "demo.postgres.disk_write_latency_seconds"
    assert not any(".search." in stream for stream in incident["series"])

    def offset():
        return client.get(f"/v1/streams/{METRICS[0].stream}").json()["next_offset"]

    first = offset()
    wait_until(lambda: offset() > first)


def test_a_tick_has_one_value_however_the_ticks_are_cut():
    for metric in METRICS:
        parts = [metric.values(tick, tick + 20, 3590) for tick in range(3550, 3650, 20)]
        np.testing.assert_array_equal(np.concatenate(parts), metric.values(3550, 3650, 3590))


@pytest.mark.parametrize("onset", [1_800_000_000, 1_800_003_500])
def test_whenever_it_starts_the_database_recovers(onset):
    ticks = np.arange(onset - QUIET_SECONDS, onset + 2 * FAULT_TICKS)
    series = {m.name: m.values(ticks[0], ticks[-1] + 1, onset)[:, 0] for m in METRICS[:4]}
    [incident] = sw.find_incidents(series, ticks, counters=["commits_total"])
    assert (incident.start_time.timestamp(), incident.resolution) == (onset, "returned")
