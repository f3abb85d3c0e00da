"""The last notice of each incident that each sink has accepted."""

from shiftwatch_service.store.database import Database, Script

_NOTE = Script("set_expiring")
_KEPT_SECONDS = 90 * 86_400  # longer than an incident stays open, or a dead letter is kept


class ToldNotices:
    def __init__(self, database: Database, sink: str) -> None:
        self._database, self._sink = database, sink

    async def sequence(self, incident: str, first_at: float) -> int:
        """It is 0 if the sink has had none."""
        [stored] = await self._database.each([("GET", self._key(incident, first_at))])
        return int(stored) if stored and stored.isdigit() else 0

    async def note(self, incident: str, first_at: float, sequence: int) -> None:
        await self._database.run(_NOTE, [self._key(incident, first_at)], sequence, _KEPT_SECONDS)

    def _key(self, incident: str, first_at: float) -> str:
        """An incident whose record was lost is told again from its start, under the same id."""
        return self._database.keys.incidents(f"told:{self._sink}:{incident}:{first_at:.3f}")
