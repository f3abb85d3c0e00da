"""The real Prometheus on loopback, scraping one target and writing to shiftwatch."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import httpx

from tests.support.programs import require
from tests.support.servers import Process, free_port


class Prometheus(Process):
    """Use it in `with`. `target` is a host and port, and `service_url` the base of shiftwatch."""

    def __init__(self, directory, target, service_url, *, job="test", interval="100ms"):
        directory = Path(directory)
        directory.mkdir(parents=True, exist_ok=True)
        address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{address}"
        queue = {"batch_send_deadline": "200ms", "min_shards": 4}
        config = {
            "global": {"scrape_interval": interval},
            "scrape_configs": [{"job_name": job, "static_configs": [{"targets": [target]}]}],
            "remote_write": [{"url": f"{service_url}/api/v1/write", "queue_config": queue}],
        }
        (directory / "prometheus.yml").write_text(json.dumps(config))
        command = [
            require("prometheus"),
            f"--config.file={directory / 'prometheus.yml'}",
            f"--storage.tsdb.path={directory / 'data'}",
            f"--web.listen-address={address}",
            "--storage.remote.flush-deadline=1s",
        ]
        super().__init__(command, directory / "prometheus.log")

    def answers(self) -> bool:
        try:
            return httpx.get(f"{self.url}/-/ready", trust_env=False).status_code == 200
        except httpx.TransportError:
            return False


@contextmanager
def exporter(pages):
    """Serve the next of an iterator of pages at each scrape. Yields the host and port."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = next(pages).encode()
            self.send_response(200)
            self.send_header("Content-Type", "text/plain; version=0.0.4")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            """Keep the tests' output clean."""

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
