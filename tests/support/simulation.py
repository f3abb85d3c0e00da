"""The service's real parts on a real Valkey and real webhooks, under a clock that a test moves."""

import asyncio
import time
import uuid
from collections import defaultdict
from contextlib import AsyncExitStack
from functools import partial
from unittest import mock

import numpy as np

import shiftwatch as sw
from shiftwatch_service.delivery.service import Delivery
from shiftwatch_service.incidents.archive import Archive, Search
from shiftwatch_service.incidents.engine import IncidentEngine
from shiftwatch_service.incidents.on_call import OnCall
from shiftwatch_service.ingest.batches import Batch, Receipt, Template
from shiftwatch_service.ingest.ingestor import Ingestor
from shiftwatch_service.joins.merger import JoinMerger
from shiftwatch_service.protocols import remote_write
from shiftwatch_service.protocols.receiver import SampleReceiver
from shiftwatch_service.settings import ServiceSettings
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.incidents import IncidentStore
from shiftwatch_service.store.mutes import Mute
from shiftwatch_service.store.outbox import Outbox
from tests.support.receiver import Receiver, Reply
from tests.support.remote_write import encode_v1

INTERVAL = 15
LEVEL, NOISE = 100, 2
_SCRAPES_BETWEEN_ROUNDS = 8
_GROUP_WAIT = 5


class Simulation:
    """Use it in `async with`. Its series are named `HOST.METRIC`.

    Attributes:
        shifts: By series, how far it now is from its usual level.
        silent: The series that are not being scraped.
        replies: By sink, a function that gives the status of its next reply.
    """

    def __init__(self, redis_url, sinks=None, seed=0, start=None, **settings):
        """`sinks` has the filter of each, by name."""
        self.labels, self.shifts, self.silent, self.replies = {}, defaultdict(float), set(), {}
        self.scrapes = 0
        self._rng = np.random.default_rng(seed)
        self._filters = {"all": {}} if sinks is None else sinks
        self._settings = {"redis_url": redis_url, "key_prefix": uuid.uuid4().hex} | settings
        self._templates = {}
        self._start = self._now = start or int(time.time()) - 30 * 86_400

    async def __aenter__(self):
        self._stack = AsyncExitStack()
        clocks = {"time": lambda: float(self._now), "time_ns": lambda: self._now * 10**9}
        self._stack.enter_context(mock.patch.multiple(time, **clocks))
        self._receiver = self._stack.enter_context(Receiver(self._reply))
        self._service = await self._stack.enter_async_context(AsyncExitStack())
        await self.restart()
        return self

    async def __aexit__(self, *_):
        await self._stack.aclose()

    def add(self, host, *metrics, stale_after=None, **labels):
        for metric in metrics:
            own = self.labels[f"{host}.{metric}"] = {"__name__": metric, "instance": host} | labels
            self._templates[f"{host}.{metric}"] = Template(
                sw.Settings(), own, stale_after=stale_after
            )

    async def restart(self, sinks=None):
        """As after a kill: no request to a sink is waited for."""
        await self._service.aclose()
        self._filters = self._filters if sinks is None else sinks
        quick = {"min_backoff": 0.005, "max_backoff": 0.02, "timeout": 1, "send": "incidents"}
        tables = [
            {"name": name, "type": "webhook", "url": f"{self._receiver.url}/{name}", "filter": own}
            for name, own in self._filters.items()
        ]
        defaults = {"sinks": [each | quick for each in tables], "partitions": 2}
        settings = ServiceSettings(**defaults | self._settings, redis_timeout=60)
        self.database = Database.from_settings(settings)
        self._service.push_async_callback(self.database.close)
        self.outbox, self.archive = Outbox(self.database), Archive(IncidentStore(self.database))
        self.on_call = OnCall(IncidentStore(self.database))
        self.ingestor = Ingestor(self.database, JoinMerger(self.database, settings), settings)
        await self._service.enter_async_context(self.ingestor.running())
        self._samples = SampleReceiver(self.ingestor, self.database, settings)
        delivery = Delivery(settings.sinks, self.outbox, settings.url, finish_seconds=0)
        await self._service.enter_async_context(delivery)
        self._wake = partial(delivery.wake, self.outbox.notices)
        self._engine = IncidentEngine(self.database, self.ingestor.streams, settings, self._wake)

    async def mute(self, selector, scrapes, after=0, weekly=None):
        """Returns its id."""
        start = self._now + INTERVAL * after
        mute = Mute(uuid.uuid4().hex, selector, start, start + INTERVAL * scrapes, "", weekly)
        await self.outbox.mutes.put(mute)
        return mute.id

    async def run(self, scrapes, at_once=_SCRAPES_BETWEEN_ROUNDS):
        """Scrape so many times, and let the engine and the sinks that answer catch up."""
        for done in range(0, scrapes, at_once):
            await self.scrape(min(at_once, scrapes - done))
            await self._rounds()
        self._move_clock(self._start + INTERVAL * (self.scrapes - 1) + _GROUP_WAIT + 1)
        await self._rounds()
        await self._deliveries()

    async def scrape(self, count):
        times = self._start + INTERVAL * (self.scrapes + np.arange(count))
        self.scrapes += count
        self._move_clock(int(times[-1]))
        batches = [
            Batch.from_arrays(
                name,
                np.maximum(self._rng.normal(LEVEL + self.shifts[name], NOISE, (count, 1)), 0),
                times.astype("M8[s]").astype("M8[ns]"),
                template=template,
            )
            for name, template in self._templates.items()
            if name not in self.silent
        ]
        outcomes = await self.ingestor.ingest(batches, protocol="rest")
        assert all(isinstance(each, Receipt) for each in outcomes), outcomes

    @property
    def now(self):
        return self._now

    async def receive(self, series):
        """Take series as remote write brings them, once the last has been scraped."""
        self._move_clock(max(samples[-1][0] for _, samples in series) // 1000 + 1)
        request = remote_write.Request(encode_v1(series), version_2=False)
        await self._samples.receive("prometheus", request.samples, remote_write.describe, 0)
        await self._rounds()
        await self._deliveries()

    async def incidents(self, status=None, **labels):
        """As the API lists them."""
        search = Search(status, labels=list(map("=".join, labels.items())))
        return [record.view() for record in (await self.archive.page(search, None, 200))[0]]

    def messages(self, sink="all"):
        """What a sink has accepted, in order, without the repeats of one id."""
        accepted = [each for each in self._receiver.accepted if each.path == f"/{sink}"]
        return list({each.headers["webhook-id"]: each.json() for each in accepted}.values())

    def stories(self, sink="all"):
        """By incident, the types of its messages to a sink."""
        found = defaultdict(list)
        for each in self.messages(sink):
            found[each["data"]["id"]].append(each["type"].removeprefix("incident."))
        return dict(found)

    def _reply(self, request):
        return Reply(self.replies.get(request.path[1:], lambda: 200)())

    def _move_clock(self, now):
        self.database.outages.available_since -= now - self._now
        self._now = now

    async def _rounds(self):
        for _ in range(3):  # a round may make others due at once
            while await self._engine.run_round():
                pass

    async def _deliveries(self):
        deadline = time.monotonic() + 60
        while True:
            backlogs = await self.outbox.backlogs()
            if not any(backlogs[each].events for each in self._filters if each not in self.replies):
                return
            assert time.monotonic() < deadline, f"undelivered: {backlogs}"
            self._wake()
            await asyncio.sleep(0.005)
