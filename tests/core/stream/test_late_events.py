"""An event that is made long after its change ended describes the change, and not the present."""

import numpy as np
import pytest

import shiftwatch as sw
from shiftwatch._stream.kernel.state import (
    AS_ROUTINE,
    CHANGES_KEPT,
    CORRELATION,
    LEVEL,
    RESHAPE,
    SPREAD,
    TREND,
)

START, LENGTH = 1_000, 100
CHANGED = slice(START, START + LENGTH)
# The points since the change ended. The history then has all, its own only, a few of those, none.
DELAYS = [0, 200, 420, 495, 3_000]
GAP = 2 / np.sqrt(np.pi)  # between successive values of unit Gaussian noise


def noise(delay, dim=1):
    return np.random.default_rng(0).normal(size=(START + LENGTH + delay, dim))


def late_event(values, start=START, settings=None, **fields):
    """The event of an entry that is put in the first channel's log after all the values."""
    detector = sw.Detector(values.shape[1], **(settings or {}))
    detector.update(values, 1.7e9 + 60 * np.arange(len(values)))
    state, slot = detector._state, CHANGES_KEPT - 1
    state.changes[0, slot] = np.zeros((), state.changes.dtype)
    place = {"position": start, "index": start, "time": (1_700_000_000 + 60 * start) * 10**9}
    usual = {"length": LENGTH, "reference": 200, "score": 2, "due": AS_ROUTINE}
    for name, value in (place | usual | fields).items():
        state.changes[name][0, slot] = value
    state.stream["due"] = slot
    [event] = detector._inspect() or [None]
    assert not state.changes["due"].any()
    return event


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
@pytest.mark.parametrize(("size", "direction", "verb"), [(50, "up", "rose"), (-50, "down", "fell")])
@pytest.mark.parametrize("delay", DELAYS)
def test_a_level_is_that_of_the_change(delay, size, direction, verb, unit):
    values = 100 + noise(delay)
    values[CHANGED] += size
    values[CHANGED.stop :] -= size / 2  # the present lies the other way
    event = late_event(values * unit, kind=LEVEL, origin=100 * unit, size=size * unit)
    [channel] = event.channels
    assert (event.kind, event.direction, event.routine) == ("level", direction, True)
    assert (event.index, event.detected_index) == (START, len(values) - 1)
    assert channel.before.median / unit == pytest.approx(100, abs=0.5)
    assert channel.after.median / unit == pytest.approx(100 + size, abs=0.5)
    assert event.summary.startswith(f"value {verb} from ")
    assert event.effect == pytest.approx(50, rel=0.4)


@pytest.mark.parametrize(("delay", "level"), [(200, 150), (420, 150), (3_000, 140)])
def test_the_log_gives_the_level_only_once_the_history_cannot(delay, level):
    values = np.full((START + LENGTH + delay, 1), 100.0)
    values[CHANGED] = 150
    event = late_event(values, kind=LEVEL, origin=100, size=40)
    assert event.summary == f"value rose from 100 to {level} (+{level - 100}%)"


@pytest.mark.parametrize(("old", "new"), [(1, 6), (6, 1), (0, 3), (3, 0)])
@pytest.mark.parametrize("delay", DELAYS)
def test_a_spread_is_that_of_the_change(delay, old, new):
    scale = np.full((START + LENGTH + delay, 1), old)
    scale[CHANGED] = new
    values = 100 + scale * noise(delay)
    event = late_event(values, kind=SPREAD, origin=GAP * old, size=GAP * (new - old))
    [channel] = event.channels
    assert (event.kind, event.direction) == ("spread", "up" if new > old else "down")
    assert (channel.before.spread, channel.after.spread) == pytest.approx((old, new), rel=0.35)
    assert event.summary.startswith(f"the spread of value {'rose' if new > old else 'fell'} from")


@pytest.mark.parametrize("slope", [0.5, 0], ids=["slope kept", "slope dropped"])
@pytest.mark.parametrize("delay", DELAYS)
def test_a_trend_that_is_over_keeps_its_direction_and_pace(delay, slope):
    values = np.full((START + LENGTH + delay, 1), 100.0)
    values[CHANGED, 0] += 0.5 * np.arange(LENGTH)
    event = late_event(values, kind=TREND, origin=100, size=10, largest=50, slope=slope)
    assert (event.direction, event.summary) == ("up", "value began to rise from 100, by 30 an hour")


@pytest.mark.parametrize(("delay", "length"), [(200, 100), (3_000, 700)])
def test_another_channel_shows_its_own_part(delay, length):
    values = noise(delay, 2) + np.array([100, 20])
    values[START : START + length] += [50, -10]
    other = late_event(values, kind=LEVEL, origin=100, size=50, length=length).channels[1]
    assert (other.before.median, other.after.median) == pytest.approx((20, 10), abs=1)


@pytest.mark.parametrize("delay", [100, 1_000])
def test_under_a_pattern_forgotten_values_are_not_quoted(delay):
    start = 4_000
    values = 500 + 300 * np.sin(np.arange(start + 20 + delay) * 2 * np.pi / 200)
    values[start : start + 20] -= 150
    entry = {"kind": LEVEL, "origin": 500, "size": -150, "length": 20}
    position = start - 200  # the first cycle is not stored
    event = late_event(values[:, None], start, {"season": 200}, position=position, **entry)
    assert event.summary == "value fell by 150, against its usual pattern"


def test_a_correlation_is_reported_while_its_points_are_held():
    def event_after(delay):
        values = noise(delay, 2)
        values[CHANGED, 1] = values[CHANGED, 0]
        return late_event(values, kind=CORRELATION)

    assert event_after(200).direction == "up"
    assert float(event_after(200).summary.split()[-1]) > 0.9
    assert event_after(3_000) is None


def test_a_forgotten_change_of_shape_is_still_one():
    event = late_event(100 + noise(3_000), kind=RESHAPE, origin=GAP, size=0.5)
    assert event.summary.startswith("the distribution of value changed shape around")
