"""While a fault that would page is going on, an incident names it and the sinks have been told."""

import pytest

from tests.support.outbox import eventually
from tests.support.promise import check_sequence
from tests.support.simulation import Simulation

pytestmark = pytest.mark.anyio

HOURS = 240  # scrapes


@pytest.fixture
async def service(redis_server):
    sinks = {"all": {}, "db": {"match": '{job="db"}'}, "severe": {"min_severity": 8}}
    async with Simulation(
        redis_server.url, sinks, rules=[{"match": "up", "stale_after": 60}]
    ) as running:
        running.add("web-1", "errors", "latency", job="web")
        running.add("db-1", "errors", "locks", job="db")
        running.add("db-1", "up", job="db", stale_after=60)
        await running.run(300, at_once=300)
        yield running


async def states(service):
    return [(each["status"], each["muted"]) for each in await service.incidents()]


def told(service, sink="all"):
    return list(service.stories(sink).values())


@pytest.mark.parametrize("seed", [0, 1, 23, 187, 211, 324, 777, 811])
async def test_it_holds_along_a_random_sequence_of_mishaps(redis_server, seed):
    """`python -m loadtest.promise` runs a thousand."""
    assert (await check_sequence(redis_server.url, seed))["sinks checked"] > 0


@pytest.mark.parametrize("length", [20, 4 * HOURS], ids=["short", "longer than settling"])
async def test_a_fault_that_outlasts_its_mute_is_announced_then(service, length):
    await service.mute('{instance="web-1"}', length)
    service.shifts["web-1.errors"] = 500
    await service.run(length - 2, at_once=100)
    assert (await states(service), told(service)) == ([("open", True)], [])
    await service.run(8)
    assert (await states(service), told(service)) == ([("open", False)], [["opened"]])
    await service.run(HOURS, at_once=100)
    assert told(service) == [["opened"]]
    await service.run(HOURS + 50, at_once=100)
    assert [each["resolution"] for each in await service.incidents()] == ["settled"]


async def test_a_fault_that_has_just_ended_with_its_mute_is_not(service):
    await service.mute('{instance="web-1"}', 24)
    service.shifts["web-1.errors"] = 500
    await service.run(16)
    service.shifts.clear()
    await service.run(60)
    assert (await states(service), told(service)) == ([("resolved", True)], [])


async def test_a_muted_incident_escalates_only_when_the_mute_ends(service):
    service.shifts["web-1.errors"] = 50
    await service.run(16)
    await service.mute('{instance="web-1"}', 30)
    service.shifts["web-1.errors"] = 50_000
    await service.run(24)
    assert (await states(service), told(service)) == ([("open", True)], [["opened"]])
    await service.run(16)
    assert told(service) == [["opened", "escalated"]]


async def test_a_muted_series_neither_hides_nor_adds_to_another_of_its_host(service):
    await service.mute("errors", 1000)
    service.shifts |= {"web-1.errors": 1e6, "db-1.errors": 1e6, "db-1.locks": 7}
    await service.run(16)
    assert told(service) == []
    service.shifts["web-1.latency"] = 100
    await service.run(8)
    assert [each["data"]["series"] for each in service.messages()] == [["web-1.latency"]]


async def test_a_series_that_stops_during_a_mute_is_announced_when_that_ends(service):
    await service.run(40, at_once=2)
    await service.mute('{job="db"}', 30)
    service.silent = {"db-1.up"}
    await service.run(24, at_once=2)
    assert (await states(service), told(service)) == ([("open", True)], [])
    await service.run(8, at_once=2)
    assert service.messages()[0]["data"]["summary"].startswith("db-1: up stopped reporting")
    service.silent = set()
    await service.run(4, at_once=2)
    assert told(service) == [["opened", "resolved"]]


@pytest.mark.parametrize("is_still_faulty", [True, False])
async def test_a_fault_is_reopened_if_it_is_there_after_a_gap(service, is_still_faulty):
    service.shifts["web-1.errors"] = 500
    await service.run(100)
    service.silent = {"web-1.errors", "web-1.latency"}
    await service.run(HOURS)
    assert [each["resolution"] for each in await service.incidents()] == ["no_data"]
    service.silent, service.shifts["web-1.errors"] = set(), 500 * is_still_faulty
    await service.run(8)
    assert told(service) == [["opened", "resolved"], *[["opened"]] * is_still_faulty]
    assert len({each["start_time"] for each in await service.incidents()}) == 1


