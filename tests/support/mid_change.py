"""A store in format 1, with each stream a few points into a change.

`python -m tests.support.mid_change CHECKOUT` wrote the file, running the code of commit 3fdc343.
"""

import json
import lzma
import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.support import stored_state
from tests.support.series import body
from tests.support.servers import LiveService, RedisServer

FILE = stored_state.DIRECTORY / "mid-change.json.xz"
SETTINGS = {"key_prefix": "fixture", "partitions": 2, "history": 200}
CHANGE_AT = 400
QUICK_ARL, SLOW_ARL = 10**5, 10**12
# Each stream's `arl`, and the number of its points that were sent.
STREAMS = {
    f"arl-{arl}-sent-{sent}": (arl, sent)
    for arl in (QUICK_ARL, SLOW_ARL)
    for sent in range(CHANGE_AT + 2, CHANGE_AT + 50, 2)
}


def series():
    """A step of two standard deviations, which detectors find after different delays."""
    values = np.random.default_rng(0).normal(100, 1, (800, 1)).round(2)
    values[CHANGE_AT:] += 2
    return values


def restore(client):
    """Rebuild the store, and return its events."""
    saved = json.loads(lzma.decompress(FILE.read_bytes()))
    stored_state.run_commands(client, saved["commands"])
    return saved["events"]


def main(checkout):
    env = {"PYTHONPATH": os.pathsep.join(str(checkout / part) for part in ("core", "service"))}
    with (
        tempfile.TemporaryDirectory() as directory,
        RedisServer(directory) as server,
        server.client() as client,
        LiveService(directory, env=env, redis_url=server.url, **SETTINGS) as service,
    ):
        for stream, (arl, sent) in STREAMS.items():
            url, values = f"/v1/streams/{stream}", series()[:sent]
            service.http.put(url, json={"arl": arl}).raise_for_status()
            for first in range(0, sent, 2):
                reply = service.http.post(f"{url}/points", json=body(values, first, first + 2))
                reply.raise_for_status()
        saved = {"commands": stored_state.dump_commands(client), "events": service.events()}
    FILE.write_bytes(lzma.compress(json.dumps(saved).encode()))
    print(f"Wrote {FILE.name}: {len(STREAMS)} streams, {len(saved['events'])} events")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(strict=True))
