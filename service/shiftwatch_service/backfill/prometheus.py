"""Reading raw samples from a Prometheus-compatible API, in pages that the server allows."""

import json
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, Self

import httpx
import numpy as np
import orjson
import yaml

from shiftwatch_service.client._connection import base_url, proxy_of
from shiftwatch_service.ingest.past import PastHistogram, PastSeries

_TIMEOUT_SECONDS = 150  # beyond Prometheus's own limit of two minutes
_RETRY_PAUSES = (0.2, 1, 3, 10, 20)
_LONGEST_PAGE_MS, _SHORTEST_PAGE_MS = 7 * 86_400_000, 1_000
# How Prometheus, Thanos, Mimir and VictoriaMetrics say that a query asks for too much.
_TOO_MUCH = re.compile(r"too many|too long|limit|exceed|more than|timed out|timeout", re.IGNORECASE)
_PLAIN_LABEL = re.compile(r"[A-Za-z_][A-Za-z0-9_]*", re.ASCII)
_NANOSECONDS_PER_MS = 1_000_000


class SourceError(Exception):
    """The server cannot be read."""


class _TooMuchError(SourceError):
    pass


class Prometheus:
    """Times are Unix milliseconds. It may be used from several threads."""

    def __init__(self, url: str, token: str | None, headers: Mapping[str, str]) -> None:
        base = base_url(url)
        base = base.copy_with(path=base.path.removesuffix("api/v1/"))
        self.address = str(base.copy_with(userinfo=b""))
        self._http = httpx.Client(
            base_url=base,
            headers={**({"Authorization": f"Bearer {token}"} if token else {}), **headers},
            timeout=_TIMEOUT_SECONDS,
            transport=httpx.HTTPTransport(proxy=proxy_of(base)),
        )
        self._has_answered = False
        self._page_ms: dict[str, int] = {}  # by route: the longest span not known to be refused

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def configuration(self) -> dict[str, Any]:
        """Its own configuration, or nothing if it is not Prometheus or does not show that."""
        with suppress(httpx.HTTPError, ValueError, LookupError, TypeError, yaml.YAMLError):
            text = self._http.get("api/v1/status/config").json()["data"]["yaml"]
            return dict(yaml.safe_load(text))
        return {}

    def series(self, selector: str, start: int, end: int) -> list[dict[str, str]]:
        def query(first: int, last: int) -> dict[str, Any]:
            return {"match[]": selector, "start": first / 1000, "end": last / 1000}

        pages = self._pages("api/v1/series", query, start, end)
        return list({tuple(sorted(each.items())): each for page in pages for each in page}.values())

    def samples(self, labels: Mapping[str, str], start: int, end: int) -> PastSeries:
        """A range selector gives them as they were scraped, where a range query would resample."""
        selector = selector_of(labels)

        def query(first: int, last: int) -> dict[str, Any]:
            # Releases differ on whether a range includes its start, so pages overlap.
            return {"query": f"{selector}[{last - first + 1}ms]", "time": f"{last / 1000:.3f}"}

        floats: list[Any] = []
        histograms: dict[int, PastHistogram] = {}
        for page in self._pages("api/v1/query", query, start, end):
            for found in (each for each in page["result"] if each["metric"] == labels):
                floats += found.get("values", ())
                histograms |= {h.time: h for h in map(_histogram, found.get("histograms", ()))}
        seconds = np.array([each[0] for each in floats], float)
        times, first = np.unique(np.rint(1000 * seconds).astype(np.int64), return_index=True)
        values = np.array([float(each[1]) for each in floats])[first]
        return PastSeries(labels, times * _NANOSECONDS_PER_MS, values, [*histograms.values()])

    def _pages(
        self, path: str, query: Callable[[int, int], dict[str, Any]], start: int, end: int
    ) -> Iterator[Any]:
        while start < end:
            last = min(start + self._page_ms.get(path, _LONGEST_PAGE_MS), end)
            try:
                yield self._get(path, query(start, last))
            except _TooMuchError:
                if last - start <= _SHORTEST_PAGE_MS:
                    raise
                self._page_ms[path] = (last - start) // 2
            else:
                start = last

    def _get(self, path: str, query: dict[str, Any]) -> Any:
        for pause in (*_RETRY_PAUSES, None):
            try:
                response = self._http.get(path, params=query)
            except httpx.HTTPError as error:
                failure = f"cannot reach {self.address}: {str(error) or 'no reply'}"
            else:
                self._has_answered = True
                if (data := self._data(response)) is not None:
                    return data
                failure = f"{self.address} answers HTTP {response.status_code}"
            if pause is None or not self._has_answered:
                break
            time.sleep(pause)
        raise SourceError(failure)

    def _data(self, response: httpx.Response) -> Any:
        """None if the request is worth repeating."""
        status, document = response.status_code, dict[str, Any]()
        with suppress(ValueError, TypeError):
            document = dict(orjson.loads(response.content))
        if document.get("status") == "success":
            if document.get("isPartial") or document.get("warnings"):
                raise SourceError(
                    f"{self.address} gave a partial answer: {document.get('warnings')}"
                )
            return document.get("data") or []
        if status in (401, 403):
            raise SourceError(
                f"{self.address} refused access (HTTP {status}): give --prometheus-token, "
                "or a user and password in its URL"
            )
        reason = str(document.get("error", ""))
        if status != 429 and (status == 413 or _TOO_MUCH.search(reason)):
            raise _TooMuchError(f"{self.address} refuses even the shortest page: {reason}")
        if status == 429 or status >= 500:
            return None
        if reason:
            raise SourceError(f"{self.address} refused: {reason}")
        raise SourceError(f"{self.address} does not answer as Prometheus (HTTP {status})")


def selector_of(labels: Mapping[str, str]) -> str:
    def quoted(text: str) -> str:
        return json.dumps(text, ensure_ascii=False)

    tests = (
        f"{name if _PLAIN_LABEL.fullmatch(name) else quoted(name)}={quoted(value)}"
        for name, value in labels.items()
    )
    return f"{{{','.join(tests)}}}"


def _histogram(sample: list[Any]) -> PastHistogram:
    seconds, fields = sample
    buckets = []
    for _, *numbers in fields.get("buckets", ()):
        low, high, count = map(float, numbers)
        # As when they are written: the bucket of zeros is a point, and so is the unbounded last.
        low, high = (
            (0.0, 0.0) if low == -high else (min(high, 0.0) if low == -np.inf else low, high)
        )
        buckets.append((low, low if high == np.inf else high, count))
    moment = round(1000 * seconds) * _NANOSECONDS_PER_MS
    return PastHistogram(moment, float(fields["sum"]), float(fields["count"]), buckets)
