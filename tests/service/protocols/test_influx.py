import gzip

import pytest

from tests.support.monitoring import START_SECONDS, only_stream, points, refused, streams, values
from tests.support.servers import free_port

every_route = pytest.mark.parametrize(
    "route", ["/write?db=x", "/api/v2/write?org=o&bucket=b", "/api/v3/write_lp?db=x"]
)


@every_route
def test_lines_become_streams(client, route):
    lines = (
        f'mem,a=1,b=2 total=8i,note="x" {START_SECONDS + 1}\nmem,b=2,a=1 total=7i {START_SECONDS}'
    )
    reply = client.post(
        f"{route}&precision=s",
        content=gzip.compress(lines.encode()),
        headers={"Content-Encoding": "gzip"},
    )
    assert (reply.status_code, reply.content) == (204, b"")
    (stream,) = streams(client)
    assert stream["labels"] == {"__name__": "mem_total", "a": "1", "b": "2"}
    assert stream["settings"]["counter"] is False
    stored = points(client, "mem_total")
    assert (stored["values"], stored["timestamps"][0]) == ([7, 8], "2026-01-05T10:00:00Z")


def test_lines_without_timestamps_are_all_kept(client):
    client.post("/write", content="m v=1\nm v=2")
    client.post("/write", content="m v=3")
    assert values(client, "m_v") == [1, 2, 3]


@every_route
def test_bad_requests_change_nothing_and_say_why_in_both_versions_words(make_client, route):
    client = make_client(max_batch_points=3, max_body_bytes=10_000)
    for query, body, encoding, status, cause in [
        ("", "\nm v=oops", "", 400, "line 2"),
        ("&precision=days", "m v=1", "", 400, "precision"),
        ("&precision=s", f"m v=1 {START_SECONDS}000000000", "", 400, "check its unit"),
        ("", "m v=1,w=2\n" * 2, "", 413, "more than 3 values"),
        ("", "#" * 10_001, "", 413, "10,000 bytes"),
        ("", gzip.compress(b"\n" * 1_000_000, mtime=0), "gzip", 413, "once decompressed"),
    ]:
        reply = client.post(route + query, content=body, headers={"Content-Encoding": encoding})
        assert reply.status_code == status, cause
        assert cause in reply.json()["error"]
        assert cause in reply.json()["message"]
    assert streams(client) == []


def test_a_small_body_cannot_unfold_into_gigabytes_of_labels(client):
    fields = ",".join(f"f{i}=1" for i in range(10_000))
    reply = client.post("/write", content=f"m,tag={'x' * 16_000} {fields}")
    assert (reply.status_code, streams(client)) == (413, [])


def test_the_stream_limit_is_a_partial_write(make_client):
    client = make_client(max_streams=1)
    client.post("/write", content="m old=1")
    reply = client.post("/write", content="m new=1,old=2")
    assert reply.status_code == 400
    assert reply.json()["error"].startswith("partial write: 1 of 2 values refused")
    assert only_stream(client, "m_old")["next_offset"] == 2


def test_what_clients_ask_before_they_write(client):
    create = {"q": 'CREATE DATABASE "telegraf"'}
    for reply in (
        client.post("/query", data=create),
        client.get("/query", params=create),
        client.post("/query", params=create, headers={"content-encoding": "gzip"}),
    ):
        assert (reply.status_code, reply.json()) == (200, {"results": [{"statement_id": 0}]})
    assert client.get("/ping").status_code == client.head("/ping").status_code == 204
    for form in b"q=SELECT+*+FROM+cpu", b"\xff=\xfe", b"":
        assert client.post("/query", content=form).status_code == 400


@every_route
def test_bad_lines_leave_the_others_stored(client, route):
    bad = [b"m v=NaN", b"m,host= v=9", b"m,host=caf\xe9 v=9", b"m", b"m v="]
    before = refused(client, "invalid")
    reply = client.post(route, content=b"\n".join([b"m v=1", *bad, b"m v=2"]))
    assert (reply.status_code, reply.json()["code"]) == (400, "partial_write")
    assert reply.json()["error"].startswith("partial write: 5 of 7 values refused")
    assert "unable to parse line 2" in reply.json()["error"]
    assert (values(client, "m_v"), refused(client, "invalid")) == ([1, 2], before + 5)


def test_version_3_tells_the_unit_and_can_refuse_a_whole_body(client):
    lines = [f"m v={n} {(START_SECONDS + n) * 1000**n}" for n in range(4)]
    assert client.post("/api/v3/write_lp", content="\n".join(lines)).status_code == 204
    assert points(client, "m_v")["timestamps"] == [f"2026-01-05T10:00:0{n}Z" for n in range(4)]
    query = {"precision": "second", "accept_partial": "false"}
    reply = client.post("/api/v3/write_lp", params=query, content=f"m v=4 {START_SECONDS + 4}\nm")
    assert (reply.status_code, values(client, "m_v")) == (400, [0, 1, 2, 3])


def test_health_follows_readiness_and_needs_no_token(make_client):
    up = make_client(token="t" * 20).get("/health")
    down = make_client(redis_url=f"redis://127.0.0.1:{free_port()}").get("/health")
    assert [(each.status_code, each.json()["status"]) for each in (up, down)] == [
        (200, "pass"),
        (503, "fail"),
    ]
