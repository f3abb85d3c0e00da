"""This host's node-exporter, through Prometheus and a service with no rules, to Alertmanager.

After some quiet minutes it causes three harmless faults, and then lists every notification.
"""

import argparse
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from loadtest import measure
from tests.support.alertmanager import Alertmanager
from tests.support.monitoring import counted
from tests.support.prometheus import NodeExporter, Prometheus
from tests.support.receiver import Receiver
from tests.support.servers import LiveService

FAULT_SECONDS, PAUSE_SECONDS = 60, 90


@contextmanager
def _child(code: str) -> Iterator[None]:
    """Run Python code in another process, which also ends by itself."""
    limited = f"import signal; signal.alarm({2 * FAULT_SECONDS})\n{code}"
    with subprocess.Popen([sys.executable, "-c", limited]) as process:
        try:
            yield
        finally:
            process.terminate()


@contextmanager
def _connections(count: int) -> Iterator[None]:
    with ExitStack() as stack:
        server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        for _ in range(count):
            stack.enter_context(socket.create_connection(server.getsockname()))
            stack.enter_context(server.accept()[0])
        yield


FAULTS = {
    "a process takes 2 GB": lambda: _child("held = b'x' * 2 * 10**9; signal.pause()"),
    "400 TCP connections open on loopback": lambda: _connections(400),
    "a process keeps a core busy": lambda: _child("while True: pass"),
}


def run(minutes: float, interval: str) -> None:
    with ExitStack() as stack:
        directory, redis = stack.enter_context(measure.scratch_redis())
        receiver = stack.enter_context(Receiver())
        manager = stack.enter_context(Alertmanager(directory, receiver, send_resolved=True))
        sink = f'name = "am"\ntype = "alertmanager"\nurl = "{manager.url}"\nsend = "incidents"'
        service = LiveService(
            directory / "service", config=f"[[sinks]]\n{sink}", redis_url=redis.url
        )
        stack.enter_context(service)
        node = stack.enter_context(NodeExporter(directory))
        stack.enter_context(
            Prometheus(directory, node.address, service.url, job="node", interval=interval)
        )
        start, lines = time.monotonic(), []
        time.sleep(60 * minutes)
        for name, fault in FAULTS.items():
            lines.append((time.monotonic(), "fault", name))
            with fault():
                time.sleep(FAULT_SECONDS)
            lines.append((time.monotonic(), "fault ends", ""))
            time.sleep(PAUSE_SECONDS)
        for request in receiver.accepted:
            for alert in request.json()["alerts"]:
                text = alert["annotations"][
                    "summary" if alert["status"] == "firing" else "description"
                ]
                lines.append((request.time, alert["status"], text))
        measure.print_header("Second", "What", "Text")
        for moment, what, text in sorted(lines):
            measure.print_row([f"{moment - start:.0f}", what, text])
        streams = counted(service.http, "shiftwatch_streams")
        print(f"\n{streams:,.0f} streams, {len(service.events()):,} events")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10, help="of quiet")
    parser.add_argument("--interval", default="1s", help="between scrapes")
    options = parser.parse_args()
    run(options.minutes, options.interval)


if __name__ == "__main__":
    main()
