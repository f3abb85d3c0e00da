import math
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import orjson
import pytest

import shiftwatch as sw
from shiftwatch_service.ingest.commit import committer
from shiftwatch_service.store.errors import StoreError
from tests.support.monitoring import (
    START_SECONDS,
    counted,
    events,
    only_stream,
    step_series,
    streams,
    values,
)
from tests.support.remote_write import post
from tests.support.servers import wait_until

PAIR = {"name": "pair", "join": ["a", "b"], "wait": "1h"}


@pytest.fixture
def start_worker(make_client, prefix):
    """Each call starts another worker on the same store."""
    return lambda rule=PAIR, **settings: make_client(key_prefix=prefix, rules=[rule], **settings)


@pytest.fixture
def stored(redis_server, prefix):
    """The keys that joins have in Redis, by the start of their names."""
    return lambda name: redis_server.call("KEYS", f"{prefix}:*}}:{name}*")


def send(client, name, numbers, first=0, **labels):
    samples = [((START_SECONDS + i) * 1000, n) for i, n in enumerate(numbers, start=first)]
    return post(client, [({"__name__": name, **labels}, samples)], version=2)


def sweep(client, hours_later):
    client.portal.call(client.app_state["joins"].sweep, time.time() + 3600 * hours_later)


def test_the_fields_of_a_line_are_one_point(start_worker):
    client = start_worker({"name": "cpu", "join": {"user": "cpu_user", "system": "cpu_system"}})
    system, user = step_series(), step_series(before=360, after=0, seed=1)
    lines = [f"cpu,host=a user={user[i]},system={system[i]},idle=1 {i + 1}" for i in range(360)]
    assert client.post("/write?precision=s", content="\n".join(lines)).status_code == 204
    assert {s["labels"]["__name__"]: s["dim"] for s in streams(client)} == {"cpu": 2, "cpu_idle": 1}
    (event,) = events(client)
    assert (event["index"], event["channels"][0]["name"]) == (300, "system")
    assert event["labels"] == {"__name__": "cpu", "host": "a"}


def test_members_meet_across_requests_and_workers_by_their_labels(start_worker):
    one, two = start_worker(), start_worker()
    send(one, "a", [1, 2, 3], host="x")
    send(two, "b", [-7], host="y")
    assert streams(one) == []
    send(two, "b", [10, math.nan], host="x")
    assert values(one, "pair") == [[1, 10], [2, None]]


