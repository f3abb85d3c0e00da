"""Rebuild a group whose state was lost, so that its open incidents still end as they should."""

from msgspec.structs import replace

from shiftwatch._interface.incidents import Episode, Group, Resolution, total_weight
from shiftwatch_service.incidents.archive import Archive
from shiftwatch_service.incidents.groups import Link, TrackedGroup
from shiftwatch_service.incidents.members import open_links_in
from shiftwatch_service.incidents.record import Record


async def rebuild_group(key: str, labels: dict[str, str], archive: Archive) -> TrackedGroup:
    """It has to learn its threshold again."""
    tracked = TrackedGroup(labels, Group(key))
    async for record in archive.open_records():
        members = await archive.members(record.id)
        for name, link in open_links_in(members, key).items():
            episode = _episode(name, record, link, members[name]["series"])
            (tracked.silences if record.is_silence else tracked.group.episodes).append(episode)
            tracked.links[name], tracked.labels = link, members[name]["labels"]
            tracked.muted_ids += [name] * link.is_muted
    return tracked


def _episode(name: str, record: Record, link: Link, series: dict[str, object]) -> Episode:
    """If the record lists none of its series, another's stands in, and it ends at once."""
    own = [each for each in record.suspects if each.series in series]
    suspects = own or record.suspects[:1]
    time = max(each.detected for each in suspects)
    episode = Episode.open("", suspects, total_weight(suspects) / link.severity, time)
    omitted_count = max(link.series_count - len(suspects), 0)
    episode = replace(episode, id=name, escalations=link.escalations, omitted_count=omitted_count)
    if not own:
        episode.resolve(Resolution.RETURNED, time)
    return episode
