"""The workers of one instance share the series of a scrape, whichever of them is sent it."""

import os
import signal

import httpx
import pytest

from tests.support import monitoring, remote_write
from tests.support.series import as_detected, expected_events, seconds, stepped
from tests.support.servers import wait_until

SERIES, POINTS = 12, 240
TABLE = stepped(POINTS, SERIES, every=100)
TIMES = (1000 * seconds(POINTS)).tolist()


@pytest.fixture
def start(serve, redis_server, prefix):
    def with_two_workers(**settings):
        service = serve(workers=2, redis_url=redis_server.url, key_prefix=prefix, **settings)
        wait_until(lambda: len(service.ready_workers()) == 2, "both workers", 240)
        return service

    return with_two_workers


def scrape(service, at):
    """On a new connection, which either worker may take."""
    series = [({"__name__": f"m{n}"}, [(TIMES[at], value)]) for n, value in enumerate(TABLE[at])]
    content = remote_write.compress(remote_write.encode_v1(series))
    headers = remote_write.HEADERS[1] | {"Connection": "close"}
    return service.http.post("/api/v1/write", content=content, headers=headers)


def assert_each_series_has_its_events(service):
    events = service.events()
    for number, values in enumerate(TABLE.T):
        own = [each for each in events if each["labels"]["__name__"] == f"m{number}"]
        assert as_detected(own) == expected_events(values, channels=[f"m{number}"]) != []


def test_no_stream_is_kept_by_both(start):
    service = start()
    for at in range(POINTS):
        scrape(service, at).raise_for_status()
    assert_each_series_has_its_events(service)
    assert monitoring.counted(service.http, "shiftwatch_points_total") == TABLE.size
    assert monitoring.counted(service.http, "shiftwatch_cache_misses_total") == 0


def test_the_other_workers_refusals_reach_the_sender(start):
    service = start(max_streams=1)
    lines = "\n".join(f"m{number} v=1" for number in range(SERIES))
    reply = service.http.post("/api/v2/write", content=lines)
    refused = SERIES - service.http.get("/v1/streams").json()["total"]
    assert refused >= SERIES - 2  # each worker may take the last place
    assert f"{refused} of {SERIES} values refused" in reply.text


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
def test_a_worker_that_dies_or_hangs_costs_no_sample(start, fault):
    service = start(redis_timeout=1)
    victim = service.ready_workers()[0]
    try:
        for at in range(POINTS):
            if at == POINTS // 2:
                os.kill(victim, fault)
            wait_until(lambda at=at: is_taken(service, at))
    finally:
        if fault == signal.SIGSTOP:
            os.kill(victim, signal.SIGCONT)
    assert_each_series_has_its_events(service)


def is_taken(service, at):
    try:
        return scrape(service, at).is_success
    except httpx.TransportError:
        return False
