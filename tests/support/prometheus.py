"""The real Prometheus on loopback, scraping one target and writing to shiftwatch."""

import json
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import chain

from tests.support.programs import PrometheusProgram, require


class Prometheus(PrometheusProgram):
    """`target` is a host and port or None, and each of `service_urls` the base of a shiftwatch."""

    def __init__(
        self,
        directory,
        target,
        *service_urls,
        job="test",
        interval="100ms",
        external_labels=None,
        options=(),
    ):
        queue = {"batch_send_deadline": "200ms", "min_shards": 4}
        config = {
            "global": {"scrape_interval": interval, "external_labels": external_labels or {}},
            "scrape_configs": [
                {"job_name": job, "static_configs": [{"targets": [target] if target else []}]}
            ],
            "remote_write": [
                {
                    "url": f"{url}/api/v1/write",
                    "queue_config": queue,
                    "send_native_histograms": True,
                }
                for url in service_urls
            ],
        }
        directory.mkdir(parents=True, exist_ok=True)
        (directory / "prometheus.yml").write_text(json.dumps(config))
        super().__init__(
            "prometheus",
            directory,
            f"--config.file={directory / 'prometheus.yml'}",
            f"--storage.tsdb.path={directory / 'data'}",
            "--storage.remote.flush-deadline=1s",
            *options,
        )


def load_history(directory, series):
    """Have promtool write blocks. `series` maps `name{labels}` to Unix seconds and values."""
    lines = (
        f"{name} {value!r} {time:.3f}\n"
        for name, (times, values) in series.items()
        for time, value in zip(map(float, times), map(float, values), strict=True)
    )
    directory.mkdir(parents=True, exist_ok=True)
    with (directory / "history.txt").open("w") as file:
        file.writelines(chain(lines, ["# EOF\n"]))
    command = [require("promtool"), "tsdb", "create-blocks-from", "--max-block-duration=1000h"]
    command += ["openmetrics", directory / "history.txt", directory / "data"]
    subprocess.run(command, check=True, capture_output=True)


class NodeExporter(PrometheusProgram):
    ready_path = "/metrics"

    def __init__(self, directory):
        # Debian turns on this collector, which upstream leaves off.
        super().__init__("prometheus-node-exporter", directory, "--no-collector.systemd")


class VictoriaMetrics(PrometheusProgram):
    ready_path, address_flag = "/health", "-httpListenAddr"

    def __init__(self, directory, *options):
        super().__init__(
            "victoria-metrics", directory, f"-storageDataPath={directory / 'data'}", *options
        )


class VmAgent(PrometheusProgram):
    """It takes remote write, and passes it on to the shiftwatch at `service_url`."""

    ready_path, address_flag = "/health", "-httpListenAddr"

    def __init__(self, directory, service_url, *options):
        super().__init__(
            "vmagent",
            directory,
            f"-remoteWrite.url={service_url}/api/v1/write",
            f"-remoteWrite.tmpDataPath={directory / 'queue'}",
            "-remoteWrite.flushInterval=10ms",
            *options,
        )


@contextmanager
def exporter(pages, content_type="text/plain; version=0.0.4"):
    """Serve the next of an iterator of pages at each scrape. Yields the host and port.

    A scrape must ask for that type of content.
    """

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if content_type.partition(";")[0] not in self.headers["Accept"]:
                self.send_error(406)
                return
            page = next(pages)
            body = page.encode() if isinstance(page, str) else page
            self.send_response(200)
            self.send_header("Content-Type", content_type)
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
