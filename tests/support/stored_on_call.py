"""What people did about incidents, and how evidence was weighed, as past releases left it.

- `web.queue` has an incident that was "not useful", and a like one that this holds back.
- `db.locks` has an open one, which a sink was told of, with an acknowledgement and a note.
- `api.errors` has one that a person resolved.
- `batch.jobs` has one under a recurring mute.
- `cache.errors` fell, which was judged to be good news.
"""

import json

from shiftwatch_service.config.weekly import DAYS
from tests.support.incidents import QUICK, faulty, listed, send, wait_for
from tests.support.receiver import Receiver
from tests.support.series import seconds
from tests.support.servers import wait_until
from tests.support.stored_state import (
    dump_commands,
    read_file,
    run_commands,
    scratch_service,
    write_file,
)

SETTINGS = {"key_prefix": "fixture", "partitions": 2, "incidents": QUICK}
RATED, SENT, LENGTH = 1700, 2008, 2200
SERIES = {
    "web.queue": faulty(LENGTH, (1500, 1510, 200), (2000, 2010, 240)),
    "db.locks": faulty(LENGTH, (1800, 2050, 200), seed=1),
    "api.errors": faulty(LENGTH, (1900, LENGTH, 200), seed=2),
    "batch.jobs": faulty(LENGTH, (1950, 2050, 200), seed=3),
    "cache.errors": faulty(LENGTH, (1850, LENGTH, -80), seed=4),
}
# Each day's window lasts until the next begins, so it is in force whenever the tests run.
WEEKLY = {"days": DAYS, "start": "02:30", "end": "02:30", "timezone": "Europe/Paris"}
_ASKED = {"web.queue": 2002, "db.locks": 1802, "batch.jobs": 1952, "cache.errors": 1852}


def sinks(receiver):
    return [{"name": "pager", "type": "webhook", "url": receiver.url, "send": "incidents"}]


def replies(client):
    """What the API says of all this."""
    found = {name: _get(client, f"/v1/{name}")[name] for name in ("feedback", "mutes")}
    found["incidents"] = [_get(client, f"/v1/incidents/{each['id']}") for each in listed(client)]
    found["why"] = {stream: _why(client, stream, index) for stream, index in _ASKED.items()}
    return found


def restore(version, client):
    """Rebuild the store of a format, and return the `replies` of that time."""
    saved = read_file("on-call", version)
    run_commands(client, saved["commands"])
    return saved["replies"]


def _get(client, url, **query):
    return client.get(url, params=query).raise_for_status().json()


def _why(client, stream, index):
    """Without its explanation, which a later release may word otherwise."""
    reply = _get(client, f"/v1/streams/{stream}/why", time=seconds(1, index).item())
    return {name: value for name, value in reply["answer"].items() if name != "explanation"}


def _act(client, stream, action, **body):
    [incident] = (each for each in listed(client) if each["series"] == [stream])
    wait_until(lambda: _get(client, f"/v1/incidents/{incident['id']}")["timeline"])
    url = f"/v1/incidents/{incident['id']}/{action}"
    client.post(url, json={"by": "Sam", **body}).raise_for_status()


def _fill(client):
    mute = {"selector": "batch.*", "end": "never", "weekly": WEEKLY, "comment": "Backups"}
    client.post("/v1/mutes", json=mute).raise_for_status()
    send(client, "web.queue", SERIES["web.queue"], 0, RATED)
    wait_for(client, 1, status="resolved")
    _act(client, "web.queue", "feedback", useful=False, text="A daily import")
    for stream, values in SERIES.items():
        send(client, stream, values, 0, SENT)
    wait_for(client, 5)
    _act(client, "db.locks", "acknowledge", text="Looking")
    _act(client, "db.locks", "notes", text="A migration holds them")
    _act(client, "api.errors", "resolve", text="The new level is expected")


def write():
    with Receiver() as receiver:
        tables = {"incidents": json.dumps(QUICK), "sinks": json.dumps(sinks(receiver))}
        with scratch_service(SETTINGS | tables) as (service, client):
            _fill(service.http)
            # Three have opened, and two of those have resolved.
            wait_until(lambda: len(receiver.accepted) == 5, seconds=30)
            saved = {"replies": replies(service.http), "commands": dump_commands(client)}
    write_file("on-call", saved)
