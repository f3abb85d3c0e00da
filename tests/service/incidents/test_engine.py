"""Incidents in a running service, as its API gives them."""

import time

import numpy as np
import pytest

import shiftwatch as sw
from shiftwatch_service.api.routes.incidents import IncidentPage, IncidentWithPoints
from tests.support import remote_write
from tests.support.incidents import QUICK, faulty, listed, send, wait_for
from tests.support.series import START, body, seconds, stepped
from tests.support.servers import wait_until

STEP = faulty(700, (600, 700, 200))


def test_it_gives_what_the_library_does(client):
    series = {
        "web.cpu": faulty(1400, (500, 560, 40), seed=1),
        "web.errors": faulty(1400, (500, 560, 900), seed=2),
        "web.queue": faulty(1400, (850, 1400, 100), seed=3),
    }
    for first in range(0, 1400, 200):
        for stream, values in series.items():
            send(client, stream, values, first, first + 200)
        time.sleep(0.3)
    found = wait_for(client, 2, status="resolved")
    wanted = sw.find_incidents({name: v[:, 0] for name, v in series.items()}, seconds(1400))
    for ours, theirs in zip(found, (each.to_dict() for each in wanted), strict=True):
        assert ours["severity"] == pytest.approx(theirs.pop("severity"), rel=0.01)
        assert [c["index"] for c in ours["changes"]] == [c["index"] for c in theirs.pop("changes")]
        assert ours.items() >= theirs.items()
    assert [each["resolution"] for each in found] == ["returned", "settled"]
    IncidentPage.model_validate(client.get("/v1/incidents").json(), extra="forbid")


def test_faults_stay_apart_when_their_points_are_gone_before_they_are_weighed(client):
    send(client, "a", faulty(3600, (400, 800, 200), (1200, 1600, 260), (2400, 3600, 900)))
    assert [each["changes"][0]["index"] for each in wait_for(client, 3)] == [400, 1200, 2400]


def test_a_return_whose_points_are_gone_does_not_make_later_faults_look_like_flapping(client):
    """The first points that are left come late in a calm, under an hour before the next fault."""
    values = stepped(16_500, height=200)

    def starts():
        return [each["changes"][0]["index"] for each in listed(client)]

    for first, last, fault in [(0, 14_100, 14_000), (14_100, 15_575, 14_800)]:
        send(client, "a", values, first, last)
        wait_until(lambda fault=fault: fault in starts())
    send(client, "a", values, 15_575, 16_500)
    wait_until(lambda: starts()[-3:] == [14_800, 15_600, 16_400], "three incidents", seconds=15)


def test_its_points_outlive_the_stream(client):
    send(client, "a", STEP)
    url = f"/v1/incidents/{wait_for(client, 1)[0]['id']}"
    client.delete("/v1/streams/a")
    wait_for(client, 1, status="resolved")
    incident = IncidentWithPoints.model_validate(client.get(url).json(), extra="forbid")
    assert incident.resolution == "no_data"
    assert incident.points[0].values == STEP[481:, 0].tolist()
    assert incident.points[0].timestamps[119] == incident.start_time
    assert client.get("/v1/incidents/absent").status_code == 404


@pytest.mark.parametrize(
    ("first", "second", "other", "settings"),
    [
        ({"instance": "a:1", "cpu": "0"}, {"instance": "a:1"}, {"instance": "b:1"}, {}),
        ({"host": "a", "disk": "sda"}, {"host": "a"}, {"host": "b"}, {}),
        ({"service.name": "a"}, {"service.name": "a", "x": "y"}, {"service.name": "b"}, {}),
        ({"pod": "a", "instance": "1"}, {"pod": "a"}, {"pod": "b", "instance": "1"}, {}),
        ({"t": "a", "host": "1"}, {"t": "a", "host": "2"}, {"t": "b"}, {"group_by": ["t"]}),
    ],
)
def test_streams_are_grouped_by_their_labels(make_client, first, second, other, settings):
    client = make_client(incidents=settings)
    send(client, "one", STEP, **first)
    send(client, "two", faulty(700, (600, 700, 50), seed=1), **second)
    send(client, "three", faulty(700, (640, 700, 200), seed=2), **other)
    wait_until(lambda: sum(each["series_count"] for each in listed(client)) == 3)
    found = {tuple(each["series"]): each["group_count"] for each in listed(client)}
    assert found == {("one", "two"): 1, ("three",): 1}


def test_a_wrong_clock_or_a_sender_that_stops_holds_up_no_other(client):
    ahead = body(STEP) | {"timestamps": (seconds(700) + 10 * 365 * 86_400).tolist()}
    client.post("/v1/streams/web.ahead/points", json=ahead).raise_for_status()
    send(client, "db.stopped", faulty(410, (400, 410, 200)))
    wait_for(client, 2)
    send(client, "web.cpu", faulty(800, (600, 650, 200)))
    [resolved] = wait_for(client, 1, status="resolved")
    assert (resolved["series"], len(listed(client, status="open"))) == (["web.cpu"], 2)


