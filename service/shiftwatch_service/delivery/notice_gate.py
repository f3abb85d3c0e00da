"""Let a sink have each incident's notices in order, and never an end without its beginning."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from shiftwatch_service.config.sinks import AlertmanagerConfig, PagerDutyConfig, SinkConfig
from shiftwatch_service.incidents import format_2
from shiftwatch_service.incidents.archive import Archive
from shiftwatch_service.incidents.notices import ACKNOWLEDGED, OPENED, RESOLVED, addressed_to
from shiftwatch_service.store.damage import report_damage
from shiftwatch_service.store.incidents import IncidentStore
from shiftwatch_service.store.outbox import Outbox, PendingEvent
from shiftwatch_service.store.told import ToldNotices


@dataclass(slots=True)
class Sorted:
    """What becomes of the messages that a worker has claimed.

    Attributes:
        early: They wait for a notice of their incident that comes before them.
        orphaned: They end an incident whose earlier notices are all dead letters.
    """

    ready: list[PendingEvent] = field(default_factory=list)
    unwanted: list[PendingEvent] = field(default_factory=list)
    early: list[PendingEvent] = field(default_factory=list)
    orphaned: list[PendingEvent] = field(default_factory=list)


class NoticeGate:
    def __init__(self, config: SinkConfig, outbox: Outbox) -> None:
        self._config, self._name = config, config.name
        self._outbox, self._archive = outbox, Archive(IncidentStore(outbox.database))
        self._repeats = isinstance(config, AlertmanagerConfig | PagerDutyConfig)
        self._told = ToldNotices(outbox.database, config.name)

    async def sort(self, queue: int, pending: Sequence[PendingEvent]) -> Sorted:
        found = Sorted()
        for item in pending:
            if (notice := await self._own_notice(item)) is None:
                found.unwanted.append(item)
                continue
            told = await self._told.sequence(notice["incident"]["id"], notice["first_at"])
            # An acknowledgement has the sequence of the notice that it must follow.
            is_acknowledgement = notice["type"] == ACKNOWLEDGED
            follows = notice["sequence"] - (not is_acknowledgement)
            if follows < told or (is_acknowledgement and not self._repeats):
                found.unwanted.append(item)
            elif follows > told and await self._is_behind_others(queue, item):
                found.early.append(item)
            elif is_acknowledgement and not told:
                found.unwanted.append(item)
            elif told or notice.get("is_converted"):
                found.ready.append(replace(item, event=notice))
            elif notice["type"] == RESOLVED:
                found.orphaned.append(item)
            else:
                found.ready.append(replace(item, event=notice | {"type": OPENED}))
        return found

    async def note_delivered(self, ready: Sequence[PendingEvent]) -> None:
        for notice in (item.event for item in ready if item.event["type"] != ACKNOWLEDGED):
            await self._told.note(notice["incident"]["id"], notice["first_at"], notice["sequence"])

    async def _own_notice(self, item: PendingEvent) -> dict[str, Any] | None:
        notice = item.event
        if item.is_damaged:
            report_damage("notice", item.entry_id, "it fails its checksum")
            latest = await self._archive.notice_of(notice["incident"]["id"])
            return latest and addressed_to(self._name, latest)
        if "subjects" in notice:
            severity, filters = notice["incident"]["severity"], {self._name: self._config.filter}
            notice = notice | {"sinks": format_2.recipients(notice, severity, filters)}
        return addressed_to(self._name, notice)

    async def _is_behind_others(self, queue: int, item: PendingEvent) -> bool:
        """If it is not, the notice that it follows will not come."""
        if queue == self._outbox.notices and await self._outbox.resent(self._name):
            return True
        return await self._outbox.has_pending_before(self._name, queue, item)
