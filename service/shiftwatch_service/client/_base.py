"""What a client does apart from waiting: its set-up, and the course of one operation."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import httpx

from shiftwatch_service.client._connection import DEFAULT_URL, Call, Connection, Failures
from shiftwatch_service.client._errors import ServiceError, UnavailableError
from shiftwatch_service.client._operations import Operation, Result

RETRIED = (httpx.TransportError, UnavailableError)
_Http = TypeVar("_Http", httpx.Client, httpx.AsyncClient)


class BaseClient(ABC, Generic[_Http]):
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
        self._http: _Http = self._open(
            connection.proxy, base_url=connection.base, headers=connection.headers, timeout=timeout
        )

    @abstractmethod
    def _open(self, proxy: str | None, **options: Any) -> _Http: ...


class Exchange(Generic[Result]):
    """An operation under way.

    Attributes:
        failures: Those of its present call.
        result: The operation's, once it has no more calls.
    """

    result: Result

    def __init__(self, connection: Connection, operation: Operation[Result]) -> None:
        self._connection, self._operation = connection, operation
        self._call: Call | None = None
        self._advance(operation.send, None)

    def next_attempt(self) -> dict[str, Any] | None:
        """httpx's options for the present call, or None if the operation has ended."""
        if self._call is None:
            return None
        self._call.attempts += 1
        return self._call.options()

    def take(self, response: httpx.Response) -> None:
        """Give the operation a reply. UnavailableError means that the call is to be repeated."""
        try:
            document = self._connection.read(response)
        except UnavailableError:
            raise
        except ServiceError as refusal:
            self._advance(self._operation.throw, refusal)
        else:
            self._advance(self._operation.send, document)

    def _advance(self, resume: Callable[[Any], Call], outcome: object) -> None:
        self.failures = Failures()
        try:
            self._call = resume(outcome)
        except StopIteration as end:
            self._call, self.result = None, end.value
