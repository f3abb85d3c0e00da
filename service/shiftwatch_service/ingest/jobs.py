"""The two things that can be asked of a stream: to take points, and to take settings."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cache
from typing import Any

import shiftwatch as sw
from shiftwatch_service.errors import Problem
from shiftwatch_service.ingest.batches import Batch, Receipt, Template
from shiftwatch_service.ingest.cached_stream import CachedStream, settings_from
from shiftwatch_service.ingest.deduplication import offset_gap
from shiftwatch_service.store.streams import Write


class Job(ABC):
    """A request for one stream. Its methods run again on each attempt, and may raise a Problem.

    Attributes:
        work: The number of values that the detector will be given.
        stream: The worker's copy of the stream, if it has one.
        checked: Whether `stream`, or its absence, was read from the store for this attempt.
        newcomer: Whether `stream` came from elsewhere than the cache.
        refusal: Why the job was refused, if it was.
    """

    __slots__ = ("checked", "id", "newcomer", "refusal", "stream", "work", "write")

    def __init__(self, stream_id: str, work: int) -> None:
        self.id = stream_id
        self.work = work
        self.stream: CachedStream | None = None
        self.write: Write | None = None
        self.refusal: Problem | None = None
        self.checked = False
        self.newcomer = False

    @abstractmethod
    def template(self) -> Template | None:
        """What to create, given that the stream does not exist. None is to create nothing."""

    @abstractmethod
    def apply(self, stream: CachedStream) -> Write | None:
        """Change the stream, and return what must be committed."""


class Append(Job):
    __slots__ = ("batch", "receipt")

    receipt: Receipt

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch.stream, batch.values.size)
        self.batch = batch

    def template(self) -> Template | None:
        batch = self.batch
        if batch.offset:
            raise offset_gap(batch.offset, 0)
        if batch.template is None and not len(batch.values):
            self.receipt = Receipt(0, 0, 0, 0)
            return None
        return batch.template or _default_template(batch.values.shape[1])

    def apply(self, stream: CachedStream) -> Write | None:
        self.receipt, write = stream.append(self.batch)
        return write


class Configure(Job):
    __slots__ = ("created", "labels", "settings")

    def __init__(
        self, stream_id: str, settings: Mapping[str, Any], labels: Mapping[str, str] | None
    ) -> None:
        super().__init__(stream_id, 0)
        self.settings = settings
        self.labels = labels
        self.created = False

    def template(self) -> Template:
        return Template(settings_from(self.settings), self.labels or {})

    def apply(self, stream: CachedStream) -> Write | None:
        self.created = stream.is_new
        return stream.configure(self.settings, self.labels)


@cache
def _default_template(dim: int) -> Template:
    return Template(sw.Settings(dim=dim))
