"""How each sink's last requests went, for all workers to show."""

from collections.abc import Sequence
from typing import NamedTuple

from shiftwatch_service.store.database import Database

_LIFETIME_SECONDS = 30 * 86_400


class Health(NamedTuple):
    """Unix times, and why the last failure was one."""

    succeeded: float | None
    failed: float | None
    error: str | None


class SinkHealth:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def note(self, sink: str, time: float, error: str | None) -> None:
        fields = ("succeeded", time) if error is None else ("failed", time, "error", error)
        key = self._key(sink)
        await self._database.each([("HSET", key, *fields), ("EXPIRE", key, _LIFETIME_SECONDS)])

    async def of(self, sinks: Sequence[str]) -> list[Health]:
        replies = await self._database.each(
            [("HMGET", self._key(s), "succeeded", "failed", "error") for s in sinks]
        )
        return [
            Health(
                succeeded and float(succeeded), failed and float(failed), error and error.decode()
            )
            for succeeded, failed, error in replies
        ]

    def _key(self, sink: str) -> str:
        return self._database.keys.shared(f"sink-health:{sink}")
