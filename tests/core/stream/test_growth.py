"""A detector takes its memory when it first needs it, which changes nothing that it finds."""

import numpy as np
import pytest

import shiftwatch as sw
from shiftwatch._stream.detector import ExcursionDetector
from shiftwatch._stream.layout import plan_for

COUNT, SECOND = 7_000, 10**9
INDEX = np.arange(COUNT)
STEADY = 1_800_000_000 * SECOND + 300 * SECOND * INDEX
CLOCKS = {
    "steady": STEADY,
    "jitter in milliseconds": STEADY + INDEX % 7 * 10**6,
    "later in nanoseconds": STEADY + (INDEX > 3_000) * INDEX,
    "a gap of two months": STEADY + (INDEX > 3_000) * 60 * 86_400 * SECOND,
    "set back by a week": STEADY - (INDEX > 200) * 7 * 86_400 * SECOND,
}


def daily_with_steps():
    rng = np.random.default_rng(0)
    steps = 30 * (INDEX // 770 % 2) + 200 * (INDEX % 1_111 < 3)
    return 100 + 10 * np.sin(2 * np.pi * INDEX / 288) + steps + rng.normal(size=COUNT)


@pytest.mark.parametrize("counter", [False, True])
@pytest.mark.parametrize("clock", CLOCKS)
def test_it_finds_what_one_with_all_its_room_does(clock, counter):
    values, times = daily_with_steps(), CLOCKS[clock].view("M8[ns]")
    values = values.cumsum() if counter else values
    growing, whole = ExcursionDetector(counter=counter), ExcursionDetector(counter=counter)
    whole._move_to(plan := plan_for(whole.settings), plan.new_block())
    found = []
    for first in range(0, COUNT, 250):
        found += growing.update(values[first : first + 250], times[first : first + 250])
        growing = ExcursionDetector.from_bytes(growing.to_bytes())
    assert found == whole.update(values, times)
    assert len(found) > 5


def test_a_scraped_series_needs_three_quarters_of_the_memory_on_its_first_day():
    detector, values = ExcursionDetector(), daily_with_steps()
    detector.update(values[:280], STEADY[:280].view("M8[ns]"))
    young = detector.present_bytes
    detector.update(values[280:], STEADY[280:].view("M8[ns]"))
    assert young < 3 / 4 * sw.Detector().nbytes
    assert young < detector.present_bytes < detector.nbytes
