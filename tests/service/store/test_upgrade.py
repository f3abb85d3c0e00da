"""An upgrade from the released code, in the middle of a change, logs that change once."""

from collections import Counter

import pytest

from shiftwatch._stream.detector import ExcursionDetector
from tests.support import mid_change
from tests.support.monitoring import events
from tests.support.series import body
from tests.support.servers import RedisServer


@pytest.mark.parametrize(
    "arl",
    [None, mid_change.QUICK_ARL, mid_change.SLOW_ARL],
    ids=["this detector", "a quicker one", "a slower one"],
)
def test_each_change_is_logged_once(make_client, monkeypatch, tmp_path, arl):
    """Opening the checkpoints with another `arl` stands for a further change of the detector."""
    from_bytes, values = ExcursionDetector.from_bytes, mid_change.series()

    def retuned(data):
        detector = from_bytes(data)
        detector.tune(arl=arl)
        return detector

    monkeypatch.setattr(ExcursionDetector, "from_bytes", retuned)
    with RedisServer(tmp_path) as server, server.client() as redis:
        before = mid_change.restore(redis)
        assert 10 < len(before) < len(mid_change.STREAMS) - 10
        # Each part is sent by a new worker, which has only what the one before it stored.
        for first, last in [(0, 1), (1, 6), (6, None)]:
            client = make_client(redis_url=server.url, **mid_change.SETTINGS)
            for stream, (_, sent) in mid_change.STREAMS.items():
                batch = body(values, sent + first, last and sent + last)
                client.post(f"/v1/streams/{stream}/points", json=batch).raise_for_status()
            after = events(client)
            client.stop()

    assert after[: len(before)] == before
    of_the_step = [each for each in after if abs(each["index"] - mid_change.CHANGE_AT) <= 60]
    assert Counter(each["stream"] for each in of_the_step) == dict.fromkeys(mid_change.STREAMS, 1)
