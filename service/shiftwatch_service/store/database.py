"""Access to Redis with bounded waits, in which every failure is a `StoreError`."""

import asyncio
import hashlib
import logging
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from importlib.resources import files
from itertools import chain
from typing import Any, NamedTuple, cast

from redis import exceptions
from redis.asyncio import Redis, RedisCluster

from shiftwatch_service.config.settings import ConfigurationError, ServiceSettings
from shiftwatch_service.store.connection import (
    certificate_fault,
    close_client,
    describe_primaries,
    drop_idle_connections,
    open_client,
)
from shiftwatch_service.store.errors import IncompatibleStoreError, StoreError
from shiftwatch_service.store.keys import Keys
from shiftwatch_service.store.outages import Outages
from shiftwatch_service.store.records import FORMAT

log = logging.getLogger(__name__)

Argument = bytes | str | int | float

_OLDEST_REDIS = 7  # for scripts with flags, which a full server refuses whole
_MAX_SESSIONS = 32
_SECONDS_BETWEEN_WARNINGS = 10


class Script:
    """A file of `lua/`, with the functions of the file that it `uses` in scope."""

    def __init__(self, name: str, *, uses: str | None = None, flags: str = "") -> None:
        self.source = (files(__package__) / "lua" / f"{name}.lua").read_bytes()
        if uses:
            first_line, _, body = self.source.partition(b"\n")
            first_line += f" flags={flags}".encode() if flags else b""
            self.source = b"\n".join([first_line, Script(uses).source, body])
        self.sha = hashlib.sha1(self.source, usedforsecurity=False).hexdigest()


class Call(NamedTuple):
    """The arguments of one run of a script. Its keys must be in one partition."""

    keys: Sequence[Argument]
    args: Sequence[Argument] = ()


_FAILURES = (
    exceptions.RedisError,
    exceptions.RedisClusterException,
    OSError,
)
_REASONS = {
    exceptions.OutOfMemoryError: "Redis is out of memory",
    exceptions.ReadOnlyError: "Redis is a read-only replica",
    exceptions.BusyLoadingError: "Redis is loading its data",
    exceptions.ResponseError: "Redis refused a command",
}
_LEASE = Script("lease")
_WRITABLE = Script("writable")
_UPGRADE = Script("upgrade")
_SPREAD = "spread"


