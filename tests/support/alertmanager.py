"""The real Alertmanager on loopback, notifying a `Receiver`."""

import json

import httpx

from tests.support.programs import PrometheusProgram


class Alertmanager(PrometheusProgram):
    """It posts one notification for each alert to `receiver`."""

    def __init__(self, directory, receiver, *, send_resolved=False, repeat_interval="4h"):
        self.receiver = receiver
        webhook = {"url": receiver.url, "send_resolved": send_resolved}
        waits = {"group_wait": "0s"} | ({"group_interval": "1s"} if send_resolved else {})
        config = {
            "route": {
                "receiver": "test",
                "group_by": ["..."],
                "repeat_interval": repeat_interval,
                **waits,
            },
            "receivers": [{"name": "test", "webhook_configs": [webhook]}],
        }
        directory.mkdir(parents=True, exist_ok=True)
        (directory / "alertmanager.yml").write_text(json.dumps(config))
        super().__init__(
            "prometheus-alertmanager",
            directory,
            f"--config.file={directory / 'alertmanager.yml'}",
            f"--storage.path={directory / 'data'}",
            "--cluster.listen-address=",
        )

    def alerts(self) -> list[dict]:
        """The alerts that it holds now."""
        return httpx.get(f"{self.url}/api/v2/alerts", trust_env=False).raise_for_status().json()

    def notified(self) -> list[dict]:
        """Every alert in every notification so far, so one that was notified twice is in twice."""
        return [alert for request in self.receiver.accepted for alert in request.json()["alerts"]]
