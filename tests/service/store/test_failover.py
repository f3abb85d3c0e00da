"""A server that answers, but takes no writes."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from loadtest.proxy import LossyProxy
from tests.support.servers import RedisServer, wait_until


def send(client, offset, stream="s"):
    return client.post(f"/v1/streams/{stream}/points", json={"values": [offset], "offset": offset})


def test_a_failover_behind_one_address_needs_no_restart(make_client, tmp_path):
    with (
        RedisServer(tmp_path / "first", "--repl-diskless-sync-delay", 0) as first,
        RedisServer(tmp_path / "second", "--replicaof", "127.0.0.1", first.port) as second,
        LossyProxy(first.port).running() as address,
        ThreadPoolExecutor(8) as pool,
    ):
        client = make_client(redis_url=address.url)
        # Requests at the same time fill the pool with connections to the first server.
        assert all(pool.map(lambda n: send(client, 0, f"s{n}").is_success, range(40)))
        send(client, 0).raise_for_status()
        wait_until(lambda: second.call("DBSIZE") == first.call("DBSIZE"), "the replica to sync")

        second.call("REPLICAOF", "NO", "ONE")
        first.call("REPLICAOF", "127.0.0.1", second.port)
        for ask in (lambda: client.get("/readyz"), lambda: send(client, 1)):
            # A request may take a connection just as another's failure closes it.
            replies = [ask() for _ in range(5)]
            assert {each.status_code for each in replies} == {503}
            assert "Redis is a read-only replica" in {each.json()["detail"] for each in replies}

        address.redis_port = second.port
        assert any(send(client, 1).is_success for _ in range(4))
        wait_until(lambda: client.get("/readyz").is_success, seconds=10)
        assert client.get("/v1/streams/s/points").json()["values"] == [0, 1]


@pytest.mark.parametrize(
    ("option", "ready"), [("min-replicas-to-write", False), ("maxmemory", True)]
)
def test_readiness_follows_whether_commits_are_let_in(make_client, tmp_path, option, ready):
    """A full server stays ready, since reading and deleting go on."""
    with RedisServer(tmp_path) as server:
        client = make_client(redis_url=server.url)
        assert client.get("/readyz").is_success
        server.call("CONFIG", "SET", option, 1)
        assert (send(client, 0).status_code, client.get("/readyz").is_success) == (503, ready)
        server.call("CONFIG", "SET", option, 0)
        assert (send(client, 0).status_code, client.get("/readyz").is_success) == (200, True)