class Database:
    def __init__(self, url: str, keys: Keys, *, timeout: float = 5) -> None:
        self.keys = keys
        self._client = open_client(url, timeout=timeout)
        self.is_clustered = isinstance(self._client, RedisCluster)
        self.timeout = timeout
        self._sessions = asyncio.Semaphore(_MAX_SESSIONS)
        self.outages = Outages(timeout)
        self._next_warning = 0.0
        self._format_checked = False

    @classmethod
    def from_settings(cls, settings: ServiceSettings) -> "Database":
        if settings.redis_url is None:
            raise ConfigurationError("redis_url: is required when there is no embedded server")
        keys = Keys(settings.key_prefix, settings.partitions)
        timeout = settings.redis_timeout.total_seconds()
        return cls(settings.redis_url.get_secret_value(), keys, timeout=timeout)

    async def close(self) -> None:
        await close_client(self._client)

    @asynccontextmanager
    async def session(self, *, check_format: bool = True) -> AsyncIterator[Redis]:
        """Yield the client for a few quick commands. Pipelines need `transaction=False`."""
        was_spread = self.keys.is_spread
        try:
            await self._wait_for_session()
            try:
                if check_format and not self._format_checked:
                    await self._check_format()
                if self.keys.is_spread != was_spread:  # the caller's keys have the wrong tags
                    raise StoreError("the store has only just been opened")
                yield self._client
            finally:
                self._sessions.release()
        except IncompatibleStoreError as error:
            raise self._explain(error) from None
        except _FAILURES as error:
            if isinstance(error, exceptions.ReadOnlyError):
                await drop_idle_connections(self._client)
            raise self._explain(error) from error

    async def check(self) -> None:
        """Raise a `StoreError` unless every partition takes writes, in a format that we know."""
        await self.check_format()
        heads = map(self.keys.heads, range(self.keys.partitions))
        await self.run_each(_WRITABLE, [Call([key]) for key in heads])

    async def check_format(self) -> None:
        """Raise an `IncompatibleStoreError` if a newer release has begun to use the store."""
        async with self.session(check_format=False):
            await self._check_format()

    async def inspect_servers(self) -> None:
        """Raise a `StoreError` if Redis is too old, and warn if it may evict keys."""
        async with self.session(check_format=False) as redis:
            with suppress(exceptions.ResponseError):  # the account may not be allowed to ask
                for info in await describe_primaries(redis):
                    _inspect_server(info)

    async def take_lease(self, key: str, seconds: float, holder: str = "") -> bool:
        """Whether this caller has `key` for so long: it was free, or it is that holder's."""
        return bool(await self.run(_LEASE, [key], max(1, round(1000 * seconds)), holder))

    async def agree(self, name: str, proposal: int, seconds: int) -> int:
        """The first number that any worker has proposed under a name, for so many seconds."""
        key = self.keys.shared(name)
        _, agreed = await self.each([("SET", key, proposal, "NX", "EX", seconds), ("GET", key)])
        return int(agreed or proposal)

    async def each(self, commands: Sequence[Sequence[Argument]]) -> list[Any]:
        """Send commands, to any partitions, in one round trip."""
        async with self.session() as redis:
            return _raise_any(await _pipeline(redis, commands))

    async def run(self, script: Script, keys: Sequence[Argument], *args: Argument) -> Any:
        """Run a script once."""
        return (await self.run_each(script, [Call(keys, args)]))[0]

    async def run_each(self, script: Script, calls: Sequence[Call]) -> list[Any]:
        """Run a script once for each call, in one round trip. If this raises, some may have run."""
        tails = [(len(keys), *keys, *args) for keys, args in calls]
        async with self.session() as redis:
            replies = await _pipeline(redis, [("EVALSHA", script.sha, *tail) for tail in tails])
            lacking = [i for i, r in enumerate(replies) if isinstance(r, exceptions.NoScriptError)]
            if lacking:
                # EVAL also loads the script, on whichever node serves the call.
                again = await _pipeline(
                    redis, [("EVAL", script.source, *tails[i]) for i in lacking]
                )
                for position, reply in zip(lacking, again, strict=True):
                    replies[position] = reply
            return _raise_any(replies)

    async def run_together(self, script: Script, calls: Sequence[Call]) -> list[Any]:
        """Run a script that also takes several calls' keys and arguments, one after another.

        One call costs both ends much less than many, but a cluster does not allow it.
        """
        if len(calls) > 1 and not self.is_clustered:
            keys, args = (list(chain(*each)) for each in zip(*calls, strict=True))
            try:
                return await self.run_each(script, [Call(keys, args)])
            except StoreError as error:
                if not isinstance(error.__cause__, exceptions.ClusterCrossSlotError):
                    raise
                self.is_clustered = True  # a cluster behind one address, as some hosts offer
        return await self.run_each(script, calls)

    async def _wait_for_session(self) -> None:
        """Commands time out in the client, which then knows to look for a new primary."""
        if self._sessions.locked():
            async with asyncio.timeout(self.timeout):
                await self._sessions.acquire()
        else:
            await self._sessions.acquire()

    async def _check_format(self) -> None:
        """Mark a store that is empty or older with this format, which earlier releases refuse."""
        key, ours = self.keys.shared("format"), f"{FORMAT} {self.keys.partitions}"
        # A store that was emptied under this worker keeps the tags that the worker is using.
        new = f"{ours} {_SPREAD}" if self.keys.is_spread else ours
        mark = await self._client.get(key) or await self._client.set(key, new, nx=True, get=True)
        version, _, rest = cast(bytes, mark or new.encode()).decode(errors="replace").partition(" ")
        partitions, _, tags = rest.partition(" ")
        is_known = version in map(str, range(1, FORMAT + 1))
        if not is_known or partitions != str(self.keys.partitions):
            self._format_checked = False
            raise IncompatibleStoreError(
                f"the store has {partitions} partitions, so the setting must be {partitions} too"
                if is_known
                else f"the store is in format {version}, and this release reads up to {FORMAT}"
            )
        self.keys.use_tags(is_spread=tags == _SPREAD)
        if version != str(FORMAT):
            await self._shut_out_old_instances()
            with suppress(exceptions.OutOfMemoryError):  # reading must go on
                await self._client.set(key, ours)
        self._format_checked = True

    async def _shut_out_old_instances(self) -> None:
        keys = self.keys
        for each in range(keys.partitions):
            names = [keys.within(each, "heads"), keys.old_heads(each)]
            names += [keys.within(each, "joins-due"), keys.joins_due(each)]
            _raise_any(
                await _pipeline(self._client, [("EVAL", _UPGRADE.source, len(names), *names)])
            )

    def _explain(self, error: Exception) -> StoreError:
        is_ours = isinstance(error, IncompatibleStoreError)
        reason = str(error) if is_ours else _reason(error, self.timeout)
        if not _is_of_one_command(error):
            self.outages.note_failure()
        if time.monotonic() >= self._next_warning:
            self._next_warning = time.monotonic() + _SECONDS_BETWEEN_WARNINGS
            log.warning("A Redis call failed", extra={"reason": reason, "error": str(error)[:300]})
        return error if isinstance(error, IncompatibleStoreError) else StoreError(reason)


