"""The browser sessions that were signed out, until they would have ended anyway."""

import hashlib

from shiftwatch_service.store.database import Database, Script

_SET = Script("set_expiring")


class EndedSessions:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def add(self, session: str, seconds: int) -> None:
        await self._database.run(_SET, [self._key(session)], 1, seconds)

    async def has(self, session: str) -> bool:
        [count] = await self._database.each([("EXISTS", self._key(session))])
        return bool(count)

    def _key(self, session: str) -> str:
        digest = hashlib.sha256(session.encode()).hexdigest()
        return self._database.keys.shared(f"ended-session:{digest}")
