"""Mutes that start later or come back each week, and what a selector matches."""

from datetime import UTC, datetime

import pytest

from shiftwatch_service.config.selectors import Selector, selector_of
from shiftwatch_service.config.weekly import Weekly
from tests.support.simulation import Simulation

pytestmark = pytest.mark.anyio

MONDAY = int(datetime(2026, 1, 5, tzinfo=UTC).timestamp())


@pytest.mark.parametrize(
    ("time", "is_covered"),
    [
        ("2026-01-10T21:59+01:00", False),
        ("2026-01-10T22:00+01:00", True),
        ("2026-01-11T03:59+01:00", True),
        ("2026-01-11T04:00+01:00", False),
        ("2026-01-11T23:00+01:00", False),
        ("2026-01-10T01:00+01:00", False),
        # The clocks go forward in this night.
        ("2026-03-29T03:59+02:00", True),
        ("2026-03-29T04:00+02:00", False),
    ],
)
def test_a_weekly_window_goes_by_its_zones_clocks(time, is_covered):
    window = Weekly(("sat",), "22:00", "04:00", "Europe/Paris")
    assert window.covers(datetime.fromisoformat(time).timestamp()) == is_covered


@pytest.mark.parametrize(
    "mute",
    [
        {"scrapes": 80, "after": 480},
        {"scrapes": 9999, "weekly": Weekly(("mon",), "02:00", "02:20")},
    ],
)
async def test_a_mute_holds_only_in_its_own_time(redis_server, mute):
    async with Simulation(redis_server.url, start=MONDAY) as service:
        for host in ("early", "during"):
            service.add(host, "load")
        await service.mute("load", **mute)
        await service.run(460, at_once=460)
        service.shifts["early.load"] = 200
        await service.run(30)
        service.shifts["during.load"] = 200
        await service.run(60)
        assert [each["data"]["series"] for each in service.messages()] == [["early.load"]]
        await service.run(16)
        assert service.messages()[-1]["data"]["series"] == ["during.load"]


def test_a_mute_has_any_length_and_is_made_once(client):
    def make(**times):
        return client.post("/v1/mutes", json={"selector": "a", **times}).raise_for_status().json()

    later = make(start="2100-01-01T00:00:00Z", end="104w")
    assert (later["end"], later["active"]) == ("2101-12-30T00:00:00.000Z", False)
    assert make(end="never")["id"] == make(end="never")["id"]
    assert [each["end"] for each in client.get("/v1/mutes").json()["mutes"]] == [None, later["end"]]
    assert client.delete(f"/v1/mutes/{later['id']}").status_code == 204


def test_a_selector_that_matches_nothing_or_everything_has_a_warning(client):
    for number in (1, 5, 10, 50):
        labels = {"instance": f"web-{number}:9100"}
        client.put(f"/v1/streams/load{number}", json={"labels": labels}).raise_for_status()
    for selector, matches, warning in [
        ("web-5", 0, 'This matches no stream. Did you mean {instance="web-5:9100"}?'),
        (
            '{instance="web-10"}',
            0,
            'This matches no stream. Did you mean {instance="web-10:9100"}?',
        ),
        ("{}", 4, "This matches every stream, so nothing would page."),
        ('{instance!="x"}', 4, "This matches every stream, so nothing would page."),
        ('{instance=~"web-5.*"}', 2, None),
    ]:
        preview = client.get("/v1/mutes/preview", params={"selector": selector}).json()
        made = client.post("/v1/mutes", json={"selector": selector, "end": "1h"}).json()
        for reply in (preview, made):
            assert (reply["matches"], reply["warning"]) == (matches, warning)
    assert preview["places"] == ["web-5", "web-50"]


def test_a_selector_that_is_made_for_labels_matches_just_those():
    groups = [{"__name__": "a", "k 8": value} for value in ('x"\\.', "(y|z)*")]
    for own in (groups[:1], groups):
        selector = Selector.parse(selector_of(own))
        candidates = [*groups, *({"__name__": "a", "k 8": e} for e in ("y", 'x"\\q'))]
        assert [each for each in candidates if selector.matches(each)] == own
