"""Expiring old incidents, their notices, and mutes."""

from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.incidents.archive import Archive
from shiftwatch_service.store.outbox import Outbox


async def expire_incidents(
    archive: Archive, outbox: Outbox, settings: ServiceSettings, partition: int
) -> None:
    """Whoever sweeps the first partition does this."""
    if partition == 0:
        most = settings.incidents.max_kept
        await archive.expire(most, settings.event_retention.total_seconds())
        await outbox.trim_notices(max(most, 100))
        await outbox.mutes.expire()
