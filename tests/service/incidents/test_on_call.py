"""Acknowledging, resolving and annotating incidents, through the API and the client."""

import pytest

from shiftwatch_service.client import AsyncClient, Client
from tests.support.incidents import QUICK, faulty, send, wait_for
from tests.support.series import seconds
from tests.support.servers import wait_until
from tests.support.simulation import Simulation

pytestmark = pytest.mark.anyio

STEP = faulty(620, (600, 620, 200))


@pytest.fixture
async def service(redis_server):
    async with Simulation(redis_server.url, rules=[{"match": "*", "stale_after": 120}]) as running:
        running.add("web-1", "queue", "locks", stale_after=120)
        await running.run(400, at_once=400)
        yield running


async def fail(service, shift, metric="queue", scrapes=16):
    service.shifts[f"web-1.{metric}"] = shift
    await service.run(scrapes)
    return (await service.incidents())[-1]


async def test_an_acknowledged_incident_escalates_and_must_be_acknowledged_again(service):
    incident = await fail(service, 60)
    await service.on_call.acknowledge(incident["id"], "Sam", "")
    await service.restart()
    assert (await fail(service, 60))["acknowledged"]["by"] == "Sam"
    assert list(service.stories().values()) == [["opened"]]
    assert (await fail(service, 2000))["acknowledged"] is None
    assert list(service.stories().values()) == [["opened", "escalated"]]
    assert [each["data"]["sequence"] for each in service.messages()] == [1, 2]


async def test_a_later_fault_is_added_to_the_title_and_does_not_replace_it(service):
    first = (await fail(service, 60))["summary"]
    later = await fail(service, 3000, "locks")
    assert later["series"][0] == "web-1.locks"
    assert later["summary"].startswith(f"{first}; then locks rose from ")


async def test_what_was_resolved_by_hand_pages_again_only_if_it_moves_further(service):
    incident = await fail(service, 60, scrapes=4)
    await service.on_call.resolve(incident["id"], "Sam", "")
    await service.run(160)
    assert list(service.stories().values()) == [["opened", "resolved"]]
    ended = service.messages()[-1]["data"]
    assert (ended["resolution"], ended["resolved_by"]) == ("manual", "Sam")
    await fail(service, 600)
    assert list(service.stories().values()) == [["opened", "resolved"], ["opened"]]


async def test_an_outage_just_after_a_resolution_by_hand_pages(service):
    incident = await fail(service, -35, "locks", scrapes=3)
    await service.on_call.resolve(incident["id"], "", "")
    await fail(service, -200, "locks", scrapes=4)
    assert list(service.stories().values()) == [["opened", "resolved"], ["opened"]]


async def test_a_muted_incident_that_is_resolved_by_hand_never_pages(service):
    await service.mute("queue", 24)
    await service.on_call.resolve((await fail(service, 60))["id"], "", "")
    await service.run(40)
    assert service.messages() == []


async def test_an_incident_of_series_that_stopped_can_be_resolved(service):
    service.silent.add("web-1.queue")
    await service.run(24)
    [incident] = await service.incidents("open")
    await service.on_call.resolve(incident["id"], "", "")
    await service.run(24)
    assert list(service.stories().values()) == [["opened", "resolved"]]


def test_the_timeline_tells_who_did_what_and_a_repeat_adds_nothing(make_client):
    client = make_client(incidents=QUICK)
    send(client, "queue", STEP)
    path = f"/v1/incidents/{wait_for(client, 1)[0]['id']}"
    wait_until(lambda: client.get(path).json()["timeline"])
    for action, body in [
        ("acknowledge", None),
        ("notes", {"by": "Kim", "text": "<b>Rolling back</b>"}),
        ("feedback", {"by": "Kim", "useful": True}),
        ("resolve", {"by": " Sam ", "text": "Expected"}),
    ]:
        for _ in range(2):
            reply = client.post(f"{path}/{action}", json=body).raise_for_status().json()
    assert [(e["action"], e["by"], e["text"]) for e in reply["timeline"][1:]] == [
        ("acknowledged", "", ""),
        ("noted", "Kim", "<b>Rolling back</b>"),
        ("useful", "Kim", ""),
        ("resolved", "Sam", "Expected"),
    ]
    assert (reply["status"], reply["feedback"]) == ("resolved", "useful")
    assert client.post(f"{path}/acknowledge").status_code == 409


def test_a_bad_action_is_named(client):
    for action, body, status, field in [
        ("acknowledge", {}, 404, "id"),
        ("acknowledge", {"who": "Sam"}, 422, "who"),
        ("resolve", [], 422, "body"),
        ("resolve", {"by": "x" * 101}, 422, "by"),
        ("notes", {"text": " "}, 422, "text"),
        ("feedback", {"useful": "no"}, 422, "useful"),
    ]:
        reply = client.post(f"/v1/incidents/absent/{action}", json=body)
        assert (reply.status_code, reply.json()["field"]) == (status, field)
    assert client.delete("/v1/incidents/absent/feedback").status_code == 404


async def test_the_clients_act(serve):
    service = serve(config="incidents.group_wait = 0")
    with Client(service.url) as client:
        client.send("queue", STEP, seconds(len(STEP)))
        own = wait_until(client.incidents)[0]["id"]
        assert client.acknowledge(own, by="Sam")["acknowledged"]["by"] == "Sam"
        assert client.feedback(own, useful=False)["feedback"] == "not_useful"
        assert [client.undo_feedback(own) for _ in range(2)] == [True, False]
        assert client.why("queue")["answer"]["incident"] == own
        assert client.incident("0" * 32) is None
        with pytest.raises(ValueError, match="no incident's id"):
            client.resolve("../streams")
    async with AsyncClient(service.url) as client:
        await client.annotate(own, "Fixed", by="Kim")
        assert (await client.resolve(own, by="Kim"))["resolved_by"] == "Kim"
        assert (await client.incident(own))["timeline"][-2]["text"] == "Fixed"
