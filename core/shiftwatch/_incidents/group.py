"""Turn the changes and excursions of one group of series into incidents.

Nothing here reads a clock. The caller gives evidence in the order in which it was detected, and
runs each check that falls due in between. Evidence that comes late is judged at its own time.
"""

from collections.abc import Callable
from typing import NamedTuple

from msgspec import Struct, field

from shiftwatch import _stored_schema
from shiftwatch._incidents.episode import MOST_SUSPECTS, Episode, Resolution
from shiftwatch._incidents.evidence import Evidence, distinct, ranked, total_weight
from shiftwatch._incidents.moves import FURTHER_FACTOR, measured_from
from shiftwatch._incidents.readings import LEVEL_POINTS, Reader
from shiftwatch._incidents.threshold import Threshold
from shiftwatch._incidents.timings import RELAPSE_SECONDS, WINDOW_POINTS, Timings

_MOST_OPEN = 20  # past this, the oldest is taken to have settled
# Once an incident has not grown for this many intervals, a fault in other series is another one.
_DORMANT_POINTS = 120
_Test = Callable[[Evidence], bool]


class Policy(NamedTuple):
    min_severity: float = 1.0
    timings: Timings = Timings()


class Weighing(NamedTuple):
    """Evidence that was added up, and the threshold that it was held against."""

    changes: list[Evidence]
    total: float
    threshold: float


class Ending(Struct, frozen=True, rename=_stored_schema.ENDING):
    """When an incident ended, and how far one of its series had moved."""

    time: float
    move: float

    def covers(self, change: Evidence) -> bool:
        """Whether a change only tells of the same move again, as a slower test does."""
        return change.start < self.time and 0 < change.move / self.move < FURTHER_FACTOR


class Group(Struct, rename=_stored_schema.GROUP):
    """The state of one group.

    Attributes:
        recent: The evidence of the last window that belongs to no incident.
        episodes: The open incidents, and resolved ones until the caller takes them. Until
            then they gather late changes that began with them.
        last_endings: By series, how the last incident to resolve ended.
    """

    name: str
    threshold: Threshold = field(default_factory=Threshold)
    recent: list[Evidence] = []
    episodes: list[Episode] = []
    last_endings: dict[str, Ending] = {}

    def add(self, changes: list[Evidence], policy: Policy) -> Weighing | None:
        """Take in evidence that was detected at one time. The result is of what no incident had."""
        if not (changes := [each for each in changes if not each.is_negligible]):
            return None
        counted = distinct(changes)
        time, window = changes[0].detected, WINDOW_POINTS * counted[0].interval
        self.recent = [each for each in self.recent if abs(time - each.detected) <= window]
        self.threshold.advance(time, window, max(each.seconds_watched for each in changes))
        # Lone points at one time count once, however many series have one.
        lone = [each for each in counted if each.is_lone_point]
        for each in [each for each in counted if not each.is_lone_point] + lone[:1]:
            self.threshold.count(each.series, time)
        for each_episode in self.episodes:
            changes = _gather(each_episode, changes, _begins_near(each_episode.start, window))
        changes = [each for each in changes if not self._repeats_ended_move(each)]
        changes = measured_from_open(changes, self.episodes)
        episode = next((each for each in self.open[::-1] if _covers(each, time, window)), None)
        if episode and not _is_dormant(episode, time, policy):
            changes = _gather(episode, changes, _is_part_of(episode, window))
        self.recent = ranked([*self.recent, *changes])
        weighing = self._weigh(_concurrent_with_origin(self.recent, time, window), policy)
        if changes and weighing.total >= policy.min_severity * weighing.threshold:
            self._escalate_or_open(episode, time, weighing.threshold, policy)
        self.recent = self.recent[:MOST_SUSPECTS]
        return weighing

    @property
    def open(self) -> list[Episode]:
        return [each for each in self.episodes if each.resolution is None]

    @property
    def next_checks(self) -> list[Episode]:
        """The open incidents, in the order in which they need their series' points."""
        return sorted(self.open, key=lambda each: each.next_check)

    def run_check(self, episode: Episode, read: Reader, policy: Policy) -> None:
        """Check an incident, once its series have reached the time of its next check."""
        episode.check(read, policy.timings, policy.min_severity)
        self._record_endings(episode)

    def end_now(self, episode: Episode) -> None:
        """Resolve an incident that is back, without waiting for it to stay so."""
        episode.resolve_now()
        self._record_endings(episode)

    def close(self, episode: Episode) -> None:
        """Drop an incident that a person has resolved. Its series must move further to page."""
        episode.resolve(Resolution.SETTLED, episode.checked_at)
        self._record_endings(episode)
        self.episodes.remove(episode)

    def resume(self, stopped: Episode, read: Reader, time: float, policy: Policy) -> None:
        """Judge an incident that ended for lack of data, at a time when it has data again."""
        named = {each.series for episode in self.open for each in episode.suspects}
        away = [each for each in stopped.still_away(read, time) if each.series not in named]
        if stopped.origin in away or total_weight(away) >= policy.min_severity * stopped.threshold:
            self.episodes.append(Episode.open(self.name, away, stopped.threshold, time))

    def take_resolved(self) -> list[Episode]:
        resolved = [each for each in self.episodes if each.resolution]
        self.episodes = self.open
        return resolved

    def _record_endings(self, episode: Episode) -> None:
        if episode.end is not None:
            self.last_endings = {
                each.series: Ending(episode.end, each.move) for each in episode.suspects
            }

    def _repeats_ended_move(self, change: Evidence) -> bool:
        ending = self.last_endings.get(change.series)
        return ending is not None and ending.covers(change)

    def _weigh(self, changes: list[Evidence], policy: Policy) -> Weighing:
        """All together or, if that is not enough and they come nearer, the signals alone."""
        whole = Weighing(changes, total_weight(changes), self.threshold.value)
        if whole.total >= policy.min_severity * whole.threshold:
            return whole
        signals = total_weight(each for each in changes if each.signal)
        alone = Weighing(changes, signals, self.threshold.for_signals)
        return max(whole, alone, key=lambda each: each.total / each.threshold)

    def _escalate_or_open(
        self, episode: Episode | None, time: float, threshold: float, policy: Policy
    ) -> None:
        changes, self.recent = self.recent, []
        if episode and episode.returned_since is not None:
            # Its own series would have been related, so this is another fault.
            if (back := episode.recovered_since) is not None:
                episode.resolve(Resolution.RETURNED, back)
        elif episode and (
            not _is_dormant(episode, time, policy)
            or any(each.series == changes[0].series for each in episode.main_suspects)
        ):
            episode.gather(changes)
            return
        if len(self.open) >= _MOST_OPEN:
            self.open[0].resolve(Resolution.SETTLED, self.open[0].checked_at)
        episode = Episode.open(self.name, changes, threshold, time)
        past = self.last_endings.get(episode.origin.series)
        if past and 0 < time - past.time <= RELAPSE_SECONDS:
            episode.flap_gap = time - past.time
        self.episodes.append(episode)
        self.threshold.incidents += 1


