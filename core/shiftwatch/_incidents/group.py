"""Turn the changes of one group of series into incidents.

Nothing here reads a clock. The caller gives changes in the order in which they were detected, and
makes each check that falls due between them. A change that comes late is judged at its own time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from shiftwatch._incidents.bar import Bar
from shiftwatch._incidents.episode import MOST_SUSPECTS, Episode, Resolution
from shiftwatch._incidents.evidence import LEAST_WEIGHT, Evidence, ranked, total_weight
from shiftwatch._incidents.readings import LEVEL_POINTS, Reader, share_left
from shiftwatch._incidents.timings import WINDOW_POINTS, Timings

_MOST_TRENDS = 16
_MOST_OPEN = 4
# Once an incident has not grown for this many intervals, a fault in other series is another one.
_DORMANT_POINTS = 120
# A trend is weighed again each time that it is half as old again, if it has gone on by this much.
_TREND_AGEING, _TREND_GROWTH = 1.5, 1.2


class Policy(NamedTuple):
    min_severity: float = 1.0
    timings: Timings = Timings()


class Check(NamedTuple):
    """A time at which a group needs the points of some series."""

    time: float
    subject: Episode | Evidence

    @property
    def changes(self) -> list[Evidence]:
        return self.subject.read if isinstance(self.subject, Episode) else [self.subject]


@dataclass(slots=True)
class Group:
    """The state of one group.

    Attributes:
        recent: The changes of the last window that belong to no incident.
        burst: When the present run of such changes began, and their largest sum. It joins the bar
            when it is over, unless it has become an incident.
        trends: Those that may yet grow into an incident.
        episodes: The open incidents, and resolved ones until the caller takes them. Until
            then they gather late changes that began with them.
    """

    name: str
    bar: Bar = field(default_factory=Bar)
    recent: list[Evidence] = field(default_factory=list)
    burst: tuple[float, float] = (0.0, 0.0)
    trends: list[Evidence] = field(default_factory=list)
    episodes: list[Episode] = field(default_factory=list)

    def add(self, changes: list[Evidence], policy: Policy) -> None:
        """Take in changes that were detected at one time."""
        trends = [each for each in changes if each.is_trend]
        self.trends = ranked([*self.trends, *trends])[:_MOST_TRENDS]
        if not (changes := [each for each in changes if each.weight >= LEAST_WEIGHT]):
            return
        time, window = changes[0].detected, WINDOW_POINTS * ranked(changes)[0].interval
        self._advance(time, window, max(each.history for each in changes))
        for past in self.episodes:
            if past.resolution:
                changes = _gather(past, changes, [past.start], window)
        episode = next((each for each in self.open[::-1] if _covers(each, time, window)), None)
        if episode and not _is_dormant(episode, time):
            edges = episode.start, episode.opened, episode.returned or episode.opened
            changes = _gather(episode, changes, edges, window, episode.leads)
        self.recent = ranked([*self.recent, *changes])
        total = total_weight(self.recent)
        if changes and total >= policy.min_severity * self.bar.height:
            self._escalate_or_open(episode, time)
        else:
            self.recent = self.recent[:MOST_SUSPECTS]
            self.burst = self.burst[0], max(self.burst[1], total)

    @property
    def open(self) -> list[Episode]:
        return [each for each in self.episodes if each.resolution is None]

    @property
    def checks(self) -> list[Check]:
        """The coming checks, earliest first."""
        checks = [Check(each.next_check, each) for each in self.open]
        checks += [Check(_next_weighing(each), each) for each in self.trends]
        return sorted(checks, key=lambda check: check.time)

    def make(self, check: Check, read: Reader, policy: Policy) -> None:
        """Make a check, once its series have reached its time."""
        if isinstance(check.subject, Episode):
            check.subject.check(read, policy.timings)
            return
        self.trends.remove(trend := check.subject)
        share = share_left(trend, read(trend), check.time)
        if share is not None and share >= _TREND_GROWTH:
            self.add([trend.gone_on(share, check.time)], policy)

    def give_up(self, check: Check) -> None:
        """Drop a check whose series have stopped."""
        if isinstance(episode := check.subject, Evidence):
            self.trends.remove(episode)
        elif episode.returned is None:
            episode.resolve(Resolution.NO_DATA, episode.checked)
        else:
            episode.resolve(Resolution.RETURNED, episode.returned)

    def take_resolved(self) -> list[Episode]:
        resolved = [each for each in self.episodes if each.resolution]
        self.episodes = self.open
        return resolved

    def _advance(self, time: float, window: float, history: float) -> None:
        self.recent = [each for each in self.recent if abs(time - each.detected) <= window]
        if abs(time - self.burst[0]) > window:
            self.bar.add(self.burst[1])
            self.burst = time, 0.0
        self.bar.advance(time, window, history)

    def _escalate_or_open(self, episode: Episode | None, time: float) -> None:
        changes, self.recent, self.burst = self.recent, [], (time, 0.0)
        if episode and episode.returned is not None:
            # Its own series would have been related, so this is another fault.
            episode.resolve(Resolution.RETURNED, episode.returned)
        elif episode and (
            not _is_dormant(episode, time)
            or any(each.series == changes[0].series for each in episode.leads)
        ):
            episode.gather(changes)
            return
        if len(self.open) >= _MOST_OPEN:
            self.open[0].resolve(Resolution.SETTLED, self.open[0].checked)
        self.episodes.append(Episode.open(self.name, changes, self.bar.height, time))
        self.bar.incidents += 1


def _covers(episode: Episode, time: float, window: float) -> bool:
    """Whether a time is an incident's own, and not that of a series with another clock."""
    reach = 10 * max(window, WINDOW_POINTS * episode.interval)
    return episode.start - window <= time <= episode.checked + reach


def _is_dormant(episode: Episode, time: float) -> bool:
    return episode.returned is None and time - episode.moved > _DORMANT_POINTS * episode.interval


def _gather(
    episode: Episode,
    changes: list[Evidence],
    edges: Sequence[float],
    window: float,
    leads: Sequence[Evidence] = (),
) -> list[Evidence]:
    """Give an incident the changes that began near an edge or are of a lead. Returns the others."""
    series = {each.series for each in leads}
    related: list[Evidence] = []
    others: list[Evidence] = []
    for each in changes:
        is_near = any(abs(each.began_to_matter - edge) <= window for edge in edges)
        (related if is_near or each.series in series else others).append(each)
    if related:
        episode.gather(related)
    return others


def _next_weighing(trend: Evidence) -> float:
    age = max(trend.detected - trend.start, 2 * LEVEL_POINTS * trend.interval)
    return trend.start + _TREND_AGEING * age
