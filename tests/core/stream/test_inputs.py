"""What a detector takes as points, timestamps and settings, and what it refuses."""

from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw

STEP = 300
ROWS = np.random.default_rng(0).integers(20, 30, (400, 2))
ROWS[STEP:, 1] += 50
FLAT = ROWS[:, 1].astype(float)
START = datetime(2026, 1, 5, 10, tzinfo=UTC)
SECONDS = START.timestamp() + 15 * np.arange(400)
TIMES = pd.date_range(START, periods=400, freq="15s")
FRAME = pd.DataFrame(ROWS, TIMES.tz_convert(timezone(timedelta(hours=2))), ["p50", "p99"])


@pytest.mark.parametrize(
    "same",
    [
        FLAT.tolist(),
        tuple(ROWS[:, 1].tolist()),
        FLAT.astype(np.uint8),
        FLAT.astype(np.float32),
        FLAT.astype(">f8"),
        FLAT[:, np.newaxis],
        np.repeat(FLAT, 2)[::2],
        np.frombuffer(FLAT.tobytes()),
        [Decimal(value) for value in FLAT],
        pd.Series(FLAT, dtype="Int64"),
        pd.DataFrame(FLAT),
    ],
)
def test_any_container_of_numbers_will_do(same):
    [change] = sw.detect(FLAT)
    assert change.index == STEP
    assert sw.detect(same) == sw.Detector().update(same) == [change]


@pytest.mark.parametrize("gap", [None, pd.NA, np.nan, np.inf, -np.inf])
def test_each_kind_of_missing_value_keeps_its_index(gap):
    values = FLAT.tolist()
    values[20:30] = [gap] * 10
    detector = sw.Detector()
    assert [change.index for change in detector.update(values) + detector.update(gap)] == [STEP]
    assert (detector.count, detector.missing) == (401, 11)


def test_masked_and_nullable_values_are_missing():
    nullable = FRAME.astype({"p50": "Int64"})
    nullable.iloc[3, 0] = pd.NA
    for values in (nullable, np.ma.masked_array(ROWS, nullable.isna())):
        detector = sw.Detector(2)
        detector.update(values)
        assert detector.missing == 1


@pytest.mark.parametrize(
    "times",
    [
        SECONDS,
        SECONDS.astype(int).tolist(),
        SECONDS.astype("datetime64[s]"),
        TIMES,
        FRAME.index,
        FRAME.index.to_series(),
        FRAME.index.to_pydatetime().tolist(),
        TIMES.tz_localize(None).to_pydatetime().tolist(),
    ],
)
def test_any_kind_of_timestamp_dates_the_event_in_utc(times):
    [change] = sw.detect(FLAT, times)
    assert change.time == START + timedelta(seconds=15 * STEP)
    assert change.time.tzinfo is UTC


def test_a_frame_brings_its_names_and_times():
    [change] = sw.detect(ROWS, SECONDS, channels=["p50", "p99"])
    assert sw.detect(FRAME) == sw.Detector(channels=FRAME.columns).update(FRAME) == [change]
    assert sw.detect(FRAME.p99) == sw.detect(FLAT, SECONDS, channels=["p99"])


def test_arguments_beat_a_frames_own():
    arguments = {"timestamps": SECONDS + 60, "channels": np.array(["a", "b"])}
    [change] = sw.detect(FRAME, **arguments)
    assert [change] == sw.detect(ROWS, **arguments)
    assert type(change.channels[0].name) is str


@pytest.mark.parametrize("columns", [[0, 1], ["a", "a"], ["", "b"]])
def test_columns_that_cannot_name_channels_are_ignored(columns):
    assert sw.detect(pd.DataFrame(ROWS, columns=columns)) == sw.detect(ROWS)


def test_columns_in_another_order_than_the_channels_are_refused():
    with pytest.raises(sw.InputError, match=r"^values: .* order, \['p99', 'p50'\]"):
        sw.detect(FRAME, channels=["p99", "p50"])
    with pytest.raises(sw.InputError, match=r"^values: .* order"):
        sw.Detector(channels=["p99", "p50"]).update(FRAME)


@pytest.mark.parametrize("empty", [[], np.empty((0, 2)), FRAME[:0]])
def test_no_points_give_no_events(empty):
    assert sw.detect(empty) == sw.Detector(2).update(empty) == []


