"""Reading back what the monitoring protocols stored, and making series to send."""

import tomllib

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

START_SECONDS = 1_767_607_200  # 2026-01-05T10:00:00Z


def rules(toml):
    return tomllib.loads(toml)["rules"]


def step_series(before=300, after=60, seed=0):
    """Unit noise around 100, which rises to 110 at index `before`."""
    noise = np.random.default_rng(seed).normal(size=before + after)
    return (noise + np.repeat([100, 110], [before, after])).tolist()


def streams(client, name=None):
    query = {"label": f"__name__={name}"} if name else {}
    return client.get("/v1/streams", params=query).json()["streams"]


def only_stream(client, name):
    (stream,) = streams(client, name)
    return stream


def points(client, name):
    return client.get(f"/v1/streams/{only_stream(client, name)['id']}/points").json()


def values(client, name):
    """The values of the one stream of a metric; none if it does not exist."""
    return points(client, name)["values"] if streams(client, name) else []


def events(client):
    return client.get("/v1/events", params={"limit": 1000}).json()["events"]


def counted(client, name, **labels):
    """The sum of the series of one of the service's own metrics that have these labels."""
    families = text_string_to_metric_families(client.get("/metrics").text)
    return sum(
        sample.value
        for family in families
        for sample in family.samples
        if sample.name == name and labels.items() <= sample.labels.items()
    )


def refused(client, reason):
    return counted(client, "shiftwatch_refused_points_total", reason=reason)
