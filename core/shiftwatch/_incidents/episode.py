"""One incident of one group, from when it opens until it resolves."""

import hashlib
import math
from enum import StrEnum

from msgspec import Struct
from msgspec.structs import replace

from shiftwatch import _stored_schema
from shiftwatch._incidents.evidence import WORSE_WEIGHT, Evidence, ranked, total_weight
from shiftwatch._incidents.moves import (
    FURTHER_FACTOR,
    from_first_level,
    is_away,
    is_collapse,
    is_superseded,
    with_level_reached,
)
from shiftwatch._incidents.readings import LEVEL_POINTS, Reader, share_left
from shiftwatch._incidents.timings import WINDOW_POINTS, Timings
from shiftwatch._stream.kernel.returns import INCIDENT_LIMIT, has_returned

MOST_SUSPECTS = 100
_MOST_CHECKED = 12
# A later change escalates if it is much worse than all before, or multiplies the severity by this.
_WORSE_SEVERITY = 2.0


class Resolution(StrEnum):
    RETURNED = "returned"  # its series went back to their old levels
    SETTLED = "settled"  # their new levels held for long enough to be normal
    NO_DATA = "no_data"  # its series stopped


class Episode(Struct, kw_only=True, rename=_stored_schema.EPISODE):
    """An incident's state. Times are Unix seconds, by its series' own clock.

    Attributes:
        threshold: The evidence that its group needed when it opened, which is a severity of 1.
        suspects: Each series' weightiest change, the likeliest origin first.
        first_fault: Its origin, until a later fault takes that place.
        omitted_count: How many changes did not fit among the suspects.
        overflow: Those changes, until the caller takes them.
        last_announced: The severity and the largest weight when it opened, or last escalated.
        announced_harm: The harm that each kind of signal showed then.
        flap_gap: How long its origin had been back from the last incident, if it is flapping.
        furthest_move: How far its origin had gone when it was last seen to move on.
        grew_at: When it last grew.
        relapsed_at: When one of its main suspects last failed again, if one has.
        unannounced_at: When the caller last knew that no one had been told of it. It settles no
            sooner than the usual delay after that.
        checked_at: When its series were last read.
        returned_since: Since when its origin and most of its weight have been back, if they are.
        rest_away_at: When the rest was last seen to be enough for an incident by itself.
    """

    id: str
    threshold: float
    interval: float
    opened: float
    suspects: list[Evidence] = []
    first_fault: Evidence | None = None
    omitted_count: int = 0
    overflow: list[Evidence] = []
    severity: float = 0.0
    last_announced: tuple[float, float] = (0.0, 0.0)
    announced_harm: dict[str, float] = {}
    escalations: int = 0
    flap_gap: float = 0.0
    furthest_move: float = 0.0
    grew_at: float
    relapsed_at: float | None = None
    unannounced_at: float | None = None
    checked_at: float
    returned_since: float | None = None
    rest_away_at: float | None = None
    end: float | None = None
    resolution: Resolution | None = None

    @classmethod
    def open(cls, group: str, changes: list[Evidence], threshold: float, time: float) -> "Episode":
        first = ranked(changes)[0]
        origin = f"{group} {first.series} {time!r}".encode(errors="replace")
        episode = cls(
            id=hashlib.blake2b(origin, digest_size=16).hexdigest(),
            threshold=threshold,
            interval=first.interval,
            opened=time,
            first_fault=first,
            grew_at=time,
            checked_at=time,
        )
        episode.gather(changes)
        return episode

    @property
    def origin(self) -> Evidence:
        return self.suspects[0]

    @property
    def main_suspects(self) -> list[Evidence]:
        """The suspects with at least half the origin's weight."""
        least = self.origin.weight / 2
        return [each for each in self.suspects if each.weight >= least]

    @property
    def start(self) -> float:
        return min(self.opened, *(each.start for each in self.main_suspects))

    @property
    def top_suspects(self) -> list[Evidence]:
        """The suspects that tell whether it has returned."""
        return self.suspects[:_MOST_CHECKED]

    @property
    def checked_suspects(self) -> list[Evidence]:
        """What `check` reads. After a return, also any with half the weight of an incident."""
        others = [] if self.returned_since is None else self.suspects[_MOST_CHECKED:]
        return self.top_suspects + [each for each in others if each.weight >= self.threshold / 2]

    @property
    def recovered_since(self) -> float | None:
        """Since when nothing in it has been away that would page, if that is so."""
        if self.returned_since is None or self.rest_away_at == self.checked_at:
            return None
        return max(self.returned_since, self.rest_away_at or self.returned_since)

    @property
    def next_check(self) -> float:
        return self.checked_at + LEVEL_POINTS * self.interval

    def gather(self, changes: list[Evidence]) -> None:
        """Take in changes. Those that began after it opened may escalate it."""
        known = {each.series: each for each in self.suspects}
        had_harmed_users = any(each.harms_users for each in self.suspects)
        for each in self._relapses(changes):
            self.relapsed_at = each.detected
        placed = [
            from_first_level(each, first)
            if (first := known.get(each.series))
            else replace(each, is_late=each.start > self.opened + WINDOW_POINTS * self.interval)
            for each in changes
        ]
        # A collapse takes the place of the rise before it, which a slower test may report again.
        collapses = {
            each.series: replace(each, magnitude=max(each.magnitude, known[each.series].magnitude))
            for each in placed
            if is_collapse(each, known.get(each.series))
        }
        gathered = ranked(
            each
            for each in [*self.suspects, *placed, *collapses.values()]
            if not is_superseded(each, collapses.get(each.series) or known.get(each.series))
        )
        if self.suspects and gathered[0].series != self.origin.series:
            self.furthest_move = 0.0
        self.suspects = gathered[:MOST_SUSPECTS]
        self.first_fault = first_fault_after(self.first_fault, self.origin, self.opened)
        self.omitted_count += len(gathered) - len(self.suspects)
        self.overflow += gathered[MOST_SUSPECTS:]
        self.severity += total_weight(collapses.values()) / self.threshold
        self.severity = max(self.severity, total_weight(self.suspects) / self.threshold)
        severity, weight = self.last_announced
        is_worse = bool(collapses) or self.severity >= _WORSE_SEVERITY * severity
        most = max(each.weight for each in self.suspects)
        is_worse |= most >= weight + WORSE_WEIGHT or self.origin.harms_users > had_harmed_users
        harm = _harm_by_signal(self.suspects)
        # Slower signals and each replica only add evidence of the same harm.
        if announced := self.announced_harm:
            growth = math.exp(WORSE_WEIGHT)
            kinds = {each.signal for each in self.suspects if each.signal and each.harms_users}
            is_worse = any(harm[kind] > growth * announced.get(kind, 0) for kind in kinds)
        later = [each.detected for each in changes if self._is_later(each, known.get(each.series))]
        if later and is_worse:
            self.escalations, self.grew_at = self.escalations + 1, max(self.grew_at, *later)
            # People are told again, so nothing that has begun by now counts as late.
            self.suspects = ranked(replace(each, is_late=False) for each in self.suspects)
        if is_worse or not later:
            self.last_announced = self.severity, most
        self.announced_harm = harm if is_worse or not later else harm | announced

    def _is_later(self, change: Evidence, known: Evidence | None) -> bool:
        """Whether it began after the opening, or is an excursion that has since leapt further."""
        if change.effective_start > self.opened:
            return True
        has_leapt = (
            known and change.excursion and change.move / known.move >= math.exp(WORSE_WEIGHT)
        )
        return bool(has_leapt) and change.detected > self.opened + WINDOW_POINTS * self.interval

    def _relapses(self, changes: list[Evidence]) -> list[Evidence]:
        """Those in which a main suspect has moved in the same direction again, or further."""
        moves = {each.series: each.move for each in self.main_suspects} if self.suspects else {}
        return [
            each
            for each in changes
            if each.effective_start > self.opened and not each.is_lone_point
            if each.series in moves and (each.move > 0) == (moves[each.series] > 0)
        ]

    def check(self, read: Reader, timings: Timings, min_severity: float) -> None:
        """Read the series at `next_check`, and resolve if they are back or have settled.

        If the points of that time are gone, later ones stand in, but only once the slower tests
        have had half the settling time to bring evidence. The end is dated at the last evidence.
        """
        previous, time = self.checked_at, self.next_check
        self.checked_at = time
        suspects, settling = self.checked_suspects, timings.settle_delay(self.interval)
        points = [read(each) for each in suspects]
        are_gone = len(times := points[0].times) > 0 and times[0] > time
        if are_gone and time - self._last_active < settling / 2:
            return
        shares = [share_left(*each, time) for each in zip(suspects, points, strict=True)]
        pairs = list(zip(suspects, shares, strict=True))
        # A return that the first points show may be old, and a late end would look like flapping.
        were_gone = len(times) > 0 and times[0] > previous
        since = self._last_active if were_gone else time - (LEVEL_POINTS - 1) * self.interval
        self._follow_return(pairs[:_MOST_CHECKED], since)
        seen_away = [each for each, share in pairs if is_away(each, share)]
        least_to_page = min_severity * self.threshold
        if self.returned_since is not None and total_weight(seen_away) >= least_to_page:
            self.rest_away_at = time
        if shares[0] is not None and not are_gone:  # later points may be of another fault
            self._follow_origin(shares[0], time)
        if not are_gone and time > self.opened + WINDOW_POINTS * self.interval:
            self._follow_steps(pairs[:_MOST_CHECKED], time)

        # What took long to build up must hold as long, or it may just be moving or flapping slowly.
        build_up = self._last_active - (self.origin.start if self.origin.is_trend else self.opened)
        has_held = (times[-1] if are_gone else time) >= self._last_active + max(settling, build_up)
        if (back := self.recovered_since) is not None:
            if time - back >= timings.resolve_delay(self.interval, self.flap_gap):
                self.resolve(Resolution.RETURNED, back)
        elif has_held and (self.unannounced_at is None or time >= self.unannounced_at + settling):
            resolution = Resolution.NO_DATA if shares[0] is None else Resolution.SETTLED
            self.resolve(resolution, self._last_active if are_gone else time)

    @property
    def _last_active(self) -> float:
        return max(self.grew_at, self.relapsed_at or self.grew_at)

    def _follow_return(self, shares: list[tuple[Evidence, float | None]], since: float) -> None:
        away = [each for each, share in shares if share is None or is_away(each, share)]
        weight = sum(each.weight for each, _ in shares)
        share_away = sum(each.weight for each in away) / weight if weight else 1.0
        is_back = self.origin not in away and has_returned(share_away, INCIDENT_LIMIT)
        if not is_back:
            self.returned_since = None
        elif self.returned_since is None:
            self.returned_since = since

    def _follow_origin(self, share: float, time: float) -> None:
        """An origin that is moving on has not settled. If it is a trend, it also weighs more."""
        origin = self.origin
        if share * abs(origin.move) >= FURTHER_FACTOR * max(abs(origin.move), self.furthest_move):
            self.grew_at, self.furthest_move = time, share * abs(origin.move)
            if origin.is_trend:
                self.gather([origin.extended(share, time)])

    def _follow_steps(self, shares: list[tuple[Evidence, float | None]], time: float) -> None:
        """Note how far they have gone, and escalate if the origin is much worse than was told."""
        further = {
            each.series: moved
            for each, share in shares
            if share and (moved := with_level_reached(each, share)) is not each
        }
        if not further:
            return
        self.suspects = [further.get(each.series, each) for each in self.suspects]
        origin = self.origin
        if origin.series not in further:
            return
        worse = origin.extended((origin.level - origin.before) / origin.move, time)
        if worse.weight >= self.last_announced[1] + WORSE_WEIGHT:
            weighed = [worse, *self.suspects[1:]]
            self.severity = max(self.severity, total_weight(weighed) / self.threshold)
            self.escalations += 1
            self.last_announced = self.severity, worse.weight
            self.announced_harm = _harm_by_signal(weighed)

    def still_away(self, read: Reader, time: float) -> list[Evidence]:
        """The suspects that are seen not to be back at a time."""
        return [each for each in self.suspects if is_away(each, share_left(each, read(each), time))]

    def resolve_now(self) -> None:
        """Resolve it with no more checks: as returned if it has recovered, or else as no data."""
        if (back := self.recovered_since) is None:
            self.resolve(Resolution.NO_DATA, self.checked_at)
        else:
            self.resolve(Resolution.RETURNED, back)

    def resolve(self, resolution: Resolution, time: float) -> None:
        self.resolution, self.end = resolution, time


def is_later_fault(origin: Evidence, first: Evidence, opened: float) -> bool:
    """Whether an incident's origin began well after the fault that it opened with."""
    return origin.start > max(opened, first.start) + WINDOW_POINTS * first.interval


def first_fault_after(first: Evidence | None, origin: Evidence, opened: float) -> Evidence | None:
    """The fault that an incident opened with. It follows the origin, until that is a later one."""
    return origin if first and not is_later_fault(origin, first, opened) else first


def _harm_by_signal(suspects: list[Evidence]) -> dict[str, float]:
    """The worst of each kind: how many times a latency has grown, or how far another has moved."""
    worst: dict[str, float] = {}
    for each in (each for each in suspects if each.signal and not each.is_lone_point):
        is_ratio = each.signal == "latency" and each.before > 0
        harm = 1 + each.move / each.before if is_ratio else abs(each.move)
        worst[each.signal] = max(worst.get(each.signal, 0), harm)
    return worst
