"""Two senders with the same series: one is followed, and the other takes over when it stops."""

import pytest

from tests.support import remote_write
from tests.support.monitoring import START_SECONDS, only_stream, refused, values

JOIN = {"name": "m", "join": ["a", "b"]}


@pytest.fixture(params=["alone", "joined"])
def pair(request, make_client, prefix):
    """A client, a function that sends a replica's scrape, and one that reads what is stored."""
    joined = request.param == "joined"
    settings = {"key_prefix": prefix, "replica_label": "replica", "rules": [JOIN] if joined else []}
    clients = [make_client(**settings) for _ in range(2)]

    def scrape(replica, second, **labels):
        samples = [(1000 * (START_SECONDS + second), second)]
        for name in "ab" if joined else "m":
            series = [({"__name__": name, "replica": str(replica), **labels}, samples)]
            assert remote_write.post(clients[replica], series, version=2).status_code == 204

    return clients[0], scrape, lambda: [v[0] if joined else v for v in values(clients[0], "m")]


@pytest.mark.parametrize("interval", [15, 60, 300])
def test_one_replica_is_followed_and_the_other_takes_over(pair, interval):
    client, scrape, stored = pair
    lag, before = interval // 3, refused(client, "replica")
    for number in range(12):
        if not 4 <= number < 9:
            scrape(0, number * interval)
        scrape(1, number * interval + lag)
    assert stored() == [n * interval for n in range(4)] + [n * interval + lag for n in range(5, 12)]
    assert only_stream(client, "m")["labels"] == {"__name__": "m"}
    assert refused(client, "replica") - before in (8, 16)  # 5 and 3, for one series or two


def test_a_replica_that_comes_back_with_its_backlog_is_not_late(pair):
    client, scrape, stored = pair
    before = refused(client, "late")
    for replica, seconds in [(0, [0, 15]), (1, [50, 65, 80]), (0, [30, 45, 60, 75, 90])]:
        for second in seconds:
            scrape(replica, second)
    assert (stored(), refused(client, "late")) == ([0, 15, 50, 65, 80], before)


def test_each_stream_chooses_for_itself(pair):
    client, scrape, _ = pair
    for second in (0, 15):
        scrape(0, second, cluster="eu")
        scrape(1, second, cluster="us")
    assert [each["next_offset"] for each in client.get("/v1/streams").json()["streams"]] == [2, 2]
