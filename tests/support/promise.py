"""A model of the promise in docs/incidents.md, checked along a random sequence of mishaps.

The model knows which series are faulty, scraped and muted. It knows nothing of their groups.
"""

import random
from collections import Counter

from shiftwatch_service.incidents.members import series_in
from tests.support.simulation import LEVEL, Simulation

HOSTS = [f"web-{number}" for number in range(8)]
LONE_METRICS = ["orders", "sessions", "locks"]  # of unknown meaning, so that a fall is a fault too
STORM_METRICS = [f"storm_{number}" for number in range(13)]  # together, more than a record lists
SINKS = {"all": {}, "flaky": {}, "prod": {"match": '{env="prod"}'}, "severe": {"min_severity": 8}}
STEPS = 12
# A fault is due to page after this many scrapes. It has settled after those.
_DELAY, _SETTLING = 8, 480
_WARM_UP, _CALM = 300, 80


async def check_sequence(redis_url, seed):
    """Raises AssertionError if the promise is broken. Returns how often each thing was checked."""
    async with Simulation(redis_url, SINKS, seed) as service:
        model = Model(service, random.Random(seed))
        try:
            await model.play()
        except AssertionError as error:
            error.add_note(f"Seed {seed}: {'; '.join(model.history)}")
            raise
        return model.counts


