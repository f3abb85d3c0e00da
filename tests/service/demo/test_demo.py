import numpy as np

import shiftwatch as sw
from shiftwatch._wording.series import series_text
from shiftwatch_service.demo.feeder import QUIET_SECONDS
from shiftwatch_service.demo.scenarios import ROLLBACK_TICK, samples
from tests.support.incidents import wait_for
from tests.support.servers import wait_until


def test_it_opens_on_a_bad_deploy_and_goes_on(make_client):
    client = make_client(demo=True)
    [incident] = wait_for(client, 1)
    assert (incident["status"], incident["workload"]) == ("open", "checkout")
    assert incident["deploy"]["version"] == "1.2.0"

    def latest():
        return client.get("/v1/workloads/search").json()["signals"]["traffic"]["time"]

    first = latest()
    wait_until(lambda: latest() != first)


def test_a_tick_has_one_value_however_the_ticks_are_cut():
    parts = [each for tick in range(3550, 3650, 20) for each in samples(tick, tick + 20)]
    assert sorted(parts) == sorted(samples(3550, 3650))


def test_the_rollback_ends_it_and_nothing_else_pages():
    ticks, series = np.arange(-QUIET_SECONDS, 3 * ROLLBACK_TICK), {}
    for ((_, name), *labels), tick, value in samples(ticks[0], ticks[-1] + 1):
        key = name, tuple(labels)
        if key not in series:
            series[key] = np.full(len(ticks), np.nan)
        series[key][tick - ticks[0]] = value
    named = {series_text(name, dict(labels)): own for (name, labels), own in series.items()}
    counters = [
        each for each in named if each.partition("{")[0].endswith(("_total", "_sum", "_count"))
    ]
    [incident] = sw.find_incidents(named, 1_800_000_000 + ticks, counters=counters)
    assert (incident.workload, incident.resolution) == ("checkout", "returned")