def test_a_slower_senders_change_joins_an_incident_that_is_over(client):
    send(client, "web.a", faulty(800, (600, 650, 200)))
    wait_for(client, 1, status="resolved")
    send(client, "web.b", faulty(800, (600, 650, 100), seed=1))
    wait_until(lambda: listed(client)[0]["series"] == ["web.a", "web.b"])
    assert [each["status"] for each in listed(client)] == ["resolved"]


def test_incidents_are_filtered_and_paged(client):
    for number in range(3):
        at = 300 + 200 * number
        send(client, f"s{number}", faulty(720, (at, at + 40, 300)), host=f"h{number}")
        wait_for(client, number + 1)
    wait_for(client, 2, status="resolved")

    def origins(**query):
        return [each["series"][0] for each in listed(client, **query)]

    assert origins(status="open") == origins(label="host=h2") == ["s2"]
    assert origins(since=START + 15 * 400, until="2026-01-05T12:30:00Z") == ["s1"]
    assert origins(order="newest", limit=2) == ["s2", "s1"]
    page = client.get("/v1/incidents", params={"limit": 2}).json()
    last = client.get("/v1/incidents", params={"limit": 2, "after": page["next"]}).json()
    assert (len(page["incidents"]), len(last["incidents"]), last["next"]) == (2, 1, None)
    assert client.get("/v1/incidents?since=yesterday").json()["field"] == "since"


def test_only_the_newest_resolved_incidents_are_kept(make_client):
    client = make_client(incidents=QUICK | {"max_kept": 2}, sweep_interval="200ms")
    for number, end in enumerate([900, 440, 540, 640]):
        send(
            client,
            f"s{number}",
            faulty(min(end + 90, 500 if end == 900 else 900), (300 + 100 * number, end, 300)),
        )
        wait_until(lambda n=number: [f"s{n}"] in [each["series"] for each in listed(client)])
    wait_until(lambda: [each["series"] for each in listed(client)] == [["s0"], ["s3"]])


def test_damaged_state_costs_its_group_alone(make_client, redis_server, prefix):
    client = make_client(key_prefix=prefix)
    send(client, "a", STEP)
    wait_for(client, 1)
    groups = f"{prefix}:{{0}}:incidents:groups"
    redis_server.call("HSET", groups, *redis_server.call("HKEYS", groups), "damaged")
    send(client, "b", faulty(400, (300, 400, 300)))
    assert wait_for(client, 2)[1]["series"] == ["b"]


def test_a_stream_whose_data_stopped_is_stale(client):
    for stream, last in {"live": 0, "late": 50, "stopped": 90}.items():
        times = time.time() - last - 15 * np.arange(20)[::-1]
        client.post(
            f"/v1/streams/{stream}/points", json={"values": [1] * 20, "timestamps": times.tolist()}
        )
    streams = client.get("/v1/streams").json()["streams"]
    assert [each["id"] for each in streams if each["stale"]] == ["stopped"]


def test_a_rule_can_make_silence_an_incident(make_client):
    client = make_client(rules=[{"match": "up", "stale_after": "1s"}], incidents=QUICK)

    def scrape():
        sample = [(round(1000 * time.time()), 1)]
        series = [({"__name__": name, "instance": "web-3:9100"}, sample) for name in ("up", "load")]
        remote_write.post(client, series).raise_for_status()

    scrape()
    [incident] = wait_for(client, 1)
    assert incident["summary"].startswith("web-3: up stopped reporting at ")
    assert (incident["stale"], incident["series_count"], incident["changes"]) == (True, 1, [])
    wait_until(lambda: scrape() or listed(client)[0]["resolution"] == "returned")


def test_events_are_filtered(client):
    send(client, "node_a", faulty(700, (300, 500, 50)), job="node")
    send(client, "other", STEP, job="api")

    def found(**query):
        events = client.get("/v1/events", params=query).json()["events"]
        return [(event["stream"], event["index"]) for event in events]

    assert found(label="job=api") == found(match='{job!="node"}') == [("other", 600)]
    assert found(match="node_*", since=START + 15 * 301) == [("node_a", 500)]
    assert found(until=START + 15 * 500, tail=True, limit=1) == [("node_a", 500)]
    first = client.get("/v1/events", params={"match": "node_*", "limit": 1}).json()
    assert found(match="node_*", after=first["next"]) == [("node_a", 500)]
    assert found(match='{job=~"(api|web).*"}') == [("other", 600)]
    for bad in ("node_.*", '{job=~"("}'):
        assert client.get("/v1/events", params={"match": bad}).json()["field"] == "match"