def _reason(error: Exception, timeout: float) -> str:
    if isinstance(error, TimeoutError | exceptions.TimeoutError):
        return f"Redis did not answer within {timeout:g} seconds"
    if any(isinstance(each, exceptions.AuthenticationError) for each in (error, error.__cause__)):
        return "Redis refused the service's credentials"
    if fault := certificate_fault(error):
        return f"Redis cannot be reached: {fault}"
    known = (reason for kind, reason in _REASONS.items() if isinstance(error, kind))
    return next(known, "Redis cannot be reached")


def _is_of_one_command(error: Exception) -> bool:
    """Whether Redis objected to a command, as opposed to being unable to take senders' points."""
    is_plain = type(error) in (exceptions.ResponseError, exceptions.NoPermissionError)
    return is_plain and not str(error).startswith(("MISCONF", "NOREPLICAS", "BUSY"))


def _inspect_server(info: Mapping[str, Any]) -> None:
    version = str(info.get("redis_version", _OLDEST_REDIS))
    if int(version.partition(".")[0]) < _OLDEST_REDIS:
        raise IncompatibleStoreError(f"Redis is {version}, and must be {_OLDEST_REDIS} or later")
    if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
        log.warning(
            "Redis may evict keys, which loses data; set maxmemory-policy to noeviction",
            extra={"policy": policy},
        )


async def _pipeline(redis: Redis, commands: Sequence[Sequence[Argument]]) -> list[Any]:
    """The reply to each command, or the error that Redis gave for it."""
    if not commands:
        return []
    if len(commands) == 1:
        try:
            return [await redis.execute_command(*commands[0])]  # type: ignore[no-untyped-call]
        except exceptions.ResponseError as error:
            return [error]
    pipeline = redis.pipeline(transaction=False)
    for command in commands:
        pipeline.execute_command(*command)
    return await pipeline.execute(raise_on_error=False)


def _raise_any(replies: list[Any]) -> list[Any]:
    for reply in replies:
        if isinstance(reply, Exception):
            raise reply
    return replies
