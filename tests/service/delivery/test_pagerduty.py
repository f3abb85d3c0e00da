"""What PagerDuty is sent. The receiver checks what its Events API v2 documents."""

from datetime import datetime

import pytest

from tests.support.incidents import QUICK, faulty, send, wait_for
from tests.support.receiver import Receiver, Reply
from tests.support.servers import wait_until

KEY = "0123456789abcdef" * 2
VALUES = faulty(800, (600, 700, 40), (640, 700, 900))


def enqueue(request):
    event = request.json()
    if event["routing_key"] != KEY:
        return Reply(400, f"Invalid routing key {event['routing_key']}".encode())
    assert event["event_action"] in ("trigger", "acknowledge", "resolve")
    assert 0 < len(event["dedup_key"]) <= 255
    if event["event_action"] == "trigger":
        payload = event["payload"]
        assert payload["source"]
        assert 0 < len(payload["summary"]) <= 1024
        assert payload["severity"] in ("critical", "error", "warning", "info")
        assert datetime.fromisoformat(payload["timestamp"]).tzinfo
    return Reply(202)


@pytest.fixture
def pagerduty():
    with Receiver(enqueue) as running:
        yield running


def sink(receiver, key=KEY):
    return {"name": "pager", "type": "pagerduty", "url": receiver.url, "routing_key": key}


def test_an_escalation_is_a_new_alert_and_the_end_resolves_all(make_client, pagerduty):
    client = make_client(sinks=[sink(pagerduty)], incidents=QUICK)
    send(client, "queue", VALUES, 0, 620, host="web-1")
    [opening] = pagerduty.wait_for(1)
    [incident] = wait_for(client, 1)
    own = incident["id"]
    client.post(f"/v1/incidents/{own}/acknowledge").raise_for_status()
    pagerduty.wait_for(2)
    send(client, "queue", VALUES, 620, 660)
    pagerduty.wait_for(3)
    send(client, "queue", VALUES, 660)
    events = [each.json() for each in pagerduty.wait_for(5)]
    assert [(each["event_action"], each["dedup_key"]) for each in events] == [
        ("trigger", own),
        ("acknowledge", own),
        ("trigger", f"{own}-1"),
        ("resolve", own),
        ("resolve", f"{own}-1"),
    ]
    assert opening.json()["payload"]["summary"] == incident["summary"]
    assert opening.json()["payload"]["source"] == "web-1"
    assert opening.json()["links"][0]["href"].endswith(f"/#/incidents/{own}")
    assert events[2]["payload"]["summary"].startswith("Worse: ")


def test_an_acknowledgement_does_not_overtake_its_opening(make_client, pagerduty):
    pagerduty.reply = Reply(429)
    quick = {"min_backoff": 0.01, "max_backoff": 0.05}
    client = make_client(sinks=[sink(pagerduty) | quick], incidents=QUICK)
    send(client, "queue", VALUES, 0, 620)
    client.post(f"/v1/incidents/{wait_for(client, 1)[0]['id']}/acknowledge").raise_for_status()
    wait_until(lambda: client.get("/v1/sinks").json()["sinks"][0]["backlog"] == 2)
    pagerduty.reply = enqueue
    actions = [each.json()["event_action"] for each in pagerduty.wait_for(2)]
    assert actions == ["trigger", "acknowledge"]


def test_a_test_tells_of_a_wrong_key_without_showing_it(make_client, pagerduty):
    client = make_client(sinks=[sink(pagerduty), sink(pagerduty, "f" * 32) | {"name": "wrong"}])
    assert client.post("/v1/sinks/pager/test").json() == {"delivered": True, "error": None}
    failure = client.post("/v1/sinks/wrong/test").json()["error"]
    assert failure.startswith("HTTP 400: Invalid routing key")
    assert "ffff" not in failure
    assert [each["status"] for each in client.get("/v1/sinks").json()["sinks"]] == ["ok", "failing"]
    assert client.post("/v1/sinks/absent/test").status_code == 404
