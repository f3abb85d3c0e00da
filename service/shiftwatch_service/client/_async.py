"""The client for asyncio, which takes its methods from the blocking one."""

import asyncio
import inspect
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from functools import wraps
from types import GenericAlias
from typing import Any, Concatenate, ParamSpec, Protocol, Self, TypeVar, cast, get_args

import httpx

from shiftwatch_service.client._base import RETRIED, BaseClient, Exchange
from shiftwatch_service.client._connection import Feed
from shiftwatch_service.client._errors import UnavailableError
from shiftwatch_service.client._operations import Operation, Result
from shiftwatch_service.client._sync import Client
from shiftwatch_service.client._types import Update

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned", covariant=True)


class _Method(Protocol[_Arguments, _Returned]):
    """One of `Client`. mypy takes none with `**options` for a `Callable`, which has no `self`."""

    __name__: str

    def __call__(
        _,  # noqa: N805
        /,
        self: Client,
        *args: _Arguments.args,
        **kwargs: _Arguments.kwargs,
    ) -> _Returned: ...


def _awaitable(
    method: _Method[_Arguments, Result],
) -> Callable[Concatenate["AsyncClient", _Arguments], Coroutine[Any, Any, Result]]:
    """Given an `AsyncClient` as its `self`, a method returns the coroutine of that one's `_run`."""

    @wraps(method)
    async def run(self: Any, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Result:
        return await cast("Coroutine[Any, Any, Result]", method(self, *args, **kwargs))

    run.__qualname__ = f"AsyncClient.{method.__name__}"
    return run


def _async_feed(
    method: _Method[_Arguments, Iterator[Result]],
) -> Callable[Concatenate["AsyncClient", _Arguments], AsyncIterator[Result]]:
    """The same for a method that returns what `_follow` gives."""

    @wraps(method)
    def follow(self: Any, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Any:
        return method(self, *args, **kwargs)

    follow.__qualname__ = f"AsyncClient.{method.__name__}"
    # `help` and `inspect` must show it as asynchronous.
    signature = inspect.signature(method)
    returned = GenericAlias(AsyncIterator, get_args(signature.return_annotation))
    vars(follow)["__signature__"] = signature.replace(return_annotation=returned)
    return follow


class AsyncClient(BaseClient[httpx.AsyncClient]):
    """`Client` for asyncio. It takes the same arguments, and its methods are awaited."""

    send = _awaitable(Client.send)
    configure = _awaitable(Client.configure)
    stream = _awaitable(Client.stream)
    delete = _awaitable(Client.delete)
    events = _awaitable(Client.events)
    incidents = _awaitable(Client.incidents)
    incident = _awaitable(Client.incident)
    acknowledge = _awaitable(Client.acknowledge)
    resolve = _awaitable(Client.resolve)
    annotate = _awaitable(Client.annotate)
    feedback = _awaitable(Client.feedback)
    undo_feedback = _awaitable(Client.undo_feedback)
    why = _awaitable(Client.why)
    follow_events = _async_feed(Client.follow_events)
    follow_incidents = _async_feed(Client.follow_incidents)
    workloads = _awaitable(Client.workloads)
    announce_deploy = _awaitable(Client.announce_deploy)
    compare = _awaitable(Client.compare)
    two_sample_test = _awaitable(Client.two_sample_test)
    normality_test = _awaitable(Client.normality_test)
    fit_test = _awaitable(Client.fit_test)
    detect = _awaitable(Client.detect)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._http.aclose()

    def _open(self, proxy: str | None, **options: Any) -> httpx.AsyncClient:
        return httpx.AsyncClient(transport=httpx.AsyncHTTPTransport(proxy=proxy), **options)

    async def _run(self, operation: Operation[Result]) -> Result:
        exchange = Exchange(self._connection, operation)
        while options := exchange.next_attempt():
            try:
                exchange.take(await self._http.request(**options))
            except RETRIED as error:
                await asyncio.sleep(self._connection.pause(error, exchange.failures))
        return exchange.result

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
            except RETRIED as error:
                await asyncio.sleep(self._connection.pause(error, feed.failures))
