"""Alerts, as the real Alertmanager takes them and notifies."""

import asyncio
from collections import Counter
from datetime import UTC, datetime, timedelta

import pytest

from shiftwatch_service.config.sinks import parse_sinks
from shiftwatch_service.delivery.alertmanager import AlertmanagerSink
from shiftwatch_service.store.outbox import PendingEvent
from tests.support.alertmanager import Alertmanager
from tests.support.outbox import (
    PUBLIC_URL,
    QUICK,
    drain,
    eventually,
    ids_of,
    make_delivery,
    make_event,
    store_event,
    store_events,
    wake,
)
from tests.support.receiver import Receiver, Reply

pytestmark = pytest.mark.anyio


@pytest.fixture
def alertmanager(tmp_path, receiver):
    with Alertmanager(tmp_path / "alertmanager", receiver) as alertmanager:
        yield alertmanager


def table(*peers, **keys):
    urls = [peer.url for peer in peers]
    return {"name": "am", "type": "alertmanager", "url": urls} | QUICK | keys


def event_ids(alerts):
    return Counter(alert["labels"]["event_id"] for alert in alerts)


async def notify(database, alertmanager, sink, **fields):
    async with make_delivery(database, sink) as delivery:
        event = await store_event(database, **fields)
        await drain(delivery, "am")
    (alert,) = await eventually(alertmanager.notified)
    return event, alert


async def test_a_change_becomes_a_firing_alert_that_links_to_its_stream(database, alertmanager):
    sink = table(alertmanager, labels={"severity": "warning"})
    event, alert = await notify(database, alertmanager, sink)

    link = f"{PUBLIC_URL}/#/streams/checkout.latency?change=1007"
    assert (alert["status"], alert["generatorURL"]) == ("firing", link)
    assert alert["labels"] == {
        "alertname": "ChangeDetected",
        "event_id": event["id"],
        "stream": "checkout.latency",
        "kind": "level",
        "direction": "up",
        "region": "eu",
        "severity": "warning",
    }
    assert alert["annotations"] == {
        "summary": "checkout.latency: p50 rose from 120 to 171 (+42%)",
        "description": "p50: median 120 → 171, spread 17 → 19 (100% of the change)",
        "effect": "2.9",
        "changed_at": "2026-01-05T10:00:00Z",
        "detected_at": "2026-01-05T10:01:45Z",
        "dashboard": link,
    }
    (held,) = alertmanager.alerts()
    remaining = datetime.fromisoformat(held["endsAt"]) - datetime.now(UTC)
    assert timedelta(minutes=10) < remaining <= timedelta(minutes=15)


async def test_channels_that_did_not_move_are_not_described(database, alertmanager):
    (moved,) = make_event()["channels"]
    channels = [moved, moved | {"name": "absent", "share": 0.0}]
    _, alert = await notify(database, alertmanager, table(alertmanager), channels=channels)
    assert [line[:4] for line in alert["annotations"]["description"].splitlines()] == ["p50:"]


async def test_any_labels_are_accepted_and_none_replaces_ours(database, alertmanager):
    labels = {
        "__name__": "http.duration",
        "service.name": "dotted",
        "service_name": "plain",
        "5xx": "digit",
        "größe": "東京\n",
        "": "nameless",
        "empty": "",
        "alertname": "Other",
        "severity": "page",
        "kind": "Pod",
    }
    sink = table(alertmanager, labels={"severity": "info"})
    event, alert = await notify(database, alertmanager, sink, labels=labels)
    assert alert["labels"] == {
        "alertname": "ChangeDetected",
        "event_id": event["id"],
        "stream": "checkout.latency",
        "kind": "level",
        "direction": "up",
        "severity": "info",
        "metric": "http.duration",
        "service_name": "dotted",
        "exported_service_name": "plain",
        "_5xx": "digit",
        "gr__e": "東京\n",
        "_": "nameless",
        "exported_alertname": "Other",
        "exported_severity": "page",
        "exported_kind": "Pod",
    }


@pytest.mark.parametrize("moment", ["1999-01-01T00:00:00Z", "2200-01-01T00:00:00Z", None])
async def test_a_change_notifies_whatever_its_points_times(database, alertmanager, moment):
    sink = table(alertmanager)
    _, alert = await notify(database, alertmanager, sink, time=moment, detected_time=moment)
    assert alert["status"] == "firing"


async def test_each_change_notifies_once_even_if_it_is_sent_again(alertmanager):
    (config,) = parse_sinks([table(alertmanager)])
    sink = AlertmanagerSink(config, PUBLIC_URL)
    first, second = (PendingEvent("1700000000000-0", 1, make_event()) for _ in range(2))
    await sink.send([first])
    await eventually(alertmanager.notified)
    await sink.send([first, second])
    await sink.close()
    await eventually(lambda: len(alertmanager.notified()) >= 2)
    await asyncio.sleep(0.3)
    expected = Counter(ids_of([first.event, second.event]))
    assert event_ids(alertmanager.notified()) == event_ids(alertmanager.alerts()) == expected


async def test_every_peer_gets_every_alert(database, alertmanager, tmp_path):
    with Receiver() as receiver, Alertmanager(tmp_path / "peer", receiver) as peer:
        async with make_delivery(database, table(alertmanager, peer)) as delivery:
            events = await store_events(database, 100, partition=0)
            await drain(delivery, "am")
            await eventually(lambda: len(peer.alerts()) == len(alertmanager.alerts()) == 100)
        assert event_ids(peer.alerts()) == Counter(ids_of(events))


async def test_a_peer_that_hangs_holds_up_nothing(database, alertmanager):
    with Receiver() as hanging:
        hanging.answering.clear()
        async with make_delivery(database, table(hanging, alertmanager, timeout="10m")) as delivery:
            for _ in range(3):
                await store_event(database)
                await drain(delivery, "am")
    assert len(alertmanager.alerts()) == 3


async def test_alerts_wait_while_no_peer_accepts_them(database, alertmanager):
    alertmanager.stop()
    with Receiver(Reply(400)) as objecting:
        async with make_delivery(database, table(objecting, alertmanager)) as delivery:
            event = await store_event(database)
            wake(delivery)
            await eventually(lambda: len(objecting.requests) > 10)
            alertmanager.start()
            await drain(delivery, "am")
    assert event_ids(alertmanager.alerts()) == {event["id"]: 1}


@pytest.mark.parametrize("path", ["/am", "/am/", "/am/api/v2/alerts"])
async def test_the_url_may_have_a_prefix_or_the_whole_path(database, receiver, path):
    async with make_delivery(database, table(url=receiver.url + path)) as delivery:
        await store_event(database)
        await drain(delivery, "am")
    assert [request.path for request in receiver.requests] == ["/am/api/v2/alerts"]
