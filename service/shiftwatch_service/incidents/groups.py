"""A group of streams as the service keeps it: the library's state, tied to our own clock."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, Self

from shiftwatch._incidents.episode import Episode, Resolution
from shiftwatch._incidents.evidence import Evidence
from shiftwatch._incidents.group import Ending, Group, Policy
from shiftwatch._incidents.threshold import Threshold
from shiftwatch_service.incidents.format_2 import from_format_2
from shiftwatch_service.incidents.points import RecentPoints

# A check whose series have had no write for this many intervals, and seconds, is given up.
_STOPPED_POINTS, _STOPPED_SECONDS = 10, 600
_MOST_CHECKS = 200  # in one round, so that no group holds up the others
_POLL_SECONDS = (1, 300)
# A series whose last point is within this many intervals of our clock is sent as it happens.
_LIVE_POINTS = 3
# A resolved incident still gathers the changes of slower senders for this long.
_LINGER_SECONDS, _MOST_LINGERING = 300, 20
_FORGET_SECONDS = 30 * 86_400
# A silence that lasts this long is the new normal, unless `settle_after` says otherwise.
_SILENCE_SETTLES = 86_400
_SILENCE_POLL_SECONDS = 2


@dataclass(frozen=True, slots=True)
class Clock:
    """Our own time, and for how many seconds senders have been able to reach the store."""

    now: float
    seconds_available: float


@dataclass(slots=True)
class Link:
    """What an incident's record has been told of one of its episodes.

    Attributes:
        resolved_at: By our clock.
    """

    incident: str
    severity: float = 0
    series: int = 0
    escalations: int = 0
    resolved_at: float | None = None


@dataclass(slots=True)
class TrackedGroup:
    """The state of one group.

    Attributes:
        silences: The episodes of streams that a rule expects, and that have stopped.
        links: By the episode's id.
        last_change: When the last change came, by our clock.
    """

    labels: dict[str, str]
    group: Group
    silences: list[Episode] = field(default_factory=list)
    links: dict[str, Link] = field(default_factory=dict)
    last_change: float = 0

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        if "bar" in saved["group"]:
            saved = from_format_2(saved)
        state = saved["group"]
        group = Group(
            name=state["name"],
            threshold=Threshold(**state["threshold"]),
            recent=[Evidence(**each) for each in state["recent"]],
            episodes=list(map(_episode_from_json, state["episodes"])),
            ended={series: Ending(**each) for series, each in state["ended"].items()},
        )
        silences = list(map(_episode_from_json, saved["silences"]))
        links = {name: Link(**link) for name, link in saved["links"].items()}
        return cls(saved["labels"], group, silences, links, saved["last_change"])

    @property
    def episodes(self) -> Iterator[Episode]:
        yield from self.group.episodes
        yield from self.silences

    async def advance(
        self, changes: list[Evidence], points: RecentPoints, policy: Policy, clock: Clock
    ) -> float | None:
        """Take in changes, and make the checks that its series have reached.

        Returns when it next needs a round, or None if it can be forgotten.
        """
        self.last_change = clock.now if changes else self.last_change
        ordered = sorted(changes, key=lambda each: each.detected)
        for time, together in groupby(ordered, key=lambda each: each.detected):
            await self._check_before(time, points, policy, clock)
            self.group.add(list(together), policy)
        waits = [await self._check_before(math.inf, points, policy, clock)]
        waits.append(await self._check_silences(points, policy, clock.now))
        waits.append(_LINGER_SECONDS if any(self.episodes) else math.inf)
        if (wait := min(waits)) < math.inf:
            return clock.now + wait
        return due if (due := self.last_change + _FORGET_SECONDS) > clock.now else None

    def add_silences(self, silences: list[Evidence], now: float) -> None:
        """A rule asked for these to be an incident, so they need no threshold."""
        self.last_change = now
        if episode := next((each for each in self.silences if each.resolution is None), None):
            episode.gather(silences)
        else:
            self.silences.append(Episode.open(self.group.name, silences, silences[0].weight, now))

    def release(self, now: float) -> None:
        """Drop what the records now hold: the suspects' events, and episodes that are long over."""
        for episode in self.episodes:
            episode.suspects = [replace(each, change=None) for each in episode.suspects]
        ended = sorted(
            (link.resolved_at, id_) for id_, link in self.links.items() if link.resolved_at
        )
        for rank, (resolved_at, episode_id) in enumerate(reversed(ended)):
            if rank >= _MOST_LINGERING or now - resolved_at >= _LINGER_SECONDS:
                del self.links[episode_id]
        self.group.episodes = [each for each in self.group.episodes if each.id in self.links]
        self.silences = [each for each in self.silences if each.id in self.links]

    async def _check_before(
        self, limit: float, points: RecentPoints, policy: Policy, clock: Clock
    ) -> float:
        """Make the checks before a time. Returns the seconds after which to look again."""
        waiting: list[Episode] = []
        wait = math.inf
        for _ in range(_MOST_CHECKS):
            episode = next((each for each in self.group.next_checks if each not in waiting), None)
            if episode is None or episode.next_check >= limit:
                return wait
            await points.fetch(episode.read, episode.next_check)
            reached = points.reached(episode.read, clock.now)
            if (ahead := episode.next_check - reached) <= 0:
                self.group.run_check(episode, points.read, policy)
            elif _has_stopped(episode, points, clock):
                episode.give_up()
            else:
                waiting.append(episode)
                # A replay runs faster than our clock, so while it is active we look sooner.
                if abs(clock.now - reached) > _LIVE_POINTS * episode.origin.interval:
                    ahead = min(ahead, (clock.now - self.last_change) / 4)
                wait = min(wait, max(ahead, _POLL_SECONDS[0]), _POLL_SECONDS[1])
        return 0

    async def _check_silences(self, points: RecentPoints, policy: Policy, now: float) -> float:
        wait, settling = math.inf, policy.timings.settle_after or _SILENCE_SETTLES
        for episode in (each for each in self.silences if each.resolution is None):
            await points.fetch(episode.read, now)
            resumed = [
                written > each.detected
                for each in episode.read
                for written in points.last_written([each])
            ]
            if resumed and all(resumed):
                episode.resolve(Resolution.RETURNED, now)
            elif not resumed or now - episode.moved >= settling:
                episode.resolve(Resolution.NO_DATA, now)
            else:
                wait = min(
                    max((now - episode.moved) / 100, _SILENCE_POLL_SECONDS), _POLL_SECONDS[1]
                )
        return wait


def _has_stopped(episode: Episode, points: RecentPoints, clock: Clock) -> bool:
    if not (written := points.last_written(episode.read)):
        return True
    allowed = max(_STOPPED_POINTS * episode.origin.interval, _STOPPED_SECONDS)
    return clock.now - max(written) > allowed and clock.seconds_available > _STOPPED_SECONDS


def _episode_from_json(saved: dict[str, Any]) -> Episode:
    converted: dict[str, Any] = {
        "suspects": [Evidence(**each) for each in saved["suspects"]],
        "announced": tuple(saved["announced"]),
        "resolution": saved["resolution"] and Resolution(saved["resolution"]),
    }
    return Episode(**saved | converted)
