"""Deliveries, metrics and logs of a real service with two workers, one of which is killed."""

import json
import os
import signal
from collections import Counter

import httpx
from standardwebhooks import Webhook

from tests.support.metrics import scrape
from tests.support.receiver import Receiver
from tests.support.servers import RedisServer, wait_until

STEP = [0.0] * 300 + [10.0] * 100
SECRET = "whsec_" + "c2VjcmV0" * 5
POINTS = 'shiftwatch_points_total{protocol="rest"}'


def records(service):
    return [json.loads(line) for line in service.log.splitlines(keepends=True) if "\n" in line]


def worker_pids(service):
    return [record["pid"] for record in records(service) if record["message"] == "Ready"]


def test_workers_count_together_and_take_over_from_each_other(serve, tmp_path):
    with Receiver() as receiver, RedisServer(tmp_path / "redis") as redis:
        redis.call("CONFIG", "SET", "requirepass", "redis-password")
        config = f"""
            [[sinks]]
            name = "hook"
            type = "webhook"
            url = "{receiver.url}/key-in-the-path"
            secret = "{SECRET}"
            timeout = "3s"
        """
        redis_url = redis.url.replace("://", "://:redis-password@")
        service = serve(config=config, workers=2, redis_url=redis_url, log_level="debug")
        wait_until(lambda: len(worker_pids(service)) == 2, "both workers", 240)
        first, second = worker_pids(service)

        def send_to_the_other(stopped, stream):
            """A worker that is stopped accepts no connection."""
            os.kill(stopped, signal.SIGSTOP)
            url = f"{service.url}/v1/streams/{stream}/points"
            batch = {"values": STEP, "offset": 0}  # which can go on to the stream's next owner
            reply = httpx.post(url, json=batch, timeout=60, trust_env=False)
            return reply.raise_for_status().json()["events"][0]["id"]

        delivered = send_to_the_other(first, "a")
        receiver.wait_for(1)
        backlog = 'shiftwatch_sink_backlog_events{sink="hook"}'
        with httpx.Client(base_url=service.url, timeout=60, trust_env=False) as client:
            wait_until(lambda: scrape(client)[backlog] == 0)
        os.kill(first, signal.SIGCONT)

        receiver.answering.clear()
        interrupted = send_to_the_other(second, "b")
        wait_until(lambda: len(receiver.requests) == 2)
        os.kill(first, signal.SIGKILL)
        os.kill(second, signal.SIGCONT)
        receiver.answering.set()

        with httpx.Client(base_url=service.url, timeout=60, trust_env=False) as client:
            wait_until(lambda: scrape(client)[backlog] == 0, "the take-over")
            assert scrape(client)[POINTS] == 2 * len(STEP)
        service.stop()

    sent = [Webhook(SECRET).verify(r.body, r.headers)["data"]["id"] for r in receiver.requests]
    assert Counter(sent) == {delivered: 1, interrupted: 2}
    assert all(record.keys() >= {"time", "level", "message"} for record in records(service))
    for secret in ("key-in-the-path", "c2VjcmV0", "redis-password"):
        assert secret not in service.log
