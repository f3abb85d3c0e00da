"""Line up the samples of a workload's replicas into intervals, and add up what each gained.

Replicas are scraped at different phases, come and go, and restart. So increases are merged, never
totals. This is a pure state machine: the same calls give the same intervals.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from statistics import median_low
from typing import Any, TypeAlias

from shiftwatch._workloads.deploys import Release, Releases
from shiftwatch._workloads.inputs import Form, Input, Measure, Role
from shiftwatch._workloads.places import POD
from shiftwatch._workloads.tallies import Families, Interval, Tally
from shiftwatch._workloads.tracks import Gain, Track

# A series, Unix seconds, and a finite value of the series' form.
Sample: TypeAlias = tuple[Input, float, Any]
# By the series that it is merged into: a measure of it, a sum, and what that is to be divided by.
Terms: TypeAlias = dict[str, tuple[Measure, float, float]]

MOST_TRACKS = 50_000
# An interval ends this share of a step after its first sample, just before that one's next.
_WIDTH = 0.9
# It waits for a series until others are this many steps ahead, or as far as series have been late.
_LEAST_PATIENCE, _MOST_PATIENCE, _MOST_PATIENCE_SECONDS, _PATIENCE_KEPT = 1.5, 4, 60, 0.98
# A gain over more steps than this is not all of the present interval.
_LONGEST_GAIN = 2.5
# A series that is overdue may just be in a sender's backlog, for so many seconds of the caller's.
_DOUBT_SECONDS = 30
_FORGOTTEN_STEPS, _FORGOTTEN_SECONDS = 10, 900
_NEW_INTERVALS = 2
# A pod that is ending fails a scrape or two, and one that is starting may take minutes.
_FAILED_SCRAPES, _STARTING_SECONDS = 3, 300


@dataclass(slots=True)
class Replica:
    """Times are Unix seconds.

    Attributes:
        labels: Those that all its series share.
        first, latest: Of its samples.
        since: From when it has been scraped without a break, if it is.
        intervals: How many it has been in since then.
        failures: The scrapes in a row that have failed.
    """

    labels: dict[str, str]
    template: str
    first: float
    latest: float
    since: float | None = None
    intervals: int = 0
    failures: int = 0
    has_been_up: bool = False
    release: Release | None = None
    tracks: dict[str, Track] = field(default_factory=dict)

    @property
    def is_pod(self) -> bool:
        return not self.labels.keys().isdisjoint(POD)


@dataclass(slots=True)
class Merger:
    """The state of one workload. Times are Unix seconds.

    Attributes:
        times: Those of the samples that wait.
        newest, closed: The time of the latest sample, and of the latest in an interval.
        patience: In seconds, as far as it has been learnt from late samples.
        traffic: In the last interval that was whole.
    """

    replicas: dict[str, Replica] = field(default_factory=dict)
    releases: Releases = field(default_factory=Releases)
    times: set[float] = field(default_factory=set)
    newest: float = -math.inf
    closed: float = -math.inf
    step: float = 0.0
    patience: float = 0.0
    traffic: float = 0.0
    intervals: int = 0
    track_count: int = 0

    def add(self, samples: Iterable[Sample], *, may_grow: bool = True) -> None:
        """Those of one series come in order. One that came before does no harm."""
        last_measure, last_time, track = None, None, None
        for own, time, value in samples:
            measure = own.measure
            if last_measure is None or measure.key != last_measure.key or time != last_time:
                last_measure, last_time = measure, time
                track = self._track_for(own, time, may_grow)
            if track:
                track.add(own.part, time, value)

    def release(
        self, now: float | None, *, is_final: bool = False
    ) -> Iterator[tuple[Interval, Terms]]:
        """The intervals that need wait no longer. `now` is the caller's clock, if it has one."""
        while self.times and (step := self.step or self._usual_step()):
            end = min(self.times) + _WIDTH * step
            is_overdue = self.newest >= end + max(self.patience, _LEAST_PATIENCE * step)
            if not (is_final or is_overdue) and self._awaits(end, step):
                return
            self.closed = max(time for time in self.times if time < end)
            self.times = {time for time in self.times if time >= end}
            yield self._close(end, step, end if now is None else now)
            self.step, self.patience = self._usual_step(), self.patience * _PATIENCE_KEPT

    def _track_for(self, own: Input, time: float, may_grow: bool) -> Track | None:
        measure = own.measure
        replica = self.replicas.get(measure.replica)
        track = replica.tracks.get(measure.key) if replica else None
        if replica is None or track is None:
            if self.track_count >= MOST_TRACKS or not may_grow:
                return None
            replica = self._replica_for(own, time)
            track = replica.tracks[measure.key] = Track(measure)
            self.track_count += 1
        if time > self.closed:
            self.times.add(time)
            self.newest = max(self.newest, time)
        lag = self.newest - time
        is_tolerated = lag <= max(_MOST_PATIENCE * self.step, _MOST_PATIENCE_SECONDS)
        if lag > 0 and is_tolerated and time > track.latest:
            self.patience = max(self.patience, lag + self.step / 2)
        replica.latest = max(replica.latest, time)
        return track

    def _replica_for(self, own: Input, time: float) -> Replica:
        replica = self.replicas.get(own.measure.replica)
        if replica is None:
            replica = Replica(dict(own.labels), own.template, time, time)
            self.replicas[own.measure.replica] = replica
        elif own.measure.role is not Role.PRESENCE:  # which has the labels of another exporter
            is_first = all(each.measure.role is Role.PRESENCE for each in replica.tracks.values())
            shared = own.labels if is_first else replica.labels.items() & own.labels
            replica.labels = dict(sorted(shared))
        replica.template = replica.template or own.template
        return replica

    def _usual_step(self) -> float:
        """The median of the series' intervals. Other exporters' count only if they are all."""
        tracks = [
            (track.measure.role is Role.PRESENCE, track.interval)
            for replica in self.replicas.values()
            for track in replica.tracks.values()
            if track.interval and track.is_live
        ]
        intervals = [each for is_other, each in tracks if not is_other] or [e for _, e in tracks]
        return median_low(intervals) if intervals else self.step

    def _awaits(self, end: float, step: float) -> bool:
        """A delta is not sent while it is 0, so its replica's other series speak for it."""
        return any(
            track.is_live
            and (replica.latest if track.measure.is_delta else track.latest)
            + (track.interval or step)
            < end
            for replica in self.replicas.values()
            if replica.first < end
            for track in replica.tracks.values()
        )

    def _close(self, end: float, step: float, now: float) -> tuple[Interval, Terms]:
        tallies, terms, unheard, releases = {}, Terms(), 0.0, set()
        for name, replica in self.replicas.items():
            closing = _Closing(replica, end, step, now, terms)
            for track in replica.tracks.values():
                closing.take(track)
            if tally := closing.finish(self.closed):
                tallies[name] = tally
            unheard += closing.unheard_rate
            if release := closing.release:
                releases.add(release)
                if release != replica.release and self.intervals > _NEW_INTERVALS:
                    self.releases.notice(release, closing.time)
                replica.release = release
        self.releases.current = releases or self.releases.current
        self.intervals += 1
        self._forget_before(end - max(_FORGOTTEN_STEPS * step, _FORGOTTEN_SECONDS))
        return Interval(self.closed, tallies, self._is_partial(tallies, unheard)), terms

    def _is_partial(self, tallies: dict[str, Tally], unheard_rate: float) -> bool:
        """Whether a fall in traffic may be only that of replicas that are late, or just begun."""
        traffic = sum(each.rate or 0.0 for each in tallies.values())
        begun = sum(self.replicas[name].intervals == 1 for name in tallies)
        unknown = unheard_rate + self.traffic * begun / max(len(tallies), 1)
        if self.intervals == 1 or min(unknown, self.traffic - traffic) > self.traffic / 3:
            return True
        self.traffic = traffic
        for replica in self.replicas.values() if unheard_rate else ():
            for track in replica.tracks.values():  # the others have taken over its traffic
                track.rate *= track.is_live
        return False

    def _forget_before(self, time: float) -> None:
        for name, replica in list(self.replicas.items()):
            for key in [key for key, each in replica.tracks.items() if _has_ended(each, time)]:
                del replica.tracks[key]
                self.track_count -= 1
            if not replica.tracks:
                del self.replicas[name]


