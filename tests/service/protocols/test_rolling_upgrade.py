"""An instance that meets what a newer release stored has the sender retry, but not for ever."""

import struct
import time

import pytest

from shiftwatch_service.store.checksums import dump_checked, load_checked
from tests.support import remote_write
from tests.support.monitoring import refused, streams, values
from tests.support.servers import wait_until

TIME_BYTES = 8  # with which a checkpoint begins
JOIN = {"name": "pair", "join": ["a", "b"]}


def write(client, first, last, names=("a", "b")):
    samples = [(1000 * second, float(second)) for second in range(first, last)]
    return remote_write.post(client, [({"__name__": name}, samples) for name in names])


def newer_checkpoint(saved):
    return saved[: TIME_BYTES + 4] + struct.pack("<H", 99) + saved[TIME_BYTES + 6 :]


def with_a_later_setting(stored):
    document = load_checked(stored.rstrip())
    return dump_checked(document | {"settings": document["settings"] | {"later": 1}})


NEWER = {
    "checkpoint": ("state:a:*", {"checkpoint": newer_checkpoint}, []),
    "definition": ("state:a:*", {"definition": lambda d: d.replace(b't":3', b't":4', 1)}, []),
    "setting": (
        "state:a:*",
        {
            "definition": with_a_later_setting,
            "checkpoint": lambda _: b"",
        },
        [],
    ),
    "joined stream": ("state:pair:*", {"checkpoint": newer_checkpoint}, [JOIN]),
    "join log": ("join:*", {"entries": lambda log: log.replace(b't":1', b't":2', 1)}, [JOIN]),
}


@pytest.fixture
def start(make_client, prefix):
    """Each call replaces the instance by another on the same store."""
    clients = []

    def replace(**settings):
        while clients:
            clients.pop().stop()
        clients.append(make_client(key_prefix=prefix, history=100, **settings))
        return clients[0]

    return replace


@pytest.fixture
def edit(redis_server, prefix):
    """Edit fields of a hash. Returns a function that undoes it, which stands for the upgrade."""

    def apply(pattern, edits):
        (key,) = redis_server.call("KEYS", f"{prefix}:*:{pattern}")
        saved = {field: redis_server.call("HGET", key, field) for field in edits}
        for field, change in edits.items():
            redis_server.call("HSET", key, field, change(saved[field]))
        return lambda: [redis_server.call("HSET", key, *item) for item in saved.items()]

    return apply


@pytest.mark.parametrize(("pattern", "edits", "rules"), NEWER.values(), ids=NEWER)
def test_the_sender_retries_and_loses_nothing(start, edit, pattern, edits, rules):
    write(start(rules=rules), 1, 201)
    undo = edit(pattern, edits)
    old = start(rules=rules)
    reply = write(old, 201, 203)
    assert (reply.status_code, reply.headers["Retry-After"]) == (503, "1")
    undo()
    assert write(old, 201, 203).status_code == 204
    assert values(old, "pair" if rules else "a")[-3:] == [
        [n, n] if rules else n for n in (200, 201, 202)
    ]


def test_the_waiting_values_of_a_join_with_a_newer_setting_are_kept(start, edit):
    def sweep(hours_later):
        client.portal.call(client.app_state["joins"].sweep, time.time() + 3600 * hours_later)

    write(start(rules=[JOIN | {"wait": "1h"}]), 1, 2, "a")
    undo = edit("join:*", {"definition": with_a_later_setting})
    client = start(rules=[JOIN | {"wait": "1h"}])
    sweep(hours_later=2)
    assert streams(client) == []
    undo()
    sweep(hours_later=3)
    assert values(client, "pair") == [[1, None]]


def test_after_the_grace_such_streams_hold_up_no_sender(start, edit, refusal_log):
    write(start(), 1, 201, "abc")
    for name in "ac":
        edit(f"state:{name}:*", {"checkpoint": newer_checkpoint})
    old = start(upgrade_grace="2s")
    before = refused(old, "damaged")
    wait_until(lambda: write(old, 201, 202).status_code == 204)
    assert write(old, 202, 203, "abc").status_code == 204
    assert (values(old, "a")[-1], values(old, "b")[-1]) == (200, 202)
    assert refused(old, "damaged") == before + 3
    (line,) = [each for each in refusal_log() if each.reason == "damaged"]
    assert line.stream.startswith("a:")
    assert "format 99" in line.detail


def test_a_damaged_stream_loses_no_new_sample(start, edit):
    write(start(), 1, 201)
    edit("state:a:*", {"checkpoint": lambda saved: saved[:-1]})
    client = start()
    assert write(client, 201, 203).status_code == 204
    assert (values(client, "a"), values(client, "b")[-3:]) == ([201, 202], [200, 201, 202])
