"""A stream whose detector is in memory."""

from collections.abc import Sequence
from dataclasses import replace

import orjson
from msgspec import structs

import shiftwatch as sw
from shiftwatch._interface.detection import (
    CALENDAR_SETTINGS,
    Excursion,
    ExcursionDetector,
    stored_settings,
)
from shiftwatch_service.config.rules import TUNABLE_SETTINGS
from shiftwatch_service.errors import Problem
from shiftwatch_service.ingest.batches import Configuration, Event, Template
from shiftwatch_service.ingest.detection.descriptions import as_events
from shiftwatch_service.ingest.detection.reconciliation import Change, UnmatchedChanges
from shiftwatch_service.ingest.selection.admission import settings_from
from shiftwatch_service.store.records import Definition

OVERHEAD_BYTES = 500  # of the objects around a detector's arrays and a definition's text


class OpenStream:
    """Once its detector has been given points, they must be committed or it must be dropped.

    Attributes:
        definition: As it is stored, which takes a fifth of the memory of the decoded one.
        unmatched: None unless there are any, or the store has some.
    """

    __slots__ = ("definition", "detector", "nbytes", "unmatched")

    def __init__(self, definition: bytes, detector: ExcursionDetector) -> None:
        self.definition, self.detector = definition, detector
        self.unmatched: UnmatchedChanges | None = None
        self.nbytes = detector.present_bytes + len(definition) + OVERHEAD_BYTES

    def measured_again(self) -> "OpenStream":
        """The cache has counted this one by the size that it had."""
        copy = OpenStream(self.definition, self.detector)
        copy.unmatched = self.unmatched
        return copy

    def describe(
        self, stream: str, found: Sequence[sw.ChangePoint]
    ) -> tuple[list[Event], list[Event]]:
        """The events for the changes that are not in the log already, and the excursions."""
        definition, unmatched = Definition.decode(self.definition), self.unmatched
        events = as_events(stream, definition, (e for e in found if not isinstance(e, Excursion)))
        if unmatched:
            events = [each for each in events if not unmatched.take_match(Change.of(each))]
        return events, as_events(stream, definition, (e for e in found if isinstance(e, Excursion)))

    def follow(self, template: Template) -> Definition | None:
        """Take up a template from the next point on. Returns the definition, if it has changed.

        A refusal changes nothing.
        """
        old, settings = Definition.decode(self.definition), self.detector.settings
        if template.configuration:
            new, settings = _configured(old, settings, template.configuration)
        else:
            new, settings = _following(old, settings, template)
        if settings != self.detector.settings:
            self.detector.tune(**{name: getattr(settings, name) for name in TUNABLE_SETTINGS})
            new = structs.replace(new, settings=stored_settings(settings))
        if new == old:
            return None
        self.definition = new.encode()
        return new


def _following(
    definition: Definition, settings: sw.Settings, template: Template
) -> tuple[Definition, sw.Settings]:
    """A template's value applies only when it changes, so that it does not undo a later PUT.

    A time zone or holidays that a PUT gave stay even then, since the others change every year.
    """
    if template.units and not definition.units:
        definition = structs.replace(definition, units=template.units)
    if template.stale_after is not None:
        definition = structs.replace(definition, stale_after=template.stale_after)
    old, new = definition.template_tuning, dict(template.tuning)
    if new == old:
        return definition, settings
    changed = {name for name in {*old, *new} if old.get(name) != new.get(name)}
    changed -= {name for name in CALENDAR_SETTINGS if getattr(settings, name) != old.get(name)}
    # A value that is no longer insisted on goes back to the template's default.
    tuning = {name: new.get(name, getattr(template.settings, name)) for name in changed}
    return structs.replace(definition, template_tuning=new), replace(settings, **tuning)


def _configured(
    definition: Definition, settings: sw.Settings, configuration: Configuration
) -> tuple[Definition, sw.Settings]:
    changes, labels = configuration.settings, configuration.labels
    wanted = settings_from(changes, settings.dim)
    for name in changes:
        if name not in TUNABLE_SETTINGS and getattr(wanted, name) != getattr(settings, name):
            reason = (
                f"is {orjson.dumps(getattr(settings, name)).decode()}, and a change would"
                " discard what the stream has learned; delete the stream first"
            )
            raise Problem(409, "needs_delete", reason, field=name)
    settings = replace(settings, **{name: getattr(wanted, name) for name in changes})
    if labels is not None:
        definition = structs.replace(definition, labels=dict(labels))
    return definition, settings
