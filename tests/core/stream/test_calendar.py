"""Time zones, holidays and monthly patterns."""

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from benchmarks.detector.scenarios import office_curve

EASTER_MONDAY = "2026-04-06"
PARIS = {"timezone": "Europe/Paris", "holidays": [EASTER_MONDAY]}
# Clocks go forward on 29 March.
TIMES = pd.date_range("2026-03-02", "2026-04-15", freq="5min", tz="Europe/Paris")
HOURS = np.asarray(TIMES.hour + TIMES.minute / 60)
IS_HOLIDAY = np.asarray(TIMES.strftime("%F") == EASTER_MONDAY)
LEARNT = pd.Timestamp("2026-03-17", tz="UTC")
HOURLY = pd.date_range("2026-01-05", "2026-07-05", freq="h")


def office():
    is_working = np.asarray(TIMES.day_of_week < 5) & ~IS_HOLIDAY
    return np.random.default_rng(0).normal(np.where(is_working, office_curve(HOURS), 100), 8)


def pages(values, times=TIMES, **calendar):
    incidents = sw.find_incidents({"load": values}, times, **calendar)
    return [pd.Timestamp(each.opened_time) for each in incidents]


def days_paged(values, times, since):
    return [day for each in pages(values, times) if (day := f"{each:%m-%d}") >= since]


def test_a_holiday_is_quiet_only_with_the_calendar_and_leaves_no_echo():
    assert [f"{each:%F}" for each in pages(office()) if each > LEARNT] == [EASTER_MONDAY]
    assert max(pages(office(), **PARIS)) < LEARNT
    assert sw.detect(office(), TIMES, **PARIS)[-1].detected_time < LEARNT


@pytest.mark.parametrize("level", [0, 2_000])
def test_a_fault_on_a_holiday_pages(level):
    values, is_faulty = office(), IS_HOLIDAY & (HOURS >= 12) & (HOURS < 14)
    values[is_faulty] = level
    [page] = [each for each in pages(values, **PARIS) if each > LEARNT]
    assert pd.Timedelta(0) <= page - TIMES[is_faulty][0] <= pd.Timedelta("15min")


def test_with_a_zone_the_pattern_follows_the_wall_clock():
    values = np.random.default_rng(0).normal(office_curve(HOURS), 5)
    at = TIMES.searchsorted(pd.Timestamp("2026-03-29 07:30", tz="Europe/Paris"))
    values[at:] -= 40

    def outline(times, **zone):
        return [(c.index, c.detected_index, c.summary) for c in sw.detect(values, times, **zone)]

    by_wall_clock = outline(TIMES.tz_localize(None))
    assert by_wall_clock[-1][0] == at
    assert outline(TIMES, timezone="Europe/Paris") == by_wall_clock != outline(TIMES)


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/Los_Angeles", None])
def test_a_zone_that_is_set_later_does_not_move_what_was_learnt(zone):
    times = 1_767_571_200 + 300.0 * np.arange(12 * 288)
    values = np.random.default_rng(0).normal(office_curve(np.arange(len(times)) / 12), 8)
    detector = sw.Detector(timezone="Europe/Paris")
    detector.update(values[:2_000], times[:2_000])
    detector.tune(timezone=zone)
    assert detector.update(values[2_000:], times[2_000:]) == []


def test_a_detector_saved_on_a_holiday_goes_on_alike():
    values, times, noon = office(), TIMES, IS_HOLIDAY.argmax() + 144
    values[noon + 50 :] += 900
    whole, detector = sw.detect(values, times, **PARIS), sw.Detector(**PARIS)
    changes = detector.update(values[:noon], times[:noon])
    changes += sw.Detector.from_bytes(detector.to_bytes()).update(values[noon:], times[noon:])
    assert changes == list(whole)
    assert noon + 50 in [each.index for each in changes]


@pytest.mark.parametrize("rule", ["ME", "BME", "MS", "BMS", "SMS", "WOM-2TUE"])
def test_a_monthly_rise_stops_paging(rule):
    days = pd.date_range("2026-01-01", "2026-08-01", freq=rule)
    rows = np.random.default_rng(0).normal(np.where(HOURLY.normalize().isin(days), 3e3, 1e3), 20)
    assert days_paged(rows, HOURLY, "01-01") != []
    assert days_paged(rows, HOURLY, "03-20") == []


@pytest.mark.parametrize(("day", "level"), [("05-31", 0), ("05-31", 1e4), ("06-01", 3e3)])
def test_a_month_end_that_fails_or_overshoots_or_overruns_pages(day, level):
    rows = np.where(HOURLY.is_month_end, 3e3, 1e3)
    rows[HOURLY.strftime("%m-%d") == day] = level
    rows += 20 * np.random.default_rng(0).normal(size=len(rows)) * (rows > 0)
    assert days_paged(rows, HOURLY, "03-20") == [day]


def test_outages_on_one_date_never_become_routine():
    rows = np.random.default_rng(0).normal(1e3, 20, len(HOURLY))
    rows[(HOURLY.day == 20) & (HOURLY.hour < 6)] = 0
    assert days_paged(rows, HOURLY, "01-01") == [f"0{month}-20" for month in range(1, 7)]


def test_noise_around_zero_is_never_taken_for_a_monthly_rise():
    noise = np.random.default_rng(0).normal(size=(20, 60_000))
    times = 1.8e9 + 300 * np.arange(noise.shape[1])
    assert sw.find_incidents({str(at): each for at, each in enumerate(noise)}, times) == []
