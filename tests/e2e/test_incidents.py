"""Incidents with real processes: Alertmanager, and workers that are killed."""

from tests.support.alertmanager import Alertmanager
from tests.support.incidents import faulty, listed, send
from tests.support.receiver import Receiver
from tests.support.servers import wait_until


def sink(kind, url, extra=""):
    keys = f'name = "s"\ntype = "{kind}"\nurl = "{url}"\nsend = "incidents"\n{extra}'
    return f"[incidents]\ngroup_wait = 0\n[[sinks]]\n{keys}"


def test_an_alert_fires_while_its_incident_is_open_and_then_resolves(serve, tmp_path):
    values = faulty(800, (600, 700, 90), (640, 700, 9000))
    with Receiver() as receiver, Alertmanager(tmp_path, receiver, send_resolved=True) as manager:
        service = serve(config=sink("alertmanager", manager.url, 'resolve_after = "3s"'))
        send(service.http, "errors", values, 0, 620, instance="web-3:9100")
        [alert] = wait_until(manager.notified)
        assert alert["annotations"]["summary"].startswith("web-3: errors rose from 100 to ")
        assert (alert["labels"]["alertname"], alert["labels"]["instance"]) == (
            "Incident",
            "web-3:9100",
        )

        manager.kill()  # it forgets its alerts
        manager.start()
        [renewed] = wait_until(manager.alerts, "the alert to be sent again")
        assert renewed["labels"] == alert["labels"]
        send(service.http, "errors", values, 620, 660)
        wait_until(lambda: any("escalation" in each["labels"] for each in manager.notified()))
        send(service.http, "errors", values, 660)
        wait_until(lambda: not manager.alerts(), "both alerts to end")
        wait_until(lambda: manager.notified()[-1]["status"] == "resolved")
        assert manager.notified()[-1]["annotations"]["description"].startswith("Back to normal at ")


def test_each_incident_is_announced_once_while_instances_are_killed(serve, prefix):
    with Receiver() as receiver:
        config = sink("webhook", receiver.url, 'timeout = "1s"')
        steady, victim = (serve(config=config, key_prefix=prefix) for _ in range(2))
        for number in range(12):
            at = 200 + 50 * number
            send(steady.http, f"s{number}", faulty(at + 80, (at, at + 30, 900), seed=number))
            if number % 4 == 3:
                wait_until(lambda n=number: len(listed(steady.http)) > n - 3)
                victim.kill()
                victim.start()

        def told():
            """A sink may get a message twice, but with one id."""
            by_id = {each.headers["webhook-id"]: each.json() for each in receiver.accepted}
            return sorted((each["data"]["series"], each["type"]) for each in by_id.values())

        types = ("incident.opened", "incident.resolved")
        wanted = sorted(([f"s{number}"], kind) for number in range(12) for kind in types)
        wait_until(lambda: told() == wanted, "each incident to open and resolve")
