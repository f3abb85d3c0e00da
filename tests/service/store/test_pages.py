"""The compact form of stored points."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shiftwatch_service.store.errors import DamagedError
from shiftwatch_service.store.pages import PageWriter, last_rows

TIMES = st.sampled_from([-(2**63), 0, 10, 20, 30, 2**63 - 1])
VALUES = st.sampled_from([0.0, -0.0, 1.5, float("nan"), float("inf")])


def row(time, *values):
    return struct.pack(f"<q{len(values)}d", time, *values)


@given(st.integers(1, 2), st.lists(st.tuples(TIMES, VALUES, VALUES, st.booleans())))
def test_points_come_back_bit_for_bit_whichever_worker_wrote_them(dim, points):
    writer, page, rows = PageWriter(), b"", b""
    for time, *values, is_other_worker in points:
        writer = PageWriter(len(page)) if is_other_worker else writer
        rows += (new := row(time, *values[:dim]))
        page += writer.add_row(new)
    assert last_rows([page], dim, len(points)) == rows


def test_a_steady_constant_takes_a_byte_a_point_and_a_gauge_nine():
    for values, size in {(7,) * 50: 1, tuple(range(50)): 9}.items():
        writer = PageWriter()
        encoded = [writer.add_row(row(15 * at, value)) for at, value in enumerate(values)]
        assert set(map(len, encoded[2:])) == {size}


@pytest.mark.parametrize("count", [3, 200])
def test_a_page_that_is_cut_short_is_damaged(count):
    rows = b"".join(row(at**2, at) for at in range(count))
    page = PageWriter().add_rows(rows, 1)
    assert last_rows([page], 1, 2) == rows[-32:]
    with pytest.raises(DamagedError):
        last_rows([page[:-1]], 1, count)
