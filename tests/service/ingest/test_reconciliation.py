"""What a replay adds to the log, with detectors that report what each test says."""

import random
import secrets
from dataclasses import replace

import numpy as np
import orjson
import pytest

import shiftwatch as sw
from shiftwatch._stream.lockstep import findings_of_each
from shiftwatch_service.ingest.batches import Batch
from shiftwatch_service.ingest.commit import blocks
from shiftwatch_service.ingest.detection import feeding
from shiftwatch_service.store.events import EventLog
from shiftwatch_service.store.outbox import Outbox

pytestmark = pytest.mark.anyio


@pytest.fixture(autouse=True)
def long_replays(monkeypatch):
    """Put the first checkpoint at point 439, after the upgrade."""
    monkeypatch.setattr(blocks, "_PERIOD", 439)
    monkeypatch.setattr(blocks, "_RESTING_PERIOD", 439)
    monkeypatch.setattr(secrets, "randbits", lambda bits: 439 * random.getrandbits(bits - 10))


@pytest.fixture
def detector_reports(monkeypatch):
    """Make detectors report these changes: `(index, detected_index)`, and perhaps a direction."""
    [model] = sw.detect([20] * 200 + [30] * 30)

    def install(*changes):
        def scripted(detectors, *points):
            [detector] = detectors
            first = detector.count
            list(findings_of_each(detectors, *points))
            return [
                (0, replace(model, index=index, detected_index=at, direction=(*rest, "up")[0]))
                for index, at, *rest in changes
                if first <= at < detector.count
            ]

        monkeypatch.setattr(feeding, "findings_of_each", scripted)

    return install


async def send(ingestor, first, last):
    batch = Batch.from_arrays("s", np.arange(first, last)[:, None] % 2.0, offset=first)
    [receipt] = await ingestor.ingest([batch], protocol="rest")
    return [(event["index"], event["detected_index"]) for event in receipt.events]


async def logged(database):
    log = EventLog(database)
    events = [orjson.loads(entry.event) for entry in await log.read(log.cursor_at(), 100)]
    return [(event["index"], event["detected_index"]) for event in events]


# What the old detector reports, what the new one does, and the log. The upgrade is at 420.
CASES = {
    "found again in the replay": ([(400, 410)], [(402, 415)], [(400, 410)]),
    "found again after it": ([(400, 410)], [(397, 450)], [(400, 410)]),
    "found again after two checkpoints": ([(400, 410)], [(401, 1350)], [(400, 410)]),
    "said to begin long before": ([(400, 410)], [(5, 430)], [(400, 410)]),
    "found only by the new one": ([(400, 425)], [(400, 410)], [(400, 410)]),
    "one of each": ([(200, 210)], [(201, 208), (400, 410)], [(200, 210), (400, 410)]),
    "a later step is another": ([(400, 410)], [(440, 445)], [(400, 410), (440, 445)]),
    "a return is another": ([(400, 405)], [(408, 414, "down")], [(400, 405), (408, 414)]),
    "each is matched once": ([(400, 410)], [(400, 412), (413, 430)], [(400, 410), (413, 430)]),
    "nothing changed": ([(400, 405), (406, 425)],) * 3,
}


@pytest.mark.parametrize("restarts", [False, True], ids=["one worker", "a new one each time"])
@pytest.mark.parametrize(("old", "new", "expected"), CASES.values(), ids=CASES)
async def test_each_change_is_logged_once(
    database, workers, detector_reports, old, new, expected, restarts
):
    detector_reports(*old)
    await send(await workers.start(), 0, 420)
    detector_reports(*new)
    ingestor = await workers.restart()
    for first, last in [
        (420, 421),
        (421, 440),
        (440, 900),
        (900, 1300),
        (1300, 1400),
        (1400, 1401),
    ]:
        await send(await workers.restart() if restarts else ingestor, first, last)
    assert await logged(database) == expected


async def test_points_from_a_worker_of_the_old_release_are_reconciled_too(
    database, workers, detector_reports
):
    detector_reports()
    upgraded, old = await workers.start(), await workers.start()
    await send(upgraded, 0, 300)
    await workers.take_over(old)
    await send(old, 300, 420)
    await workers.stop(old)
    detector_reports((400, 410))
    await send(upgraded, 420, 430)
    assert await logged(database) == [(400, 410)]


@pytest.mark.parametrize("keep", [0, 1])
async def test_events_that_have_expired_are_not_logged_again(
    database, workers, detector_reports, keep
):
    detector_reports((100, 110), (200, 210), (400, 410))
    await send(await workers.start(), 0, 420)
    partition = database.keys.partition_of("s")
    cut = await EventLog(database).unindex_oldest(partition, keep, before_ms=0)
    await Outbox(database).trim(partition, str(cut))
    assert await send(await workers.restart(), 420, 430) == []
    assert len(await logged(database)) == keep
