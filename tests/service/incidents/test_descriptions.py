"""Events in words, with their place and unit."""

import pytest

from shiftwatch_service.config.rules import parse_rules
from shiftwatch_service.protocols import otlp
from shiftwatch_service.protocols.routing import route_series
from shiftwatch_service.protocols.samples import Kind, Series
from tests.support import remote_write
from tests.support.series import seconds

STEP = [1] * 100 + [3] * 10


def described(client):
    return [event["description"] for event in client.get("/v1/events").json()["events"]]


def test_a_scraped_counter_has_its_host_its_labels_and_its_rate(client):
    labels = {"__name__": "node_disk_written_bytes_total", "instance": "web-3:9100"}
    totals = [15e6 * sum(STEP[:end]) for end in range(len(STEP) + 1)]
    samples = list(zip((1000 * seconds(len(totals))).tolist(), totals, strict=True))
    remote_write.post(client, [(labels | {"job": "node", "device": "vda"}, samples)])
    assert described(client) == [
        "web-3: disk writes (device=vda) rose from 1 MB/s to 3 MB/s (+200%)"
    ]


@pytest.mark.parametrize(
    ("stream", "settings", "start"),
    [
        ("checkout.latency_ms", {}, "checkout.latency_ms rose from 1 ms to 3 ms"),
        ("checkout.latency", {"channels": ["latency"]}, "checkout.latency rose from 1 to 3"),
        ("checkout", {"channels": ["p50 ms"]}, "checkout p50 ms rose from 1 ms to 3 ms"),
    ],
)
def test_a_plain_stream_is_named_once(client, stream, settings, start):
    client.put(f"/v1/streams/{stream}", json=settings)
    client.post(f"/v1/streams/{stream}/points", json={"values": STEP})
    assert described(client) == [f"{start} (+200%)"]


def test_a_declared_unit_is_kept_and_leaves_the_id_as_it_was():
    keys = [otlp.Key("traffic", Kind.GAUGE, True, "", (), (), unit) for unit in ("By", "")]
    declared, plain = (route_series(otlp.describe(key), ()) for key in keys)
    assert (declared.id, declared.template.units) == (plain.id, ("By/s",))


def test_a_joins_units_follow_its_selectors():
    rules = parse_rules([{"name": "j", "join": {"in": "rx_bytes_total", "wait": "wait_seconds"}}])
    member = route_series(Series({"__name__": "wait_seconds"}), rules)
    assert member.stream.template.units == ("bytes/s", "seconds")
