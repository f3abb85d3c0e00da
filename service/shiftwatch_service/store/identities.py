"""What all workers must agree on in order to name a series' stream."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

from shiftwatch_service.store.database import Call, Database, Script

_CLAIM_SCOPE = Script("claim_scope")
_PROCESS_SLOT = Script("process_slot")

# A claim on a stream that is never created, as at `max_streams`, lasts this long.
_UNUSED_CLAIM_SECONDS = 3600
_SLOT_TABLE_SECONDS = 14 * 86_400  # from the last report


class ScopeClaim(NamedTuple):
    """An OpenTelemetry scope's wish to feed a stream, or one member of a joined stream.

    Attributes:
        scoped_stream: Where the series goes otherwise.
    """

    stream: str
    member: str
    scope: str
    scoped_stream: str | None


class ProcessReport(NamedTuple):
    """An export from a process.

    Attributes:
        group: Is the same for the processes that differ only in what a restart changes.
        command: A few bits of a hash of the command line, too few to reveal it.
        start_ms: A time at which the process was running, as early as is known, or 0.
    """

    group: str
    process: str
    command: str
    time_ms: int
    start_ms: int


class IdentityStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._keys = database.keys

    async def claim_scopes(self, claims: Sequence[ScopeClaim]) -> list[bool]:
        """Whether each is granted. The first scope keeps a stream for as long as that exists."""
        keys = self._keys
        # A series that has a stream under its scope's name stays there, even if the other is free.
        others = [each.scoped_stream or each.stream for each in claims]
        exist = await self._database.each(
            [
                ("HEXISTS", keys.state(keys.partition_of(each), each), "definition")
                for each in others
            ]
        )
        is_open = [
            other == claim.stream or not exists
            for claim, other, exists in zip(claims, others, exist, strict=True)
        ]
        calls = [self._claim_call(claim) for claim in compress(claims, is_open)]
        granted = iter(await self._database.run_each(_CLAIM_SCOPE, calls))
        return [each and bool(next(granted)) for each in is_open]

    async def process_slots(self, reports: Sequence[ProcessReport]) -> list[int]:
        """The slot of each process in its group, from 0."""
        keys = self._keys
        calls = [
            Call(
                [keys.within(keys.partition_of(report.group), f"processes:{report.group}")],
                [*report[1:], _SLOT_TABLE_SECONDS],
            )
            for report in reports
        ]
        return await self._database.run_each(_PROCESS_SLOT, calls)

    def _claim_call(self, claim: ScopeClaim) -> Call:
        partition = self._keys.partition_of(claim.stream)
        return Call(
            [self._keys.state(partition, claim.stream)],
            [f"scope:{claim.member}", claim.scope, _UNUSED_CLAIM_SECONDS],
        )
