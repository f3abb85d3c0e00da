"""Clients that retry as docs/operations.md advises, and an audit of what the service kept."""

import itertools
import json
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

import httpx
import numpy as np
from websockets.exceptions import WebSocketException
from websockets.sync.client import ClientConnection, connect

import shiftwatch as sw
from shiftwatch_service.protocols.routing import route_series
from shiftwatch_service.protocols.samples import Series
from tests.support import remote_write
from tests.support.series import as_detected, body, expected_events, seconds, stepped
from tests.support.servers import LiveService, wait_until

MAX_POINTS = 400_000  # for a stream; a client that gets there just stops
_HEIGHT = 200  # of the first rise: so far past the threshold that the time of a check cannot matter
_BATCH_SIZES = (1, 1, 1, 5, 20, 60, 250)
_PAUSE_SECONDS = 0.02
_REPLY_SECONDS = 60
_SERIES = Series({"__name__": "value"})  # its channel gets the name that the library gives

Reply = dict[str, Any]


@dataclass
class Client:
    """Sends one generated series in order, each batch to the next service, until it is taken."""

    stream: str
    values: np.ndarray
    services: Sequence[LiveService]
    protocol: Literal["rest", "websocket", "remote write"]
    with_offsets: bool = True  # or else with timestamps alone
    acknowledged: int = 0
    outcomes: Counter[str] = field(default_factory=Counter)
    _sockets: dict[str, ClientConnection] = field(default_factory=dict)

    def run(self, stop: threading.Event) -> None:
        sizes = np.random.default_rng(list(self.stream.encode()))
        with ExitStack() as self._open:
            for service in itertools.cycle(self.services):
                if stop.wait(_PAUSE_SECONDS) or self.acknowledged == len(self.values):
                    return
                first = self.acknowledged
                last = min(first + int(sizes.choice(_BATCH_SIZES)), len(self.values))
                message = body(self.values, first, last, offset=self.with_offsets)
                try:
                    self._note(self._send(service, message), last)
                except (httpx.TransportError, WebSocketException, OSError):
                    self.outcomes["broken connection"] += 1
                    self._sockets.pop(service.url, None)

    def _send(self, service: LiveService, message: dict[str, Any]) -> Reply:
        if self.protocol == "rest":
            return _read(service.http.post(f"/v1/streams/{self.stream}/points", json=message))
        if self.protocol == "remote write":
            samples = zip(message["timestamps"], message["values"], strict=True)
            series = _SERIES.labels, [(1000 * seconds, value) for seconds, value in samples]
            content = remote_write.compress(remote_write.encode_v1([series]))
            headers = remote_write.HEADERS[1]
            return _read(service.http.post("/api/v1/write", content=content, headers=headers))
        if service.url not in self._sockets:
            socket = connect(service.ws_url, proxy=None, open_timeout=_REPLY_SECONDS)
            self._sockets[service.url] = self._open.enter_context(socket)
        self._sockets[service.url].send(json.dumps({"stream": self.stream, **message}))
        return json.loads(self._sockets[service.url].recv(_REPLY_SECONDS))

    def _note(self, reply: Reply, last: int) -> None:
        error = reply.get("error")
        if error is None:
            self.acknowledged = last
            self.outcomes["duplicate" if reply["duplicates"] else "accepted"] += 1
        elif error["code"] == "offset_gap":  # the store has lost what it acknowledged
            self.outcomes["lost points"] += self.acknowledged - error["next_offset"]
            self.acknowledged = error["next_offset"]
        elif error["status"] == 503:
            self.outcomes["503"] += 1
        else:
            raise AssertionError(f"{self.stream} was refused: {error}")


def _read(reply: httpx.Response) -> Reply:
    if reply.status_code == 503 and "retry-after" not in reply.headers:
        raise AssertionError("a 503 came without Retry-After")
    if reply.status_code == 204:
        return {"duplicates": 0}  # remote write does not tell
    return reply.json() if reply.is_success else {"error": reply.json()}


