"""Samples that are out of order, or dated far ahead: what is stored, and how each is counted."""

import time

import pytest

from tests.support import remote_write
from tests.support.monitoring import counted, refused, values

DAY, YEAR = 86_400, 365 * 86_400
NOW = int(time.time()) - 3600
JOIN = {"name": "m", "join": ["a", "b"], "wait": "1h"}


class Series:
    """Sends samples whose value is their time, each request to the other of two workers."""

    def __init__(self, clients, joined):
        self.clients, self.joined = clients, joined
        self._before = self._counts()

    def send(self, *requests):
        for seconds in requests:
            self.clients.reverse()
            samples = [(1000 * (NOW + each), each) for each in seconds]
            series = [({"__name__": name}, samples) for name in ("ab" if self.joined else "m")]
            assert remote_write.post(self.clients[0], series).status_code == 204

    def send_each(self, *seconds):
        self.send(*([each] for each in seconds))

    @property
    def stored(self):
        rows = values(self.clients[0], "m")
        if self.joined:
            assert [a for a, _ in rows] == [b for _, b in rows]
        return [each[0] if self.joined else each for each in rows]

    @property
    def counts(self):
        """Those that are not 0, for one member."""
        grown = {name: count - self._before[name] for name, count in self._counts().items()}
        return {name: count / (1 + self.joined) for name, count in grown.items() if count}

    def _counts(self):
        client = self.clients[0]
        duplicates = counted(client, "shiftwatch_duplicate_points_total")
        return {"duplicate": duplicates} | {
            each: refused(client, each) for each in ("late", "future")
        }


@pytest.fixture(params=["alone", "joined"])
def series(request, make_client, prefix):
    joined = request.param == "joined"
    rules = [JOIN] if joined else []
    return Series([make_client(key_prefix=prefix, rules=rules) for _ in range(2)], joined)


def test_a_late_sample_is_told_from_a_duplicate(series, refusal_log):
    series.send([0, 15], [60], [30, 45], [15], [60], [45, 60, 75])
    assert series.stored == [0, 15, 60, 75]
    assert series.counts == {"late": 3, "duplicate": 3}
    assert [line.reason for line in refusal_log()] == ["late"]


def test_a_duplicate_is_found_far_back_in_the_ring(series):
    series.send(range(0, 1500, 3), [3], [4])
    assert series.counts == {"late": 1, "duplicate": 1}


@pytest.mark.parametrize("ahead", [DAY, YEAR])
@pytest.mark.parametrize("together", [False, True], ids=["by itself", "with others"])
def test_a_sample_dated_ahead_costs_that_sample_alone(series, ahead, together):
    series.send_each(0, 15, 30)
    series.send(*([[45, ahead]] if together else [[45], [ahead]]))
    series.send_each(60, 75)
    assert series.stored == [0, 15, 30, 45, 60, 75]
    assert series.counts == {"future": 1}


@pytest.mark.parametrize("ahead", [DAY, YEAR])
def test_a_first_sample_dated_ahead_shuts_out_nothing(series, ahead):
    series.send_each(ahead, 0, 15, 30, 15)
    assert series.stored == [ahead, 0, 15, 30]
    assert series.counts == {"duplicate": 1}


def test_a_stream_dated_wholly_in_the_future_works(series):
    times = [YEAR + each for each in (0, 15, 30, 3 * DAY, 3 * DAY + 15)]
    series.send_each(*times, times[1])
    assert (series.stored, series.counts) == (times, {"duplicate": 1})


@pytest.mark.parametrize("start", [-5 * YEAR, 5 * YEAR], ids=["past", "future"])
def test_a_wrong_date_shuts_out_nothing_of_a_stream_that_is_not_in_the_present(series, start):
    times = [start + each for each in (0, 15, 30, YEAR, 45, 60)]
    series.send_each(*times)
    assert (series.stored, series.counts) == (times, {})


def test_a_resent_sample_from_before_a_long_pause_is_a_duplicate(series):
    series.send_each(-YEAR, -YEAR + 15, 0, -YEAR + 15, 15)
    assert (series.stored, series.counts) == ([-YEAR, -YEAR + 15, 0, 15], {"duplicate": 1})


@pytest.mark.parametrize("together", [False, True], ids=["one by one", "in one request"])
def test_a_stream_that_runs_from_the_present_into_the_future_works(series, together):
    times = [hour * 3600 for hour in range(-2, 6)]
    series.send(*([times] if together else [[each] for each in times]))
    series.send(times)
    assert (series.stored, series.counts) == (times, {"duplicate": len(times)})


@pytest.fixture
def post(client):
    def send(*seconds, **fields):
        batch = {"values": seconds, "timestamps": [NOW + each for each in seconds], **fields}
        reply = client.post("/v1/streams/s/points", json=batch).json()
        return {
            name: reply[name]
            for name in ("accepted", "duplicates", "late", "future")
            if reply.get(name)
        }

    return send


@pytest.mark.parametrize("start", [0, -5 * YEAR, 5 * YEAR], ids=["present", "past", "future"])
def test_a_stray_date_within_a_batch_or_at_its_end(post, start):
    times = [start + 15 * n for n in range(9)]
    assert post(*times[:3], start + YEAR, *times[3:5]) == {"accepted": 5, "future": 1}
    post(times[5], start + YEAR)
    assert post(*times[6:]) == {"accepted": 3}
    assert post(times[7] - 1, times[8]) == {"duplicates": 2, "late": 1}


def test_a_date_that_came_with_an_offset_shuts_out_nothing(post):
    assert post(0, 15, YEAR, 45, offset=0) == {"accepted": 4}
    assert post(45, 60) == {"accepted": 1, "duplicates": 1}


def test_a_present_date_does_not_end_a_stream_that_lives_in_the_future(post):
    post(YEAR, YEAR + 15, YEAR + 30)
    post(0)
    assert post(YEAR + 30, YEAR + 45) == {"accepted": 1, "duplicates": 1}


def test_a_stream_goes_on_after_a_long_pause_and_takes_no_old_points(post):
    post(-YEAR, -YEAR + 15, -YEAR + 30)
    assert post(0, 15) == {"accepted": 2}
    assert post(-YEAR + 45) == {"duplicates": 1, "late": 1}


def test_resending_more_than_the_ring_holds_is_not_late(make_client):
    client, batch = make_client(history=100), {"values": [1] * 300, "timestamps": [*range(300)]}
    replies = [client.post("/v1/streams/s/points", json=batch).json() for _ in range(2)]
    assert (replies[1]["duplicates"], "late" in replies[1]) == (300, False)
