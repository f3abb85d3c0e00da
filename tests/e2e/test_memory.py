"""A worker's memory follows its settings."""

import re
import sys
from pathlib import Path

import pytest

from tests.support import remote_write
from tests.support.servers import RedisServer, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

MIB = 2**20


def scrape(service, count, second):
    sample = (1000 * second, second % 2.0)
    series = [({"__name__": "m", "n": str(n)}, [sample]) for n in range(count)]
    assert remote_write.post(service.http, series).status_code == 204


def peak_bytes(service):
    return 1024 * int(
        re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{service.pid}/status").read_text())[1]
    )


def test_large_detectors_keep_to_the_cache_setting(serve, tmp_path):
    """Each of these detectors takes over a megabyte, and a scrape opens them all."""
    with RedisServer(tmp_path / "redis") as redis:
        service = serve(
            redis_url=redis.url, cache_bytes="64MiB", config="[[rules]]\nseason = 40320"
        )
        at_start = service.resident_bytes()
        for second in range(1, 4):
            scrape(service, 400, second)
        for number in range(40):  # these must be loaded from their checkpoints
            samples = [(1000 * second, second % 2.0) for second in range(4, 1004)]
            series = [({"__name__": "m", "n": str(n)}, samples) for n in range(number, 100, 40)]
            assert remote_write.post(service.http, series).status_code == 204
        scrape(service, 400, 2000)
        assert peak_bytes(service) - at_start < 160 * MIB


def test_a_worker_gives_back_the_memory_of_expired_streams(serve):
    service = serve(stream_idle_expiry="4s", sweep_interval="500ms")
    at_start = service.resident_bytes()
    for second in (1, 2):
        scrape(service, 5000, second)
    grown = peak_bytes(service) - at_start
    assert grown > 50 * MIB
    wait_until(lambda: service.http.get("/v1/streams").json()["total"] == 0, "streams to expire")
    wait_until(lambda: service.resident_bytes() - at_start < grown / 4, "memory to be freed", 30)