class Model:
    def __init__(self, service, rng):
        self.service, self.rng = service, rng
        self.faults = {}  # by series, the scrape at which it began
        self.mutes = {}  # by id, its series and the scrape at which it ends
        self.used = set()  # a second fault in a series may be routine
        self.history, self.counts = [], Counter()
        for number, host in enumerate(HOSTS):
            service.add(host, *LONE_METRICS, *STORM_METRICS, env="prod" if number % 3 else "test")

    async def play(self):
        actions = {
            self.fail: 6,
            self.recover: 3,
            self.worsen: 2,
            self.storm: 1,
            self.mute: 3,
            self.unmute: 2,
            self.gap: 2,
            self.restart: 1,
            self.sink_outage: 2,
        }
        await self.service.run(_WARM_UP, at_once=_WARM_UP)
        for _ in range(STEPS):
            for action in self.rng.choices([*actions], actions.values(), k=self.rng.randint(1, 2)):
                self.history.append(f"{action.__name__} {await action()}")
                self.counts[action.__name__] += 1
            await self.run(self.rng.choice([_DELAY, _DELAY, 12, 24, 40]))
        await self.finish()

    async def run(self, scrapes):
        self.history.append(f"run {scrapes}")
        told = len(self.service.messages())
        await self.service.run(scrapes)
        await self.check(self.service.messages()[told:], self.service.scrapes - scrapes)

    async def fail(self):
        name = f"{self.rng.choice(HOSTS)}.{self.rng.choice(LONE_METRICS)}"
        self._begin(name, self.rng.choice([-LEVEL, 1e3, 1e4, 1e5]))
        return name, self.service.shifts[name]

    async def storm(self):
        for name in (f"{host}.{metric}" for host in HOSTS for metric in STORM_METRICS):
            self._begin(name, 10 ** self.rng.uniform(3, 4))

    async def recover(self):
        if self.faults:
            began = self.rng.choice(sorted(set(self.faults.values())))
            return [self._end(name) for name, at in [*self.faults.items()] if at == began][:3]
        return None

    async def worsen(self):
        if self.faults:
            name, shifts = self.rng.choice([*self.faults]), self.service.shifts
            shifts[name] = self.rng.choice([30 * shifts[name], -LEVEL])
            return name, shifts[name]
        return None

    async def mute(self):
        near = self.service.labels[self.rng.choice([*(self.faults or self.service.labels)])]
        names = self.rng.choice([["instance"], ["env"], ["__name__"], ["instance", "__name__"]])
        selector = "{" + ",".join(f'{name}="{near[name]}"' for name in names) + "}"
        scrapes = self.rng.choice([10, 30, 100, 1000])
        series = {
            each
            for each, labels in self.service.labels.items()
            if all(labels[name] == near[name] for name in names)
        }
        mute = await self.service.mute(selector, scrapes)
        self.mutes[mute] = series, self.service.scrapes + scrapes
        return selector, scrapes

    async def unmute(self):
        if self.mutes:
            del self.mutes[mute := self.rng.choice([*self.mutes])]
            await self.service.outbox.mutes.end(mute)

    async def gap(self):
        """Some hosts are not scraped, for long enough that their incidents end, or not quite."""
        hosts = self.rng.sample(HOSTS, self.rng.choice([1, 4, len(HOSTS)]))
        self.service.silent = {each for each in self.service.labels if each.split(".")[0] in hosts}
        await self.service.run(scrapes := self.rng.choice([20, 56, 56]))
        self.service.silent = set()
        return hosts, scrapes

    async def restart(self):
        await self.service.scrape(2)  # which no round has seen
        await self.service.restart()

    async def sink_outage(self):
        sink, replies = self.rng.choice(["flaky", "prod"]), self.service.replies
        if replies.pop(sink, None) is None:
            chance, own = self.rng.choice([0.5, 1]), random.Random(self.rng.random())
            replies[sink] = lambda: 503 if own.random() < chance else 200
        return sink, sink in replies

    async def finish(self):
        """When all is well again, every story has ended."""
        service = self.service
        for mute in self.mutes:
            await service.outbox.mutes.end(mute)
        self.mutes = {}
        service.replies.clear()
        await self.run(_DELAY)
        for name in [*self.faults]:
            self._end(name)
        for _ in range(6):  # a relapse makes an incident wait longer
            await service.run(_CALM, at_once=_CALM // 2)
            if not await service.incidents("open"):
                break
        assert not await service.incidents("open"), "an incident stays open after all recovered"
        self.check_order()
        for sink in SINKS:
            assert {story[-1] for story in service.stories(sink).values()} <= {"resolved"}, sink
        assert service.stories("flaky") == service.stories("all"), "an outage changed a story"
        self.counts["messages"] += sum(len(service.messages(sink)) for sink in SINKS)

    async def check(self, new_messages, since):
        service, muted = self.service, self._muted_at(self.service.scrapes - 2)
        going_on = [name for name, at in self.faults.items() if service.scrapes - at < _SETTLING]
        lone = [name for name in going_on if "storm" not in name]
        storm = [name for name in going_on if "storm" in name]
        for name in (each for each in lone + storm[::11] if each not in muted):
            await self.check_fault(name)
        self.check_order()
        always_muted = self._muted_at(service.scrapes + 1) & self._muted_at(since)
        for message in new_messages:
            if message["type"] != "incident.resolved":
                named = await self._named_by(message["data"])
                assert named - always_muted, f"{message['type']} for what is muted"

    async def check_fault(self, name):
        service, labels = self.service, self.service.labels[name]
        found = await service.incidents("open", **labels)
        found = [each for each in found if name in await self._named_by(each)]
        assert found, f"no open incident names {name}"
        self.counts["faults checked"] += 1
        for sink in SINKS.keys() - service.replies.keys():
            due = [each for each in found if each["severity"] >= SINKS[sink].get("min_severity", 0)]
            if len(due) == len(found) and (sink != "prod" or labels["env"] == "prod"):
                last = [service.stories(sink).get(each["id"], [None])[-1] for each in due]
                assert {"opened", "escalated"} & set(last), f"{sink} was not told of {name}"
                self.counts["sinks checked"] += 1

    def check_order(self):
        for sink in SINKS:
            for story in self.service.stories(sink).values():
                assert story[0] == "opened", (sink, story)
                assert "opened" not in story[1:], (sink, story)
                assert "resolved" not in story[:-1], (sink, story)
            sequences = Counter()
            for data in (each["data"] for each in self.service.messages(sink)):
                sequences[data["id"]] += 1
                assert data["sequence"] == sequences[data["id"]], sink

    async def _named_by(self, incident):
        return {name for name, _ in series_in(await self.service.archive.members(incident["id"]))}

    def _begin(self, name, shift):
        if name not in self.used:
            self.used.add(name)
            self.faults[name], self.service.shifts[name] = self.service.scrapes, shift

    def _end(self, name):
        del self.faults[name], self.service.shifts[name]
        return name

    def _muted_at(self, scrape):
        return {name for series, end in self.mutes.values() if end > scrape for name in series}
