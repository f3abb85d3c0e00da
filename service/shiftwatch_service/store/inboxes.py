"""Messages between workers. They pass through Redis, under its credentials and its encryption."""

from shiftwatch_service.store.database import Database, Script

_POST = Script("post")
_KEPT_SECONDS = 60
_LONGEST_WAIT_SECONDS = 5


class Inboxes:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def post(self, worker: str, message: bytes) -> None:
        await self._database.run(_POST, [self._key(worker)], message, _KEPT_SECONDS)

    async def take(self, worker: str) -> bytes | None:
        """Wait a while for a message."""
        seconds = min(self._database.timeout / 2, _LONGEST_WAIT_SECONDS)
        [found] = await self._database.each([("BLPOP", self._key(worker), seconds)])
        return found[1] if found else None

    async def take_back(self, worker: str, message: bytes) -> bool:
        """Whether the message was still unread, and now never will be."""
        [removed] = await self._database.each([("LREM", self._key(worker), 1, message)])
        return bool(removed)

    def _key(self, worker: str) -> str:
        return self._database.keys.shared(f"inbox:{worker}")
