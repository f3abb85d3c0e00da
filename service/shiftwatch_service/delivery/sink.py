"""What a sink worker needs of a sink, and what sinks have in common."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

from shiftwatch_service.config.labels import NAME_LABEL, labels_to_match
from shiftwatch_service.config.sinks import AnySinkConfig
from shiftwatch_service.store.outbox import Backlog, PendingEvent
from shiftwatch_service.store.sink_health import Health

TEST_TEXT = "This is a test of shiftwatch's notifications. Nothing is wrong."


class FailureKind(Enum):
    UNAVAILABLE = auto()  # nothing is likely to get through for now
    REJECTED = auto()  # the receiver is well, but objects to these events
    GONE = auto()  # the receiver asks never to be called again


class DeliveryError(Exception):
    """A request that was not accepted. Its message holds no secret."""

    def __init__(
        self, message: str, kind: FailureKind = FailureKind.UNAVAILABLE, retry_after: float = 0
    ) -> None:
        super().__init__(message)
        self.kind = kind
        self.retry_after = retry_after


class SinkStatus(NamedTuple):
    config: AnySinkConfig
    health: Health
    backlog: Backlog
    dead_letters: int

    @property
    def is_failing(self) -> bool:
        """By its last request."""
        return (self.health.failed or 0) > (self.health.succeeded or 0)


class Sink(Protocol):
    """`pace` is the least seconds from one request to the next, of all workers together."""

    batch_size: int
    pace: float

    async def send(self, pending: Sequence[PendingEvent]) -> None:
        """Try once to deliver at most `batch_size` events. Raises DeliveryError."""

    async def send_test(self, test_id: str) -> None:
        """The same for a message that says that it is a test."""

    async def close(self) -> None: ...


def stream_page(public_url: str, event: Mapping[str, Any]) -> str:
    """The dashboard's page for a stream, open at this event. Ids need no escaping."""
    return f"{public_url.rstrip('/')}/#/streams/{event['stream']}?change={event['detected_index']}"


def headline(event: Mapping[str, Any]) -> str:
    """An event in words. Those of format 1 have only their summary."""
    name = labels_to_match(event)[NAME_LABEL]
    return str(event.get("description") or f"{name}: {event['summary']}")


def rfc3339(unix_seconds: float) -> str:
    moment = datetime.fromtimestamp(unix_seconds, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
