"""When a service's fault is announced, under a moved clock."""

import re
from itertools import pairwise

import pytest

from tests.support.shop import Shop
from tests.support.simulation import Simulation

pytestmark = pytest.mark.anyio

AT = 200


async def told(redis_server, build):
    async with Simulation(redis_server.url) as service:
        shop = Shop(count=AT + 40, step=1, start=service.now)
        build(shop)
        await service.receive(shop.scrapes(0, AT))
        for first in range(AT, shop.count):
            await service.receive(shop.scrapes(first, first + 1))
        return [(each["type"], each["data"]["summary"]) for each in service.messages()]


async def test_a_caller_waits_for_the_new_pod_that_slows_it(redis_server):
    def build(shop):
        shop.service("frontend", rate=30, median=shop.steps(0.08, (AT, 0.14)))
        shop.service("checkout", rate=30)
        shop.pod(
            "checkout", 3, template="5c4b7f9d8", version="1.2.0", first=AT + 4, rate=8, median=0.2
        )

    [(kind, summary)] = await told(redis_server, build)
    assert (kind, summary.partition(" ")[0]) == ("incident.opened", "checkout")


@pytest.mark.parametrize(
    ("later", "count"), [({"median": 0.35}, 1), ({"median": 2}, 2), ({"errors": 0.5}, 2)]
)
async def test_only_far_more_harm_or_another_kind_escalates(redis_server, later, count):
    def build(shop):
        median = shop.steps(0.06, (AT, 0.2), (AT + 20, later.get("median", 0.2)))
        errors = shop.steps(0, (AT + 20, later.get("errors", 0)))
        shop.service("checkout", rate=30, median=median, errors=errors)

    kinds = [kind for kind, _ in await told(redis_server, build)]
    assert kinds == ["incident.opened", "incident.escalated"][:count]


async def test_errors_that_grow_long_after_they_began_escalate(redis_server):
    async with Simulation(redis_server.url) as service:
        shop = Shop(count=420, start=service.now)
        shop.service("checkout", rate=30, errors=shop.steps(0, (300, 0.1), (400, 0.7)))
        for first, end in pairwise([0, *range(300, 421, 10)]):
            await service.receive(shop.scrapes(first, end))
        [_, worse] = service.messages()
    assert worse["type"] == "incident.escalated"
    assert re.search(r"errors rose from 0% to .*, and has reached [67]\d", worse["data"]["summary"])
