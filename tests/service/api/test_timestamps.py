import numpy as np
import pytest

from shiftwatch_service.api.timestamps import format_timestamps, parse_timestamps
from shiftwatch_service.errors import Problem

SECONDS = 1_767_607_200


@pytest.mark.parametrize("copies", [1, 3])
@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (SECONDS, "2026-01-05T10:00:00Z"),
        (SECONDS + 0.1, "2026-01-05T10:00:00.1Z"),
        (SECONDS * 10**3 + 123, "2026-01-05T10:00:00.123Z"),
        (SECONDS * 10**3 + 0.5, "2026-01-05T10:00:00.0005Z"),
        (SECONDS * 10**6 + 1, "2026-01-05T10:00:00.000001Z"),
        (SECONDS * 10**9 + 1, "2026-01-05T10:00:00.000000001Z"),
        (0, "1970-01-01T00:00:00Z"),
        (-10, "1969-12-31T23:59:50Z"),
        ("2026-01-05T11:30:00+01:30", "2026-01-05T10:00:00Z"),
        ("2026-01-05t10:00:00.123456789123z", "2026-01-05T10:00:00.123456789Z"),
        ("1969-12-31 23:59:59.5Z", "1969-12-31T23:59:59.5Z"),
    ],
)
def test_each_way_to_write_a_time_is_read_exactly(written, meant, copies):
    assert format_timestamps(parse_timestamps([written] * copies)) == [meant] * copies


def test_units_may_be_mixed():
    times = parse_timestamps([SECONDS, SECONDS * 10**3, SECONDS * 10**9])
    assert np.unique(times).tolist() == [SECONDS * 10**9]


@pytest.mark.parametrize(
    "wrong",
    [
        *(None, True, [], float("nan"), float("inf"), 1e300, 10**10, 10**30),
        *("", "2026-01-05", "2026-01-05T10:00:00", "2026-02-30T10:00:00Z", "0001-01-01T00:00:00Z"),
    ],
)
def test_what_is_not_a_time_is_named(wrong):
    with pytest.raises(Problem) as refusal:
        parse_timestamps([SECONDS, wrong])
    assert refusal.value.field == "timestamps[1]"