def test_racing_and_retrying_senders_give_the_events_of_the_whole_series(start_worker):
    rule = PAIR | {"join": ["a", "b", "c_total"]}
    workers = [start_worker(rule) for _ in range(2)]
    table = np.column_stack([step_series(seed=seed) for seed in range(3)]).round()
    columns = {"a": table[:, 0], "b": table[:, 1], "c_total": table[:, 2].cumsum()}

    def send_column(name, size):
        for first in range(0, len(table), size):
            for worker in workers if first % 3 == 0 else [workers[first // size % 2]]:
                assert send(worker, name, columns[name][first : first + size], first).is_success

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(send_column, columns, [7, 11, 13]))
    table[0, 2] = np.nan  # A counter's first value gives no rate.
    np.testing.assert_array_equal(np.array(values(workers[0], "pair"), float), table)
    found = [(event["index"], event["detected_index"]) for event in events(workers[0])]
    assert found == [(change.index, change.detected_index) for change in sw.detect(table)] != []


def test_rows_go_on_without_an_absent_member_with_no_further_request(start_worker):
    client = start_worker(PAIR | {"wait": 0.1})
    send(client, "a", [1, 2])
    assert wait_until(lambda: values(client, "pair")) == [[1, None], [2, None]]


def test_a_member_that_comes_too_late_is_reported_and_then_goes_on(start_worker):
    client = start_worker()
    before = counted(client, "shiftwatch_refused_points_total", reason="late")
    send(client, "a", [1])
    sweep(client, hours_later=0.9)
    assert streams(client) == []
    sweep(client, hours_later=1.1)
    reply = send(client, "b", [10, 20])
    assert (reply.status_code, "stopped waiting" in reply.text) == (400, True)
    send(client, "a", [2], first=1)
    assert values(client, "pair") == [[1, None], [2, 20]]
    assert counted(client, "shiftwatch_refused_points_total", reason="late") == before + 1


def test_a_worker_without_the_rule_finishes_what_waits(start_worker):
    send(first := start_worker(PAIR | {"arl": 500}), "b", [1], host="x")
    first.stop()
    client = start_worker({"drop": True})
    sweep(client, hours_later=2)
    stream = only_stream(client, "pair")
    assert (stream["labels"]["host"], stream["settings"]["arl"]) == ("x", 500)
    assert values(client, "pair") == [[None, 1]]


@pytest.mark.parametrize("is_applied", [False, True], ids=["lost request", "lost reply"])
def test_a_failed_commit_loses_and_repeats_nothing(make_client, monkeypatch, is_applied):
    commit = committer.commit

    async def fail(*arguments, **options):
        if is_applied:
            await commit(*arguments, **options)
        raise StoreError("Redis went away")

    client = make_client(rules=[PAIR])
    send(client, "a", [1, 2])
    with monkeypatch.context() as patch:
        patch.setattr(committer, "commit", fail)
        assert send(client, "b", [10]).status_code == 503
    before = counted(client, "shiftwatch_duplicate_points_total")
    assert send(client, "b", [10, 20]).status_code == 204
    assert values(client, "pair") == [[1, 10], [2, 20]]
    assert counted(client, "shiftwatch_duplicate_points_total") == before + is_applied


def test_a_deleted_stream_starts_afresh(start_worker):
    client = start_worker()
    for numbers in [1, 2], [3]:
        send(client, "a", numbers)
        send(client, "b", numbers)
        assert values(client, "pair") == [[n, n] for n in numbers]
        client.delete(f"/v1/streams/{only_stream(client, 'pair')['id']}")


def test_more_rows_than_a_batch_may_hold_are_all_stored(start_worker):
    client = start_worker(max_batch_points=2)
    for first in range(0, 6, 2):
        send(client, "a", [first, first + 1], first)
    send(client, "b", [9], first=5)
    assert [row[0] for row in values(client, "pair")] == [0, 1, 2, 3, 4, 5]


def test_a_join_past_the_stream_limit_leaves_nothing_behind(start_worker, stored):
    client = start_worker(max_streams=1)
    send(client, "other", [1])
    send(client, "a", [1, 2])
    assert send(client, "b", [1]).status_code == 400
    assert stored("join:") == stored("waiting-joins") == []


def test_state_is_kept_while_a_value_waits_and_expires_after(start_worker, stored, redis_server):
    client = start_worker()
    for first in range(2):
        send(client, "a", [1], first)
        (key,) = stored("join:")
        assert (redis_server.call("TTL", key), len(stored("waiting-joins"))) == (-1, 1)
        send(client, "b", [1], first)
        assert redis_server.call("TTL", key) > 0
        assert stored("waiting-joins") == []


@pytest.mark.parametrize(
    "entries", [b"\xff garbage\n", b'{"format":2}\n'], ids=["damaged", "newer"]
)
def test_unreadable_state_fails_its_stream_alone(start_worker, stored, redis_server, entries):
    send(client := start_worker(), "a", [1], host="broken")
    client.stop()
    redis_server.call("HSET", *stored("join:"), "entries", entries)
    client = start_worker(upgrade_grace=0)
    assert "cannot be read" in send(client, "b", [1], host="broken").text
    send(client, "a", [1], host="sound")
    send(client, "b", [2], host="sound")
    assert values(client, "pair") == [[1, 2]]
    send(client, "a", [1], 1, host="broken")
    assert send(client, "b", [1], 1, host="broken").status_code == 204


def test_a_log_of_format_1_is_taken_up(start_worker, stored, redis_server):
    client = start_worker(PAIR | {"counters": ["b"]})
    send(client, "a", [0])
    client.stop()
    fields = orjson.loads((Path(__file__).parent / "join_format_1.json").read_bytes())
    for field, entries in fields.items():
        lines = b"".join(orjson.dumps(entry) + b"\n" for entry in entries)
        redis_server.call("HSET", *stored("join:"), field, lines)
    client = start_worker(PAIR | {"counters": ["b"]})
    send(client, "b", [130, 170], first=2)
    assert values(client, "pair") == [[2, None], [3, 15], [4, 40]]
