"""Events quote values that the series had, whatever pattern or slope they were judged against."""

import re

import numpy as np
import pytest

import shiftwatch as sw
from shiftwatch._stream.detector import ExcursionDetector

NUMBER = r"(-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?)"


def week_with_an_outage(seed):
    """Times, a daily wave or shift of at least 100, and where it drops to 0 or to 30% of itself."""
    rng = np.random.default_rng(seed)
    step = int(rng.choice([60, 300, 900]))
    day = 86_400 // step
    wave = np.sin(2 * np.pi * np.arange(7 * day) / day + rng.uniform(0, 6))
    values = 500 + rng.uniform(100, 400) * (wave if seed % 3 else np.sign(wave))
    values *= 1 + rng.uniform(0.005, 0.04) * rng.normal(size=len(values))
    start = int(day * rng.uniform(4, 5))
    outage = slice(start, start + int(day * rng.uniform(0.05, 0.8)))
    values[outage] *= 0 if seed % 4 else 0.3
    return 1.7e9 + step * np.arange(len(values)), values, outage


def quotes(pattern, change):
    return [float(each.replace(",", "")) for each in re.findall(pattern, change.summary)]


def is_among(quote, values):
    """Sentences round to two digits or more. A median may lie between two close values."""
    return np.isclose(values, quote, rtol=0.05, atol=0).any()


@pytest.mark.parametrize("seed", range(60))
def test_events_and_excursions_quote_what_the_series_had(seed):
    times, values, outage = week_with_an_outage(seed)
    changes = ExcursionDetector().update(values, times)
    assert any(outage.start - 2 <= change.index <= outage.stop for change in changes)
    for change in changes:
        if change.kind not in ("level", "trend") or change.summary.startswith("the mean"):
            continue
        # Until a pattern is learnt, the level before is the median of a whole regime.
        first = change.index - 60 if change.index >= outage.start else 0
        before = values[first : change.index + (change.kind == "trend") * 60]
        after = values[change.index : change.detected_index + 1]
        for quote in quotes(f"(?:rose|fell|rise|fall) from {NUMBER}", change):
            assert is_among(quote, before), change
        for quote in quotes(f"(?:to|at) {NUMBER}", change):
            assert is_among(quote, after), change
    for change in changes:
        [channel] = change.channels
        assert min(channel.before.median, channel.after.median, *quotes(NUMBER, change)[:2]) >= 0


@pytest.mark.parametrize("find", [sw.detect, sw.segment])
def test_the_end_of_an_outage_rises_from_zero(find):
    times, values, outage = week_with_an_outage(2)
    [end] = [change for change in find(values, times) if change.index == outage.stop]
    assert end.summary.startswith("value rose from 0 to ")
    assert end.channels[0].before.median == 0


def test_the_papers_method_quotes_what_the_series_had():
    values = 500 + 400 * np.sin(np.arange(3_000) * 2 * np.pi / 200)
    values += np.random.default_rng(0).normal(size=len(values))
    values[2_000:2_300] = 0
    changes = sw.detect(values, method="gpw", season=200, window=20, alpha=1e-4)
    levels = [each.channels[0] for each in changes if each.index >= 2_000]
    assert levels
    assert min(min(each.before.median, each.after.median) for each in levels) == 0


def test_a_series_that_moved_is_not_said_to_have_stayed():
    values = 500 + 300 * np.sin(np.arange(20_000) * 2 * np.pi / 1440)
    values += 8 * np.random.default_rng(0).normal(size=len(values))
    values[-400:] += 150
    changes = ExcursionDetector().update(values, 1.7e9 + 60 * np.arange(len(values)))
    summaries = [change.summary for change in changes if change.index >= len(values) - 400]
    assert any(" was at " in each for each in summaries)
    assert not any("stayed" in each for each in summaries)
