"""When the heartbeat last passed each stage, for all workers to see."""

from typing import NamedTuple

from shiftwatch_service.store.database import Database, Script

_NOTE = Script("note")


class Stages(NamedTuple):
    """Unix times, which are 0 for never.

    Attributes:
        refused, cause: When ingestion last refused it, and why.
        weighed: The incident engine sets it, in the commit of a round.
    """

    ingested: float
    refused: float
    weighed: float
    cause: str


class HeartbeatStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._key = database.keys.incidents("heartbeat")

    async def note(self, time: float, refusal: str | None) -> None:
        fields = ("ingested", time) if refusal is None else ("refused", time, "cause", refusal)
        await self._database.run(_NOTE, [self._key], *fields)

    async def stages(self) -> Stages:
        command = ("HMGET", self._key, "ingested", "refused", "weighed", "cause")
        [(*times, cause)] = await self._database.each([command])
        ingested, refused, weighed = map(_time, times)
        return Stages(ingested, refused, weighed, (cause or b"").decode(errors="replace"))


def _time(stored: bytes | None) -> float:
    try:
        return float(stored or 0)
    except ValueError:  # the next heartbeat replaces it
        return 0
