"""Parquet, spreadsheets, and the top of a file of one column."""

import io

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from shiftwatch_service.reader import Options, ReadError, parquet, read_series, workbook
from tests.support.reading import read

TIMES = pd.date_range("2026-01-05", periods=30, freq="h")
FRAME = pd.DataFrame({"time": TIMES, "p50": np.arange(30) * 1.001 + 0.125, "count": [7] * 30})
FRAME.loc[3, "p50"] = np.nan


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def _with_title_and_cover(file):
    with pd.ExcelWriter(file, engine="openpyxl") as book:
        pd.DataFrame({"About": ["timings"]}).to_excel(book, sheet_name="Cover")
        FRAME.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
        book.sheets["Data"]["B1"] = "Nightly results"


@pytest.mark.parametrize(
    "write",
    [
        FRAME.to_parquet,
        FRAME.set_index("time").to_parquet,
        FRAME.set_axis(np.arange(30) ** 2).to_parquet,
        FRAME.assign(time=TIMES.tz_localize("UTC").tz_convert("Asia/Tokyo")).to_parquet,
        FRAME.assign(tags=[[1, 2]] * 30, blob=b"\xff").to_parquet,
        pl.from_pandas(FRAME).write_parquet,
        lambda file: FRAME.to_excel(file, engine="openpyxl"),
        _with_title_and_cover,
    ],
)
def test_it_is_read_as_the_frame_that_was_saved(write):
    result = read(saved(write))
    np.testing.assert_allclose(result.values, FRAME[["p50", "count"]], rtol=1e-15)
    np.testing.assert_array_equal(result.times, TIMES)


def test_a_sheet_is_chosen_and_a_bad_cell_is_named_by_its_row():
    content = saved(_with_title_and_cover)
    with pytest.raises(ReadError, match="no sheet 'x' among 'Cover', 'Data'"):
        read(content, sheet="x")
    book = openpyxl.load_workbook(io.BytesIO(content))
    book["Data"]["C20"] = "oops"
    with pytest.raises(ReadError, match="row 20: 'oops' in 'p50'"):
        read(saved(book.save), sheet="Data")


@pytest.mark.parametrize(
    ("module", "write", "extra"),
    [(parquet, FRAME.to_parquet, "parquet"), (workbook, _with_title_and_cover, "xlsx")],
)
def test_a_cut_file_a_missing_library_and_a_bounded_reader_refuse(
    module, write, extra, monkeypatch
):
    content = saved(write)
    with pytest.raises(ReadError, match=r"cannot be read|damaged"):
        read(content[: len(content) // 2])
    with pytest.raises(ReadError, match="save it as plain CSV"):
        read_series(io.BytesIO(content), Options(), max_cells=1000).__enter__()
    monkeypatch.setattr(module, "find_spec", lambda name: None)
    with pytest.raises(ReadError, match=rf"shiftwatch\[{extra}\]"):
        read(content)


NUMBERS = "".join(f"{number}.5\n" for number in range(20))


@pytest.mark.parametrize(
    "top",
    [
        "latency",
        "Nightly results of the parser\nlatency",
        "Results\n\nlatency",
        "# exported\nlatency",
        "# latency",
        *(f"latency\n{unit}" for unit in ("ms", "seconds", "(ms)", "[-]", "%", "req/s", "bytes")),
        "Report: January\nlatency\nmilliseconds",
    ],
)
@pytest.mark.parametrize("end", ["\n", ",\n", ";;\n"])
def test_one_column_is_read_as_the_clean_file_is(top, end):
    text = f"{top}\n{NUMBERS}".replace("\n", end)
    with read_series(io.BytesIO(text.encode()), Options()) as series:
        assert (series.channels, len(series)) == (["latency"], 20)


@pytest.mark.parametrize(
    ("top", "cell"),
    [
        ("latency\ntimeout", "timeout"),
        ("latency\n12..5", "12..5"),
        ("latency\nms\nfailed", "failed"),
        ("latency\n-", "-"),
        ("1O.5", "1O.5"),
        ("12.5x", "12.5x"),
    ],
)
@pytest.mark.parametrize("end", ["\n", ",\n"])
def test_a_first_cell_that_may_be_a_point_is_refused_until_it_is_settled(top, cell, end):
    text = f"{top}\n{NUMBERS}".replace("\n", end)
    with pytest.raises(ReadError) as caught:
        read(text)
    assert f"line {len(top.splitlines())}: {cell!r}" in str(caught.value)
    values = read(text, missing=(cell,)).values
    assert (len(values), np.isnan(values[0, 0])) == (21, True)


def test_a_short_title_or_an_odd_heading_is_settled_by_an_option():
    assert len(read(f"Results\nlatency\n{NUMBERS}", skip=1).values) == 20
    assert len(read(f"1.5x\n{NUMBERS}", header=True).values) == 20
    assert len(read(f"99th\n{NUMBERS}").values) == 20
