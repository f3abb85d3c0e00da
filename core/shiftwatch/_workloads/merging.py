"""Line up the samples of a workload's replicas into intervals, and add up what each gained.

Replicas are scraped at different phases, come and go, and restart. So increases are merged, never
totals. This is a pure state machine: the same calls give the same intervals.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from statistics import median_low
from typing import Any, TypeAlias

from msgspec import Struct, field

from shiftwatch import _stored_schema
from shiftwatch._workloads.deploys import Releases
from shiftwatch._workloads.inputs import Input, Role
from shiftwatch._workloads.replica import NEW_INTERVALS, Replica, ReplicaInterval, Terms
from shiftwatch._workloads.tallies import Interval, Tally
from shiftwatch._workloads.tracks import Track

# A series, Unix seconds, and a finite value of the series' form.
Sample: TypeAlias = tuple[Input, float, Any]

MOST_TRACKS = 50_000
# An interval ends this share of a step after its first sample, just before that one's next.
_WIDTH = 0.9
# It waits for a series until others are this many steps ahead, or as far as series have been late.
_LEAST_LATENESS, _MOST_LATENESS, _MOST_LATENESS_SECONDS, _LATENESS_KEPT = 1.5, 4, 60, 0.98
_FORGOTTEN_STEPS, _FORGOTTEN_SECONDS = 10, 900


class Merger(Struct, gc=False, rename=_stored_schema.MERGER):
    """The state of one workload. Times are Unix seconds.

    Attributes:
        waiting_times: Those of the samples that wait.
        newest, closed_until: The time of the latest sample, and of the latest in an interval.
        step: The usual seconds between a series' samples, or 0 until that is known.
        allowed_lateness: In seconds, as far as it has been learnt from late samples.
        traffic: In the last interval that was whole.
    """

    replicas: dict[str, Replica] = {}
    releases: Releases = field(default_factory=Releases)
    waiting_times: set[float] = set()
    newest: float = -math.inf
    closed_until: float = -math.inf
    step: float = 0.0
    allowed_lateness: float = 0.0
    traffic: float = 0.0
    interval_count: int = 0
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
        times, taken = sorted(self.waiting_times), 0
        while taken < len(times) and (step := self.step or self._usual_step()):
            end = times[taken] + _WIDTH * step
            is_overdue = self.newest >= end + max(self.allowed_lateness, _LEAST_LATENESS * step)
            if not (is_final or is_overdue) and self._awaits(end, step):
                return
            within = times[taken : max(bisect_left(times, end), taken + 1)]
            self.closed_until, taken = within[-1], taken + len(within)
            self.waiting_times.difference_update(within)
            yield self._close(end, step, end if now is None else now)
            self.step = self._usual_step()
            self.allowed_lateness *= _LATENESS_KEPT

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
        if time > self.closed_until:
            self.waiting_times.add(time)
            self.newest = max(self.newest, time)
        if (lag := self.newest - time) > 0 and time > track.latest:
            self._allow_for(lag)
        replica.latest = max(replica.latest, time)
        return track

    def _allow_for(self, lag: float) -> None:
        if lag <= max(_MOST_LATENESS * self.step, _MOST_LATENESS_SECONDS):
            self.allowed_lateness = max(self.allowed_lateness, lag + self.step / 2)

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
        tallies, terms, late_rate, releases = {}, Terms(), 0.0, set()
        for name, replica in self.replicas.items():
            part = ReplicaInterval(replica, end, step, now, terms)
            for track in replica.tracks.values():
                part.take(track)
            if tally := part.finish(self.closed_until):
                tallies[name] = tally
            late_rate += part.late_rate
            if release := part.release:
                releases.add(release)
                if release != replica.release and self.interval_count > NEW_INTERVALS:
                    self.releases.notice(release, part.time)
                replica.release = release
        self.releases.current = releases or self.releases.current
        self.interval_count += 1
        self._forget_before(end - max(_FORGOTTEN_STEPS * step, _FORGOTTEN_SECONDS))
        return Interval(self.closed_until, tallies, self._is_partial(tallies, late_rate)), terms

    def _is_partial(self, tallies: dict[str, Tally], late_rate: float) -> bool:
        """Whether a fall in traffic may be only that of replicas that are late, or just begun."""
        traffic = sum(each.rate or 0.0 for each in tallies.values())
        begun = sum(self.replicas[name].interval_count == 1 for name in tallies)
        unknown = late_rate + self.traffic * begun / max(len(tallies), 1)
        if self.interval_count == 1 or min(unknown, self.traffic - traffic) > self.traffic / 3:
            return True
        self.traffic = traffic
        for replica in self.replicas.values() if late_rate else ():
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
    return not track.is_live and max([track.latest, *track.waiting]) < time
