"""What sinks hear of incidents, and what mutes keep from them."""

import base64
import time

import numpy as np
import pytest
from standardwebhooks import Webhook

from tests.support import remote_write
from tests.support.incidents import QUICK, faulty, listed, send, wait_for
from tests.support.receiver import Receiver
from tests.support.series import seconds
from tests.support.servers import wait_until

SECRET = "whsec_" + base64.b64encode(b"k" * 32).decode()
WINDOW = {"days": ["mon"], "start": "02:00", "end": "04:00"}
STEP = faulty(700, (600, 700, 200))


@pytest.fixture
def receiver():
    with Receiver() as running:
        yield running


def hook(receiver, name="hook", **keys):
    url = f"{receiver.url}/{name}"
    return {"name": name, "type": "webhook", "url": url, "send": "incidents"} | keys


def bodies(receiver, name):
    return [request.json() for request in receiver.accepted if request.path == f"/{name}"]


def test_a_webhook_hears_of_the_opening_the_worsening_and_the_end(make_client, receiver):
    sinks = [hook(receiver, secret=SECRET), hook(receiver, "events", send="events")]
    client, values = (
        make_client(sinks=sinks, incidents=QUICK),
        faulty(800, (600, 700, 40), (640, 700, 900)),
    )
    for count, (first, last) in enumerate([(0, 620), (620, 660), (660, 800)], 1):
        send(client, "checkout.latency_ms", values, first, last)
        wait_until(lambda n=count: len(bodies(receiver, "hook")) == n, "a notice")
    requests = [request for request in receiver.accepted if request.path == "/hook"]
    told = [Webhook(SECRET).verify(request.body, request.headers) for request in requests]
    assert [(each["type"], each["data"]["sequence"]) for each in told] == [
        ("incident.opened", 1),
        ("incident.escalated", 2),
        ("incident.resolved", 3),
    ]
    assert len({request.headers["webhook-id"] for request in requests}) == 3
    assert {each["data"]["id"] for each in told} == {listed(client)[0]["id"]}
    assert told[0]["data"]["summary"].startswith("checkout.latency_ms rose from 100 ms to 1")
    assert told[2]["data"]["resolution"] == "returned"
    assert {each["type"] for each in bodies(receiver, "events")} == {"change.detected"}


def test_an_outage_of_2000_series_on_50_hosts_is_two_messages(make_client, receiver):
    client = make_client(sinks=[hook(receiver, format="slack")], incidents={"group_wait": 2})
    times, rng = (1000 * seconds(400)).tolist(), np.random.default_rng(0)
    values = rng.normal(100, 2, (50, 40, 400)).round(1)
    values[:, :, 300:330] += 100

    def scrape(first, last):
        for host, own in enumerate(values):
            labels = {"instance": f"web-{host}:9100", "zone": "eu-1"}
            series = [
                (
                    labels | {"__name__": f"m{n}"},
                    zip(times[first:last], row[first:last], strict=True),
                )
                for n, row in enumerate(own.tolist())
            ]
            remote_write.post(client, series).raise_for_status()

    scrape(200, 300)
    scrape(300, 310)
    wait_until(lambda: sum(each["series_count"] for each in listed(client)) == 2000)
    receiver.wait_for(1)
    scrape(310, 400)
    wait_for(client, 1, status="resolved")
    opened, resolved = (request.json()["blocks"] for request in receiver.wait_for(2))
    [incident] = listed(client)
    assert (incident["group_count"], incident["labels"]) == (50, {"zone": "eu-1"})
    assert incident["summary"].startswith("50 hosts with zone=eu-1: m")
    assert incident["summary"].endswith(", with 1,999 related series")
    assert opened[0]["text"]["text"].startswith("Incident · ")
    assert resolved[1]["elements"][0]["text"].startswith("Back to normal at 11:2")


def test_an_unrelated_fault_is_not_hidden_in_an_incident_already_told(make_client, receiver):
    client = make_client(sinks=[hook(receiver)], incidents=QUICK)
    send(client, "a", STEP)
    receiver.wait_for(1)
    send(client, "b", STEP)
    assert [request.json()["data"]["series"] for request in receiver.wait_for(2)] == [["a"], ["b"]]


def test_a_filter_chooses_incidents(make_client, receiver):
    sinks = [
        hook(receiver, "prod", filter={"match": '{env="prod"}'}),
        hook(receiver, "severe", filter={"min_severity": 3}),
    ]
    client = make_client(sinks=sinks, incidents=QUICK)
    send(client, "mild", faulty(700, (500, 700, 30)), env="prod")
    wait_for(client, 1)
    send(client, "bad", faulty(700, (600, 700, 9000)), env="test")
    told = {each.path: each.json()["data"]["series"] for each in receiver.wait_for(2)}
    assert told == {"/prod": ["mild"], "/severe": ["bad"]}


def test_what_is_over_when_its_mute_ends_is_stored_and_notifies_no_one(make_client, receiver):
    sinks = [hook(receiver), hook(receiver, "events", send="events")]
    client = make_client(sinks=sinks, incidents=QUICK)
    made = client.post("/v1/mutes", json={"selector": '{host="a"}', "end": "1h", "comment": "<b>"})
    [mute] = client.get("/v1/mutes").json()["mutes"]
    unmatched = {"matches": 0, "warning": "This matches no stream."}
    assert (made.status_code, made.json()) == (201, mute | unmatched)
    send(client, "muted", faulty(600, (500, 590, 200)), host="a")
    time.sleep(0.01)
    assert client.delete(f"/v1/mutes/{made.json()['id']}").status_code == 204
    assert client.delete(f"/v1/mutes/{made.json()['id']}").status_code == 404
    time.sleep(0.01)
    send(client, "heard", STEP, host="a")
    receiver.wait_for(2)
    assert [each["data"]["series"] for each in bodies(receiver, "hook")] == [["heard"]]
    assert [each["data"]["stream"] for each in bodies(receiver, "events")] == ["heard"]
    assert len(client.get("/v1/events").json()["events"]) == 3
    states = {each["series"][0]: (each["status"], each["muted"]) for each in listed(client)}
    assert states == {"muted": ("resolved", True), "heard": ("open", False)}


@pytest.mark.parametrize(
    ("mute", "field"),
    [
        ([], "body"),
        ({"end": "1h"}, "selector"),
        ({"selector": "a{", "end": "1h"}, "selector"),
        ({"selector": "a"}, "end"),
        ({"selector": "a", "end": "soon"}, "end"),
        ({"selector": "a", "end": "2020-01-01T00:00:00Z"}, "end"),
        ({"selector": "a", "end": "1h", "comment": 5}, "comment"),
        ({"selector": "a", "end": "1h", "why": ""}, "why"),
        ({"selector": "a", "end": "99999999w"}, "end"),
        ({"selector": "a", "end": "1h", "start": "soon"}, "start"),
        ({"selector": "a", "end": "2999-01-01T00:00:00Z", "start": "60000w"}, "end"),
        *(
            ({"selector": "a", "end": "never", "weekly": WINDOW | fault}, "weekly")
            for fault in (
                {"days": []},
                {"days": ["monday"]},
                {"start": "2:00"},
                {"end": "24:00"},
                {"timezone": "Mars/Olympus"},
                {"timezone": "../etc"},
                {"zone": "UTC"},
            )
        ),
    ],
)
def test_a_bad_mute_is_named(client, mute, field):
    reply = client.post("/v1/mutes", json=mute)
    assert (reply.status_code, reply.json()["field"]) == (422, field)
    assert client.get("/v1/mutes").json() == {"mutes": []}
