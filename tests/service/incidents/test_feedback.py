"""What "not useful" and "useful" do to later incidents."""

import pytest

from shiftwatch_service.incidents.feedback import all_feedback
from shiftwatch_service.store.incidents import IncidentStore
from tests.support.simulation import Simulation

pytestmark = pytest.mark.anyio

HOSTS = ("web-1", "web-2", "web-3")


@pytest.fixture
async def service(redis_server):
    async with Simulation(redis_server.url) as running:
        for host in HOSTS:
            running.add(host, "queue", "locks", "orders")
        await running.run(1500, at_once=500)
        yield running


async def pages_for(service, shifts, scrapes=8, *, useful=None):
    """Whether a fault pages, and its incident. The feedback is given while it lasts."""
    known, told = len(await service.incidents()), len(service.stories())
    service.shifts.update(shifts)
    await service.run(scrapes)
    [incident] = (await service.incidents())[known:]
    has_paged = len(service.stories()) > told
    if useful is not None:
        await service.on_call.give_feedback(incident["id"], "Sam", "", is_useful=useful)
    service.shifts.clear()
    await service.run(48, at_once=16)
    await service.run(260, at_once=260)  # so that the next is no flapping
    assert len(service.stories()) == told + has_paged
    return has_paged, incident


async def test_a_like_incident_is_recorded_without_paging_unless_it_is_clearly_worse(service):
    _, first = await pages_for(service, {"web-1.queue": 200}, useful=False)
    await service.restart()
    has_paged, like = await pages_for(service, {"web-1.queue": 240})
    assert (has_paged, like["dismissed_by"]) == (False, first["id"])
    assert (await pages_for(service, {"web-1.queue": 500}))[0]


@pytest.mark.parametrize(
    ("shifts", "scrapes"),
    [
        ({"web-2.locks": 200}, 8),
        ({"web-1.queue": 200}, 8),
        ({"web-1.locks": -60}, 8),
        ({"web-1.locks": 200, "web-1.queue": 80}, 8),
        ({"web-1.locks": 200, "web-2.locks": 200}, 8),
        ({"web-1.locks": 200}, 64),
    ],
    ids=["other host", "other series", "other way", "more series", "more hosts", "far longer"],
)
async def test_what_is_not_alike_pages(service, shifts, scrapes):
    await pages_for(service, {"web-1.locks": 200}, useful=False)
    has_paged, incident = await pages_for(service, shifts, scrapes)
    assert (has_paged, incident["dismissed_by"]) == (True, None)


async def test_feedback_on_many_hosts_covers_them_together_but_feedback_on_each_does_not(service):
    everywhere = {f"{host}.queue": 200 for host in HOSTS}
    for series in everywhere:
        await pages_for(service, {series: 200}, useful=False)
    assert (await pages_for(service, everywhere, useful=False))[0]
    assert not (await pages_for(service, everywhere))[0]


@pytest.mark.parametrize("dismissed", [-85, -200])
async def test_no_feedback_silences_a_total_outage(service, dismissed):
    await pages_for(service, {"web-1.orders": dismissed}, useful=False)
    assert (await pages_for(service, {"web-1.orders": -200}))[0]


async def test_a_fall_that_is_held_back_pages_when_it_later_becomes_total(service):
    await pages_for(service, {"web-1.orders": -85}, 160, useful=False)
    service.shifts["web-1.orders"] = -85
    await service.run(104)
    assert len(service.stories()) == 1
    service.shifts["web-1.orders"] = -200
    await service.run(8)
    assert len(service.stories()) == 2


@pytest.mark.parametrize("cause", ["worse", "undone", "useful"])
async def test_an_incident_that_is_held_back_pages_once_the_reason_is_gone(service, cause):
    _, first = await pages_for(service, {"web-1.queue": 200}, useful=False)
    service.shifts["web-1.queue"] = 200
    await service.run(8)
    [held] = await service.incidents("open")
    assert held["id"] not in service.stories()
    if cause == "worse":
        service.shifts["web-1.queue"] = 600
    elif cause == "undone":
        await service.on_call.undo_feedback(first["id"], "Sam")
    else:
        await service.on_call.give_feedback(held["id"], "Sam", "", is_useful=True)
    await service.run(4)
    assert service.stories()[held["id"]] == ["opened"]


async def test_feedback_outlives_its_incident_and_can_still_be_undone(service):
    _, first = await pages_for(service, {"web-1.queue": 200}, useful=False)
    await service.archive.expire(most=0, age=0)
    assert await service.incidents() == []
    assert not (await pages_for(service, {"web-1.queue": 200}))[0]
    await service.on_call.undo_feedback(first["id"], "")
    assert await all_feedback(IncidentStore(service.database)) == []
