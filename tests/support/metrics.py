"""Reading the service's `/metrics`."""

from collections import defaultdict


def scrape(client):
    """Each series, as it is written, with its value. One that is absent reads as 0."""
    lines = client.get("/metrics").raise_for_status().text.splitlines()
    samples = (line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
    return defaultdict(float, {series: float(value) for series, value in samples})
