"""A group of streams as the service keeps it: the library's state, tied to our own clock.

Muted evidence is weighed apart from the rest, so that neither can hide or add to the other. An
episode goes from one side to the other as mutes begin and end.
"""

import math
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import groupby

from msgspec import Struct

from shiftwatch._interface.incidents import (
    Episode,
    Evidence,
    Group,
    Policy,
    Resolution,
    measured_from_open,
    total_weight,
)
from shiftwatch_service import stored_schema
from shiftwatch_service.incidents.audience import Audience
from shiftwatch_service.incidents.checks import POLL_SECONDS, Checks, Clock
from shiftwatch_service.incidents.decisions import weighed
from shiftwatch_service.incidents.points import RecentPoints
from shiftwatch_service.store.decisions import Decision

# A resolved incident still gathers the changes of slower senders for this long.
_LINGER_SECONDS, _MOST_LINGERING = POLL_SECONDS[1], 20
_FORGET_SECONDS = 30 * 86_400


@dataclass(slots=True)
class Arrivals:
    """What a round brings to one group.

    Attributes:
        muted: The changes that were muted when they were stored, or are now.
        silences: Of streams that a rule expects, and that have stopped.
        decisions: What became of the changes, which the group adds as it weighs them.
    """

    changes: list[Evidence] = field(default_factory=list)
    muted: list[Evidence] = field(default_factory=list)
    silences: list[Evidence] = field(default_factory=list)
    decisions: list[Decision] = field(default_factory=list)


class Link(Struct, rename=stored_schema.LINK):
    """What an incident's record has been told of one of its episodes.

    Attributes:
        resolved_at: By our clock.
        is_announced: Whether the incident has had a notice.
        digest: Of the episode and the audience, to tell whether either has changed.
        checked_at: The episode's last check, as of when the record was last seen to be there.
    """

    incident: str
    severity: float = 0
    series_count: int = 0
    escalations: int = 0
    resolved_at: float | None = None
    is_muted: bool = False
    is_announced: bool = False
    digest: str = ""
    checked_at: float = 0


