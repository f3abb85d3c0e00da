"""Learn from "useful" and "not useful" which incidents need not page.

Moves are compared in their series' own units. Their weights would not do: those shrink as a series
gets used to a fault, so that a larger fault could look like a smaller one.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, Self

from msgspec import Struct

from shiftwatch import _stored_schema
from shiftwatch._incidents.episode import Episode
from shiftwatch._incidents.evidence import Evidence, total_weight
from shiftwatch._incidents.group import Policy
from shiftwatch._incidents.moves import FURTHER_FACTOR, STOPPED_SHARE
from shiftwatch._wording.series import NAME_LABEL, Labels, series_text
from shiftwatch._wording.units import unit_of
from shiftwatch._workloads import meanings
from shiftwatch._workloads.identity import without_replica

# A service is down if this share of its requests or of its replicas fails.
_FAILING_SHARE = 0.5

# Gives the labels of a change's series, with its name as `__name__`.
LabelsOf = Callable[[Evidence], Labels]


class Move(Struct, frozen=True, rename=_stored_schema.MOVE):
    """How far a series went in an incident.

    Attributes:
        key: Tells the series and the direction of its move, whichever replica it is of.
        size: The distance or, for the fall of a positive level, that over what was left.
        text: The change in words.
    """

    key: str
    size: float
    is_fall: bool
    unit: str
    text: str

    @classmethod
    def of(cls, change: Evidence, labels: Labels) -> Self:
        own, is_fall = without_replica(labels), change.move < 0 < change.before
        direction = "fall" if is_fall else "up" if change.move > 0 else "down"
        measure = "spread" if change.is_spread else "level"
        key = f"{series_text(own.pop(NAME_LABEL), own)} {change.channel} {measure} {direction}"
        size = abs(change.level - change.before)
        if is_fall:
            size = 1 / max(change.level / change.before, STOPPED_SHARE) - 1
        return cls(key, size, is_fall, change.unit, change.text)

    def amount(self, factor: float) -> str:
        """So many times this move, in words: ``340 ms``, or ``40%`` for a fall."""
        size = factor * self.size
        if self.is_fall:
            return unit_of("ratio").text(min(size / (1 + size), 1 - STOPPED_SHARE), 2)
        return unit_of(self.unit).text(size, 2)


class Feedback(Struct, kw_only=True, rename=_stored_schema.FEEDBACK):
    """What someone said of an incident.

    Attributes:
        group_count: How many groups it reached.
        seconds: From its opening until its series were back. None unless they are.
    """

    id: str
    is_useful: bool
    moves: list[Move]
    group_count: int = 1
    seconds: float | None = None

    @property
    def factor(self) -> float:
        """A move pages again from so many times one of its own."""
        return 1 / FURTHER_FACTOR if self.is_useful else FURTHER_FACTOR


class Limit(NamedTuple):
    """How far a move may go without paging, for how long and in how many groups.

    Attributes:
        feedback: The id of the last "not useful" that it comes from.
    """

    size: float = 0
    seconds: float = 0
    group_count: float = 0
    feedback: str = ""


def moves_of(suspects: Sequence[Evidence], labels_of: LabelsOf, *, is_useful: bool) -> list[Move]:
    """What an incident teaches. A total outage that was "not useful" teaches nothing."""
    if is_useful:
        suspects = [each for each in suspects if each.weight >= suspects[0].weight / 2]
    elif is_total_outage(suspects, labels_of):
        return []
    moves = (Move.of(each, labels_of(each)) for each in suspects)
    largest: dict[str, Move] = {}
    for move in moves:
        if move.size >= largest.get(move.key, move).size:
            largest[move.key] = move
    return list(largest.values())


def limits_from(feedback: Iterable[Feedback]) -> dict[str, Limit]:
    """By the keys of moves, from one group's feedback in order. The latest has the last word."""
    limits: dict[str, Limit] = {}
    for each in feedback:
        for move in each.moves:
            size, old = each.factor * move.size, limits.get(move.key, Limit())
            if each.is_useful:
                limits[move.key] = old._replace(size=min(size, old.size))
            else:
                seconds = math.inf if each.seconds is None else FURTHER_FACTOR * each.seconds
                group_count = max(FURTHER_FACTOR * each.group_count, old.group_count)
                limits[move.key] = Limit(
                    max(size, old.size), max(seconds, old.seconds), group_count, each.id
                )
    return limits


def dismissal(
    episode: Episode, limits: Mapping[str, Limit], labels_of: LabelsOf, policy: Policy
) -> Limit | None:
    """If an episode does not page so far, the limit of its first series that has one.

    It pages if the moves beyond their limits would by themselves or harm users, or once it has
    lasted far longer.
    """
    if not limits or is_total_outage(episode.suspects, labels_of):
        return None
    within, others = [], []
    for each in episode.suspects:
        move = Move.of(each, labels := labels_of(each))
        limit = limits.get(move.key)
        if limit and move.size <= limit.size and not _is_down(each, labels):
            within.append(limit)
        else:
            others.append(each)
    would_page = total_weight(others) >= policy.min_severity * episode.threshold
    if not within or would_page or any(each.harms_users for each in others):
        return None
    lasted = (episode.end or episode.returned_since or episode.checked_at) - episode.opened
    is_longer = lasted > within[0].seconds + policy.timings.resolve_delay(episode.interval, 0)
    return None if is_longer else within[0]


def is_total_outage(suspects: Sequence[Evidence], labels_of: LabelsOf) -> bool:
    """Whether its origin is down, or anything that users feel."""
    return any(
        _is_down(each, labels_of(each))
        for each in suspects
        if each is suspects[0] or each.reaches_users
    )


def _is_down(change: Evidence, labels: Labels) -> bool:
    """A machine's idle time or disk reads may well go to zero. Its network may not."""
    meaning = meanings.meaning_of(labels[NAME_LABEL], labels)
    if change.is_spread or (meaning.is_resource and meaning is not meanings.THROUGHPUT):
        return False
    if meaning is meanings.ERROR_SHARE:
        whole = 100 if unit_of(change.unit) == unit_of("percent") else 1
        return change.level >= _FAILING_SHARE * whole
    most_left = 1 - _FAILING_SHARE if meaning is meanings.SUCCESS else STOPPED_SHARE
    return change.move < 0 < change.before and change.level <= most_left * change.before
