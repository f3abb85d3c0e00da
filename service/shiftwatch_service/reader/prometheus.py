"""The reply to a Prometheus range query, as a table with a column for each series."""

from collections.abc import Iterator
from typing import Any

from shiftwatch_service.reader.options import ReadError, quote
from shiftwatch_service.reader.table import MAX_COLUMNS, Notes, Row, Table


def is_query_reply(document: Any) -> bool:
    """Accept the whole reply, or only its `data`."""
    data = document.get("data", document) if isinstance(document, dict) else None
    return isinstance(data, dict) and "resultType" in data


def is_query_error(document: dict[str, Any]) -> bool:
    return document.get("status") == "error"


def is_query_series(record: Any) -> bool:
    """Whether a record is one series of a reply's `result`, as `jq` would leave it."""
    return (
        isinstance(record, dict) and isinstance(record.get("metric"), dict) and "values" in record
    )


def query_table(replies: list[Any]) -> Table:
    """Several replies are the parts of one long range, so a series may go on in the next."""
    by_labels: dict[frozenset[tuple[str, Any]], tuple[dict[str, Any], dict[str, Any]]] = {}
    try:
        for series in (series for reply in replies for series in _result(reply)):
            metric = series.get("metric", {})
            _, values = by_labels.setdefault(frozenset(metric.items()), (metric, {}))
            values.update(series["values"])
        samples = [values for _, values in by_labels.values()]
        times = sorted(set().union(*samples), key=float)
    except ReadError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        raise ReadError("each series of a range query must have [time, value] pairs") from None
    if not times:
        raise ReadError("the query matched no series")
    if len(samples) > MAX_COLUMNS:
        raise ReadError(f"the query matched over {MAX_COLUMNS:,} series")

    def rows(_: Notes) -> Iterator[Row]:
        for number, time in enumerate(times, 1):
            yield number, [str(time), *(str(series.get(time, "")) for series in samples)]

    warnings = (warning for reply in replies for warning in _as_list(reply.get("warnings")))
    notes = [f"The query warned: {quote(str(warning))}." for warning in warnings]
    names = _names([labels for labels, _ in by_labels.values()])
    return Table(["timestamp", *names], rows, "sample", notes=notes)


def _result(reply: Any) -> Any:
    if reply.get("status") == "error":
        raise ReadError(f"the query failed: {quote(str(reply.get('error')))}")
    data = reply.get("data", reply)
    if data["resultType"] != "matrix":
        raise ReadError(
            "this is the reply to an instant query, with one point for each series: "
            "use /api/v1/query_range"
        )
    return data["result"]


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def _names(labels: list[dict[str, Any]]) -> list[str]:
    """Name each series by its metric and the labels that tell it from the others."""
    shared = {key for key in labels[0] if all(x.get(key) == labels[0][key] for x in labels)}
    names = []
    for series in labels:
        own = ";".join(f"{k}={v}" for k, v in series.items() if k not in {"__name__", *shared})
        metric = series.get("__name__", "")
        names.append(f"{metric}{{{own}}}" if metric and own else str(metric or own or "value"))
    return names
