import orjson
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftwatch_service.ingest.batches import Kind, Source
from shiftwatch_service.joins.alignment import MAX_PENDING_ROWS, Alignment, Skip

SECOND = 10**9


def add(alignment, channel, samples, kind=Kind.GAUGE, source=None, deadline=100):
    source = Source(channel, source or f"series {channel}", kind)
    timed = [(source, round(seconds * SECOND), value, 0) for seconds, value in samples]
    return [why for why, _ in alignment.add(timed, deadline)]


def release(alignment, **now):
    return [(time / SECOND, values) for time, values in alignment.release(**now)]


def test_a_row_waits_until_every_member_has_reached_or_passed_it():
    alignment = Alignment.empty(2, step=1)
    add(alignment, 0, [(1, 10), (2, 20), (3, 30)])
    assert release(alignment) == []
    add(alignment, 1, [(2, -2)])
    assert release(alignment) == [(1, [10, None]), (2, [20, -2])]
    assert alignment.next_deadline() == 100


def test_an_overdue_row_goes_on_and_its_straggler_is_late():
    alignment = Alignment.empty(2, step=1)
    add(alignment, 0, [(1, 10)], deadline=100)
    add(alignment, 0, [(2, 20)], deadline=115)
    assert release(alignment, now=99) == []
    assert release(alignment, now=100) == [(1, [10, None])]
    assert add(alignment, 1, [(1, 500), (2, 503)], Kind.COUNTER) == [Skip.LATE]
    assert release(alignment) == [(2, [20, 3])]


def test_a_counter_is_a_rate_over_its_own_times_and_a_reset_is_missing():
    alignment = Alignment.empty(1, step=1)
    add(alignment, 0, [(0, 100), (2, 110), (3, None), (7, 160), (8, 4), (9, 10)], Kind.COUNTER)
    assert [values[0] for _, values in release(alignment)] == [None, 5, None, 10, None, 6]


def test_a_mean_is_of_the_new_observations_alone():
    alignment = Alignment.empty(1, step=1)
    totals = [(1000, 10), (1006, 12), (1006, 12), (1002, 13), (7, 1), (9, 2)]
    add(alignment, 0, list(enumerate(totals)), Kind.MEAN)
    assert [values[0] for _, values in release(alignment)] == [None, 3, None, -4, None, 2]


def test_a_step_lines_up_different_clocks_and_takes_the_first_value_in_each():
    alignment = Alignment.empty(2, step=10 * SECOND)
    add(alignment, 0, [(1, 7), (11, 8)])
    skipped = add(alignment, 1, [(4, 0), (9, 1), (14, 20), (19, 21)], Kind.COUNTER)
    assert skipped == [Skip.DUPLICATE] * 2
    assert release(alignment) == [(0, [7, None]), (10, [8, 2])]


def test_two_series_never_mix_in_one_channel_but_one_can_succeed_another():
    alignment = Alignment.empty(1, step=1)
    add(alignment, 0, [(0, 0), (10, 10)], Kind.COUNTER, source="old")
    rival = [(10, 900), (20, 920), (30, 940), (40, 960), (50, 980)]
    assert add(alignment, 0, rival, Kind.COUNTER, source="new") == [Skip.AMBIGUOUS] * 3
    assert release(alignment) == [(0, [None]), (10, [1]), (40, [None]), (50, [2])]


def test_waiting_rows_are_bounded():
    alignment = Alignment.empty(2, step=1)
    add(alignment, 0, [(i, i) for i in range(MAX_PENDING_ROWS + 2)])
    assert release(alignment) == [(0, [0, None]), (1, [1, None])]


@settings(derandomize=True, deadline=None, database=None)
@given(st.data())
def test_any_interleaving_with_retries_and_restores_gives_the_same_rows(data):
    times = [sorted(data.draw(st.sets(st.integers(0, 12), min_size=1))) for _ in range(3)]
    alignment, rows, sent = Alignment.empty(3, step=1), [], [0, 0, 0]
    while unsent := [channel for channel in range(3) if sent[channel] < len(times[channel])]:
        channel = data.draw(st.sampled_from(unsent))
        start = data.draw(st.integers(0, sent[channel]))
        sent[channel] += data.draw(st.integers(1, 4))
        add(alignment, channel, [(t, t + channel) for t in times[channel][start : sent[channel]]])
        rows += release(alignment)
        saved = orjson.loads(orjson.dumps(alignment.to_json()))
        alignment = Alignment.empty(3, step=1)
        alignment.restore(saved)
    assert rows + release(alignment, now=100) == [
        (t, [t + channel if t in times[channel] else None for channel in range(3)])
        for t in sorted(set().union(*times))
    ]


def test_a_waiting_row_dated_far_ahead_is_given_up_and_counted():
    alignment = Alignment.empty(2, step=1)
    add(alignment, 0, [(10**6, 7)])
    assert add(alignment, 0, [(1, 10)]) + add(alignment, 1, [(1, 20)]) == [Skip.FUTURE]
    assert (release(alignment), alignment.next_deadline()) == ([(1, [10, 20])], None)


def test_a_join_that_an_earlier_release_left_in_the_future_comes_back():
    cursors = [{"source": f"series {n}", "time": (10**6 + n) * SECOND} for n in range(2)]
    alignment = Alignment.empty(2, step=1)
    alignment.restore({"cursors": cursors, "pending": [], "released": 10**6 * SECOND})
    assert add(alignment, 0, [(1, 10)]) + add(alignment, 1, [(1, 20)]) == []
    assert release(alignment) == [(1, [10, 20])]