@pytest.mark.parametrize(
    ("values", "times", "message"),
    [
        ([[1, 2], [3]], None, "values: the rows are not all of the same length"),
        ([1, "2"], None, "values: '2' is not a number"),
        ([1, 2j], None, "values: .* is not a number"),
        ({"a": 1}, None, "values: .* is not a number"),
        (FRAME.p50.reset_index().to_numpy(), None, "values: Timestamp.* is not a number"),
        (FRAME.p50.reset_index(), None, r"values: expected points of dimension 2, .* \(400, 1\)"),
        (np.array([1, 2], "timedelta64[ns]"), None, "values: must be numbers, not timedelta64"),
        ([1, 10**400], None, "values: a number is too large"),
        ([1, 2, 3], None, r"values: expected points of dimension 2, .* shape \(3,\)"),
        (np.ones((2, 2, 2)), None, "values: expected points of dimension 2"),
        ([1, 2], [1, 2], "timestamps: got 2 for 1 points"),
        ([1, 2], [[1], [2, 3]], "timestamps: must be a flat list"),
        ([1, 2], ["2026-01-05"], "timestamps: '2026-01-05' is neither a datetime nor Unix seconds"),
        ([1, 2], [True], "timestamps: True is neither"),
        ([1, 2], [pd.NaT], "timestamps: NaT is neither"),
        ([1, 2], [1.7e12], "timestamps: 1.7e\\+12 Unix seconds is not a time from 1678 to 2261"),
        ([1, 2], [np.nan], "timestamps: nan Unix seconds"),
        ([1, 2], np.datetime64("3000-01-01"), "timestamps: .* from 1678 to 2261"),
    ],
)
def test_bad_points_are_named_and_change_nothing(values, times, message):
    detector = sw.Detector(2)
    detector.update(ROWS[:50])
    before = detector.to_bytes()
    with pytest.raises(sw.InputError, match=f"^{message}"):
        detector.update(values, times)
    assert detector.to_bytes() == before


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"arlen": 1}, "arlen: is not a setting; the settings are dim, method"),
        ({"method": "pelt"}, "method: must be 'adaptive' or 'gpw'"),
        ({"counter": 1}, "counter: must be true or false"),
        ({"dim": 65}, "dim: must be from 1 to 64"),
        ({"dim": True}, "dim: must be a whole number"),
        ({"window": 6.5}, "window: must be a whole number"),
        ({"window": 4}, "window: must be from 5 to 2,000"),
        ({"arl": "1000"}, "arl: must be a number"),
        ({"arl": np.nan}, "arl: must be from 100"),
        ({"arl": 10**400}, "arl: must be from 100"),
        ({"forgetting": 1}, "forgetting: must be from 0.99 to 0.9999"),
        ({"min_effect": -1}, "min_effect: must be from 0"),
        ({"alpha": 0.6}, "alpha: must be from 1e-06 to 0.5"),
        ({"season": 60_000, "dim": 2}, "season: must be from 2 to 50,000"),
        ({"channels": "p50"}, "channels: must be a list of names"),
        ({"channels": {"a", "b"}}, "channels: must be a list of names"),
        ({"channels": []}, "channels: has 0 names, but dim is 1"),
        ({"channels": ["a"], "dim": 2}, "channels: has 1 names, but dim is 2"),
        ({"channels": ["a", ""]}, "channels: a name is text of 1 to 200 characters"),
        ({"channels": ["a", 1]}, "channels: a name is text"),
        ({"channels": ["a", "a"]}, "channels: has the name 'a' twice"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(sw.InputError, match=f"^{message}"):
        sw.Detector(**settings)


def test_numpy_scalars_are_settings_that_can_be_saved():
    detector = sw.Detector(np.int64(2), arl=np.float32(1000), counter=np.True_, season=np.int16(24))
    expected = sw.Settings(dim=2, arl=1000, counter=True, season=24)
    assert sw.Detector.from_bytes(detector.to_bytes()).settings == expected


def test_a_bad_tuning_changes_nothing():
    detector = sw.Detector()
    with pytest.raises(sw.InputError, match=r"^min_effect: "):
        detector.tune(arl=1000, min_effect=-1)
    assert detector.settings == sw.Settings()
