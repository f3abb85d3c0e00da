"""Run a group's checks as its series' points arrive, and notice when those stop and come back."""

import math
from dataclasses import dataclass

from shiftwatch._interface.incidents import Episode, Evidence, Group, Policy, Resolution, resumption
from shiftwatch_service.incidents.points import RecentPoints

# A check whose series have had no write for this many intervals, and seconds, is given up.
_STOPPED_POINTS, _STOPPED_SECONDS = 10, 600
_MOST_CHECKS = 200  # in one round, so that no group holds up the others
POLL_SECONDS = (1, 300)
# A series whose last point is within this many intervals of our clock is sent as it happens.
_LIVE_POINTS = 3
# A silence that lasts this long is the new normal, unless `settle_after` says otherwise.
_SILENCE_SETTLES = 86_400
# A series that is silent is looked at after this share of its silence so far, and these seconds.
_SILENCE_POLL_SHARE, _SILENCE_POLL_SECONDS = 0.01, 2


@dataclass(frozen=True, slots=True)
class Clock:
    """Our own time, and for how many seconds senders have been able to reach the store."""

    now: float
    seconds_available: float


class Checks:
    """Those of one group in one round.

    Attributes:
        wait: The seconds after which the group needs to be looked at again.
    """

    def __init__(
        self, points: RecentPoints, policy: Policy, clock: Clock, idle_seconds: float
    ) -> None:
        """`idle_seconds` have passed since the group's last change."""
        self._points, self._policy, self._clock = points, policy, clock
        self._idle_seconds = idle_seconds
        self.wait = math.inf

    async def run_before(self, limit: float, group: Group, unannounced: set[str]) -> None:
        """Run those before a time. An episode that is `unannounced` cannot settle."""
        waiting: list[Episode] = []
        for _ in range(_MOST_CHECKS):
            episode = next((each for each in group.next_checks if each not in waiting), None)
            if episode is None or episode.next_check >= limit:
                return
            reached = await self._reached(episode)
            if (ahead := episode.next_check - reached) <= 0:
                if episode.id in unannounced:
                    episode.unannounced_at = episode.next_check
                await self._points.fetch(episode.checked_suspects, episode.next_check)
                group.run_check(episode, self._points.read, self._policy)
            elif self._has_stopped(episode):
                episode.resolve_now()
            else:
                waiting.append(episode)
                # A replay runs faster than our clock, so while it is active we look sooner.
                if abs(self._clock.now - reached) > _LIVE_POINTS * episode.origin.interval:
                    ahead = min(ahead, self._idle_seconds / 4)
                self._look_again_in(max(ahead, POLL_SECONDS[0]))
        self.wait = 0

    async def resume(self, stopped: Episode, group: Group) -> bool:
        """Judge an episode that ran out of data, if it has some again. False means not yet."""
        points, origin = self._points, stopped.origin
        await points.fetch([origin], stopped.checked_at)
        if not (written := points.last_written([origin])):
            return True
        if (time := resumption(origin, points.read(origin), stopped.checked_at)) is None:
            self._poll_silence(written[0])
            return False
        await points.fetch(stopped.suspects, time)
        group.resume(stopped, points.read, time, self._policy)
        return True

    async def check_silence(self, episode: Episode) -> list[Evidence]:
        """Resolve an episode of streams that stopped, if it is over. Returns the silent ones."""
        now, points = self._clock.now, self._points
        await points.fetch(episode.suspects, now)
        written = [(each, at) for each in episode.suspects for at in points.last_written([each])]
        silent = [each for each, at in written if at <= each.detected]
        settling = self._policy.timings.settle_after or _SILENCE_SETTLES
        if written and not silent:
            episode.resolve(Resolution.RETURNED, now)
        elif not written or now - max(episode.grew_at, episode.unannounced_at or 0) >= settling:
            episode.resolve(Resolution.NO_DATA, now)
        else:
            self._poll_silence(episode.opened)
        return silent

    async def _reached(self, episode: Episode) -> float:
        """Points are read only if a check seems due or its series seem to have stopped."""
        points, series, now = self._points, episode.top_suspects, self._clock.now
        await points.fetch_heads(series)
        if points.reached(series, now) >= episode.next_check or self._has_stopped(episode):
            await points.fetch(series, episode.next_check)
        return points.reached(series, now)

    def _has_stopped(self, episode: Episode) -> bool:
        if not (written := self._points.last_written(episode.top_suspects)):
            return True
        allowed, clock = _STOPPED_POINTS * episode.origin.interval, self._clock
        is_silent = clock.now - max(written) > max(allowed, _STOPPED_SECONDS)
        return is_silent and clock.seconds_available > _STOPPED_SECONDS

    def _poll_silence(self, since: float) -> None:
        silence = self._clock.now - since
        self._look_again_in(max(_SILENCE_POLL_SHARE * silence, _SILENCE_POLL_SECONDS))

    def _look_again_in(self, seconds: float) -> None:
        self.wait = min(self.wait, seconds, POLL_SECONDS[1])
