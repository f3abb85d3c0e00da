"""Series with faults in them, and waiting for a service's incidents."""

import numpy as np

from tests.support.series import body
from tests.support.servers import wait_until

QUICK = {"group_wait": 0}


def faulty(count, *faults, seed=0, level=100):
    """Noise of σ = 2, of shape (count, 1). Each fault is its start, its end and its height."""
    values = np.random.default_rng(seed).normal(level, 2, (count, 1))
    for start, end, height in faults:
        values[start:end] += height
    return values


def send(client, stream, values, first=0, last=None, **labels):
    if labels:
        client.put(f"/v1/streams/{stream}", json={"labels": labels}).raise_for_status()
    client.post(f"/v1/streams/{stream}/points", json=body(values, first, last)).raise_for_status()


def listed(client, **query):
    return client.get("/v1/incidents", params=query).raise_for_status().json()["incidents"]


def wait_for(client, count, **query):
    """Wait until there are at least so many incidents, and return all."""
    wait_until(lambda: len(listed(client, **query)) >= count, f"{count} incidents", seconds=30)
    return listed(client, **query)
