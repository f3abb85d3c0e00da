"""Long files are read in pieces, whose edges change nothing."""

import json
import tracemalloc

import numpy as np
import pytest

from shiftwatch_service.reader import Options, loading, read_series
from shiftwatch_service.reader.json_values import JsonValues
from tests.support.reading import read

FORMS = {
    "csv": lambda rows: "time,x\n" + "".join(f"{t},{x}\n" for t, x in rows),
    "json": lambda rows: json.dumps([{"time": t, "x": x} for t, x in rows]),
}


def newest_first(count):
    return [(1_700_000_000 + i, i + 0.5) for i in reversed(range(count))]


@pytest.mark.parametrize("form", FORMS)
def test_a_long_file_is_reversed_whole(form):
    result = read(FORMS[form](newest_first(35_000)))
    np.testing.assert_array_equal(result.values[:, 0], np.arange(35_000) + 0.5)
    assert (np.diff(result.times) == np.timedelta64(1, "s")).all()


@pytest.mark.parametrize("form", FORMS)
def test_memory_does_not_grow_with_the_file(form, tmp_path, monkeypatch):
    monkeypatch.setattr(loading, "_IN_MEMORY", 1)
    monkeypatch.setattr("shiftwatch_service.reader.parse._CHUNK_CELLS", 1000)

    def peak(count):
        path = tmp_path / "long"
        path.write_text(FORMS[form](newest_first(count)))
        tracemalloc.start()
        try:
            with path.open("rb") as file, read_series(file, Options()) as points:
                assert sum(len(block.values) for block in points.blocks(1000)) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    # Even the bare numbers of the extra rows would take 16 bytes each.
    assert peak(25_000) - peak(10_000) < 8 * 15_000


@pytest.mark.parametrize("size", range(1, 12))
def test_json_may_be_cut_anywhere(size):
    text = '// a comment that is rather long\n[12345.678, {"a": "a long, long ] text"}, null, -1e5]'
    cursor = JsonValues(text[i : i + size] for i in range(0, len(text), size))
    assert cursor.peek() == "["
    assert list(cursor.items()) == ["12345.678", {"a": "a long, long ] text"}, None, "-1e5"]
    assert cursor.peek() == ""
