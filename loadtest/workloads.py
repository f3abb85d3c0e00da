"""Senders that cost little, so that the server is what gets measured.

Each has one connection and streams of its own.
"""

import asyncio
import itertools
import re
import struct
import time
from abc import ABC, abstractmethod

import numpy as np
from websockets.asyncio.client import ClientConnection, connect

from loadtest.sources import BOUNDS, MakeSource, Noise
from tests.support import remote_write

SCRAPE_SECONDS = 15
_FIRST_SCRAPE_MS = 1_767_607_200_000
_POOL_VALUES, _POOL_BATCHES = 200_000, 2_000  # a stream's noise repeats after either
_CONTENT_LENGTH = re.compile(rb"content-length: (\d+)", re.IGNORECASE)


class Sender(ABC):
    @abstractmethod
    async def open(self, port: int) -> None: ...

    @abstractmethod
    async def send(self) -> None:
        """Send the next request and wait for its reply. Raises unless it succeeds."""

    @abstractmethod
    async def close(self) -> None: ...


class HttpSender(Sender):
    async def open(self, port: int) -> None:
        self._reader, self._writer = await asyncio.open_connection("127.0.0.1", port)
        self._host = f"127.0.0.1:{port}"

    async def post(self, path: str, body: bytes, headers: dict[str, str]) -> None:
        fields = {"Host": self._host, "Content-Length": len(body), **headers}
        head = "".join(f"{name}: {value}\r\n" for name, value in fields.items())
        self._writer.write(f"POST {path} HTTP/1.1\r\n{head}\r\n".encode() + body)
        reply = await self._reader.readuntil(b"\r\n\r\n")
        if length := _CONTENT_LENGTH.search(reply):
            reply += await self._reader.readexactly(int(length[1]))
        if not reply.startswith(b"HTTP/1.1 2"):
            raise RuntimeError(reply.decode())

    async def close(self) -> None:
        self._writer.close()
        await self._writer.wait_closed()


class Batches:
    """The members of successive batches for one stream, with offsets, as JSON."""

    def __init__(self, number: int, size: int) -> None:
        self.stream = f"load-{size}-{number}"
        shape = min(_POOL_VALUES // size, _POOL_BATCHES), size
        noise = np.random.default_rng(number).normal(100, 5, shape).round(3)
        self._values = itertools.cycle(
            [str(row).replace(" ", "").encode() for row in noise.tolist()]
        )
        self._offsets = itertools.count(0, size)

    def __next__(self) -> bytes:
        return b'"values":%b,"offset":%d' % (next(self._values), next(self._offsets))


class Rest(HttpSender):
    def __init__(self, number: int, size: int) -> None:
        self._batches = Batches(number, size)
        self._path = f"/v1/streams/rest-{self._batches.stream}/points"

    async def send(self) -> None:
        body = b"{%b}" % next(self._batches)
        await self.post(self._path, body, {"Content-Type": "application/json"})


class Socket(Sender):
    """Sends a message for each of its streams, and then reads the replies."""

    _socket: ClientConnection

    def __init__(self, streams: range, size: int) -> None:
        self._streams = [Batches(number, size) for number in streams]

    async def open(self, port: int) -> None:
        self._socket = await connect(f"ws://127.0.0.1:{port}/v1/ws", proxy=None, max_queue=None)

    async def send(self) -> None:
        for batches in self._streams:
            message = b'{"stream":"ws-%b",%b}' % (batches.stream.encode(), next(batches))
            await self._socket.send(message, text=True)
        for _ in self._streams:
            if b'"error"' in (reply := await self._socket.recv(decode=False)):
                raise RuntimeError(reply.decode())

    async def close(self) -> None:
        await self._socket.close()


class Scrapes:
    """Remote-write bodies for successive scrapes of one target, patched into one encoding.

    Attributes:
        shift: What is added to each gauge's value, and to each counter's increase.
    """

    def __init__(self, target: int, series: int, make_source: MakeSource) -> None:
        self.shift = 0.0
        self._source = make_source(target, series)
        self._is_counter, self._added = np.c_[self._source.is_counter], 0.0
        place = {
            "instance": f"host-{target}.example.net:9100",
            "job": "node",
            "region": "eu-west-1",
        }
        buckets = [
            {"__name__": "request_seconds_bucket", "handler": f"/api/{number}", "le": le}
            for number in range(self._source.histograms)
            for le in (f"{bound:g}".replace("inf", "+Inf") for bound in BOUNDS)
        ]
        others = [
            {
                "__name__": f"node_metric_{number % 56}{'_total' * is_counter}",
                "device": f"nvme{number // 56}n1",
            }
            for number, is_counter in enumerate(self._source.is_counter[: series - len(buckets)])
        ]
        self._labels = [dict(sorted((own | place).items())) for own in others + buckets]
        self._times = itertools.count(_FIRST_SCRAPE_MS, 1000 * SCRAPE_SECONDS)
        self._encodings: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def set_clock(self, scrapes_ago: int = 0) -> None:
        """Date the next scrape from the present."""
        first = round(1000 * (time.time() - scrapes_ago * SCRAPE_SECONDS))
        self._times = itertools.count(first, 1000 * SCRAPE_SECONDS)

    def body(self, samples: int = 1) -> bytes:
        """The next `samples` scrapes of every series."""
        return remote_write.compress(self.message(samples))

    def message(self, samples: int = 1) -> bytes:
        """The same before compression. Those of several targets can be joined."""
        if samples not in self._encodings:
            self._encodings = {samples: self._encode(samples)}
        message, places = self._encodings[samples]
        values = self._source.take(samples)
        if self.shift:
            added = self._added + self.shift * np.arange(1, samples + 1)
            values += np.where(self._is_counter, added, self.shift)
            self._added = added[-1]
        times = b"".join(remote_write.varint(next(self._times)) for _ in range(samples))
        # A sample is its value's 8 bytes, a tag, and a time that takes 6 bytes until 2109.
        message[places + np.arange(8)] = values[..., np.newaxis].view(np.uint8)
        message[places + np.arange(9, 15)] = np.frombuffer(times, np.uint8).reshape(samples, 6)
        return message.tobytes()

    def _encode(self, samples: int) -> tuple[np.ndarray, np.ndarray]:
        marker = 1234.5678
        points = [(_FIRST_SCRAPE_MS, marker)] * samples
        message = remote_write.encode_v1([(labels, points) for labels in self._labels])
        places = [
            found.start() for found in re.finditer(re.escape(struct.pack("<d", marker)), message)
        ]
        return np.frombuffer(message, np.uint8).copy(), np.reshape(places, (-1, samples, 1))


class RemoteWrite(HttpSender):
    """Sends for some targets in turn, one request for each."""

    def __init__(self, targets: range, make_source: MakeSource = Noise, series: int = 500) -> None:
        self.targets = [Scrapes(target, series, make_source) for target in targets]
        self._turns = itertools.cycle(range(len(targets)))

    async def send(self) -> None:
        await self._write(self.targets[next(self._turns)].body())

    async def scrape(self, targets_per_request: int = 1) -> None:
        """Give every series one point."""
        for first in range(0, len(self.targets), targets_per_request):
            messages = [each.message() for each in self.targets[first:][:targets_per_request]]
            await self._write(remote_write.compress(b"".join(messages)))

    async def fill(self, points: int, step: int = 150) -> None:
        """Give every series at least so many points, quickly."""
        for target in self.targets:
            for _ in range(0, points, step):
                await self._write(target.body(step))

    async def _write(self, body: bytes) -> None:
        await self.post("/api/v1/write", body, remote_write.HEADERS[1])
