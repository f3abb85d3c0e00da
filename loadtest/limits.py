"""Send what is past each limit to a service under a memory cap, and see what refusing costs."""

import logging
import re
import resource
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import orjson
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from loadtest import measure
from loadtest.oversized import CASES, MIB, SOCKET, Case
from tests.support.servers import LiveService

# Decoding the costliest JSON within the limits reserves about 430 MiB, and touches 300.
HEADROOM = 768 * MIB


@dataclass(frozen=True)
class Refusal:
    """The answer to one request, the service's CPU time for it, and the memory that it added."""

    path: str
    status: int | str
    text: str
    seconds: float
    peak_bytes: int

    def is_right(self, case: Case) -> bool:
        refused = self.status in (400, 413, 422, 431, "closed")
        return refused and any(cause in self.text for cause in case.causes)


@contextmanager
def capped_service(directory: Path, redis_url: str) -> Iterator[LiveService]:
    """A service that has its one stream, and can take only HEADROOM more memory."""
    with LiveService(directory, redis_url=redis_url, key_prefix="limits", max_streams=1) as service:
        service.http.put("/v1/streams/only", json={}).raise_for_status()
        cap = _memory(service, "VmData") + HEADROOM
        resource.prlimit(service.pid, resource.RLIMIT_DATA, (cap, cap))
        yield service


def refusals(service: LiveService, case: Case) -> Iterator[Refusal]:
    for path in case.paths:
        body = case.body()
        Path(f"/proc/{service.pid}/clear_refs").write_text("5")  # restarts the peak
        memory, start = _memory(service, "VmRSS"), measure.cpu_seconds(service)
        if path == SOCKET:
            status, text = _over_socket(service, body)
        else:
            method, headers = case.request(path)
            reply = service.http.request(method, path, content=body, headers=headers)
            status, text = reply.status_code, reply.text
        seconds = measure.cpu_seconds(service) - start
        yield Refusal(path, status, text, seconds, _memory(service, "VmHWM") - memory)


def _over_socket(service: LiveService, body: bytes) -> tuple[int | str, str]:
    """Return the reply's status and text, unless the service closes the socket instead."""
    quiet = logging.Logger("client", logging.CRITICAL)  # It takes a close in mid-send for a bug.
    with connect(service.ws_url, proxy=None, open_timeout=60, logger=quiet) as socket:
        try:
            socket.send(re.sub(rb"^{", b'{"stream":"limits",', body), text=True)
            reply = socket.recv(60)
        except ConnectionClosed:
            return "closed", "closed"
    return orjson.loads(reply).get("error", {"status": 200})["status"], reply


def _memory(service: LiveService, name: str) -> int:
    status = Path(f"/proc/{service.pid}/status").read_text()
    return 1024 * int(re.search(rf"{name}:\s*(\d+) kB", status)[1])


def main() -> None:
    wrong = []
    with (
        measure.scratch_redis() as (directory, redis),
        capped_service(directory, redis.url) as service,
    ):
        measure.print_header("Sent", "Routes", "Status", "Most CPU, ms", "Most memory, MiB")
        for name, cases in groupby(CASES, lambda case: case.name):
            answers = [(case, each) for case in cases for each in refusals(service, case)]
            wrong += [f"{name}: {each}" for case, each in answers if not each.is_right(case)]
            got = [each for _, each in answers]
            statuses = ", ".join(sorted({str(each.status) for each in got}))
            seconds, peak = max(each.seconds for each in got), max(each.peak_bytes for each in got)
            routes = len({each.path for each in got})
            measure.print_row([name, routes, statuses, round(1000 * seconds), round(peak / MIB)])
    sys.exit("\n".join(wrong) or None)


if __name__ == "__main__":
    main()
