"""One replica of a workload, and its part of each interval."""

import math
from typing import TypeAlias

from msgspec import Struct

from shiftwatch import _stored_schema
from shiftwatch._workloads.deploys import Release
from shiftwatch._workloads.inputs import Form, Measure, Role
from shiftwatch._workloads.tallies import Families, Tally
from shiftwatch._workloads.tracks import Gain, Track

# By the series that it is merged into: a measure of it, a sum, and what that is to be divided by.
Terms: TypeAlias = dict[str, tuple[Measure, float, float]]

# A replica may be warming up in its first intervals. The very first tells of no requests.
NEW_INTERVALS = 2
# A gain over more steps than this is not all of the present interval.
_LONGEST_GAIN = 2.5
# A series that is overdue may just be in a sender's backlog, for so many seconds of the caller's.
_BACKLOG_SECONDS = 30
# A pod that is ending fails a scrape or two, and one that is starting may take minutes.
_FAILED_SCRAPES, _STARTING_SECONDS = 3, 300


class Replica(Struct, gc=False, rename=_stored_schema.REPLICA):
    """Times are Unix seconds.

    Attributes:
        labels: Those that all its series share.
        first, latest: Of its samples.
        scraped_since: From when it has been scraped without a break, if it is.
        interval_count: How many it has been in since then.
        failures: The scrapes in a row that have failed.
    """

    labels: dict[str, str]
    template: str
    first: float
    latest: float
    scraped_since: float | None = None
    interval_count: int = 0
    failures: int = 0
    has_been_up: bool = False
    release: Release | None = None
    tracks: dict[str, Track] = {}


class ReplicaInterval:
    """One replica's part of the interval that is being closed.

    Attributes:
        time: Of its latest sample in the interval, if it has any.
        late_rate: The requests a second of its series that may just be late.
    """

    def __init__(self, replica: Replica, end: float, step: float, now: float, terms: Terms) -> None:
        self._replica, self._end, self._step, self._now = replica, end, step, now
        self._terms, self._families, self._late = terms, Families(), Families()
        since = replica.scraped_since
        self._born_after = math.inf if since is None else since + step / 2
        self._builds: set[str] = set()
        self._versions: set[str] = set()
        self._up: Track | None = None
        self._is_live = self._is_scraped = False
        self.time, self.late_rate = -math.inf, 0.0

    def take(self, track: Track) -> None:
        measure, before = track.measure, track.time
        gain = track.take(self._end, self._born_after, self._step) if track.waiting else None
        if track.time > before:
            track.taken_at, self.time = self._now, max(self.time, track.time)
            if measure.version:
                (self._builds if measure.role is Role.BUILD else self._versions).add(
                    measure.version
                )
        elif measure.is_delta:
            track.rate, track.is_live = 0.0, self._replica.latest + self._step >= self._end
        elif track.time + (track.interval or self._step) < self._end:
            # An overdue series is live only if it is yet to begin.
            track.is_live = track.last_scrape is None and track.latest >= self._end
        if not track.is_live or track.last_scrape is None:
            if measure.family and self._now - track.taken_at < _BACKLOG_SECONDS:
                self._late.add(measure, track.rate, None, 0)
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
            if replica.scraped_since is None:
                replica.scraped_since = self.time
            replica.interval_count += 1
            replica.failures, replica.has_been_up = 0, True
        else:
            replica.scraped_since, replica.interval_count = None, 0
            replica.failures += has_failed
        if not has_failed:
            self.late_rate = self._late.tally().rate or 0.0
        if not self._is_scraped:
            return None
        tally = self._families.tally()
        is_started = replica.has_been_up or time - replica.first >= _STARTING_SECONDS
        is_down = is_started and replica.failures >= _FAILED_SCRAPES
        tally.is_up = True if not has_failed else False if is_down else None
        tally.is_new = replica.interval_count <= NEW_INTERVALS
        return tally

    def _add_term(self, track: Track, gain: Gain | None, share: float) -> None:
        measure, rate = track.measure, track.rate
        if measure.role is Role.MEAN:
            own = (share * gain.total, share * gain.events) if gain else (0.0, 0.0)
        elif measure.role is Role.LEVEL:
            own = rate, 1.0
        elif measure.form is not Form.GAUGE and not gain and track.time == self.time:
            return  # its first reading tells no rate
        else:
            own = rate * (measure.role is not Role.OVER), rate * (measure.role is not Role.SUM)
        _, total, divisor = self._terms.get(measure.output, (measure, 0.0, 0.0))
        self._terms[measure.output] = measure, total + own[0], divisor + own[1]
