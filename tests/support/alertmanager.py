"""The real Alertmanager on loopback, notifying a `Receiver`."""

import json
from pathlib import Path

import httpx

from tests.support.programs import require
from tests.support.servers import Process, free_port


class Alertmanager(Process):
    """Use it in `with`. It posts one notification for each alert to `receiver`.

    `config` replaces that configuration with another, as a dictionary.
    """

    def __init__(self, directory, receiver, config=None):
        directory = Path(directory)
        directory.mkdir(parents=True, exist_ok=True)
        self.receiver = receiver
        address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{address}"
        webhook = {"url": receiver.url, "send_resolved": False}
        config = config or {
            "route": {"receiver": "test", "group_by": ["..."], "group_wait": "0s"},
            "receivers": [{"name": "test", "webhook_configs": [webhook]}],
        }
        (directory / "alertmanager.yml").write_text(json.dumps(config))
        command = [
            require("prometheus-alertmanager"),
            f"--config.file={directory / 'alertmanager.yml'}",
            f"--storage.path={directory / 'data'}",
            f"--web.listen-address={address}",
            "--cluster.listen-address=",
        ]
        super().__init__(command, directory / "alertmanager.log")

    def answers(self) -> bool:
        try:
            return httpx.get(f"{self.url}/-/ready", trust_env=False).status_code == 200
        except httpx.TransportError:
            return False

    def alerts(self) -> list[dict]:
        """The alerts that it holds now."""
        return httpx.get(f"{self.url}/api/v2/alerts", trust_env=False).raise_for_status().json()

    def notified(self) -> list[dict]:
        """Every alert in every notification so far, so one that was notified twice is in twice."""
        return [alert for request in self.receiver.accepted for alert in request.json()["alerts"]]
