"""One series, saved in every way that people do, reads back the same."""

import csv
import io
import json
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.reading import read

NAMES = ["time", "latência", "load"]
MOMENTS = [datetime(2024, 3, 9, 22, tzinfo=UTC) + timedelta(hours=3 * i) for i in range(60)]
TIMES = np.array([moment.replace(tzinfo=None) for moment in MOMENTS], "datetime64[ns]")
VALUES = np.random.default_rng(1).normal([1200, 0], [300, 3], (60, 2)).round(2)

TIME_FORMS = {
    "iso": lambda t: t.isoformat(),
    "iso with Z": lambda t: f"{t:%Y-%m-%dT%H:%M:%S.000Z}",
    "iso with nanoseconds": lambda t: f"{t:%Y-%m-%dT%H:%M:%S.000000900Z}",
    "iso with a space": lambda t: f"{t:%Y-%m-%d %H:%M}",
    "iso with an offset": lambda t: t.astimezone(timezone(timedelta(hours=5.5))).isoformat(),
    "go": lambda t: f"{t:%Y-%m-%d %H:%M:%S} +0000 UTC",
    "slashes": lambda t: f"{t:%Y/%m/%d %H:%M:%S}",
    "day first": lambda t: f"{t:%d/%m/%Y %H:%M}",
    "dots": lambda t: f"{t:%d.%m.%y %H:%M:%S}",
    "month first": lambda t: f"{t.month}/{t.day}/{t:%Y %I:%M:%S %p}",
    "canadian": lambda t: f"{t:%Y-%m-%d, %I:%M:%S} {'p' if t.hour > 11 else 'a'}.m.",
    "finnish": lambda t: f"{t.day}.{t.month}.{t:%Y %H.%M.%S}",
    "month name": lambda t: f"{t:%d-%b-%Y %H:%M}",
    "kibana": lambda t: f"{t:%b %d, %Y @ %H:%M:%S.000}",
    "http": lambda t: f"{t:%a, %d %b %Y %H:%M:%S} GMT",
    "apache": lambda t: f"{t - timedelta(hours=7):%d/%b/%Y:%H:%M:%S} -0700",
    "go in a zone": lambda t: f"{t + timedelta(hours=1):%Y-%m-%d %H:%M:%S} +0100 CET",
    "ctime": lambda t: t.ctime(),
    "date command": lambda t: f"{t:%a %b %d %H:%M:%S} UTC {t.year}",
    "javascript": lambda t: f"{t:%a %b %d %Y %H:%M:%S} GMT+0000 (Coordinated Universal Time)",
    "compact": lambda t: f"{t:%Y%m%d%H%M%S}",
    "seconds": lambda t: f"{t.timestamp():.0f}",
    "fractional seconds": lambda t: f"{t.timestamp():.2f}",
    "milliseconds": lambda t: f"{t.timestamp():.0f}000",
    "microseconds": lambda t: f"{t.timestamp():.0f}000000",
    "nanoseconds": lambda t: f"{t.timestamp():.0f}000000000",
}
NUMBER_FORMS = {
    "plain": str,
    "exponent": lambda x: f"{x:.6E}",
    "decimal comma": lambda x: str(x).replace(".", ","),
    "grouped": lambda x: f"{x:,}",
    "grouped with points": lambda x: f"{x:,}".translate(str.maketrans(",.", ".,")),
    "grouped with spaces": lambda x: f"{x:,}".translate(str.maketrans(",.", "\u202f,")),
    "typeset minus": lambda x: str(x).replace("-", "−"),
    "negatives in brackets": lambda x: f"({-x})" if x < 0 else str(x),
    "trailing minus": lambda x: f"{-x}-" if x < 0 else str(x),
    "unit": lambda x: f"{x} ms",
    "percent": lambda x: f"{x}%",
}


def table(time="iso", number="plain", header=NAMES, step=1, **dialect):
    out = io.StringIO()
    rows = [
        [TIME_FORMS[time](moment), *map(NUMBER_FORMS[number], values)]
        for moment, values in zip(MOMENTS, VALUES.tolist(), strict=True)
    ]
    writer = csv.writer(out, **{"lineterminator": "\n", **dialect})
    writer.writerows(([header] if header else []) + rows[::step])
    return out.getvalue()


