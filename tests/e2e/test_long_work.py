"""Long batches neither keep others waiting nor hold up a stop.

The service runs with a detector that sleeps for each point of a wide stream, so that the batches
are long whatever the real one costs.
"""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.support import remote_write
from tests.support.monitoring import streams
from tests.support.servers import wait_until

SLOW_DETECTOR = """
import pathlib, time
from shiftwatch._stream import lockstep
import shiftwatch as sw

update, findings_of_each = sw.Detector.update, lockstep.findings_of_each

def pause(detector, points):
    if detector.settings.dim > 1:
        pathlib.Path(__file__).with_name(f"started-{id(detector)}").touch()
        time.sleep(0.02 * points)

def update_slowly(self, values, timestamps=None):
    pause(self, len(values))
    return update(self, values, timestamps)

def find_slowly(detectors, values, times, bounds):
    pause(detectors[0], bounds[-1] - bounds[0])
    return findings_of_each(detectors, values, times, bounds)

sw.Detector.update, lockstep.findings_of_each = update_slowly, find_slowly
"""
LONG = {"values": [[1] * 16] * 30_000}  # ten minutes of work


@pytest.fixture
def busy(serve, tmp_path):
    """A service at work on more long requests than it has threads, and their future replies."""
    (tmp_path / "sitecustomize.py").write_text(SLOW_DETECTOR)
    service = serve(
        env={"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}, drain_timeout=3
    )
    paths = [f"/v1/streams/long{n}/points" for n in range((os.cpu_count() or 1) + 2)] + [
        "/v1/detect"
    ]
    with ThreadPoolExecutor(len(paths)) as pool:
        replies = [
            pool.submit(httpx.post, service.url + path, json=LONG, timeout=120, trust_env=False)
            for path in paths
        ]
        try:
            wait_until(lambda: len(list(tmp_path.glob("started-*"))) == len(paths), "all to start")
            yield service, replies
        finally:
            service.stop()


def test_new_series_go_in_beside_long_batches_and_a_stop_answers_those_503(busy):
    service, replies = busy
    series = [({"__name__": "new", "n": str(n)}, [(1000, 1)]) for n in range(50)]
    assert remote_write.post(service.http, series).status_code == 204
    assert len(streams(service.http)) == 50
    assert not any(reply.done() for reply in replies)

    service.process.send_signal(signal.SIGTERM)
    for reply in replies:
        assert (reply.result().status_code, reply.result().headers["Retry-After"]) == (503, "1")
    assert service.process.wait(60) == 0
    assert "Traceback" not in service.log
    service.start()
    assert len(streams(service.http)) == 50
