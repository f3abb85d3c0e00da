"""The last notice of each incident that each sink has accepted."""

from shiftwatch_service.store.database import Database, Script

_NOTE = Script("set_expiring")
_KEPT_SECONDS = 90 * 86_400  # longer than an incident stays open, or a dead letter is kept


class ToldNotices:
    def __init__(self, database: Database, sink: str) -> None:
        self._database, self._sink = database, sink

    async def sequence(self, story: str) -> int:
        """It is 0 if the sink has had none."""
        [stored] = await self._database.each([("GET", self._key(story))])
        return int(stored) if stored and stored.isdigit() else 0

    async def note(self, story: str, sequence: int) -> None:
        await self._database.run(_NOTE, [self._key(story)], sequence, _KEPT_SECONDS)

    def _key(self, story: str) -> str:
        return self._database.keys.incidents(f"told:{self._sink}:{story}")
