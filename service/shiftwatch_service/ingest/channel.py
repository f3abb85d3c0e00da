"""Messages between the workers of one instance, over Unix sockets in a private directory."""

import asyncio
import pickle
import struct
from typing import Any

_LENGTH = struct.Struct("<Q")
# What a channel raises once the other end has gone.
BROKEN = (OSError, EOFError)


class Channel:
    """Both ends are this program, run by one user, so messages are pickled."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer

    async def send(self, message: object) -> None:
        if self._writer.is_closing():
            raise BrokenPipeError
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        self._writer.writelines([_LENGTH.pack(len(data)), data])
        await self._writer.drain()

    async def receive(self) -> Any:
        [size] = _LENGTH.unpack(await self._reader.readexactly(_LENGTH.size))
        return pickle.loads(await self._reader.readexactly(size))

    def close(self) -> None:
        self._writer.transport.abort()