class Load:
    """Clients of every kind, each in a thread.

    Args:
        rivals: So many clients send each stream at once.
        takes_turns: Each client goes round the services. Or else each rival keeps to one.
        may_lose_points: The store may lose its last writes, which only a client with offsets sees.
    """

    def __init__(
        self,
        services: Sequence[LiveService],
        *,
        rivals: int = 1,
        takes_turns: bool = True,
        may_lose_points: bool = False,
    ) -> None:
        self._service = services[0]
        self.may_lose_points = may_lose_points
        self.longest_pause: float | None = None
        self.clients = []
        # The streams drift apart in time, so each must be a group of its own.
        kinds = [("host0.load", 1, "rest", True), ("host1.load", 3, "websocket", True)]
        kinds += [
            ("host2.load", 3, "rest", may_lose_points),
            ("host3.load", 1, "websocket", may_lose_points),
        ]
        if not may_lose_points:
            kinds.append((route_series(_SERIES, ()).id, 1, "remote write", False))
        for seed, (stream, dim, protocol, with_offsets) in enumerate(kinds):
            values = stepped(MAX_POINTS, dim, seed=seed, height=_HEIGHT)
            for rival in range(rivals):
                order = [*services[rival:], *services[:rival]] if takes_turns else [services[rival]]
                self.clients.append(Client(stream, values, order, protocol, with_offsets))

    @contextmanager
    def running(self) -> Iterator["Load"]:
        stop = threading.Event()
        with ThreadPoolExecutor(len(self.clients)) as threads:
            self._runs = [threads.submit(client.run, stop) for client in self.clients]
            try:
                self.wait_for_progress(450)  # past the first change
                yield self
                self.wait_for_progress(450)
            finally:
                stop.set()
        for run in self._runs:
            run.result()

    def outcomes(self) -> Counter[str]:
        return sum((client.outcomes.copy() for client in self.clients), Counter())

    def wait_for_progress(self, points: int = 1, through: LiveService | None = None) -> None:
        """Wait until every client, or those of one service, have had so many more points taken."""
        clients = [each for each in self.clients if not through or through in each.services]
        goals = [min(client.acknowledged + points, MAX_POINTS) for client in clients]
        self._wait(
            lambda: all(c.acknowledged >= goal for c, goal in zip(clients, goals, strict=True)),
            "the clients to get on",
        )

    def time_recovery(self, fault: Callable[[], object], survivor: LiveService) -> None:
        """Inflict a fault, and note how long it takes until all streams go on."""
        started = time.monotonic()
        fault()
        # One batch may have been committed before the fault, and be acknowledged after it.
        for _ in range(2):
            self.wait_for_progress(through=survivor)
        self.longest_pause = max(self.longest_pause or 0, time.monotonic() - started)

    def wait_for_outcome(
        self, outcome: str, count: int = 1, after: Callable[[], object] = lambda: None
    ) -> None:
        """Call `after`, and wait until the clients have had an outcome so many more times."""
        goal = self.outcomes()[outcome] + count
        after()
        self._wait(lambda: self.outcomes()[outcome] >= goal, f"the clients to see {outcome}")

    def _wait(self, condition: Callable[[], bool], what: str) -> None:
        wait_until(lambda: self._raise_any_failure() or condition(), what, seconds=120)

    def _raise_any_failure(self) -> None:
        for run in self._runs:
            if run.done():
                run.result()

    def audit(self) -> tuple[int, int, int]:
        """Check every client's stream. Returns the numbers of points, events and incidents."""
        furthest = {c.stream: c for c in sorted(self.clients, key=lambda c: c.acknowledged)}
        counts = [self.check(c.stream, c.values, c.acknowledged) for c in furthest.values()]
        sent = zip(furthest.values(), counts, strict=True)
        incidents = [self._check_incidents(c.stream, c.values[:points]) for c, (points, _) in sent]
        return sum(n for n, _ in counts), sum(n for _, n in counts), sum(incidents)

    def _check_incidents(self, stream: str, values: np.ndarray) -> int:
        """Each rise that is an incident for the library must be in exactly one of the service's."""
        if values.shape[1] > 1:  # the library's series have one channel
            return 0
        found = sw.find_incidents({stream: values[:, 0]}, seconds(len(values)))
        wanted = [incident.changes[0].index for incident in found]

        def listed() -> list[int]:
            changes = (change for each in self._service.incidents() for change in each["changes"])
            return sorted(change["index"] for change in changes if change["stream"] == stream)

        try:
            wait_until(lambda: _patiently(listed) == wanted)
        except TimeoutError:
            had, due = Counter(_patiently(listed)), Counter(wanted)
            reason = f"lacks incidents at {[*due - had]}, and has too many at {[*had - due]}"
            raise AssertionError(f"{stream} {reason}") from None
        return len(wanted)

    def check(self, stream: str, values: np.ndarray, acknowledged: int) -> tuple[int, int]:
        """Compare a stream's points with those sent, and its events with the library's."""
        url = f"/v1/streams/{stream}/points"
        stored = _patiently(lambda: self._service.http.get(url).raise_for_status().json())
        count, kept = stored["next_offset"], np.reshape(stored["values"], (-1, values.shape[1]))
        if not acknowledged <= count <= acknowledged + max(_BATCH_SIZES):
            raise AssertionError(f"{stream} has {count} points, of {acknowledged} acknowledged")
        if not np.array_equal(kept, values[stored["offset"] : count]):
            raise AssertionError(f"{stream} has other points than were sent")
        events = as_detected(_patiently(lambda: self._service.events(stream)))
        if events != expected_events(values[:count]):
            raise AssertionError(f"{stream} has other events than shiftwatch.detect gives")
        return count, len(events)


def _patiently(read: Callable[[], Any]) -> Any:
    """A pooled connection may still lead to a process that was killed."""
    for _ in range(20):
        try:
            return read()
        except httpx.HTTPError:
            time.sleep(0.2)
    return read()
