"""Turning a round into changes to its partitions: a block for the log, and a few rewrites.

A stream's points go to the log and to its open page in memory. Now and then it is rewritten: the
page is closed, the detector saved, and the head stored with a new revision. That makes its records
in the log obsolete.
"""

import secrets
from itertools import pairwise
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from shiftwatch._interface.compiled import Integers, Records
from shiftwatch_service.ingest.batches import Receipt
from shiftwatch_service.ingest.detection.descriptions import take_apart
from shiftwatch_service.ingest.detection.replay import encode_checkpoint
from shiftwatch_service.ingest.owner.draft import Draft, Rewrite
from shiftwatch_service.ingest.selection.timing import Timing
from shiftwatch_service.store.commits import Changes
from shiftwatch_service.store.packing import log
from shiftwatch_service.store.packing.heads import Status, encode_head
from shiftwatch_service.store.packing.pages import closed_pages, decode_page
from shiftwatch_service.store.records import encode_listing, row_size

# A stream is rewritten once in so many points. Fewer would cost more CPU; and more, a longer log
# and a longer restart. The low bits of its revision tell when, so that streams take turns.
_PERIOD = 128
# The detector of a stream that has never moved must be loaded to be saved, and replays quickly.
_RESTING_PERIOD = 8 * _PERIOD
_UNUSED_FIELDS = ("checkpoint", "unmatched", "last_change", "replica", "sum_start", "live_until")


def _new_revision(old: int) -> int:
    return secrets.randbits(63) // _RESTING_PERIOD * _RESTING_PERIOD + old % _RESTING_PERIOD


def is_checkpoint_due(heads: Records, points: Integers | int = 0) -> NDArray[np.bool_]:
    """Whether it is, once the streams have so many more points."""
    period = np.where(heads["has_moved"], _PERIOD, _RESTING_PERIOD)
    end = heads["next_offset"] + points
    return np.asarray((end + heads["revision"] % period) % period < end - heads["checkpointed"])


def write_changes(draft: Draft, timing: Timing) -> list[bytes]:
    """Move the heads past the rows, and fill in the changes and the receipts.

    Returns what each stream adds to its open page.
    """
    heads, (words, bounds) = draft.heads, draft.words()
    points = draft.points()
    taken, was_missing = np.flatnonzero(points), heads["missing"].copy()
    order = taken[heads["partition"][taken].argsort(kind="stable")]
    records, starts = log.append_records(heads, words, bounds, order, timing.now, timing.long_pause)
    block = records[: starts[-1]].tobytes()
    numbers = sorted(draft.partitions)
    edges = starts[heads["partition"][order].searchsorted([*numbers, numbers[-1] + 1])].tolist()
    for number, (start, end) in zip(numbers, pairwise(edges), strict=True):
        if start < end:
            draft.changes[number].append_to_log(log.encode_entry(block[start:end], timing.now))

    _plan_rewrites(draft, points)
    for at, rewrite in draft.rewrites.items():
        _rewrite(draft, at, rewrite, draft.changes_of(at))
    for at, (events, excursions) in draft.findings.items():
        changes = draft.changes_of(at)
        for each in events:
            changes.add_event(draft.ids[at], *take_apart(each))
        for each in excursions:
            changes.add_excursion(draft.ids[at], *take_apart(each))
    _fill_receipts(draft, points, heads["missing"] - was_missing)
    spans = np.zeros((2, len(heads)), np.int64)
    spans[0, order], spans[1, order] = starts[:-1] + log.RECORD_START, starts[1:]
    return [block[start:end] for start, end in zip(*spans.tolist(), strict=True)]


def _plan_rewrites(draft: Draft, points: Integers) -> None:
    heads = draft.heads
    needs_checkpoint = is_checkpoint_due(heads)
    is_full = ((heads["next_offset"] + heads["revision"] % _PERIOD) % _PERIOD < points) | (
        heads["page_bytes"] > log.MOST_OPEN_PAGE_BYTES
    )
    is_due = (
        needs_checkpoint | is_full | (points > log.MOST_RECORD_POINTS) | heads["must_be_written"]
    )
    for at in np.flatnonzero(is_due & (points > 0)).tolist():
        draft.rewrite(at).checkpoint |= bool(needs_checkpoint[at] and draft.open[at])
    # A record cannot tell how many points a detector has found no use for.
    for at in np.flatnonzero(draft.before["points_needed"] | heads["points_needed"]).tolist():
        stream, head = draft.open[at], heads[at]
        if stream and stream.detector.points_needed != head["points_needed"]:
            head["points_needed"] = stream.detector.points_needed
            draft.rewrite(at)


def _rewrite(draft: Draft, at: int, rewrite: Rewrite, changes: Changes) -> None:
    stream_id, head, fields = draft.ids[at], draft.heads[at], rewrite.fields
    if rewrite.damage:
        changes.set_aside(stream_id)
        changes.delete_fields(stream_id, _UNUSED_FIELDS)
        changes.unindex_events(stream_id)
    if head["status"] == Status.ABSENT:
        changes.delete_stream(stream_id)
        return
    dim, next_offset = int(head["dim"]), int(head["next_offset"])
    if rewrite.checkpoint and (stream := draft.open[at]):
        head["checkpointed"], fields["checkpoint"] = next_offset, encode_checkpoint(stream.detector)
        if stream.detector.present_bytes != head["detector_bytes"] or at in draft.opened:
            head["detector_bytes"] = stream.detector.present_bytes
            draft.set_open(at, stream.measured_again())
        fields |= stream.unmatched.fields_to_save(next_offset) if stream.unmatched else {}
    if rewrite.definition:
        fields["definition"] = rewrite.definition.encode()
        changes.set_listing(stream_id, encode_listing(stream_id, rewrite.definition.labels))
    changes.set_fields(stream_id, fields)

    earlier = (
        decode_page(bytes(draft.pages[at]), dim) if rewrite.history is None else rewrite.history
    )
    rows, checksum = earlier + draft.rows[at], int(head["checksum"])
    first_kept = min(int(head["checkpointed"]), next_offset - int(head["history"]))
    surplus = max(len(rows) - (next_offset - first_kept) * row_size(dim), 0)
    if surplus or rewrite.history is not None:
        changes.delete_pages(stream_id)
        rows = rows[surplus:]
    changes.add_pages(stream_id, list(closed_pages(rows, dim, checksum, next_offset)), first_kept)
    head["checksum"], head["revision"] = crc32(rows, checksum), _new_revision(int(head["revision"]))
    head["page_points"] = head["page_bytes"] = head["page_time"] = head["page_step"] = 0
    head["must_be_written"] = False
    was_current = draft.before["status"][at] == Status.CURRENT
    changes.set_head(stream_id, encode_head(head), was_current=was_current)


def _fill_receipts(draft: Draft, points: Integers, missing: Integers) -> None:
    receipts, next_offsets = draft.reply.results, draft.heads["next_offset"]
    events = {at: own for at, (own, _) in draft.findings.items() if own}
    for at in {*receipts, *events, *np.flatnonzero(missing).tolist()}:
        receipt = receipts.get(at) or receipts.setdefault(at, Receipt())
        receipt.accepted, receipt.missing = points.item(at), missing.item(at)
        receipt.next_offset, receipt.events = next_offsets.item(at), events.get(at, ())
