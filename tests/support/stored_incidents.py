"""Incidents as past releases left them, kept as the commands that rebuild the store."""

import numpy as np

from tests.support.incidents import faulty, send, wait_for
from tests.support.servers import wait_until
from tests.support.stored_state import (
    dump_commands,
    read_file,
    run_commands,
    scratch_service,
    write_file,
)

SETTINGS = {"key_prefix": "fixture", "partitions": 2}
SENT = 700
SERIES = {
    "over.errors": faulty(900, (300, 340, 200)),
    "open.errors": faulty(900, (650, 750, 200), seed=1),
    "open.leak": faulty(900, seed=2) + 0.02 * np.maximum(np.arange(900) - 300, 0)[:, np.newaxis],
    "quiet.requests": faulty(900, (400, 900, 6), (705, 708, -100), seed=3),
}


def restore(version, client):
    """Rebuild the store of a format, and return its incidents, each with its points."""
    saved = read_file("incidents", version)
    run_commands(client, saved["commands"])
    return saved["incidents"]


def write():
    with scratch_service(SETTINGS) as (service, client):
        for stream, values in SERIES.items():
            send(service.http, stream, values, 0, SENT)
        wait_for(service.http, 1, status="resolved")
        wait_until(lambda: client.xlen("fixture:{0}:incidents:notices") == 3, seconds=30)
        urls = [f"/v1/incidents/{each['id']}" for each in service.incidents()]
        incidents = [service.http.get(url).json() for url in urls]
        write_file("incidents", {"commands": dump_commands(client), "incidents": incidents})
