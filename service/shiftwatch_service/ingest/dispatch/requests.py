"""What one worker can ask of the owner of a partition, which may be itself.

A request has columns, with an item at each position. It is cut by position between owners.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeAlias, TypeVar

from msgspec import Struct, structs

from shiftwatch._interface.workloads import Pairs, Sample
from shiftwatch_service.errors import UNAVAILABLE, Problem
from shiftwatch_service.ingest.batches import Batch, Event, Receipt
from shiftwatch_service.store.streams import Snapshot

Result = TypeVar("Result")

# Refusals after which nothing has changed, and an item is tried again. No sender sees them.
MOVED = Problem(503, "moved", "another worker owns the partition")
NEEDS_TEMPLATE = Problem(503, "needs_template", "the stream lacks the template of that digest")
DEFERRED = Problem(503, "deferred", "the stream could not be opened yet")
TEMPORARY_CODES = frozenset({UNAVAILABLE, MOVED.code, NEEDS_TEMPLATE.code, DEFERRED.code})


class Reply(Struct, Generic[Result]):
    """By position. An item may have neither a result nor a refusal."""

    results: dict[int, Result] = {}
    refusals: dict[int, Problem] = {}

    def take_in(self, other: "Reply[Result]", positions: Sequence[int]) -> None:
        """Add the reply to the part of a request that had these positions."""
        self.results |= {positions[at]: each for at, each in other.results.items()}
        self.refusals |= {positions[at]: each for at, each in other.refusals.items()}

    def pop_refused(self, reason: Problem) -> list[int]:
        """Remove the refusals for a reason, and return their positions in order."""
        found = sorted(at for at, each in self.refusals.items() if each.code == reason.code)
        for at in found:
            del self.refusals[at]
        return found


class Request(Struct, tag=True):
    """Its first field, and those named in `columns`, are columns."""

    partitions: Sequence[int]

    columns: ClassVar[tuple[str, ...]] = ()
    result: ClassVar[Any]

    def part(self, positions: Sequence[int]) -> Self:
        cut = {name: getattr(self, name).__getitem__ for name in ("partitions", *self.columns)}
        return structs.replace(
            self, **{name: list(map(get, positions)) for name, get in cut.items()}
        )

    def is_repeatable(self) -> bool:
        """Whether doing it twice does no harm."""
        return True


class Write(Request):
    """A batch for each of some distinct streams.

    Most are plain: single numbers with their own times, and the digest of their template. Such a
    batch gets a receipt only if it has events, or a point that is missing or not taken.

    Attributes:
        others: The batches that are not plain, each of which gets one. Their `rows` here are empty.
    """

    streams: Sequence[str]
    rows: Sequence[bytes]
    digests: Sequence[int]
    others: dict[int, Batch] = {}

    columns = ("streams", "rows", "digests")
    result = Receipt

    @classmethod
    def of(cls, batches: Sequence[Batch], partitions: Sequence[int]) -> Self:
        count, streams = len(batches), [each.stream for each in batches]
        return cls(partitions, streams, [b""] * count, [0] * count, dict(enumerate(batches)))

    def batch(self, at: int) -> Batch:
        return self.others.get(at) or Batch(
            self.streams[at], self.rows[at], digest=self.digests[at]
        )

    def part(self, positions: Sequence[int]) -> Self:
        part, others = super().part(positions), self.others
        part.others = {new: others[at] for new, at in enumerate(positions) if at in others}
        return part

    def is_repeatable(self) -> bool:
        return all(each.has_own_times or each.offset is not None for each in self.others.values())


class Feeding(NamedTuple):
    """What a request brings the workload with these labels."""

    labels: Pairs
    samples: list[Sample]


class Merge(Request):
    """Samples for the signals of each of some workloads, by the ids of their mergers.

    Attributes:
        may_grow: Whether series that are new may be taken.
    """

    mergers: Sequence[str]
    feeds: Sequence[Feeding]
    may_grow: bool = True

    columns = ("mergers", "feeds")
    result = None


class Look(Request):
    """A snapshot of each stream that exists. With `verify`, the owner first proves that it is."""

    streams: Sequence[str]
    verify: bool = False

    columns = ("streams",)
    result = Snapshot


class Delete(Request):
    """Delete streams, unless they were written after these Unix times."""

    streams: Sequence[str]
    idle_since: Sequence[float]

    columns = ("streams", "idle_since")
    result = bool

    def is_repeatable(self) -> bool:
        return False


class Repair(Request):
    """Start afresh those of some streams that prove to be damaged."""

    streams: Sequence[str]

    columns = ("streams",)
    result = None


class Learnt(NamedTuple):
    """A history's changes and excursions, and the points that the stream has gained, if any."""

    events: list[Event]
    gained: int


class Teach(Request):
    """Give one stream the points that came before its own, and if it gains any, these fields."""

    history: Batch
    fields: dict[str, bytes]

    result = Learnt


class FindIdle(Request):
    """For each partition, when each stream was last written, if between two Unix times."""

    after: float
    before: float

    result = dict[str, float]


AnyRequest: TypeAlias = Write | Merge | Look | Delete | Repair | Teach | FindIdle
