import numpy as np
import pytest

import shiftwatch as sw
from shiftwatch_service.demo.feeder import TICK_NANOSECONDS, first_tick
from shiftwatch_service.demo.scenarios import CYCLE, SCENARIOS
from tests.support.servers import wait_until


def test_the_first_points_bring_changes_and_more_points_follow(make_client):
    client = make_client(demo=True)

    def streams():
        return client.get("/v1/streams").json()["streams"]

    wait_until(lambda: len(streams()) == len(SCENARIOS), "the demo's streams")
    first = {stream["id"]: stream for stream in streams()}
    assert first["demo.checkout.latency"]["last_change"]
    assert first["demo.database"]["last_change"]
    assert first["demo.database"]["dim"] == 4
    wait_until(lambda: all(s["next_offset"] > first[s["id"]]["next_offset"] for s in streams()))


@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda scenario: scenario.stream)
def test_a_tick_has_one_value_however_the_ticks_are_cut(scenario):
    whole = scenario.values(CYCLE - 50, CYCLE + 50)
    parts = [scenario.values(tick, tick + 20) for tick in range(CYCLE - 50, CYCLE + 50, 20)]
    np.testing.assert_array_equal(np.concatenate(parts), whole)
    assert whole.shape == (100, len(scenario.channels))


def test_changes_keep_coming_though_the_stories_repeat():
    ticks = [
        change.detected_index
        for s in SCENARIOS
        for change in sw.detect(s.values(0, 8 * CYCLE), counter=s.counter, report_routine=True)
    ]
    gaps = np.diff(sorted(tick for tick in ticks if tick > 5 * CYCLE)) * TICK_NANOSECONDS / 1e9
    assert len(gaps) > 40
    assert np.quantile(gaps, 0.9) < 10


@pytest.mark.parametrize("now", [10 * CYCLE, 10 * CYCLE + 759, 10 * CYCLE + 760])
def test_whenever_the_demo_starts_its_release_is_found_in_the_past(now):
    latency = SCENARIOS[0]
    start = first_tick(latency, now)
    changes = sw.detect(latency.values(start, now), report_routine=True)
    assert CYCLE <= now - start < 2 * CYCLE
    assert any(abs((start + change.index) % CYCLE - 280) < 5 for change in changes)
