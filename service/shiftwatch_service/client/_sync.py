"""The blocking client, in which every method of both clients is written.

`AsyncClient` runs these same methods with its own `_run` and `_follow`. So each must do no I/O of
its own, and return what one of those two gives it.
"""

import time
from collections.abc import Iterator, Mapping
from typing import Any, Literal, Self

import httpx

from shiftwatch_service.client import _operations as operations
from shiftwatch_service.client._base import RETRIED, BaseClient, Exchange
from shiftwatch_service.client._connection import Call, Feed
from shiftwatch_service.client._errors import UnavailableError
from shiftwatch_service.client._operations import Operation, Result, Time
from shiftwatch_service.client._types import (
    Change,
    Event,
    Incident,
    Notice,
    Receipt,
    Stream,
    Update,
)


class Client(BaseClient[httpx.Client]):
    """Talks to a service. Every request is safe to repeat, and is repeated through an outage.

    Args:
        token: A bearer token, if the service asks for one.
        timeout: The seconds to wait for one reply.
        retry_for: The seconds after which an outage raises `UnavailableError`.

    Raises:
        ServiceError: From any method, if the service refuses.
    """

    def _open(self, proxy: str | None, **options: Any) -> httpx.Client:
        return httpx.Client(transport=httpx.HTTPTransport(proxy=proxy), **options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def send(
        self, stream: str, values: Any, timestamps: Any = None, *, offset: int | None = None
    ) -> Receipt:
        """Store points, each once: a number, a list or an array of shape (n,) or (n, d).

        A repeat is told by `offset`, the stream's index of the first point, or by the timestamps.
        With neither, the points go after the stream's last, which suits a single sender. If a
        reply is lost, its points count as duplicates and its events are only in `events`.
        """
        return self._run(operations.send(stream, values, timestamps, offset))

    def configure(
        self, stream: str, *, labels: Mapping[str, str] | None = None, **settings: Any
    ) -> Stream:
        """Create a stream, or change its labels, tuning, time zone and holidays."""
        return self._run(operations.configure(stream, labels, settings))

    def stream(self, stream: str) -> Stream | None:
        """A stream's settings and status, or None if it does not exist."""
        return self._run(operations.get_stream(stream))

    def delete(self, stream: str) -> bool:
        """Returns whether the stream existed."""
        return self._run(operations.delete(stream))

    def events(
        self,
        stream: str | None = None,
        *,
        since: Time | None = None,
        until: Time | None = None,
        match: str | None = None,
    ) -> list[Event]:
        """The stored events, oldest first. `match` is a selector."""
        return self._run(operations.events(stream, since, until, match))

    def incidents(
        self,
        status: Literal["open", "resolved"] | None = None,
        *,
        since: Time | None = None,
        until: Time | None = None,
    ) -> list[Incident]:
        """The stored incidents, oldest first."""
        return self._run(operations.incidents(status, since, until))

    def incident(self, incident_id: str) -> Incident | None:
        """One with its `timeline` and its `points`, or None if it does not exist."""
        return self._run(operations.incident(incident_id))

    def acknowledge(self, incident_id: str, *, by: str = "", text: str = "") -> Incident:
        """Stop an incident's repeats, but not its escalations."""
        return self._run(operations.act(incident_id, "acknowledge", by=by, text=text))

    def resolve(self, incident_id: str, *, by: str = "", text: str = "") -> Incident:
        """End an incident now."""
        return self._run(operations.act(incident_id, "resolve", by=by, text=text))

    def annotate(self, incident_id: str, text: str, *, by: str = "") -> Incident:
        """Add a note to an incident's timeline."""
        return self._run(operations.act(incident_id, "notes", by=by, text=text))

    def feedback(self, incident_id: str, *, useful: bool, by: str = "") -> Incident:
        """If it was not useful, a like incident of its workload is recorded without paging."""
        return self._run(operations.act(incident_id, "feedback", useful=useful, by=by))

    def undo_feedback(self, incident_id: str, *, by: str = "") -> bool:
        """Returns whether there was any."""
        return self._run(operations.undo_feedback(incident_id, by))

    def why(self, stream: str, time: Time | None = None) -> dict[str, Any]:
        """Why a stream paged at a time, or why it did not. By default that is its last point's."""
        return self._run(operations.why(stream, time))

    def follow_events(
        self, stream: str | None = None, *, after: str | None = None
    ) -> Iterator[Update[Event]]:
        """Each event once, from a cursor or the start of the loop, through any reconnection."""
        return self._follow(Feed("v1/events/live", {"stream": stream, "after": after}))

    def follow_incidents(self, *, after: str | None = None) -> Iterator[Update[Notice]]:
        """The same for each opening, escalation and resolution of an incident."""
        return self._follow(Feed("v1/incidents/live", {"after": after}))

    def workloads(self, search: str = "") -> list[dict[str, Any]]:
        """Each with its signals, replicas, deploys and open incidents."""
        return self._run(operations.workloads(search))

    def announce_deploy(
        self, selector: str, version: str, *, time: Time | None = None, link: str | None = None
    ) -> dict[str, Any]:
        """Note that a release is going out, now or at a time."""
        return self._run(operations.announce_deploy(selector, version, time, link))

    def compare(self, baseline: str, canary: str, **options: Any) -> dict[str, Any]:
        """`GET /v1/compare` for two selectors, whose other parameters are the options."""
        return self._run(operations.compare(baseline, canary, options))

    def two_sample_test(self, x: Any, y: Any, **options: Any) -> dict[str, Any]:
        """`POST /v1/tests/two-sample`, whose other fields are the options."""
        return self._run(operations.two_sample(x, y, options))

    def normality_test(self, x: Any, *, alpha: float = 0.05) -> dict[str, Any]:
        """`POST /v1/tests/normality`."""
        return self._run(operations.normality(x, alpha))

    def fit_test(self, x: Any, family: str, *, alpha: float = 0.05) -> dict[str, Any]:
        """`POST /v1/tests/fit`. The family is `exponential`, `lognormal` or `gamma`."""
        return self._run(operations.fit(x, family, alpha))

    def detect(self, values: Any, timestamps: Any = None, **settings: Any) -> list[Change]:
        """The changes in a whole series. Nothing is stored."""
        return self._run(operations.detect(values, timestamps, settings))

    def _request(self, call: Call) -> Any:
        return self._run(operations.single(call))

    def _run(self, operation: Operation[Result]) -> Result:
        exchange = Exchange(self._connection, operation)
        while options := exchange.next_attempt():
            try:
                exchange.take(self._http.request(**options))
            except RETRIED as error:
                time.sleep(self._connection.pause(error, exchange.failures))
        return exchange.result

    def _follow(self, feed: Feed) -> Iterator[Update[Any]]:
        while True:
            try:
                with self._http.stream(**feed.reopen()) as response:
                    if not self._connection.is_feed(response):
                        response.read()
                        self._connection.read(response)
                    for chunk in response.iter_bytes():
                        yield from feed.take(chunk)
                raise UnavailableError("the feed ended")
            except RETRIED as error:
                time.sleep(self._connection.pause(error, feed.failures))
