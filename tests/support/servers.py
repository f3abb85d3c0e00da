"""Real servers on loopback, as child processes: Valkey or Redis, and `shiftwatch serve`."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx
import redis

from shiftwatch_service.server.embedded import find_server
from shiftwatch_service.server.processes import end_with_parent

STARTUP_SECONDS = 240  # a first start compiles the detector


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what="the condition to hold", seconds=60):
    """Poll until `condition()` is truthy, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.03)
    return value


class Process:
    """A child that logs to a file and can be killed and started again. Use it in `with`."""

    def __init__(self, command, log_file, env=None):
        self.command = [str(part) for part in command]
        self.env = env
        self.log_file = Path(log_file)
        self.log_file.parent.mkdir(parents=True, exist_ok=True)
        self.process = None

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_):
        self.stop()

    @property
    def pid(self) -> int:
        return self.process.pid

    @property
    def log(self) -> str:
        return self.log_file.read_text(errors="replace")

    def resident_bytes(self) -> int:
        pages = Path(f"/proc/{self.pid}/statm").read_text().split()[1]
        return int(pages) * os.sysconf("SC_PAGE_SIZE")

    def answers(self) -> bool:
        raise NotImplementedError

    def start(self) -> None:
        with self.log_file.open("ab") as output:
            self.process = subprocess.Popen(
                self.command,
                env=self.env,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                preexec_fn=end_with_parent,
            )
        wait_until(self._started, f"{self.command[0]} to start", STARTUP_SECONDS)

    def _started(self) -> bool:
        if self.process.poll() is not None:
            raise RuntimeError(f"{self.command} ended with {self.process.returncode}:\n{self.log}")
        return self.answers()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def stop(self) -> int | None:
        """Send SIGTERM, and return the exit status."""
        if self.process is None:
            return None
        self.process.send_signal(signal.SIGCONT)
        self.process.terminate()
        try:
            return self.process.wait(60)
        except subprocess.TimeoutExpired:
            self.kill()
            raise


class RedisServer(Process):
    """A server on a port of its own: `binary`, `$SHIFTWATCH_TEST_SERVER` or the embedded one."""

    def __init__(self, directory, *options, binary=None, config_file=None, port=None):
        self.port = port or free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        binary = binary or os.environ.get("SHIFTWATCH_TEST_SERVER") or find_server()
        command = [binary, *([config_file] if config_file else []), *options]
        command += ["--bind", "127.0.0.1", "--port", self.port, "--dir", directory]
        if "--sentinel" not in options:
            command += ["--save", ""]
        super().__init__(command, Path(directory) / "server.log")

    def client(self) -> redis.Redis:
        """A plain client. Use it in `with`."""
        return redis.Redis.from_url(self.url, protocol=2)

    def call(self, *command):
        with self.client() as client:
            return client.execute_command(*command)

    def answers(self) -> bool:
        try:
            return self.call("PING")
        except redis.RedisError:
            return False


class LiveService(Process):
    """`shiftwatch serve`. Keyword settings become `SHIFTWATCH_…` variables; `config` is TOML.

    Attributes:
        url, ws_url: Where it listens, also after a restart.
        http: An `httpx.Client` with `url` as its base.
    """

    def __init__(self, directory, *flags, config=None, env=None, **settings):
        directory = Path(directory)
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.ws_url = f"ws://127.0.0.1:{self.port}/v1/ws"
        self.settings = {"data_dir": directory / "data", **settings}
        command = [Path(sys.executable).with_name("shiftwatch"), "serve", "--port", self.port]
        if config is not None:
            directory.mkdir(parents=True, exist_ok=True)
            (directory / "shiftwatch.toml").write_text(config)
            command += ["--config", directory / "shiftwatch.toml"]
        variables = {k: v for k, v in os.environ.items() if not k.startswith("SHIFTWATCH_")}
        for name, value in self.settings.items():
            if value is not None:
                variables[f"SHIFTWATCH_{name.upper()}"] = str(value)
        super().__init__([*command, *flags], directory / "service.log", variables | (env or {}))
        self.http = httpx.Client(base_url=self.url, timeout=60, trust_env=False)

    def __exit__(self, *_):
        self.http.close()
        self.stop()

    def answers(self) -> bool:
        try:
            return self.http.get("/readyz").status_code == 200
        except httpx.TransportError:
            return False

    def ready_workers(self) -> list[int]:
        """The process ids of the workers that have logged that they are ready, ended or not."""
        lines = self.log.splitlines(keepends=True)
        return [
            json.loads(x)["pid"] for x in lines if '"message": "Ready"' in x and x.endswith("\n")
        ]

    def incidents(self) -> list[dict]:
        """All incidents, oldest first."""
        found, query = [], {"after": ""}
        while query["after"] is not None:
            page = self.http.get("/v1/incidents", params=query).raise_for_status().json()
            found, query = found + page["incidents"], {"after": page["next"]}
        return found

    def events(self, stream=None) -> list[dict]:
        """All stored events, or those of one stream, oldest first."""
        found, query = [], {"limit": 1000} | ({"stream": stream} if stream else {})
        while True:
            page = self.http.get("/v1/events", params=query).raise_for_status().json()
            if not page["events"]:
                return found
            found += page["events"]
            query["after"] = page["next"]
