import math

import numpy as np
import pytest

from shiftwatch_service.protocols import remote_write as decoder
from shiftwatch_service.protocols.protobuf import MAX_FIELDS
from shiftwatch_service.protocols.scrapes import decode_scrape
from tests.support import monitoring, remote_write
from tests.support.monitoring import counted, events, only_stream, step_series, streams, values
from tests.support.remote_write import (
    HEADERS,
    STALE,
    Histogram,
    compress,
    delimited,
    encode_v1,
    post,
    varint,
)

START = monitoring.START_SECONDS * 1000
WRITTEN = "X-Prometheus-Remote-Write-{}-Written"
both_versions = pytest.mark.parametrize("version", [1, 2])


def series(name, numbers, first=0, **labels):
    samples = [(START + 15_000 * i, number) for i, number in enumerate(numbers, start=first)]
    return {"__name__": name, **labels}, samples


def send(client, message, version=1):
    return client.post("/api/v1/write", content=compress(message), headers=HEADERS[version])


@both_versions
def test_a_gauge_and_a_counter_that_shift_give_one_event_each_however_often_sent(client, version):
    request = [
        series("queue_depth", step_series(), job="api"),
        series("requests_total", np.cumsum(step_series(seed=1)) * 15, job="api"),
    ]
    for _ in range(2):
        reply = post(client, request, version)
        assert (reply.status_code, reply.headers[WRITTEN.format("Samples")]) == (204, "720")
    found = {event["labels"]["__name__"]: event for event in events(client)}
    assert len(events(client)) == 3
    assert found["workload:traffic"]["time"] == "2026-01-05T11:15:00Z"
    for name in ("queue_depth", "requests_total"):
        assert (found[name]["index"], found[name]["time"]) == (300, "2026-01-05T11:15:00Z")
        assert found[name]["labels"]["job"] == "api"
        assert found[name]["channels"][0]["after"]["median"] == pytest.approx(110, abs=2)
        assert only_stream(client, name)["next_offset"] == 360


def test_both_versions_feed_the_same_stream(client):
    post(client, [series("up", [1], job="a")], 1)
    post(client, [series("up", [0], first=1, job="a")], 2)
    assert values(client, "up") == [1, 0]


@both_versions
def test_a_series_may_come_several_times_in_a_request_in_any_order(client, version):
    parts = [series("m", [3], first=2), series("other", [9]), series("m", [1, 2]), series("m", [1])]
    post(client, parts, version)
    assert values(client, "m") == [1, 2, 3]


@both_versions
def test_nan_is_a_missing_value_and_a_stale_marker_is_nothing(client, version):
    request = [series("m", [1, math.nan, STALE, math.inf, 2]), series("ended", [STALE])]
    assert post(client, request, version).status_code == 204
    assert values(client, "m") == [1, None, None, 2]
    assert streams(client, "ended") == []


def test_what_is_skipped_on_purpose_is_confirmed_as_written(client):
    reply = post(client, [series("ended", [STALE]), series("t_bucket", [1], vmrange="1...2")], 2)
    assert (reply.status_code, reply.headers[WRITTEN.format("Samples")]) == (204, "2")
    assert streams(client) == []


def test_a_classic_histogram_gives_counters_and_a_bucket_with_no_bound_is_skipped(client):
    before = counted(client, "shiftwatch_refused_points_total", reason="bucket")
    request = [series("t_bucket", [1], le="big"), series("t_sum", [1]), series("t_count", [1])]
    assert post(client, request, 2).status_code == 204
    assert {s["labels"]["__name__"]: s["settings"]["counter"] for s in streams(client)} == {
        "t_sum": True,
        "t_count": True,
    }
    assert counted(client, "shiftwatch_refused_points_total", reason="bucket") == before + 1


@both_versions
def test_a_native_histogram_gives_its_mean(client, version):
    cumulative = [Histogram(10, 50), Histogram(12, 56), Histogram(0, STALE), Histogram(16, 60)]
    request = [series("t", cumulative), series("sizes", [Histogram(4, 10, reset_hint=3)])]
    headers = post(client, [*request, series("up", [1])], version).headers
    written = [headers[WRITTEN.format(what)] for what in ("Samples", "Histograms", "Exemplars")]
    assert written == ["1", "5", "0"]
    assert (values(client, "t"), values(client, "sizes")) == ([None, 3, 1], [2.5])


def test_node_exporters_untyped_counters_are_known_by_name(client):
    is_counter = {
        "node_netstat_Tcp_RetransSegs": True,
        "node_vmstat_pgmajfault": True,
        "node_netstat_Tcp_CurrEstab": False,
        "node_vmstat_nr_dirty": False,
        "node_vmstat_pgmajfault:rate5m": False,
    }
    post(client, [series(name, [1]) for name in is_counter])
    found = {s["labels"]["__name__"]: s["settings"]["counter"] for s in streams(client)}
    assert found == is_counter


def test_version_2_metadata_outranks_the_name(client):
    post(client, [series("pgfault", [1])], 2, metric_type=1)
    post(client, [series("thread_count", [1])], 2, metric_type=2)
    assert only_stream(client, "pgfault")["settings"]["counter"] is True
    assert only_stream(client, "thread_count")["settings"]["counter"] is False


def test_a_request_of_metadata_alone_is_accepted(client):
    assert send(client, delimited(3, b"\x08\x01" + delimited(2, b"up"))).status_code == 204
    assert streams(client) == []


