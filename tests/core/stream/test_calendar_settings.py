"""The settings `timezone` and `holidays`: what they accept, and how they are changed and saved."""

import itertools
from datetime import UTC, date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from shiftwatch._stream import calendar_settings

DAYS = ("2026-12-25", "2027-01-01")


@pytest.mark.parametrize(
    "given",
    [
        ["2027-01-01", "2026-12-25", "2027-01-01"],
        {date(2026, 12, 25): "Christmas Day", date(2027, 1, 1): "New Year's Day"},
        [datetime(2026, 12, 25, 23, 30, tzinfo=ZoneInfo("America/Denver")), date(2027, 1, 1)],
        np.array(DAYS),
        np.array(DAYS, "datetime64[D]"),
        np.array(DAYS, "datetime64[ns]") + np.timedelta64(5, "h"),
        pd.DatetimeIndex(DAYS, tz="Asia/Tokyo"),
        pd.Series(pd.to_datetime(DAYS)),
        iter(DAYS),
    ],
)
def test_holidays_become_one_shared_tuple_of_iso_dates(given):
    holidays = sw.Settings(holidays=given).holidays
    assert holidays == DAYS
    assert holidays is sw.Settings(holidays=list(DAYS)).holidays


def test_no_holidays_are_none():
    assert sw.Settings(holidays=[]) == sw.Settings()


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ("2026-12-25", "must be a list of dates, not '2026-12-25'"),
        (date(2026, 12, 25), "must be a list of dates"),
        (np.array("2026-12-25"), "must be a list of dates"),
        (["25/12/2026"], "a date is like 2026-12-25, not '25/12/2026'"),
        ([20261225], "not 20261225"),
        ([["2026-12-25"]], "a date is like"),
        ([None], "not None"),
        ([pd.NaT], "not 'NaT'"),
        ([np.datetime64("NaT", "D")], "not 'NaT'"),
        ([np.datetime64("2026-12")], "not '2026-12'"),
        (["2026-02-30"], "no such day as '2026-02-30'"),
        (["1969-12-31"], "from 1970 to 2099, not '1969-12-31'"),
        ([date(2100, 1, 1)], "from 1970 to 2099"),
        ((date(2000, 1, 1) + timedelta(n) for n in itertools.count()), "at most 1,000 dates"),
    ],
)
def test_bad_holidays_are_refused_with_the_cause(given, reason):
    with pytest.raises(sw.InputError, match=f"^holidays: .*{reason}"):
        sw.Detector(holidays=given)


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ("America/Argentina/Buenos_Aires", "America/Argentina/Buenos_Aires"),
        ("Etc/GMT+5", "Etc/GMT+5"),
        (ZoneInfo("Europe/Paris"), "Europe/Paris"),
        (UTC, "UTC"),
    ],
)
def test_a_zone_becomes_its_name(given, name):
    assert sw.Detector(timezone=given).settings.timezone == name


@pytest.mark.parametrize("given", ["Paris", "Europe", "", 1, timezone(timedelta(hours=1))])
def test_an_unknown_zone_is_refused(given):
    with pytest.raises(sw.InputError, match=r"^timezone: must be a name such as"):
        sw.Settings(timezone=given)


@pytest.mark.parametrize("name", ["../UTC", "/UTC", "zone.tab", "UTC\0", "UTC\n", "A" * 5_000])
def test_what_is_not_shaped_like_a_zone_is_not_looked_up(name, monkeypatch):
    class Unread(ZoneInfo):
        def __new__(cls, key):
            pytest.fail(f"{key!r} was looked up")

    monkeypatch.setattr(calendar_settings, "ZoneInfo", Unread)
    with pytest.raises(sw.InputError, match=r"^timezone: .{,100}$"):
        sw.Settings(timezone=name)


def test_tune_sets_keeps_and_clears_them_and_they_are_saved():
    detector = sw.Detector()
    detector.update(np.random.default_rng(1).normal(size=300))
    plain = detector.to_bytes()
    assert b"timezone" not in plain
    assert b"holidays" not in plain

    detector.tune(timezone=ZoneInfo("Europe/Paris"), holidays=reversed(DAYS))
    detector.tune(min_effect=0.0)
    restored = sw.Detector.from_bytes(detector.to_bytes())
    assert restored.settings == sw.Settings(timezone="Europe/Paris", holidays=DAYS)
    assert restored.count == 300

    restored.tune(timezone=None, holidays=None)
    assert restored.to_bytes() == plain


def test_a_refused_tune_changes_nothing():
    detector = sw.Detector(holidays=DAYS)
    with pytest.raises(sw.InputError):
        detector.tune(timezone="Europe/Paris", holidays=["soon"])
    assert detector.settings == sw.Settings(holidays=DAYS)