def _has_ended(track: Track, time: float) -> bool:
    return not track.is_live and max(track.latest, *track.waiting, time - 1) < time


class _Closing:
    """One replica's part of the interval that is being closed.

    Attributes:
        time: Of its latest sample in the interval, if it has any.
        unheard_rate: The requests a second of its series that may just be late.
    """

    def __init__(self, replica: Replica, end: float, step: float, now: float, terms: Terms) -> None:
        self._replica, self._end, self._step, self._now = replica, end, step, now
        self._terms, self._families, self._unheard = terms, Families(), Families()
        self._born_after = math.inf if replica.since is None else replica.since + step / 2
        self._builds: set[str] = set()
        self._versions: set[str] = set()
        self._up: Track | None = None
        self._is_live = self._is_scraped = False
        self.time, self.unheard_rate = -math.inf, 0.0

    def take(self, track: Track) -> None:
        measure, before = track.measure, track.time
        gain = track.take(self._end, self._born_after, self._step) if track.waiting else None
        if track.time > before:
            track.heard, self.time = self._now, max(self.time, track.time)
            if measure.version:
                (self._builds if measure.role is Role.BUILD else self._versions).add(
                    measure.version
                )
        elif measure.is_delta:
            track.rate, track.is_live = 0.0, self._replica.latest + self._step >= self._end
        elif track.time + (track.interval or self._step) < self._end:
            track.is_live = track.last is None and track.latest >= self._end  # it is yet to begin
        if not track.is_live or track.last is None:
            if measure.family and self._now - track.heard < _DOUBT_SECONDS:
                self._unheard.add(measure, track.rate, None, 0)
            return
        self._is_live = True
        self._is_scraped |= measure.role is not Role.PRESENCE
        self._up = track if measure.role is Role.UP else self._up
        is_long = gain and gain.seconds > _LONGEST_GAIN * self._step
        share = self._step / gain.seconds if gain and is_long else 1.0
        if measure.family:
            self._families.add(measure, track.rate, gain, share)
        if measure.output:
            self._add_term(track, gain, share)

    @property
    def release(self) -> Release | None:
        """A version label counts only if it is the same throughout, as that of an API is not."""
        if not self._is_live:
            return None
        versions = self._builds or (self._versions if len(self._versions) == 1 else ())
        known = self._replica.release
        version = ", ".join(sorted(versions)) or (known.version if known else "")
        return Release(self._replica.template, version)

    def finish(self, time: float) -> Tally | None:
        replica, has_failed = self._replica, self._up is not None and self._up.rate == 0
        if self._is_scraped and not has_failed:
            replica.since = self.time if replica.since is None else replica.since
            replica.intervals, replica.failures, replica.has_been_up = (
                replica.intervals + 1,
                0,
                True,
            )
        else:
            replica.since, replica.intervals = None, 0
            replica.failures += has_failed
        if not has_failed:
            self.unheard_rate = self._unheard.tally().rate or 0.0
        if not self._is_scraped:
            return None
        tally = self._families.tally()
        is_started = replica.has_been_up or time - replica.first >= _STARTING_SECONDS
        is_down = is_started and replica.failures >= _FAILED_SCRAPES
        tally.is_up = True if not has_failed else False if is_down else None
        tally.is_new = replica.intervals <= _NEW_INTERVALS
        return tally

    def _add_term(self, track: Track, gain: Gain | None, share: float) -> None:
        measure, rate = track.measure, track.rate
        if measure.role is Role.MEAN:
            own = (share * gain.total, share * gain.number) if gain else (0.0, 0.0)
        elif measure.role is Role.LEVEL:
            own = rate, 1.0
        elif measure.form is not Form.GAUGE and not gain and track.time == self.time:
            return  # its first reading tells no rate
        else:
            own = rate * (measure.role is not Role.OVER), rate * (measure.role is not Role.SUM)
        _, total, divisor = self._terms.get(measure.output, (measure, 0.0, 0.0))
        self._terms[measure.output] = measure, total + own[0], divisor + own[1]