@pytest.mark.parametrize(("version", "status"), [(1, 204), (2, 400)])
def test_past_the_stream_limit_old_series_go_on(make_client, version, status):
    client = make_client(max_streams=1)
    before = counted(client, "shiftwatch_refused_points_total", reason="stream_limit")
    post(client, [series("old", [1])], version)
    reply = post(client, [series("new", [1, 2]), series("old", [2], first=1)], version)
    assert (reply.status_code, reply.headers[WRITTEN.format("Samples")]) == (status, "1")
    assert (values(client, "old"), values(client, "new")) == ([1, 2], [])
    assert counted(client, "shiftwatch_refused_points_total", reason="stream_limit") == before + 2


def test_an_edited_rule_retunes_streams_that_exist(make_client, prefix):
    post(make_client(key_prefix=prefix), [series("m", [1])])
    client = make_client(key_prefix=prefix, rules=[{"match": "m", "arl": 5000}])
    post(client, [series("m", [2], first=1)])
    assert only_stream(client, "m")["settings"]["arl"] == 5000
    assert values(client, "m") == [1, 2]


@both_versions
def test_invalid_series_are_reported_and_the_rest_are_stored(client, version):
    invalid = {
        "no name": ({"job": "a"}, [(START, 1)]),
        "same label twice": ([("__name__", "m"), ("a", "1"), ("a", "2")], [(START, 1)]),
        "too many labels": series("m", [1], **{f"l{i}": "1" for i in range(300)}),
        "out of range": ({"__name__": "m"}, [(START * 10**6, 1)]),
    }
    for index, (cause, bad) in enumerate(invalid.items()):
        reply = post(client, [bad, series("good", [index], first=index)], version)
        assert reply.status_code == 400
        assert cause in reply.json()["detail"]
    assert [stream["next_offset"] for stream in streams(client)] == [4]


def test_bad_requests_are_refused_whole(make_client):
    client = make_client(max_batch_points=2, max_body_bytes=10_000)
    good = encode_v1([series("m", [1])])
    json_type = {"Content-Type": "application/json"}
    version_3 = {"Content-Type": "application/x-protobuf; proto=io.prometheus.write.v3.Request"}
    for body, headers, status, cause in [
        (good, HEADERS[1], 400, "snappy"),
        (compress(good)[:-3], HEADERS[1], 400, "snappy"),
        (compress(good + good[:-3]), HEADERS[1], 400, "WriteRequest"),
        (compress(delimited(5, delimited(1, b"\x01\x02"))), HEADERS[2], 400, "symbol"),
        (compress(delimited(5, delimited(1, b"\x00"))), HEADERS[2], 400, "odd number"),
        (compress(good * 3), HEADERS[1], 413, "more than 2 values"),
        (compress(bytes(100_000)), HEADERS[1], 413, "once decompressed"),
        (varint(2**32 - 1) + b"\x00", HEADERS[1], 413, "once decompressed"),
        (bytes(10_001), HEADERS[1], 413, "10,000 bytes"),
        (compress(good), json_type, 415, "Content-Type"),
        (compress(good), version_3, 415, "Content-Type"),
        (compress(good), {"Content-Encoding": "zstd"}, 415, "Content-Encoding"),
    ]:
        reply = client.post("/api/v1/write", content=body, headers=headers)
        assert reply.status_code == status, cause
        assert cause in reply.json()["detail"]
    assert streams(client) == []


def test_a_large_body_is_taken_but_not_millions_of_empty_messages(client):
    large = encode_v1([series("m", [i], first=i, note="x" * 4000) for i in range(600)])
    assert send(client, large[:-1]).status_code == 400
    assert send(client, large).status_code == 204
    assert values(client, "m") == list(range(600))
    reply = send(client, delimited(1, delimited(2, b"") * 4 * MAX_FIELDS))
    assert reply.status_code == 413
    assert "fields" in reply.json()["detail"]
    assert send(client, delimited(5, delimited(1, bytes(9 * MAX_FIELDS))), 2).status_code == 413


def decoded(body):
    request = decoder.Request(body, version_2=False)
    keys, table, _ = request.samples(limit=100)
    found = [(decoder.describe(key), *row) for key, row in zip(keys, table.tolist(), strict=True)]
    return found, request.stale_markers


def test_a_scrape_is_decoded_in_one_pass_as_protobuf_would():
    # The last label's value ends as a sample does.
    numbers = [1.5, -0.0, float("nan"), remote_write.STALE, float("inf")]
    scrape = [
        ({"__name__": "m_total", "z": f"{n}\x12\x02\x10\x01"}, [(n + 1, value)])
        for n, value in enumerate(numbers)
    ]
    body = encode_v1([*scrape, ({"__name__": "none"}, []), series("two", [1, 2])])
    with_metadata = body + delimited(3, b"")
    assert decode_scrape(body, 100)
    assert not decode_scrape(with_metadata, 100)
    assert decoded(body) == decoded(with_metadata)
    assert len(decoded(body)[0]) == 6


def test_a_zero_that_the_encoder_leaves_out_is_read():
    label = remote_write.delimited(
        1, remote_write.delimited(1, b"__name__") + remote_write.delimited(2, b"m")
    )
    zero_at_7 = remote_write.delimited(1, label + remote_write.delimited(2, b"\x10\x07"))
    body = zero_at_7 + remote_write.encode_v1([({"__name__": "m"}, [(8, 2.5)])])
    keys, table, _ = decoder.Request(body, version_2=False).samples(limit=100)
    assert (table[:, 0].tolist(), table[:, 1].view(float).tolist()) == ([7e6, 8e6], [0, 2.5])
    assert keys[0] == keys[1]