class TrackedGroup(Struct, rename=stored_schema.TRACKED_GROUP):
    """The state of one group.

    Attributes:
        silences: The episodes of streams that have stopped.
        links: By the episode's id.
        last_change: When the last change came, by our clock.
        muted_ids: The ids of the episodes that are muted.
        recent_muted: As `Group.recent`, of muted evidence.
        without_data: Episodes that ended for lack of it, until their origin has some or is gone.
    """

    labels: dict[str, str]
    group: Group
    silences: list[Episode] = []
    links: dict[str, Link] = {}
    last_change: float = 0
    muted_ids: list[str] = []
    recent_muted: list[Evidence] = []
    without_data: list[Episode] = []

    @property
    def episodes(self) -> Iterator[Episode]:
        yield from self.group.episodes
        yield from self.silences

    async def advance(
        self, new: Arrivals, points: RecentPoints, policy: Policy, audience: Audience, clock: Clock
    ) -> float | None:
        """Take in what has arrived, and run the checks that its series have reached.

        Returns when it next needs a round, or None if it can be forgotten.
        """
        if new.changes or new.muted or new.silences:
            self.last_change = clock.now
        checks = Checks(points, policy, clock, clock.now - self.last_change)
        self.without_data = [
            each for each in self.without_data if not await checks.resume(each, self.group)
        ]
        await self._weigh_muted(new, checks, policy, audience)
        await self._weigh_unmuted(new, checks, policy)
        await self._follow_silences(new.silences, checks, audience)
        self.without_data += [
            each
            for each in self.group.episodes
            if each.resolution is Resolution.NO_DATA and self._was_open(each)
            if all(suspect.event for suspect in each.suspects)  # see `restore_events`
        ]
        if any(self.episodes) or self.without_data:
            return clock.now + min(checks.wait, 0 if self._has_new_stop() else _LINGER_SECONDS)
        return due if (due := self.last_change + _FORGET_SECONDS) > clock.now else None

    def close(self, incident: str) -> list[Episode]:
        """Drop the episodes of an incident that a person has resolved, and return them."""
        own = [each for each in self.episodes if self.links[each.id].incident == incident]
        for episode in own:
            if episode in self.silences:
                self.silences.remove(episode)
            else:
                self.group.close(episode)
            del self.links[episode.id]
        return own

    def release(self, now: float) -> None:
        """Drop what the records now hold: the overflow, and episodes that are long over."""
        for episode in self.episodes:
            episode.overflow = []
        # A round in a backlog resolves many at once, and the next brings the rest of the latest.
        ended = sorted(
            {
                (resolved_at, each.opened, each.id)
                for each in self.episodes
                if (resolved_at := self.links[each.id].resolved_at)
            }
        )
        for rank, (resolved_at, _, episode_id) in enumerate(reversed(ended)):
            if rank >= _MOST_LINGERING or now - resolved_at >= _LINGER_SECONDS:
                del self.links[episode_id]
        self.group.episodes = [each for each in self.group.episodes if each.id in self.links]
        self.silences = [each for each in self.silences if each.id in self.links]
        self.muted_ids = [each for each in self.muted_ids if each in self.links]

    async def _weigh_muted(
        self, new: Arrivals, checks: Checks, policy: Policy, audience: Audience
    ) -> None:
        """With a copy of the threshold, which so learns nothing from muted evidence.

        It runs first, so that an episode whose mute has ended is then weighed as unmuted.
        """

        def is_muted(episode: Episode) -> bool:
            least = policy.min_severity * episode.threshold
            return bool(audience.mutes) and _is_muted(episode.suspects, least, audience)

        group = self.group
        own = [
            each
            for each in group.episodes
            if is_muted(each) or (each.id in self.muted_ids and not each.resolution)
        ]
        muted_group = Group(
            group.name, deepcopy(group.threshold), self.recent_muted, own, group.last_endings
        )
        self.muted_ids = [
            each for each in self.muted_ids if any(each == one.id for one in self.silences)
        ]
        others = [each for each in group.episodes if each not in own]
        changes = measured_from_open(new.muted, others)
        new.decisions += await self._weigh(changes, muted_group, checks, policy, is_muted=True)
        for episode in muted_group.open:
            is_over = episode.recovered_since is not None and not self._is_announced(episode)
            if is_over and not is_muted(episode):
                muted_group.end_now(episode)
        self.muted_ids += [
            each.id for each in muted_group.episodes if each.resolution or is_muted(each)
        ]
        self.recent_muted, group.last_endings = muted_group.recent, muted_group.last_endings
        group.episodes = sorted([*others, *muted_group.episodes], key=lambda each: each.opened)

    async def _weigh_unmuted(self, new: Arrivals, checks: Checks, policy: Policy) -> None:
        group = self.group
        muted = [each for each in group.episodes if each.id in self.muted_ids]
        group.episodes = [each for each in group.episodes if each.id not in self.muted_ids]
        changes = measured_from_open(new.changes, muted)
        new.decisions += await self._weigh(changes, group, checks, policy, is_muted=False)
        group.episodes += muted

    async def _weigh(
        self,
        changes: list[Evidence],
        group: Group,
        checks: Checks,
        policy: Policy,
        *,
        is_muted: bool,
    ) -> list[Decision]:
        def unannounced() -> set[str]:
            return {each.id for each in group.open if is_muted and not self._is_announced(each)}

        decisions: list[Decision] = []
        ordered = sorted(changes, key=lambda each: each.detected)
        for time, together in groupby(ordered, key=lambda each: each.detected):
            await checks.run_before(time, group, unannounced())
            weighing = group.add(own := list(together), policy)
            decisions += weighed(own, weighing, policy, is_muted=is_muted)
        await checks.run_before(math.inf, group, unannounced())
        return decisions

    async def _follow_silences(
        self, new: list[Evidence], checks: Checks, audience: Audience
    ) -> None:
        """A rule asked for these to be an incident, so they need no threshold."""
        for is_muted, together in groupby(sorted(new, key=audience.is_muted), audience.is_muted):
            silences = list(together)
            alike = (each for each in self.silences if (each.id in self.muted_ids) == is_muted)
            if episode := next((each for each in alike if not each.resolution), None):
                episode.gather(silences)
            else:
                episode = Episode.open(self.group.name, silences, silences[0].weight, audience.now)
                self.silences.append(episode)
                self.muted_ids += [episode.id] * is_muted
        for episode in (each for each in self.silences if not each.resolution):
            if episode.id in self.muted_ids and not self._is_announced(episode):
                episode.unannounced_at = audience.now
            silent = await checks.check_silence(episode)
            if not episode.resolution:
                self.muted_ids = [each for each in self.muted_ids if each != episode.id]
                self.muted_ids += [episode.id] * all(map(audience.is_muted, silent))

    def _is_announced(self, episode: Episode) -> bool:
        return episode.id in self.links and self.links[episode.id].is_announced

    def _was_open(self, episode: Episode) -> bool:
        return episode.id not in self.links or self.links[episode.id].resolved_at is None

    def _has_new_stop(self) -> bool:
        """Its points may be back already, if they came while no round ran."""
        return any(
            each in self.group.episodes and self._was_open(each) for each in self.without_data
        )


def _is_muted(suspects: Sequence[Evidence], least_weight: float, audience: Audience) -> bool:
    """Whether mutes leave too little of an episode for it to have paged."""
    unmuted = [each for each in suspects if not audience.is_muted(each)]
    return len(unmuted) < len(suspects) and total_weight(unmuted) < least_weight