def measured_from_open(changes: list[Evidence], episodes: list[Episode]) -> list[Evidence]:
    """The changes, each from the level that its series had before any of the open incidents."""
    suspects = [each for episode in episodes if not episode.resolution for each in episode.suspects]
    first = {each.series: each for each in reversed(suspects)}
    return [
        measured_from(first[each.series], each) if each.series in first else each
        for each in changes
    ]


def _concurrent_with_origin(changes: list[Evidence], time: float, window: float) -> list[Evidence]:
    """A slow move is reported again and again, and so coincides by chance with any quick one.

    Two began together if the gap is less than a window more than the later has lasted.
    """
    return [
        each
        for each in changes
        for starts in [(each.start, changes[0].start)]
        if max(starts) - min(starts) <= window + time - max(starts)
    ]


def _covers(episode: Episode, time: float, window: float) -> bool:
    """Whether a time is an incident's own, and not that of a series with another clock."""
    reach = 10 * max(window, WINDOW_POINTS * episode.interval)
    return episode.start - window <= time <= episode.checked_at + reach


def _is_dormant(episode: Episode, time: float, policy: Policy) -> bool:
    """Whether it has long been unchanged, or would be over but for some of its lesser series."""
    if episode.returned_since is None:
        return time - episode.grew_at > _DORMANT_POINTS * episode.interval
    delay = policy.timings.resolve_delay(episode.interval, episode.flap_gap)
    return episode.checked_at - episode.returned_since >= delay


def _begins_near(time: float, window: float) -> _Test:
    return lambda change: abs(change.effective_start - time) <= window


def _is_part_of(episode: Episode, window: float) -> _Test:
    """Whether a change is of an incident's main suspects, or began at its opening or its return."""
    main = {each.series for each in episode.main_suspects}

    def test(change: Evidence) -> bool:
        began = change.effective_start
        if change.series in main or abs(began - episode.opened) <= window:
            return True
        # A change may be a return. An excursion never is, so it must begin at that very time.
        reach = (LEVEL_POINTS - 1) * change.interval if change.excursion else window
        return episode.returned_since is not None and abs(began - episode.returned_since) <= reach

    return test


def _gather(episode: Episode, changes: list[Evidence], belongs: _Test) -> list[Evidence]:
    """Give an incident the changes that belong to it. Returns the others."""
    related: list[Evidence] = []
    others: list[Evidence] = []
    for each in changes:
        (related if belongs(each) else others).append(each)
    if related:
        episode.gather(related)
    return others