async def test_a_lesser_fault_keeps_the_incident_open_when_its_origin_is_back(service):
    service.shifts["web-1.errors"] = 1e6
    await service.run(16)
    service.shifts["web-1.latency"] = 60
    await service.run(16)
    del service.shifts["web-1.errors"]
    await service.run(100)
    assert [each["series"] for each in await service.incidents("open")] == [
        ["web-1.errors", "web-1.latency"]
    ]
    service.shifts.clear()
    await service.run(40)
    assert told(service) == [["opened", "resolved"]]


@pytest.mark.parametrize("at_once", [1, 16], ids=["live", "replayed"])
async def test_a_storm_hides_no_other_fault_and_none_of_its_members(redis_server, at_once):
    async with Simulation(
        redis_server.url, {"all": {}, "one": {"match": '{rack="209"}'}}
    ) as service:
        for number in range(210):
            service.add(f"web-{number}", "load", job="web", rack=str(number))
        service.add("db-1", "disk_errors", job="db")
        await service.run(100, at_once=100)
        service.shifts |= {f"web-{number}.load": 900 - 3 * number for number in range(210)}
        await (service.run(5, at_once) if at_once == 1 else service.scrape(5))
        service.shifts["db-1.disk_errors"] = 300
        await service.run(4, at_once)
        storm, other = await service.incidents()
        assert (storm["group_count"], other["series"]) == (210, ["db-1.disk_errors"])
        assert (told(service), told(service, "one")) == ([["opened"]] * 2, [["opened"]])
        assert await service.incidents(instance="db-1") == [other]
        assert "web-209.load" not in storm["series"]
        assert await service.incidents(instance="web-209", rack="209") == [storm]
        assert await service.incidents(rack="210") == []


async def test_series_beyond_a_groups_first_hundred_are_found_and_routed(redis_server):
    async with Simulation(redis_server.url, {"last": {"match": "m119"}}) as service:
        service.add("web-1", *(f"m{number}" for number in range(120)))
        await service.run(100, at_once=100)
        service.shifts |= {f"web-1.m{number}": 2000 - 15 * number for number in range(120)}
        await service.run(8)
        [incident] = await service.incidents(__name__="m119")
        assert "web-1.m119" not in incident["series"]
        assert told(service, "last") == [["opened"]]


async def test_a_sink_whose_filter_passes_late_gets_the_whole_story(service):
    service.shifts["web-1.errors"] = 50
    await service.run(3, at_once=1)
    assert (told(service), told(service, "db")) == ([["opened"]], [])
    service.shifts["db-1.errors"] = 50  # it joins, which is no news to the first sink
    await service.run(8, at_once=1)
    assert (told(service), told(service, "db")) == ([["opened"]], [["opened"]])
    service.shifts["web-1.errors"] = 1e9
    await service.run(16)
    service.shifts.clear()
    await service.run(60)
    assert told(service) == told(service, "db") == [["opened", "escalated", "resolved"]]
    assert told(service, "severe") == [["opened", "resolved"]]
    assert [each["data"]["sequence"] for each in service.messages("severe")] == [1, 2]


async def test_a_new_sink_hears_of_what_is_open_and_a_changed_one_hears_the_end(service):
    service.shifts["web-1.errors"] = 500
    await service.run(8)
    await service.restart({"all": {"match": "nothing"}, "new": {}})
    await service.run(8)
    service.shifts.clear()
    await service.run(60)
    assert told(service) == told(service, "new") == [["opened", "resolved"]]


async def test_an_end_follows_its_opening_into_the_dead_letters_and_back(service):
    service.replies["all"], service.shifts["web-1.errors"] = lambda: 400, 500
    await service.run(8)
    await eventually(lambda: service.outbox.dead_letters.count("all"))
    service.replies.clear()
    service.shifts.clear()
    await service.run(60)
    assert (told(service), await service.outbox.dead_letters.resend("all")) == ([], 2)
    await eventually(lambda: len(service.messages()) == 2)
    assert told(service) == [["opened", "resolved"]]


@pytest.mark.parametrize("length", [10, 40])
async def test_a_collapse_after_a_surge_is_no_return(service, length):
    service.add("web-1", "orders")
    await service.run(300, at_once=300)
    service.shifts["web-1.orders"] = 900
    await service.run(length)
    service.shifts["web-1.orders"] = -100
    await service.run(8)
    assert told(service) == [["opened", "escalated"]]
    first, second = (each["data"]["summary"] for each in service.messages())
    assert second.startswith(f"{first}; then orders fell from ")
    await service.run(80)
    service.shifts.clear()
    await service.run(40)
    assert told(service) == [["opened", "escalated", "resolved"]]