def insert(text, line, extra):
    lines = text.splitlines()
    return "\n".join([*lines[:line], extra, *lines[line:]])


def assert_is_the_series(result):
    np.testing.assert_array_equal(result.values, VALUES)
    np.testing.assert_array_equal(result.times, TIMES)


CLEAN = table()
RECORDS = [
    dict(zip(NAMES, [moment.isoformat(), *values], strict=True))
    for moment, values in zip(MOMENTS, VALUES.tolist(), strict=True)
]
ROWS = [list(record.values()) for record in RECORDS]
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)

FILES = {
    "clean": CLEAN,
    "UTF-8 with a mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with a mark": CLEAN.encode("utf-16"),
    "UTF-16 without": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "pipes": table(delimiter="|"),
    "aligned with spaces": table(delimiter=" ").replace(" ", "   "),
    "all quoted": table(quoting=csv.QUOTE_ALL),
    "each row in one cell": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "padded": CLEAN.replace(",", " , "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter below the header": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "sep line": "sep=;\r\n" + table(delimiter=";"),
    "title": "Latency, last week\n\n" + CLEAN,
    "title padded by Excel": "Latency,,\n,,\n" + CLEAN,
    "export details": "Exported,2024-04-01\nRows,60\nSite,Paris,FR\n" + CLEAN,
    "comments": "# made by a script\n# " + insert(CLEAN, 9, "# restarted"),
    "units": insert(CLEAN, 1, "UTC,ms,%"),
    "dashes for units": insert(CLEAN, 1, "-,-,-"),
    "group names": ",web,\n" + CLEAN,
    "blank rows": insert(insert(CLEAN, 30, ",,"), 5, "  ") + "\n\n,,\n",
    "joined files": insert(CLEAN, 30, ",".join(NAMES)),
    "totals": CLEAN + "Total,72000,3\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "text column": CLEAN.replace("\n", ',"a; b\nc"\n').replace('"a; b\nc"', "host", 1),
    "row numbers": "".join(f"{i - 1 if i else ''},{x}\n" for i, x in enumerate(CLEAN.split())),
    "row names from R": "".join(f"{i},{x}\n" for i, x in enumerate(CLEAN.split()))[2:],
    "date and time apart": CLEAN.replace("T", ",").replace("time", "Date,Time", 1),
    "records": json.dumps(RECORDS, indent=2),
    "records in an envelope": json.dumps({"ok": True, "data": RECORDS}),
    "records beside tags": json.dumps({"tags": ["web", "eu"], "data": RECORDS}),
    "lines": LINES,
    "lines in UTF-16": LINES.encode("utf-16"),
    "rows with a header": json.dumps([NAMES, *ROWS]),
    "lines of rows": "\n".join(map(json.dumps, [NAMES, *ROWS])),
    "columns": json.dumps({name: [record[name] for record in RECORDS] for name in NAMES}),
    "pandas split": json.dumps({"columns": NAMES, "index": list(range(60)), "data": ROWS}),
    "pandas columns": json.dumps({n: dict(enumerate(r[n] for r in RECORDS)) for n in NAMES}),
    "pandas index": json.dumps({r[0]: dict(zip(NAMES[1:], r[1:], strict=True)) for r in ROWS}),
    "columns in a lone record": json.dumps(
        {"results": [{"id": "m1"} | {name: [r[name] for r in RECORDS] for name in NAMES}]}
    ),
    "ingest body": json.dumps(
        {"channels": NAMES[1:], "values": VALUES.tolist(), "timestamps": [r[0] for r in ROWS]}
    ),
}


@pytest.mark.parametrize("form", FILES)
def test_each_form_gives_the_same_points_and_names(form):
    result = read(FILES[form])
    assert_is_the_series(result)
    assert result.channels == NAMES[1:]


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    time=st.sampled_from(sorted(TIME_FORMS)),
    number=st.sampled_from(sorted(NUMBER_FORMS)),
    header=st.sampled_from([NAMES, [name.upper() for name in NAMES], None]),
    delimiter=st.sampled_from(",;\t"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    step=st.sampled_from([1, -1]),
    title=st.sampled_from(["", "Weekly report\n", "Report 12 of 2024\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_forms_combine(time, number, header, delimiter, line_end, step, title, encoding):
    text = title + table(time, number, header, step, delimiter=delimiter, lineterminator=line_end)
    assert_is_the_series(read(text.encode(encoding)))


@pytest.mark.parametrize("time", TIME_FORMS)
def test_each_form_of_time(time):
    assert_is_the_series(read(table(time)))


@pytest.mark.parametrize(
    ("form", "said"),
    [
        ("Windows-1252", "Windows-1252"),
        ("title", "Skipped 1 line above the data, from line 1"),
        ("units", "from line 2: 'UTC ms %'"),
        ("blank rows", "Skipped 2 blank rows, from line 6"),
        ("joined files", "1 repeated header, from line 31"),
        ("totals", "Skipped line 62"),
        ("text column", "Left out 'host'"),
        ("row numbers", "Left out 'column 1'"),
        ("records beside tags", "Left out 'tags'"),
    ],
)
def test_whatever_is_skipped_or_assumed_is_reported(form, said):
    assert said in read(FILES[form]).notes


def test_a_clean_file_has_no_notes_and_says_which_columns_it_used():
    result = read(CLEAN)
    assert result.notes == ""
    assert result.description == "60 points of 'latência', 'load'; time from 'time'"


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n-2\nNA\n4.25\n",
        'x\n1.5\n\n-2\n""\n4.25',
        "Wert\n1,5\n-2\n#NV\n4,25\n",
        "[1.5, -2, null, 4.25]",
        "x\n1.5 s\n-2000 ms\nNA\n4250000 µs\n",
        "x\n1.5 KiB\n-2048 B\nNA\n4.25 KiB\n",
        "time,x\n23:58,1.5\n23:59,-2\n00:00,\n00:01,4.25\n",
        "year,month,day,host_id,x,label\n"
        + "".join(
            f"2024,1,{day},7,{x},{day % 2}\n" for day, x in enumerate([1.5, -2, "", 4.25], 1)
        ),
        '{"values": [1.5, -2, NaN, 4.25]}',
        '{"a": {"b": 1.5}}\n{"a": {"b": "-2"}}\n{}\n{"a": {"b": 4.25}}',
        "t,x\n0,1.5\n1,-2\n2,inf\n3,4.25\n",
        "x,t\n4.25,3\n,2\n-2,1\n1.5,0\n",
        "time,x\n23:59:56,1.5\n23:59:57,-2\n23:59:58\n23:59:59,4.25\n",
    ],
)
def test_one_column_with_a_missing_value_that_keeps_its_index(text):
    result = read(text)
    np.testing.assert_array_equal(result.values, [[1.5], [-2], [np.nan], [4.25]])
    assert result.times is None


QUERY_FORMS = {
    "reply": lambda x: json.dumps({"data": {"resultType": "matrix", "result": x}}),
    "replies in parts": lambda x: "".join(
        json.dumps({"resultType": "matrix", "result": [s | {"values": s["values"][p]} for s in x]})
        for p in (slice(2), slice(1, None))
    ),
    "result": json.dumps,
    "lines": lambda x: "\n".join(map(json.dumps, x)),
}


@pytest.mark.parametrize("form", QUERY_FORMS)
def test_a_range_query_gives_a_channel_for_each_series_aligned_by_time(form):
    def series(host, values):
        return {"metric": {"__name__": "load", "job": "web", "host": host}, "values": values}

    result = [
        series("a", [[1700000000.5, "1"], [1700000015.5, "NaN"], [1700000030.5, "3"]]),
        series("b", [[1700000015.5, "5"], [1700000030.5, "+Inf"]]),
    ]
    got = read(QUERY_FORMS[form](result))
    assert got.channels == ["load{host=a}", "load{host=b}"]
    np.testing.assert_array_equal(got.values, [[1, np.nan], [np.nan, 5], [3, np.nan]])
    assert got.times[0] == np.datetime64("2023-11-14T22:13:20.5")


def test_a_warning_of_the_query_is_passed_on():
    data = {"resultType": "matrix", "result": [{"metric": {}, "values": [[1700000000, "1"]]}]}
    assert (
        "partial result" in read(json.dumps({"data": data, "warnings": ["partial result"]})).notes
    )


@pytest.mark.parametrize(
    "document",
    [
        {str(1_700_000_000_000 + 60_000 * i): i * i for i in range(5)},
        [{"target": "load", "datapoints": [[i * i, 1_700_000_000 + 60 * i] for i in range(5)]}],
    ],
    ids=["pandas series", "graphite"],
)
def test_json_whose_times_have_no_name(document):
    result = read(json.dumps(document))
    assert result.values.tolist() == [[0], [1], [4], [9], [16]]
    assert result.times[1] == np.datetime64("2023-11-14T22:14:20")


def test_a_null_in_the_first_record_keeps_the_order_of_the_columns():
    assert read('{"a": null, "b": 1}\n{"a": 2, "b": 3}').channels == ["a", "b"]


@pytest.mark.parametrize(
    ("cells", "values", "note"),
    [
        ("950|1.2 K|0.5 M", [950, 1200, 500_000], "to plain numbers"),
        ("1.25 K|950|2 K", [1250, 950, 2000], "to plain numbers"),
        ("512Mi|1Gi|1.5Gi", [512, 1024, 1536], "to Mi"),
        ("0|20 ms|1.5 s", [0, 20, 1500], "to ms"),
    ],
)
def test_a_column_of_several_units_is_converted_to_one(cells, values, note):
    result = read("x\n" + cells.replace("|", "\n"))
    assert result.values[:, 0].tolist() == values
    assert note in result.notes


def test_a_header_may_be_numbers_beside_the_time():
    assert read("time,50,99\n1700000000,1.5,2\n1700000060,3.5,4\n").channels == ["50", "99"]


@pytest.mark.parametrize("header", ["seconds,x\n", ""])
def test_a_first_column_of_equal_steps_is_no_measurement(header):
    result = read(header + "".join(f"{i / 10},{i * i}.5\n" for i in range(20)))
    assert result.values[:, 0].tolist() == [i * i + 0.5 for i in range(20)]


def test_true_and_false_are_the_values_of_a_file_with_no_numbers():
    assert read("time,up\n2024-01-01,true\n2024-01-02,False\n").values.tolist() == [[1], [0]]


def test_a_day_may_end_at_24_00():
    times = read("time,x\n2024-01-31 23:00,1\n2024-01-31 24:00,2\n").times
    assert times[1] == np.datetime64("2024-02-01T00:00")


def test_repeated_timestamps_keep_every_row_in_either_direction():
    rows = [f"2024-01-01 00:0{i // 3},{i}.5\n" for i in range(12)]
    for step in (1, -1):
        np.testing.assert_array_equal(read("".join(rows[::step])).values[:, 0], np.arange(12) + 0.5)


@pytest.mark.parametrize(
    ("text", "channels"),
    [
        ("response_time,size\n12.5,3\n11.5,9\n14.5,4\n", ["response_time", "size"]),
        ("size,cpu_time\n3,1.5\n9,2.5\n4,3.5\n", ["size", "cpu_time"]),
        ("1000000301.5,3\n1000000100.5,9\n1000000200.5,4\n", ["column 1", "column 2"]),
        ("id,label\n0.5,3\n1.5,0\n0.25,1\n", ["id", "label"]),
        ("bytes\n1700000000\n1700000100\n1700000300\n", ["bytes"]),
    ],
)
def test_values_that_only_look_like_times_stay_values(text, channels):
    result = read(text)
    assert (result.channels, result.times) == (channels, None)


def test_the_numbers_that_pandas_gives_its_columns_are_not_a_point():
    assert read("0,1\n5.5,6.5\n7.5,8.5\n").values.tolist() == [[5.5, 6.5], [7.5, 8.5]]
    assert read("0,1\n5,6\n7,8\n").values.tolist() == [[0, 1], [5, 6], [7, 8]]


def test_columns_that_share_a_name_become_distinct_channels():
    assert read("a,a\n1.5,2.5\n3.5,4.5\n").channels == ["a", "a (2)"]
