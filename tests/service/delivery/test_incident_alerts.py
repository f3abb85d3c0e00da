"""Incidents in the real Alertmanager: their route, and their end."""

import time
from contextlib import ExitStack

import httpx
import pytest

from tests.support.alertmanager import Alertmanager
from tests.support.incidents import QUICK, faulty, send, wait_for
from tests.support.receiver import Receiver, Reply
from tests.support.servers import wait_until

VALUES = faulty(800, (600, 700, 900))


@pytest.fixture
def manager(tmp_path, receiver):
    with Alertmanager(tmp_path, receiver, send_resolved=True) as running:
        yield running


def sink(*urls, **keys):
    return {"name": "am", "type": "alertmanager", "url": urls, "send": "incidents"} | keys


def test_an_alert_has_the_labels_of_its_origin(make_client, manager):
    client = make_client(sinks=[sink(manager.url)], incidents={"group_wait": 2})
    send(client, "web.latency", faulty(620, (600, 620, 90), seed=1), service="web", env="prod")
    send(client, "db.locks", VALUES, 0, 620, service="db", env="prod")
    [alert], [incident] = wait_until(manager.notified), wait_for(client, 1)
    assert (incident["labels"], alert["labels"]["service"]) == ({"env": "prod"}, "db")


@pytest.mark.parametrize("ahead", [0.005, 1.5])
def test_a_resolution_holds_if_our_clock_is_ahead(make_client, manager, monkeypatch, ahead):
    clock = time.time
    monkeypatch.setattr(time, "time", lambda: clock() + ahead)
    monkeypatch.setattr("shiftwatch_service.delivery.alertmanager._REFRESH_SECONDS", 3600)
    client = make_client(sinks=[sink(manager.url)], incidents=QUICK)
    send(client, "errors", VALUES, 0, 620)
    wait_until(manager.notified)
    time.sleep(ahead)  # until its start has come for Alertmanager too
    send(client, "errors", VALUES, 620)
    wait_until(lambda: manager.notified()[-1]["status"] == "resolved", "the resolution")


def test_a_peer_that_missed_the_resolution_gets_it_later(
    make_client, manager, tmp_path, monkeypatch
):
    monkeypatch.setattr("shiftwatch_service.delivery.alertmanager._REFRESH_SECONDS", 0.3)
    with ExitStack() as stack:
        peer = stack.enter_context(Alertmanager(tmp_path / "peer", stack.enter_context(Receiver())))
        is_cut_off = False

        def forward(request):
            if is_cut_off:
                return Reply(503)
            sent = httpx.post(peer.url + request.path, json=request.json(), trust_env=False)
            return Reply(sent.status_code)

        link = stack.enter_context(Receiver(forward))
        client = make_client(sinks=[sink(manager.url, link.url)], incidents=QUICK)
        send(client, "errors", VALUES, 0, 620)
        wait_until(lambda: manager.alerts() and peer.alerts())
        is_cut_off = True
        send(client, "errors", VALUES, 620)
        wait_until(lambda: not manager.alerts() and link.requests[-1].status == 503)
        assert peer.alerts()
        is_cut_off = False
        wait_until(lambda: not peer.alerts(), "the peer's alert to end")


def test_acknowledging_stops_repeats_but_not_an_escalation_or_the_end(
    make_client, tmp_path, receiver
):
    values = faulty(800, (600, 700, 40), (640, 700, 900))
    with Alertmanager(tmp_path, receiver, send_resolved=True, repeat_interval="1s") as manager:

        def told(status):
            own = (each for each in manager.notified() if each["status"] == status)
            return [each["labels"].get("escalation", "0") for each in own]

        def acknowledge(alerts):
            client.post(f"/v1/incidents/{wait_for(client, 1)[0]['id']}/acknowledge")
            states = ["suppressed"] * alerts
            wait_until(lambda: [each["status"]["state"] for each in manager.alerts()] == states)

        client = make_client(sinks=[sink(manager.url)], incidents=QUICK)
        send(client, "queue", values, 0, 620)
        wait_until(lambda: len(told("firing")) >= 2, "a repeat")
        acknowledge(alerts=1)
        send(client, "queue", values, 620, 660)
        wait_until(lambda: "1" in told("firing"), "the escalation")
        before = told("firing").count("0")
        wait_until(lambda: told("firing").count("1") >= 3, "repeats of the escalation")
        assert told("firing").count("0") == before
        acknowledge(alerts=2)
        send(client, "queue", values, 660)
        wait_until(lambda: sorted(told("resolved")) == ["0", "1"], "both resolutions")


def test_a_receiver_that_refuses_silences_still_gets_every_alert(make_client, receiver):
    receiver.reply = lambda request: Reply(200 if request.path == "/api/v2/alerts" else 403)
    client = make_client(sinks=[sink(receiver.url)], incidents=QUICK)
    send(client, "errors", VALUES, 0, 620)
    receiver.wait_for(1)
    client.post(f"/v1/incidents/{wait_for(client, 1)[0]['id']}/acknowledge").raise_for_status()
    receiver.wait_for(2)
    send(client, "errors", VALUES, 620)
    assert "Back to normal" in receiver.wait_for(3)[2].json()[0]["annotations"]["description"]


def test_each_kind_of_sink_can_be_sent_a_test(make_client, manager):
    with Receiver() as other:
        hooks = [
            {"name": "standard", "type": "webhook", "url": other.url, "filter": {"match": "none"}},
            {"name": "slack", "type": "webhook", "url": other.url, "format": "slack"},
            {"name": "grafana", "type": "grafana", "url": other.url},
        ]
        client = make_client(sinks=[sink(manager.url), *hooks])
        for name in ("am", "standard", "slack", "grafana"):
            assert client.post(f"/v1/sinks/{name}/test").json()["delivered"]
        standard, slack, grafana = (each.json() for each in other.accepted)
    [alert] = wait_until(manager.notified)
    assert (alert["labels"]["alertname"], alert["labels"]["test"]) == ("Incident", "true")
    texts = (
        alert["annotations"]["summary"],
        standard["data"]["summary"],
        slack["text"],
        grafana["text"],
    )
    assert standard["type"] == "test"
    assert all("This is a test" in each for each in texts)
