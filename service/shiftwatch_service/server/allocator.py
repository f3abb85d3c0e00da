"""Having glibc give back the memory that a worker has freed. Elsewhere this does nothing."""

import asyncio
import ctypes
import platform

_M_ARENA_MAX = -8
_SECONDS_BETWEEN_RELEASES = 10

_glibc = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def use_one_heap() -> None:
    """What one thread's heap has freed is of no use to another, and cannot all be given back."""
    if _glibc:
        _glibc.mallopt(_M_ARENA_MAX, 1)


async def release_free_memory_forever() -> None:
    while True:
        await asyncio.sleep(_SECONDS_BETWEEN_RELEASES)
        if _glibc:
            await asyncio.to_thread(_glibc.malloc_trim, 0)
