"""The JSON of Google Benchmark and pytest-benchmark, as a table with a row for each timing.

One report is a sample of each benchmark. Several, one after another, are a history.
"""

from collections.abc import Iterator
from typing import Any

from shiftwatch_service.reader.options import ReadError, count
from shiftwatch_service.reader.table import Notes, Row, Table

_NANOSECONDS = {"ns": 1, "us": 1e3, "ms": 1e6, "s": 1e9}

# A benchmark's name, its timings, and whether they only stand for repeats that were not saved.
_Timing = tuple[str, list[str], bool]


def is_report(document: Any) -> bool:
    has_list = isinstance(document, dict) and isinstance(document.get("benchmarks"), list)
    return has_list and ("context" in document or "machine_info" in document)


def report_table(reports: list[Any]) -> Table:
    is_google = "context" in reports[0]
    values = ["real_time", "cpu_time"] if is_google else ["seconds"]
    read = _google_timings if is_google else _pytest_timings
    try:
        timings = [
            (str(report["context"]["date"] if is_google else report["datetime"]), *timing)
            for report in reports
            for timing in read(report["benchmarks"])
        ]
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        tool = "Google Benchmark" if is_google else "pytest-benchmark"
        raise ReadError(f"the JSON is not all reports of {tool}: {error!r}") from None
    if not timings:
        raise ReadError("the report holds no timings")

    def rows(_: Notes) -> Iterator[Row]:
        for number, (date, name, cells, _is_summary) in enumerate(timings, 1):
            yield number, [date, name, *cells]

    notes = ["Times are in nanoseconds."] if is_google else []
    if summaries := sum(is_summary for *_, is_summary in timings):
        flag = "no --benchmark_report_aggregates_only" if is_google else "--benchmark-save-data"
        notes.append(f"Only a median was saved of {count(summaries, 'run')}; {flag} keeps all.")
    time = "date" if len(reports) > 1 else "none"
    defaults = {"columns": values[0], "by": "benchmark", "time": time}
    return Table(["date", "benchmark", *values], rows, "timing", notes=notes, defaults=defaults)


def _google_timings(runs: list[Any]) -> Iterator[_Timing]:
    """The mean, median, stddev and cv of repeats, and a fit of complexity, are rows too."""
    runs = [run for run in runs if not (run.get("error_occurred") or run.get("skipped"))]
    repeated = {_name(run) for run in runs if run.get("run_type") != "aggregate"}
    for run in runs:
        is_summary = run.get("run_type") == "aggregate"
        if not is_summary or (run["aggregate_name"] == "median" and _name(run) not in repeated):
            unit = _NANOSECONDS[run["time_unit"]]
            cells = [repr(float(run[each]) * unit) for each in ("real_time", "cpu_time")]
            yield _name(run), cells, is_summary


def _name(run: Any) -> str:
    return str(run.get("run_name") or run["name"])


def _pytest_timings(benchmarks: list[Any]) -> Iterator[_Timing]:
    # A test's own name is enough, unless two files have it.
    is_unique = len({each["name"] for each in benchmarks}) == len(benchmarks)
    for each in benchmarks:
        name, stats = str(each["name" if is_unique else "fullname"]), each["stats"]
        for seconds in stats.get("data") or [stats["median"]]:
            yield name, [str(seconds)], not stats.get("data")
