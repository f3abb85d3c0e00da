"""An ambiguous or damaged file is refused with its cause, and the named option settles it."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftwatch_service.reader import Options, ReadError, read_series
from tests.support.reading import read


def refusal(content, **options):
    with pytest.raises(ReadError) as caught:
        read(content, **options)
    return str(caught.value)


def dates(result):
    return np.datetime_as_string(result.times, "m").tolist()


def test_dates_that_read_both_ways_need_an_option():
    text = "date,x\n01/02/2024,1\n02/02/2024,2\n03/02/2024,3\n"
    assert "'01/02/2024'" in refusal(text)
    assert "--day-first or --month-first" in refusal(text)
    assert dates(read(text, day_first=True))[2] == "2024-02-03T00:00"
    assert dates(read(text, day_first=False))[2] == "2024-03-02T00:00"


@pytest.mark.parametrize(("last", "month"), [("13/02/2024", "02"), ("02/13/2024", "01")])
def test_one_date_far_down_the_file_settles_the_order(last, month):
    result = read("date,x\n" + "01/02/2024,1.5\n" * 40_000 + f"{last},2\n")
    assert dates(result)[0].startswith(f"2024-{month}")


@pytest.mark.parametrize("after", ["02/04/2024", "01/05/2024"])
def test_rows_that_run_through_midnight_settle_the_order(after):
    result = read(f"time,x\n01/04/2024 23:55,1\n{after} 00:00,2\n")
    assert np.diff(result.times) == np.timedelta64(5, "m")
    assert "-first reads it the other way" in result.notes


@pytest.mark.parametrize(
    "text", ["a\tb\n1,234\t7\n2,500\t8\n", "a;b\n1,234;7\n987;8\n", 'a,b\n"1,234",7\n987,8\n']
)
def test_a_comma_that_may_group_thousands_needs_an_option(text):
    assert "--decimal" in refusal(text)
    assert read(text, decimal=",").values[0, 0] == 1.234
    assert read(text, decimal=".").values[0, 0] == 1234


def test_another_cell_or_column_settles_the_decimal_mark():
    assert read("a;b\n1.234;0,5\n987;8\n").values[0, 0] == 1234
    assert read('a,b\n1.234,"0,5"\n987,8\n').values[0, 0] == 1234
    assert read("a,b\n1.234,5\n987,8\n").values[0, 0] == 1.234
    assert read("a\tb\n" + "1,234\t7\n" * 40_000 + "0,5\t8\n").values[0, 0] == 1.234


def test_one_column_of_decimal_commas_is_not_taken_for_two():
    text = "12,5\n11,25\n13,75\n"
    assert "one number or two" in refusal(text)
    assert read(text, decimal=",").values[0].tolist() == [12.5]
    assert read(text, delimiter=",").values[0].tolist() == [12, 5]


def test_spreadsheet_day_numbers_need_an_option():
    text = "date,x\n45292.25,1\n45292.2534722222,2\n"
    assert "--time-format excel" in refusal(text)
    assert dates(read(text, time_format="excel")) == ["2024-01-01T06:00", "2024-01-01T06:05"]


def test_shuffled_rows_need_an_option():
    text = "time,x\n" + "".join(f"2024-01-0{day},{day}\n" for day in (2, 5, 1, 4, 3, 6))
    assert "--order time" in refusal(text)
    assert read(text, order="time").values[:, 0].tolist() == [1, 2, 3, 4, 5, 6]
    assert read(text, order="file").values[:, 0].tolist() == [2, 5, 1, 4, 3, 6]


def test_the_end_of_summer_time_keeps_the_rows_in_sequence():
    clock = [f"{hour:02}:{minute:02}" for hour in (1, 2, 2, 3) for minute in range(0, 60, 5)]
    text = "time,x\n" + "".join(f"2024-10-27 {time},{i}.5\n" for i, time in enumerate(clock))
    result = read(text, timezone="Europe/Paris")
    assert (np.diff(result.values[:, 0]) == 1).all()
    assert "line 26" in result.notes
    assert dates(result)[0] == "2024-10-26T23:00"


def test_a_zone_abbreviation_is_read_in_the_given_zone_and_settles_the_repeated_hour():
    text = "time,x\n2024-10-27 02:30 CEST,1\n2024-10-27 02:30 CET,2\n"
    assert dates(read(text, timezone="Europe/Paris")) == ["2024-10-27T00:30", "2024-10-27T01:30"]
    assert "is in CEST" in refusal(text, timezone="America/Chicago")


def test_three_decimals_in_every_row_are_a_fraction_and_that_is_said():
    result = read("day\tsales\n2024-01-01\t3.713\n2024-01-02\t4.002\n")
    assert result.values[0, 0] == 3.713
    assert "Read '3.713' as a fraction; --decimal" in result.notes


@pytest.mark.parametrize(("one", "other"), ["ab", "34"])
def test_several_series_in_one_column_are_pointed_out(one, other):
    rows = [f"2024-01-0{day},{one},1\n2024-01-0{day},{other},9\n" for day in range(1, 9)]
    text = "time,host,x\n" + "".join(rows)
    assert f"--where 'host={one}'" in read(text).notes
    assert read(text, where=(f"HOST={other}",)).values[:, 0].tolist() == [9] * 8


def test_a_series_written_along_a_row_is_pointed_out():
    assert "more columns than rows" in read(",".join(["1.5"] * 40)).notes


def test_a_short_year_that_may_come_first_needs_an_option():
    first_day = "time,x\n" + "24-03-01 23:59,1.5\n" * 20_000
    assert "with the year last" in read(first_day).notes
    text = first_day + "24-03-02 00:00,2\n"
    assert "could have the year first" in refusal(text)
    assert dates(read(text, time_format="%y-%m-%d %H:%M"))[-1] == "2024-03-02T00:00"
    assert dates(read(text, day_first=True))[-1] == "2002-03-24T00:00"


@pytest.mark.parametrize("line", [2, 3, 30_000])
@pytest.mark.parametrize("time", ["", "2024-01-01,"])
def test_a_bad_cell_is_refused_by_line_wherever_it_is(line, time):
    rows = [f"{time}1.5\n"] * 30_000
    rows[line - 2] = f"{time}about 1.5\n"
    text = ("time," if time else "") + "latency\n" + "".join(rows)
    assert f"line {line}: 'about 1.5' in 'latency' is not a number" in refusal(text)
    values = read(text, missing=("About 1.5",)).values
    assert np.flatnonzero(np.isnan(values)).tolist() == [line - 2]


def test_a_column_that_is_empty_for_a_long_time_is_still_read():
    assert read("a,b\n" + "1.5,\n" * 40_000 + "1.5,7\n").values[-1].tolist() == [1.5, 7]
    assert read('{"a": 1}\n' * 20_000 + '{"a": 1, "b": 7}').values[-1].tolist() == [1, 7]


def test_options_override_what_the_reader_would_find():
    assert np.isnan(read("x\n-999.0\n2\n", missing=("-999",)).values[0, 0])
    assert len(read("x\n1\n\n2\n\n", keep_blank=True).values) == 3
    assert read("50,99\n1.5,2\n", header=True).channels == ["50", "99"]
    assert read("7,8\na,b\n1.5,2\n", skip=1).channels == ["a", "b"]
    assert read("цена\n1.5\n".encode("cp1251"), encoding="cp1251").channels == ["цена"]
    assert read("a,B,c\n1,2,3\n", columns="3, b").channels == ["c", "B"]
    assert read("ok,x\ntrue,1\nFALSE,2\n", columns="ok").values[:, 0].tolist() == [1, 0]
    text = "when,x\n2024 day 032,1\n"
    assert dates(read(text, time="when", time_format="%Y day %j")) == ["2024-02-01T00:00"]
    assert read("time,x\n2024-01-01,1\nsoon,2\n", time="none").times is None


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "empty"),
        ("time,x\n", {}, "no rows"),
        ("[]", {}, "no points"),
        ("a,b\nx,y\nz,w\n", {}, "no column of numbers"),
        ("time,x\n2024-01-01,\n2024-01-02,NA\n", {}, "'x' is empty"),
        ("time,x\n2024-01-01,1,5\n2024-01-02,2,5\n", {}, "line 2 has 3 cells, not 2"),
        ('a,b\n1.5,2\n3,"4\n5,6\n', {}, "line 3 has a quotation mark"),
        ("time,x\n2024-01-01,1\n2024-02-30,2\n", {}, "line 3: '2024-02-30'"),
        ("time,x\n2024-02-30 10:00,1\n", {}, "line 2: '2024-02-30 10:00'"),
        ("time,x\n9024-01-01 10:00,1\n", {}, "line 2: '9024-01-01 10:00'"),
        ("time,x\n2024-01-01,1\n,2\n", {}, "line 3: the empty cell"),
        ("time,x\n2024-01-01,1\n9024-01-01,2\n", {}, "line 3: '9024-01-01'"),
        ("time,x\n2024-01-01 10:00 CST,1\n", {}, "is in CST: say where with --timezone"),
        ("time,x\n2024-01-01 10:00,1\n2024-01-01 24:30,1\n", {}, "line 3: '2024-01-01 24:30'"),
        ("time,x\n13/01/2024,1\n01/14/2024,2\n", {}, "line 3: '01/14/2024'"),
        ("when,x\n01/03 20:00,1\n", {}, "'01/03 20:00' in 'when' is not a time"),
        ("time,x\nMar 01 20:00:00,1\n", {}, "give its pattern with --time-format"),
        ("a;b\n1,5;2\n2.5;3\n", {}, "line 3: '2.5' in 'a' does not fit the decimal mark"),
        ("x\n950 ms\n1.2 MB\n", {}, "line 3: '1.2 MB' in 'x' is in MB"),
        (b"PK\x03\x04\x14\x00", {}, "spreadsheet"),
        (bytes(range(256)) * 9, {}, "binary"),
        (b"x\n1\n\x81\n", {}, "--encoding"),
        ('{"x": 1}\n{"x": oops}\n', {}, "line 2 is not valid JSON"),
        ("[1, 2, 3", {}, "cut short"),
        pytest.param("[" * 100_000, {}, "nested too deeply", id="deep"),
        pytest.param('{"a":' + "[" * 600 + "1" + "]" * 600 + "}", {}, "too deeply", id="wrapped"),
        pytest.param("1.5," * 400_000, {}, "one point a line", id="wide"),
        ('{"x": [1, 2], "y": [1]}', {}, "'x' has 2, 'y' has 1"),
        ('{"t": [1700000000, 1700000060, 1700000120], "x": [1, 2, 3]}' * 2, {}, "whole series"),
        ('{"status": "error", "error": "bad query"}', {}, "bad query"),
        ('{"data": {"resultType": "vector", "result": []}}', {}, "query_range"),
        ('{"data": {"resultType": "matrix", "result": []}}', {}, "no series"),
        ('{"data": {"resultType": "matrix", "result": [7]}}', {}, "pairs"),
        ("a,b\n1,2\n", {"columns": "c"}, "no column 'c' among 'a', 'b'"),
        ("a,a\n1,2\n", {"columns": "a"}, "1 or 2"),
        ("a\n1\n", {"encoding": "klingon"}, "--encoding 'klingon'"),
        ("a\n1\n", {"delimiter": "ab"}, "--delimiter"),
        ("a\n1\n", {"decimal": "x"}, "--decimal"),
        ("a\n1\n", {"order": "time"}, "needs a time column"),
        ("a\n1\n", {"where": ("a",)}, "COLUMN=VALUE"),
        ("a\n1\n", {"where": ("a=2",)}, "no row matches"),
        ("t,a\n2024-01-01,1\n", {"timezone": "Mars"}, "--timezone 'Mars'"),
        ("t,a\n2024-01-01,1\n", {"time_format": "days"}, "--time-format must be"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_refusal_names_its_cause(content, options, cause):
    assert cause in refusal(content, **options)


def test_the_work_can_be_bounded():
    file = io.BytesIO(b"1.5,2\n" * 100_000)
    with pytest.raises(ReadError, match="more than 1,000 cells"):  # noqa: SIM117
        with read_series(file, Options(), max_cells=1000):
            pass
    assert file.tell() < 200_000


PIECES = [*',;\t\n\n\n "[]{}:#-', "1", "2.5", "1,234", "1e999", "NA", "time", '"x"', "é", "\0"]
PIECES += ["2024-01-01", "01/02/2024", "12:30", "1700000000", "sep=", "null", '"values":']


@settings(max_examples=500, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join))
def test_any_text_gives_points_or_a_refusal(text):
    try:
        result = read(text)
    except ReadError as error:
        assert str(error)  # noqa: PT017
    else:
        assert np.isfinite(result.values).any()
