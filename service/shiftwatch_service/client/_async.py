"""The client for asyncio."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from typing import Any, Literal, Self

import httpx

from shiftwatch_service.client import _operations as operations
from shiftwatch_service.client._connection import DEFAULT_URL, Call, Connection, Failures, Feed
from shiftwatch_service.client._errors import ServiceError, UnavailableError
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


class AsyncClient:
    """`Client`, whose docstrings apply, for asyncio."""

    def __init__(
        self,
        url: str = DEFAULT_URL,
        token: str | None = None,
        *,
        timeout: float = 30,
        retry_for: float = 60,
    ) -> None:
        self._connection = connection = Connection(url, token, retry_for)
        self.url = connection.address
        self._http = httpx.AsyncClient(
            base_url=connection.base,
            headers=connection.headers,
            timeout=timeout,
            transport=httpx.AsyncHTTPTransport(proxy=connection.proxy),
        )

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._http.aclose()

    async def send(
        self, stream: str, values: Any, timestamps: Any = None, *, offset: int | None = None
    ) -> Receipt:
        return await self._run(operations.send(stream, values, timestamps, offset))

    async def configure(
        self, stream: str, *, labels: Mapping[str, str] | None = None, **settings: Any
    ) -> Stream:
        return await self._run(operations.configure(stream, labels, settings))

    async def stream(self, stream: str) -> Stream | None:
        return await self._run(operations.get_stream(stream))

    async def delete(self, stream: str) -> bool:
        return await self._run(operations.delete(stream))

    async def events(
        self,
        stream: str | None = None,
        *,
        since: Time | None = None,
        until: Time | None = None,
        match: str | None = None,
    ) -> list[Event]:
        return await self._run(operations.events(stream, since, until, match))

    async def incidents(
        self,
        status: Literal["open", "resolved"] | None = None,
        *,
        since: Time | None = None,
        until: Time | None = None,
    ) -> list[Incident]:
        return await self._run(operations.incidents(status, since, until))

    async def incident(self, incident_id: str) -> Incident | None:
        return await self._run(operations.incident(incident_id))

    async def acknowledge(self, incident_id: str, *, by: str = "", text: str = "") -> Incident:
        return await self._run(operations.act(incident_id, "acknowledge", by=by, text=text))

    async def resolve(self, incident_id: str, *, by: str = "", text: str = "") -> Incident:
        return await self._run(operations.act(incident_id, "resolve", by=by, text=text))

    async def annotate(self, incident_id: str, text: str, *, by: str = "") -> Incident:
        return await self._run(operations.act(incident_id, "notes", by=by, text=text))

    async def feedback(self, incident_id: str, *, useful: bool, by: str = "") -> Incident:
        return await self._run(operations.act(incident_id, "feedback", useful=useful, by=by))

    async def undo_feedback(self, incident_id: str, *, by: str = "") -> bool:
        return await self._run(operations.undo_feedback(incident_id, by))

    async def why(self, stream: str, time: Time | None = None) -> dict[str, Any]:
        return await self._run(operations.why(stream, time))

    def follow_events(
        self, stream: str | None = None, *, after: str | None = None
    ) -> AsyncIterator[Update[Event]]:
        return self._follow(Feed("v1/events/live", {"stream": stream, "after": after}))

    def follow_incidents(self, *, after: str | None = None) -> AsyncIterator[Update[Notice]]:
        return self._follow(Feed("v1/incidents/live", {"after": after}))

    async def workloads(self, search: str = "") -> list[dict[str, Any]]:
        return await self._run(operations.workloads(search))

    async def announce_deploy(
        self, selector: str, version: str, *, time: Time | None = None, link: str | None = None
    ) -> dict[str, Any]:
        return await self._run(operations.announce_deploy(selector, version, time, link))

    async def compare(self, baseline: str, canary: str, **options: Any) -> dict[str, Any]:
        return await self._run(operations.compare(baseline, canary, options))

    async def two_sample_test(self, x: Any, y: Any, **options: Any) -> dict[str, Any]:
        return await self._run(operations.two_sample(x, y, options))

    async def normality_test(self, x: Any, *, alpha: float = 0.05) -> dict[str, Any]:
        return await self._run(operations.normality(x, alpha))

    async def detect(self, values: Any, timestamps: Any = None, **settings: Any) -> list[Change]:
        return await self._run(operations.detect(values, timestamps, settings))

    async def _run(self, operation: Operation[Result]) -> Result:
        try:
            call = next(operation)
            while True:
                try:
                    reply = await self._request(call)
                except ServiceError as error:
                    call = operation.throw(error)
                else:
                    call = operation.send(reply)
        except StopIteration as end:
            result: Result = end.value
            return result

    async def _request(self, call: Call) -> Any:
        failures = Failures()
        while True:
            call.attempts += 1
            try:
                return self._connection.read(await self._http.request(**call.options()))
            except (httpx.TransportError, UnavailableError) as error:
                await asyncio.sleep(self._connection.pause(error, failures))

    async def _follow(self, feed: Feed) -> AsyncIterator[Update[Any]]:
        while True:
            try:
                async with self._http.stream(**feed.reopen()) as response:
                    if not self._connection.is_feed(response):
                        await response.aread()
                        self._connection.read(response)
                    async for chunk in response.aiter_bytes():
                        for update in feed.take(chunk):
                            yield update
                raise UnavailableError("the feed ended")
            except (httpx.TransportError, UnavailableError) as error:
                await asyncio.sleep(self._connection.pause(error, feed.failures))
